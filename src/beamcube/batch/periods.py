"""The second step of an atlas: from the days that its units have stored to its periods."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from beamcube._version import __version__
from beamcube.batch.atlas import coverage_of, layout_of, places, receiver_of, sums_of
from beamcube.batch.tasks import Task
from beamcube.sources.sun_check import Finding
from beamcube.store.atlas import AtlasLayout
from beamcube.store.cube import Store
from beamcube.store.layout import Key, Tile
from beamcube.store.ledger import Drafts, Ledger, Record, checksum
from beamcube.store.shards import Shards
from beamcube.sums.months import Months, finished, month_runs
from beamcube.sums.pixels import Pixels
from beamcube.sums.plan import Sums


@dataclass(frozen=True)
class Periods:
    """Those that share a shard."""

    index: int
    ledger: Ledger
    first: np.datetime64
    record: Record
    """What it is to be. Its window is of units, and its inputs are those of them that are done."""

    @classmethod
    def all_of(cls, store: Store) -> list[Self]:
        layout, units = store.layout, store.ledger
        if not isinstance(layout, AtlasLayout) or layout.period == "hour":
            return []
        sums, found = sums_of(store), []
        done = {
            unit: _signature(record) for unit in layout.units if (record := units.finished(unit))
        }
        for index, first in enumerate(range(0, len(sums.bounds), layout.periods_per_shard)):
            bounds = sums.bounds[first : first + layout.periods_per_shard].astype("datetime64[D]")
            start, stop = (
                (np.array([bounds.min(), bounds.max()]) - _first_day(sums)).astype(int)
            ).tolist()
            window = layout.units[max(start, 0) // layout.days : math.ceil(stop / layout.days)]
            days = {unit: done[unit] for unit in window if unit in done}
            record = Record(
                __version__, len(bounds), [window.start, window.stop], {"days": days}, []
            )
            found.append(cls(index, store.periods(len(sums.bounds)), bounds.min(), record))
        return found

    @property
    def ready(self) -> bool:
        return len(self.record.inputs["days"]) == len(range(*self.record.window))

    @property
    def done(self) -> bool:
        return self.ready and self.record.repeats(self.ledger.finished(self.index))


@dataclass(frozen=True)
class SumPeriods(Task):
    periods: Periods

    @property
    def ledger(self) -> Ledger:
        return self.periods.ledger

    def is_done(self) -> bool:
        return self.periods.done

    def draft(self, drafts: Drafts) -> tuple[Record, list[Finding]]:
        sums = sums_of(self.store)
        self.each(lambda tile: self._draft_tile(sums, tile, drafts), self.store.layout.tiles)
        return self.periods.record, []

    def _draft_tile(self, sums: Sums, tile: Tile, drafts: Drafts) -> None:
        pixels = places(
            {name: grid.ravel() for name, grid in self.pixels(tile).items()}, slice(None)
        )
        if np.isnan(pixels["latitude"]).all():
            return
        layout, shards = layout_of(self.store), Shards(self.ledger.arrays, self.index, tile)
        first, count = self.index * layout.periods_per_shard, self.periods.record.length
        for key in (key for key in shards.arrays if key.name in self.recipe.variables):
            tally = self._tally(sums, key, slice(first, first + count), tile, pixels)
            fields = finished(sums, tally).reshape(count, 2, *layout.tile_shape)
            for column, (field, own) in product(
                layout.columns(), enumerate([key, coverage_of(key)])
            ):
                values = fields[:, field, *column].reshape(count, -1)
                shards.put(own, column, shards.blank(own, count, values))
        shards.write(drafts)

    def _tally(self, sums: Sums, key: Key, rows: slice, tile: Tile, pixels: Pixels) -> np.ndarray:
        size, skipped = len(pixels["latitude"]), (sums.dates[0] - _first_day(sums)).astype(int)

        def days(some: slice) -> np.ndarray:
            span = range(skipped + some.start, skipped + some.stop)
            fields = [self.store.values(own, span, tile) for own in (key, coverage_of(key))]
            return np.stack(fields, axis=1).reshape(len(span), 2, size)

        if sums.period == "day":
            return days(rows)
        months, receiver = sums.months[sums.months_of(rows)], receiver_of(key, self.recipe)
        runs = (Months(sums, months[run], receiver) for run in month_runs(len(months), size))
        return np.concatenate([run(days(run.rows), pixels) for run in runs])


def _first_day(sums: Sums) -> np.datetime64:
    """Of those that are stored. The sums leave it out if the slots only graze it."""
    return sums.axis.timing.middles(sums.axis.stamps(np.array([0])))[0].astype("datetime64[D]")


def _signature(record: Record) -> str:
    return f"{record.length}:{checksum(repr(record.shards).encode())[1]:08x}"
