"""A cube on disk: what it is, reading its tiles, and putting finished shards in their place.

The root's zarr.json is written last and atomically: a cube is what that file says it is.
"""

import hashlib
import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from beamcube.errors import BeamcubeError
from beamcube.store.layout import Key, Layout, Tile
from beamcube.store.ledger import Ledger, Record
from beamcube.store.metadata import check_format


@dataclass(frozen=True)
class Store:
    path: Path
    layout: Layout
    settings: Mapping[str, Any]

    @classmethod
    def open(cls, path: Path) -> Self:
        attrs = attributes_at(path)
        if "beamcube_layout" not in attrs:
            problem = "is not a beamcube cube" if path.exists() else "does not exist"
            raise BeamcubeError(f"{path} {problem}. Give the output of `beamcube run`.")
        check_format(path, attrs)
        layout = json.loads(attrs["beamcube_layout"])
        layout = Layout(**layout | {"shape": tuple(layout["shape"])})
        return cls(path, layout, json.loads(attrs["beamcube_settings"]))

    @classmethod
    def find(cls, path: Path) -> Self | None:
        """None if no cube has been made there, or only half of one."""
        return cls.open(path) if (path / "zarr.json").exists() else None

    @property
    def ledger(self) -> Ledger:
        return Ledger(self.path)

    @cached_property
    def digest(self) -> str:
        """Equal for two states of a cube whose shards can be exchanged."""
        essence = json.dumps([self.settings, self.layout.start], sort_keys=True)
        return hashlib.sha256(essence.encode()).hexdigest()[:16]

    def at_least(self, length: int) -> Self:
        """The cube as it would be with a time axis of this length, if that is longer."""
        return replace(self, layout=replace(self.layout, length=max(self.layout.length, length)))

    def pixels(self, name: str, tile: Tile) -> np.ndarray:
        """One tile of a stored grid, such as the scan delay, padded with NaN."""
        array = self.layout.grid(name)
        return array.decode((self.path / array.key(*tile.index)).read_bytes())

    def values(self, key: Key, slots: list[int], tile: Tile) -> np.ndarray:
        """One padded tile of a computed variable, still packed, at some ascending slots."""
        planes = [range(plane, plane + 1) for plane in key.plane]
        sides = zip(tile.index, self.layout.tile_shape, strict=True)
        spans = [range(slots[0], slots[-1] + 1), *(range(i * n, (i + 1) * n) for i, n in sides)]
        stored = self.layout.array_of(key).read(self.path, [*planes, *spans])
        return stored.reshape(-1, *self.layout.tile_shape)[np.subtract(slots, slots[0])]

    @contextmanager
    def drafts(self, unit: int) -> Iterator[Path]:
        """An empty folder that mirrors the cube, for the holder of the unit's lock."""
        folder = self.ledger.folder / "drafts" / str(unit)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def commit(self, unit: int, drafts: Path, record: Record) -> None:
        """Put a unit's shards in place. Its record counts them only once all are there."""
        with self.ledger.lock():
            if Store.open(self.path).digest != self.digest:
                raise BeamcubeError(
                    f"Another job has started {self.path} afresh. Run this one again."
                )
            self.ledger.enter(unit, replace(record, shards=None))
            self._publish(drafts)
            self.ledger.enter(unit, replace(record, shards=self.ledger.count_shards(unit)))

    def _publish(self, drafts: Path) -> None:
        for draft in [path for path in drafts.rglob("*") if path.is_file()]:
            shard = self.path / draft.relative_to(drafts)
            shard.parent.mkdir(parents=True, exist_ok=True)
            draft.replace(shard)


def attributes_at(path: Path) -> dict[str, Any]:
    """Those of the Zarr group at `path`; none if there is no such group."""
    try:
        return dict(json.loads((path / "zarr.json").read_bytes())["attributes"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return {}
