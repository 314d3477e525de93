"""The lazy graph from one irradiance to its sums and their coverage."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import dask.array as da
import numpy as np
import xarray as xr

from beamcube.blocks.cuts import Cuts, recut_axis
from beamcube.blocks.planned import remembered
from beamcube.physics.gaps import Receiver
from beamcube.sources.stamps import following
from beamcube.sources.sun_check import Warner
from beamcube.sums import tally
from beamcube.sums.periods import SOLAR, Axis, bounds_of, days_of, grazed_day, midnights, zone_of
from beamcube.sums.spans import Span, Tiles, field_of, runs
from beamcube.sums.tally import COVERAGE, DAYLIGHT, FIELDS, KNOWN, TOTAL, Method, Summation

ENOUGH = 0.7
"""The share of its daylight that a period needs by default."""

_ENOUGH_FOR_A_DAILY_METHOD = 0.02  # About one slot near noon, or the first hour after sunrise.
_ENOUGH_WITHIN_A_MONTH = 0.2  # With less, the month's other days tell more than the day itself.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Sums:
    """What is to be summed, apart from the variable."""

    axis: Axis
    period: str
    method: Method
    timezone: str
    min_coverage: float | None
    start: str | None
    end: str | None
    plant: tuple[float, float] | None

    def of(self, layer: xr.DataArray, receiver: Receiver, unit: int) -> list[da.Array]:
        """The sums in `unit` Wh m-2, and their coverage: (time, the other dimensions)."""
        tiles = Tiles.of(layer, self.axis.timing.interval)

        @remembered
        def both(space: Cuts) -> tuple[da.Array, da.Array]:
            total, coverage = self._within(layer, receiver, tiles.within(space))
            return total if unit == 1 else total / unit, coverage

        def plan(field: int, cuts: Cuts) -> da.Array:
            return recut_axis(both(cuts[1:])[field], 0, cuts[0])

        length, size = len(self.bounds), int(both(tiles.cuts)[TOTAL].chunksize[0])
        return [tiles.result(partial(plan, field), length, size) for field in (TOTAL, COVERAGE)]

    def _within(
        self, layer: xr.DataArray, receiver: Receiver, tiles: Tiles
    ) -> tuple[da.Array, da.Array]:
        counts = self._slots(layer, receiver, tiles)
        if self.period not in ("hour", "day"):
            counts = self._months(counts, receiver, tiles)
        if self.period in ("year", "total"):
            counts = _joined(counts, self.months.astype("datetime64[Y]"), tiles)
        if self.period == "total":
            counts = _joined(counts, np.zeros(counts.shape[0]), tiles)
        total, coverage = self._judged(counts)
        if self.period.startswith("mean-"):
            total, coverage = self._long_term(total, coverage, counts[:, DAYLIGHT])
        return total, coverage

    def method_for(self, layer: xr.DataArray) -> Method:
        """Raschke's and Ramírez's are methods for GHI. Delorme's stands in for them elsewhere."""
        name = str(layer.name).lower()
        is_ghi = not ({"dni", "dhi", "gti"} & set(name.split("_")))
        suits = is_ghi or (self.method.clear_sky and not self.method.model)
        return self.method if suits else Method("delorme")

    @cached_property
    def bounds(self) -> np.ndarray:
        first, last = self.months[[0, -1]]
        match self.period:
            case "hour":
                return bounds_of(self.hours)
            case "day":
                return bounds_of(self.dates)
            case "month":
                return bounds_of(self.months)
            case "year":
                return bounds_of(np.unique(self.months.astype("datetime64[Y]")))
            case "total":
                return np.array([[self.asked[0], following(self.asked[-1])]])
            case "mean-year":
                return np.array([[first, following(last)]])
        firsts = first.astype("datetime64[Y]") + np.arange(12).astype("timedelta64[M]")
        return np.stack([firsts, following(firsts + (last - firsts[0]) // 12 * 12)], axis=1)

    @cached_property
    def asked(self) -> np.ndarray:
        days = days_of(self.axis, zone_of(self.timezone), self.start, self.end)
        if self.period in ("hour", "day") or len(days) == 1:
            return days
        grazed = grazed_day(self.axis, zone_of(self.timezone))
        months = days.astype("datetime64[M]")
        if self.period != "total" and (months == np.datetime64(grazed, "M")).sum() > 1:
            return days  # It adds to its month. Alone it would only open an empty one.
        loose_ends = days[[0, -1]][[self.start is None, self.end is None]]
        return days[days != grazed] if grazed in loose_ends.tolist() else days

    @cached_property
    def dates(self) -> np.ndarray:
        """Those that were asked for and that the data reach."""
        return np.intersect1d(self.asked, days_of(self.axis, zone_of(self.timezone), None, None))

    @cached_property
    def hours(self) -> np.ndarray:
        ends = self.axis.timing.middles(self.axis.stamps(self.axis.rows[[0, -1]]))
        first, last = ends.astype("datetime64[h]")
        return np.arange(
            max(first, self.dates[0]),
            min(following(last), following(self.dates[-1])),
            dtype="M8[h]",
        )

    @cached_property
    def months(self) -> np.ndarray:
        days = self.asked if self.period == "total" else self.dates
        first, last = days[[0, -1]].astype("datetime64[Y]" if self.period == "year" else "M8[M]")
        return np.arange(first, following(last), dtype="datetime64[M]")

    @property
    def least_coverage(self) -> float:
        if self.min_coverage is not None:
            return self.min_coverage
        daily = self.method.name != "interpolate" and self.period != "hour"
        return _ENOUGH_FOR_A_DAILY_METHOD if daily else ENOUGH

    def _slots(self, layer: xr.DataArray, receiver: Receiver, tiles: Tiles) -> da.Array:
        """The tally of hours, or of days."""
        false_zeros = bool(layer.attrs.get("false_zeros"))
        solar, method = self.timezone == SOLAR, self.method_for(layer)
        warn = Warner() if layer.name == "ghi" else None
        add = Summation(self.axis, method, receiver, solar, false_zeros, self.plant, warn)
        starts = midnights(np.append(self.dates, following(self.dates[-1])), zone_of(self.timezone))
        spans = []
        for run in runs(len(self.dates), tiles.slots_per_task * self.axis.timing.interval // 86400):
            moments = starts[run.start : run.stop + 1]
            days = bins = self.axis.first_from(moments)
            if self.period == "hour":
                hours = self.hours[
                    slice(*self.hours.searchsorted(moments[[0, -1]].astype("M8[h]")))
                ]
                bins = self.axis.first_from(np.append(hours, following(hours[-1])))
            rows = self.axis.span(days[0] - add.margin, days[-1] + add.margin)
            spans.append(Span(rows, len(bins) - 1, partial(add, self.dates[run], days, bins)))
        return tiles.over(spans, 2)

    def _months(self, days: da.Array, receiver: Receiver, tiles: Tiles) -> da.Array:
        spans, least = [], min(self.least_coverage, _ENOUGH_WITHIN_A_MONTH)
        for month in self.months:
            dates = np.arange(month, following(month), dtype="datetime64[D]")
            if self.period == "total":
                dates = np.intersect1d(dates, self.asked)
            function = partial(tally.month, dates, _among(dates, self.dates), receiver, least)
            spans.append(Span(_among(self.dates, dates), 1, function))
        return tiles.over(spans, len(FIELDS), days)

    def _judged(self, counts: da.Array) -> tuple[da.Array, da.Array]:
        least_known = ENOUGH if self.min_coverage is None else 0
        judge = partial(_judge, self.least_coverage, least_known)
        chunks = counts.chunks[0], (2,), *counts.chunks[2:]
        judged = counts.map_blocks(judge, chunks=chunks, meta=counts._meta)
        return field_of(judged, TOTAL), field_of(judged, COVERAGE)

    def _long_term(
        self, total: da.Array, coverage: da.Array, daylight: da.Array
    ) -> tuple[da.Array, da.Array]:
        """Each calendar month's mean over the years that have it. A year is the twelve together."""
        counted = ~da.isnan(total)
        fields = da.stack([da.nan_to_num(total), counted, coverage * counted, daylight], axis=1)
        means = []
        for month in range(12):
            years = fields[(month - self.months[0].astype(int)) % 12 :: 12]
            means.append(years.mean(0) if len(years) else da.zeros_like(fields[0]))
        total, counted, coverage, daylight = da.stack(means, axis=1)
        total = total / da.where(counted > 0, counted, np.float32("nan"))
        if self.period == "mean-month":
            return total, coverage
        # Without all twelve months there is no telling how much daylight a year has.
        weights = daylight + 1e-9 if len(self.months) >= 12 else da.ones_like(daylight)
        covered = da.nan_to_num((coverage * weights).sum(0) / weights.sum(0))
        return total.sum(0)[None], covered[None]


def with_fine_steps(axis: Axis) -> Axis:
    """Snapshots hours apart, as a few of a finer axis: a daily method needs the whole day's sun."""
    interval = axis.timing.interval
    if axis.timing.averaged or interval <= 3600:
        return axis
    fine = int(np.gcd(interval, 3600))
    timing = replace(axis.timing, interval=fine)
    return replace(axis, timing=timing, rows=axis.rows * (interval // fine))


def _among(dates: np.ndarray, others: np.ndarray) -> slice:
    return slice(*dates.searchsorted([others[0], following(others[-1])]).tolist())


def _joined(parts: da.Array, labels: np.ndarray, tiles: Tiles) -> da.Array:
    _, firsts, counts = np.unique(labels, return_index=True, return_counts=True)
    rows = [slice(first, first + count) for first, count in zip(firsts, counts, strict=True)]
    return tiles.over([Span(run, 1, tally.joined) for run in rows], len(FIELDS), parts)


def _judge(least_coverage: float, least_known: float, counts: np.ndarray) -> np.ndarray:
    coverage = np.nan_to_num(counts[:, COVERAGE])
    enough = (coverage > 0) & (coverage >= least_coverage - _ROUNDING)
    if counts.shape[1] > KNOWN:
        enough &= counts[:, KNOWN] >= least_known - _ROUNDING
    return np.stack([np.where(enough, counts[:, TOTAL], np.nan), coverage], axis=1)
