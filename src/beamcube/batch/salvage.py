"""When a unit is redone after some of its files were archived, the cube stands in for them."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from beamcube.batch.inputs import Inputs
from beamcube.batch.plan import is_shaded
from beamcube.batch.staging import Stack
from beamcube.batch.tiles import Overlay
from beamcube.errors import BeamcubeError
from beamcube.physics.engine import Recipe
from beamcube.physics.rules import Flag
from beamcube.sources.stamps import SECOND
from beamcube.store.atlas import AtlasLayout
from beamcube.store.cube import Store
from beamcube.store.layout import NO_VALUE, Key, Tile
from beamcube.store.ledger import Signatures

_ABSURD = -9999.0  # Makes the rules reject again what they rejected before.


@dataclass(frozen=True)
class Salvage:
    store: Store
    recipe: Recipe
    unit: int
    window: range
    inputs: Signatures
    """What the unit now rests on: the files that are there, and those that once were."""
    lost: dict[str, set[int]]
    """For each layer, the slots that went into the cube and can be read no more."""

    @classmethod
    def of(
        cls,
        store: Store,
        recipe: Recipe,
        unit: int,
        window: range,
        present: Signatures,
        skipped: Collection[str],
        inputs: Inputs,
    ) -> Self:
        spoilt = {Path(path).name for path in skipped}
        first, last = (np.datetime64(time, "s") for time in inputs.ghi.header.reading.time_range())
        period = range(store.layout.slot_at(first - SECOND) + 1, store.layout.slot_at(last) + 1)
        rests_on, lost = {}, {}
        for name, now in present.items():
            readable = {s: f for s, f in now.items() if _name(f) not in spoilt} if spoilt else now
            # A file that was issued again without a slot has withdrawn it.
            reissued = {_name(file): file for file in set(readable.values())}
            used = _used(store, name, window)
            changed = {f for f in set(used.values()) if reissued.get(_name(f), f) != f}
            used = {s: file for s, file in used.items() if file not in changed or s not in period}
            rests_on[name], lost[name] = used | now, used.keys() - readable.keys()
        return cls(store, recipe, unit, window, rests_on, lost)

    @property
    def _has_ghi(self) -> bool:
        """As the satellite saw it."""
        altered = isinstance(self.store.layout, AtlasLayout) or is_shaded(self.store.settings)
        return "ghi" in self.recipe.variables and not altered

    @property
    def _irrecoverable(self) -> set[int]:
        """Stored GHI is as good as the source. Without it, stored results can only be kept."""
        recoverable = ["ghi"] if self._has_ghi else []
        return {s for name, slots in self.lost.items() if name not in recoverable for s in slots}

    @property
    def doubts(self) -> list[str]:
        layout, gone = self.store.layout, self._irrecoverable
        if isinstance(layout, AtlasLayout):
            gone = gone.intersection(layout.slots(self.unit))
            outcome = (
                "An atlas stores no slots, so each of those days keeps its old or its new sum, "
                "whichever has more coverage."
            )
        elif self.recipe.margin(layout.interval) or len(self.lost) > 1:
            outcome = (
                "Their results are kept, but the slots next to them are recomputed without those "
                "neighbours."
            )
        else:
            return []
        if not gone:
            return []
        first, last = layout.stamps([min(gone), max(gone)])
        return [f"Source files of {first} to {last} are gone. {outcome}"]

    def restore(self, stack: Stack, tile: Tile) -> dict[str, Stack]:
        """The GHI of a tile, with that of lost slots taken from the cube."""
        slots = sorted(self.lost["ghi"])
        if not slots or not self._has_ghi:
            return {}
        stored = self._stored(Key("ghi"), slots, tile).astype(np.float32)
        if "flag" in self.recipe.variables:
            stored[self._stored(Key("flag"), slots, tile) & Flag.REJECTED > 0] = _ABSURD
        values = stack.values.astype(np.result_type(stack.values, np.int16))
        rows = [slot - self.window.start for slot in slots]
        values[rows], stack.packing[rows] = stored, (self.store.layout.precision, 0, NO_VALUE)
        restored = {"ghi": Stack(values, stack.packing)}
        if self.recipe.calibration:  # What the cube holds has been calibrated.
            packing = np.full_like(stack.packing, np.nan)
            packing[rows] = stack.packing[rows]
            restored["ghi_final"] = Stack(values, packing)
        return restored

    def overlay(self, tile: Tile) -> Overlay:
        layout = self.store.layout
        slots = self._irrecoverable.intersection(layout.slots(self.unit))
        if not slots:
            return {}
        rows, first = (
            sorted({*map(layout.row_of, slots)}),
            layout.row_of(layout.whole(self.unit)[0]),
        )
        kept = [row - first for row in rows]
        return {key: (kept, self._stored(key, rows, tile)) for key in self.store.ledger.arrays}

    def _stored(self, key: Key, rows: list[int], tile: Tile) -> np.ndarray:
        """At some ascending rows. What a damaged shard holds must not get a new checksum."""
        ledger = self.store.ledger
        array = ledger.arrays[key]
        assert array.shard
        for unit in {row // array.shard[-3] for row in rows}:
            name = array.key(*key.plane, unit, *tile.index)
            if not ledger.is_sound(name, array, ledger.record(unit)):
                raise BeamcubeError(
                    f"{self.store.path / name} is damaged, and source files that it was made from "
                    "are gone. Restore them, or delete it to accept a gap."
                )
        values = self.store.values(key, range(rows[0], rows[-1] + 1), tile)
        return values[np.subtract(rows, rows[0])]


def _used(store: Store, layer: str, window: range) -> dict[int, str]:
    """The files from which the cube's values in a window came, by slot."""
    layout, ledger = store.layout, store.ledger
    used: dict[int, str] = {}
    for owner in range(max(0, layout.unit_of(window.start)), layout.unit_of(window[-1]) + 1):
        own = layout.whole(owner)
        shared = range(max(own.start, window.start), min(own.stop, window.stop))
        if record := ledger.record(owner):
            files = record.inputs[layer]
            used |= {slot: files[slot] for slot in shared if slot in files}
        elif ledger.sizes(owner) and not ledger.damage(owner):  # Only the record was lost.
            used |= {slot: "unknown" for slot in shared if slot in layout.slots(owner)}
    return used


def _name(signature: str) -> str:
    return signature.rsplit(":", 2)[0]
