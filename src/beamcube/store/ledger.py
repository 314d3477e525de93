"""What a cube remembers of its work units: one small file each, replaced atomically."""

import json
from dataclasses import asdict, dataclass
from operator import attrgetter
from pathlib import Path
from typing import Any

from filelock import FileLock

from beamcube.outputs import write_whole
from beamcube.physics.engine import HORIZONTAL, TILTED

Signatures = dict[str, dict[int, str]]
"""For each layer (ghi, and maybe a clear sky or a beam), what each slot was read from."""


@dataclass(frozen=True)
class Record:
    """The settings are those of the cube, which admits no others."""

    version: str
    length: int
    """The slots that the unit had: the last unit of a cube may grow."""
    window: tuple[int, int]
    """The range of slots that bore on it."""
    inputs: Signatures
    unreadable: list[str]
    shards: int | None = None
    """How many files it has, or None while they are being put in place."""

    def repeats(self, earlier: "Record | None") -> bool:
        """Whether both are of the same slots, computed from the same input."""
        facts = attrgetter("length", "inputs", "unreadable")
        return earlier is not None and facts(self) == facts(earlier)

    def covers(self, present: Signatures) -> bool:
        return all(layer.items() <= self.inputs[name].items() for name, layer in present.items())


@dataclass(frozen=True)
class Ledger:
    cube: Path

    @property
    def folder(self) -> Path:
        return self.cube / "_ledger"

    def lock(self, name: object = "cube") -> FileLock:
        """The system releases a lock when its holder dies, so a kill leaves none behind."""
        return FileLock(self.folder / "locks" / str(name))

    def read(self, name: str) -> Any:
        try:
            return json.loads((self.folder / f"{name}.json").read_bytes())
        except FileNotFoundError:
            return None

    def write(self, name: str, contents: Any) -> None:
        write_whole(self.folder / f"{name}.json", json.dumps(contents).encode())

    def record(self, unit: int) -> Record | None:
        try:
            stored = self.read(f"units/{unit}")
        except ValueError:  # A machine that lost power can leave an empty file.
            return None
        if stored is None:
            return None
        inputs = {
            name: {int(slot): signature for slot, signature in layer.items()}
            for name, layer in stored["inputs"].items()
        }
        return Record(**stored | {"inputs": inputs})

    def enter(self, unit: int, record: Record) -> None:
        self.write(f"units/{unit}", asdict(record))

    def count_shards(self, unit: int) -> int:
        patterns = (f"{name}/c/{'*/' * (name in TILTED)}{unit}/*/*" for name in HORIZONTAL + TILTED)
        return sum(1 for pattern in patterns for _ in self.cube.glob(pattern))

    def finished(self, unit: int) -> Record | None:
        """The record of a unit, if all its shards are in place."""
        record = self.record(unit)
        return record if record and record.shards == self.count_shards(unit) else None
