"""When a unit is redone after some of its files were archived, the cube stands in for them."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from beamcube.batch.inputs import Inputs
from beamcube.batch.staging import Stack
from beamcube.batch.tiles import Overlay
from beamcube.physics.engine import Recipe
from beamcube.physics.rules import Flag
from beamcube.store.cube import Store
from beamcube.store.layout import NO_VALUE, PRECISION, Key, Tile
from beamcube.store.ledger import Signatures
from beamcube.store.shards import keys_of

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
        period = inputs.ghi.header.reading.period()
        rests_on, lost = {}, {}
        for name, now in present.items():
            readable = {slot: file for slot, file in now.items() if _name(file) not in spoilt}
            # A file that was issued again without a slot has withdrawn it.
            reissued = {_name(file): file for file in readable.values()}
            used = {
                slot: file
                for slot, file in _used(store, name, window).items()
                if reissued.get(_name(file), file) == file
                or not period[0] <= store.layout.stamps([slot])[0].item() <= period[1]
            }
            rests_on[name], lost[name] = used | now, used.keys() - readable.keys()
        return cls(store, recipe, unit, window, rests_on, lost)

    @property
    def _irrecoverable(self) -> set[int]:
        """Stored GHI is as good as the source. Without it, stored results can only be kept."""
        recoverable = ["ghi"] if "ghi" in self.recipe.variables else []
        return {s for name, slots in self.lost.items() if name not in recoverable for s in slots}

    @property
    def doubts(self) -> list[str]:
        self_contained = not self.recipe.margin(self.store.layout.interval) and len(self.lost) == 1
        if not self._irrecoverable or self_contained:
            return []
        first, last = self.store.layout.stamps([min(self._irrecoverable), max(self._irrecoverable)])
        return [
            f"Source files of {first} to {last} are gone, and the cube lacks what they held. "
            "Their results are kept as they were, and slots beside them lack them as neighbours."
        ]

    def restore(self, stack: Stack, tile: Tile) -> dict[str, Stack]:
        """The GHI of a tile, with that of lost slots taken from the cube."""
        slots = sorted(self.lost["ghi"])
        if not slots or "ghi" not in self.recipe.variables:
            return {}
        stored = self.store.values(Key("ghi"), slots, tile).astype(np.float32)
        if "flag" in self.recipe.variables:
            stored[self.store.values(Key("flag"), slots, tile) & Flag.REJECTED > 0] = _ABSURD
        values = stack.values.astype(np.result_type(stack.values, np.int16))
        rows = [slot - self.window.start for slot in slots]
        values[rows], stack.packing[rows] = stored, (PRECISION, 0, NO_VALUE)
        restored = {"ghi": Stack(values, stack.packing)}
        if self.recipe.calibration:  # What the cube holds has been calibrated.
            packing = np.full_like(stack.packing, np.nan)
            packing[rows] = stack.packing[rows]
            restored["ghi_final"] = Stack(values, packing)
        return restored

    def overlay(self, tile: Tile) -> Overlay:
        own = self.store.layout.slots(self.unit)
        slots = sorted(self._irrecoverable.intersection(own))
        rows = [slot - own.start for slot in slots]
        return {
            key: (rows, self.store.values(key, slots, tile))
            for key in keys_of(self.recipe)
            if slots
        }


def _used(store: Store, layer: str, window: range) -> dict[int, str]:
    """The files from which the cube's values in a window came, by slot."""
    size = store.layout.slots_per_unit
    used: dict[int, str] = {}
    for owner in range(max(0, window.start // size), (window.stop - 1) // size + 1):
        if record := store.ledger.record(owner):
            files = record.inputs[layer]
        else:  # Shards without a record: it was lost, and any slot may hold data.
            slots = store.layout.slots(owner) if store.ledger.count_shards(owner) else ()
            files = dict.fromkeys(slots, "unknown")
        used |= {
            slot: file for slot, file in files.items() if slot in window and slot // size == owner
        }
    return used


def _name(signature: str) -> str:
    return signature.rsplit(":", 2)[0]
