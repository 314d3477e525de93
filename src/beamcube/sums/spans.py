"""Runs a function over spans of time, tile by tile: the one dask graph behind sums and filling.

A task takes just the chunks that its span touches, so days need not line up with chunks.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from beamcube.lazy.positions import place_of
from beamcube.physics.engine import Recipe
from beamcube.sources.ancillary import check_plausible, with_climatology

Pixels = Mapping[str, np.ndarray]

_CELLS_PER_TASK = 1 << 23
_CELLS_IN_CACHE = 1 << 17
_CLEAR_SKY = Recipe(("ghi_clear",))


class Span(NamedTuple):
    rows: slice
    length: int
    """Of the result along time."""
    function: Callable[[np.ndarray, Pixels], np.ndarray]
    """From the rows, as (row, [field,] pixel), and the pixels, to (row, field, pixel)."""


@dataclass(frozen=True)
class Tiles:
    """The pixels of a variable, in chunks of which a day fits in memory."""

    dims: tuple[Hashable, ...]
    place: Mapping[str, da.Array]

    @classmethod
    def of(cls, variable: xr.DataArray, interval: int) -> Self:
        sizes = {dim: size for dim, size in variable.sizes.items() if dim != "time"}
        chunks = [variable.variable.chunksizes.get(dim, (size,)) for dim, size in sizes.items()]
        while math.prod(sides := [*map(max, chunks)]) * 86400 / interval > 2 * _CELLS_PER_TASK:
            widest = sides.index(max(sides))
            halves = (half for side in chunks[widest] for half in (side // 2, side - side // 2))
            chunks[widest] = tuple(filter(None, halves))

        def tiled(field: xr.DataArray) -> da.Array:
            own = {dim: c for dim, c in zip(sizes, chunks, strict=True) if dim in field.dims}
            spread = field.variable.to_base_variable().chunk(own).set_dims(list(sizes)).data
            return da.broadcast_to(spread, tuple(sizes.values()), tuple(chunks))

        return cls(tuple(sizes), {name: tiled(f) for name, f in place_of(variable).items()})

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        return self.place["latitude"].chunks

    @property
    def slots_per_task(self) -> int:
        return _CELLS_PER_TASK // math.prod(map(max, self.chunks))

    def values(self, variable: xr.DataArray) -> da.Array:
        """(time, *dims)."""
        chunks = dict(zip(self.dims, self.chunks, strict=True))
        if variable.chunks is None:  # Hashing what is in memory would take longer than summing it.
            data = variable.variable.transpose("time", *self.dims).data
            return da.from_array(data, (-1, *self.chunks), name=False)
        return variable.variable.transpose("time", *self.dims).chunk(chunks).data

    def over(self, source: da.Array, spans: Sequence[Span], fields: int) -> da.Array:
        """(time, field, *dims): the spans' results, one after the other."""
        name = f"span-{tokenize(source, spans, self.place)}"
        starts = np.cumsum([0, *source.chunks[0]])
        whole = (0,) * (source.ndim - 1 - len(self.dims))
        graph: dict[Any, Any] = {}
        for index, span in enumerate(spans):
            cuts = _cuts(span.rows, starts)
            task = partial(_run, span.function, list(cuts.values()), list(self.place))
            for tile in np.ndindex(*map(len, self.chunks)):
                parts = [(source.name, block, *whole, *tile) for block in cuts]
                place = [(field.name, *tile) for field in self.place.values()]
                graph[name, index, 0, *tile] = task, parts, place
        inputs: Any = [source, *self.place.values()]
        layers = HighLevelGraph.from_collections(name, graph, inputs)
        chunks = tuple(span.length for span in spans), (fields,), *self.chunks
        return da.Array(layers, name, chunks, meta=np.empty((0,) * len(chunks), np.float32))


def _cuts(rows: slice, starts: np.ndarray) -> dict[int, slice]:
    """By chunk, its part of the rows. No rows are an empty part of one chunk, to give the shape."""
    first = min(int(starts.searchsorted(rows.start, "right")) - 1, len(starts) - 2)
    stop = max(int(starts.searchsorted(rows.stop)), first + 1)
    return {
        block: slice(max(rows.start - start, 0), rows.stop - start)
        for block, start in enumerate(starts[first:stop].tolist(), first)
    }


def _run(
    function: Callable[..., np.ndarray],
    cuts: list[slice],
    names: list[str],
    parts: list[np.ndarray],
    place: list[np.ndarray],
) -> np.ndarray:
    shape = np.shape(place[0])
    pieces = [part[cut] for part, cut in zip(parts, cuts, strict=True)]
    values = np.concatenate(pieces, dtype=np.float32) if pieces[1:] else pieces[0]
    values = values.reshape(*values.shape[: values.ndim - len(shape)], math.prod(shape))
    pixels = {name: np.array(f, np.float32).ravel() for name, f in zip(names, place, strict=True)}
    for name, field in pixels.items():
        check_plausible(name, field)
    result = function(values, pixels).astype(np.float32, copy=False)
    return result.reshape(*result.shape[:2], *shape)


def groups(pixels: Pixels, slots: int, among: Any = True) -> Iterator[tuple[Any, Pixels]]:
    """The pixels on Earth, in groups whose cells fit the cache: their index, and themselves."""
    (chosen,) = (np.isfinite(pixels["latitude"] + pixels["longitude"]) & among).nonzero()
    for group in runs(len(chosen), _CELLS_IN_CACHE // max(slots, 1)):
        picks = chosen[group]
        in_a_row = picks[-1] - picks[0] == len(picks) - 1
        index = slice(picks[0], picks[-1] + 1) if in_a_row else picks
        yield index, {name: field[index] for name, field in pixels.items()}


def runs(count: int, longest: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise([*range(0, count, max(longest, 1)), count])]


def with_air(pixels: Pixels) -> Pixels:
    """With what the clear sky needs."""
    return with_climatology(pixels, _CLEAR_SKY)
