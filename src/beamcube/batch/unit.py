"""One work unit: a day of the cube, read, computed, and put in place all at once."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from beamcube._version import __version__
from beamcube.batch.footprint import Footprint, reach
from beamcube.batch.inputs import UNREAD, Inputs, signature_of, state_of
from beamcube.batch.resources import Share
from beamcube.batch.salvage import Salvage
from beamcube.batch.staging import Stage
from beamcube.batch.tiles import compute_tile
from beamcube.physics.engine import Recipe
from beamcube.physics.sun import Slots
from beamcube.sources.ancillary import with_climatology
from beamcube.sources.archive import Archive, UnreadableFile
from beamcube.sources.sun_check import Finding, Sampler
from beamcube.store.cube import Store
from beamcube.store.layout import Tile
from beamcube.store.ledger import Record, Signatures
from beamcube.store.shards import Shards


@dataclass(frozen=True)
class Unit:
    """All that a worker needs. Its size does not depend on the length of the archive."""

    index: int
    store: Store
    recipe: Recipe
    inputs: Inputs
    grids: tuple[str, ...]
    share: Share

    def run(self) -> list[Finding]:
        """Bring the unit up to date, and return what the user should be warned of."""
        with self.store.ledger.lock(self.index):
            # Another job may have done this unit while we waited, or lengthened the cube.
            if state_of(self.store, self.index, self.inputs) == "done":
                return []
            store = self.store.at_least(Store.open(self.store.path).layout.length)
            with store.drafts(self.index) as drafts:
                return replace(self, store=store)._compute(drafts)

    def _compute(self, drafts: Path) -> list[Finding]:
        store, layout, ledger = self.store, self.store.layout, self.store.ledger
        footprint = Footprint(ledger.read("footprint"))
        window, dark = self._window(footprint)
        present = self.inputs.signatures(layout, window)
        sampler = Sampler(self.inputs.ghi)
        with ExitStack() as stack:
            allowance = self.share.image_bytes // len(present)
            stages = {
                n: stack.enter_context(closing(Stage(layout, allowance, drafts))) for n in present
            }
            skipped = self._read(present, dark - _probes(dark), stages, sampler)
            salvage = Salvage.of(
                store, self.recipe, self.index, window, present, skipped, self.inputs
            )
            length, span = len(layout.slots(self.index)), (window.start, window.stop)
            record = Record(__version__, length, span, salvage.inputs, sorted(skipped))
            if record.repeats(ledger.finished(self.index)):  # An array proved to be the same.
                return []
            slots = Slots.at(layout.stamps(window), self.inputs.ghi.timing)
            self._each(
                lambda tile: self._draft(tile, window, slots, stages, salvage, drafts), layout.tiles
            )
        store.commit(self.index, drafts, record)
        if sampler.has_light(night := layout.stamps(sorted(dark))):  # To tell how much, and why.
            sampler.read(night)
        skips = [f"Skipped {path}: {error.reason}." for path, error in skipped.items()]
        return [*(Finding(text, text) for text in (*skips, *salvage.doubts)), *sampler.findings()]

    def _window(self, footprint: Footprint) -> tuple[range, set[int]]:
        """The slots that bear on this unit, and those of them in which the whole grid is dark."""
        layout, timing = self.store.layout, self.inputs.ghi.timing
        own, margin = layout.slots(self.index), self.recipe.margin(timing.interval)
        widest = range(own.start - margin, own.stop + margin)
        lit = footprint.maybe_lit(Slots.at(layout.stamps(widest), timing))
        before, after = reach(lit[margin::-1]), reach(lit[-margin - 1 :])
        dark = {slot for slot, cells in zip(widest, lit, strict=True) if not cells.any()}
        return range(own.start - before, own.stop + after), dark

    def _read(
        self, present: Signatures, dark: set[int], stages: Mapping[str, Stage], sampler: Sampler
    ) -> dict[str, UnreadableFile]:
        """Fill the stages and the sampler, and return the files that were skipped.

        The signatures of an array's slots are entered into `present` as they become known.
        """
        layout, skipped = self.store.layout, {}
        dark_stamps = layout.stamps(sorted(dark))

        def read(task: tuple[str, Archive, list[int]]) -> None:
            name, archive, slots = task
            stage = stages[name]
            try:
                for slab in archive.slabs(layout.stamps(slots), dark=dark_stamps):
                    for image in slab.images():
                        slot = layout.slot_at(image.time)
                        stage.put(slot, image)
                        if present[name][slot] == UNREAD:
                            present[name][slot] = signature_of(image)
                    if name == "ghi":
                        sampler.take(slab)
            except UnreadableFile as error:
                if not archive.header.reading.skip_unreadable:
                    raise
                skipped[str(error.path)] = error
                read((name, archive.without(error.path), [s for s in slots if s not in stage]))

        tasks = []
        for name, archive in self.inputs.layers.items():
            by_file: dict[Path, list[int]] = {}
            for slot, stamp in zip(present[name], layout.stamps([*present[name]]), strict=True):
                by_file.setdefault(archive.origins[stamp].path, []).append(slot)
            tasks += [(name, archive, slots) for slots in by_file.values()]
        self._each(read, tasks)
        return skipped

    def _draft(
        self,
        tile: Tile,
        window: range,
        slots: Slots,
        stages: Mapping[str, Stage],
        salvage: Salvage,
        drafts: Path,
    ) -> None:
        layout, own = self.store.layout, self.store.layout.slots(self.index)
        pixels = self._pixels(tile)
        if np.isnan(pixels["latitude"]).all():
            return
        pixels = with_climatology(pixels, self.recipe)
        stacks = {name: stage.stack(window, tile) for name, stage in stages.items()}
        stacks |= salvage.restore(stacks["ghi"], tile)
        keep = slice(own.start - window.start, own.stop - window.start)
        shards = Shards(layout, self.recipe, self.index, tile)
        compute_tile(shards, self.recipe, slots, keep, pixels, stacks, salvage.overlay(tile))
        shards.write(drafts)

    def _pixels(self, tile: Tile) -> dict[str, np.ndarray]:
        pixels = {name: self.store.pixels(name, tile) for name in self.grids}
        if "lat" in pixels:
            place = [pixels.pop("lat"), pixels.pop("lon")]
        else:
            located = self.inputs.ghi.grid.locate(tile.rows, tile.columns)
            place = [self.store.layout.padded(values) for values in located]
        return pixels | {"latitude": place[0], "longitude": place[1]}

    def _each(self, work: Callable[[Any], None], items: Iterable[Any]) -> None:
        pool = ThreadPoolExecutor(self.share.threads)
        try:
            list((pool.map if self.share.threads > 1 else map)(work, items))
        finally:
            pool.shutdown(cancel_futures=True)


def _probes(dark: set[int]) -> set[int]:
    """The first, middle and last slot of each night: read only to see that they are dark."""
    slots = np.array(sorted(dark), int)
    nights = np.split(slots, np.flatnonzero(np.diff(slots) > 1) + 1)
    return {int(night[at]) for night in nights if night.size for at in (0, night.size // 2, -1)}
