"""From one tile's source values to its compressed shards."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np

from beamcube.batch.staging import Stack
from beamcube.physics.compiler import over_cells
from beamcube.physics.engine import Block, Recipe, daylight, without_light
from beamcube.physics.sun import Slots
from beamcube.store.layout import Layout, packed
from beamcube.store.zarr_format import Array

Key = tuple[str, tuple[int, ...]]
"""A variable, and the index of its plane if it has planes."""

Overlay = Mapping[Key, tuple[list[int], np.ndarray]]
"""Slots of a unit whose stored values are to be kept, and those values."""


def compute_shards(
    recipe: Recipe,
    layout: Layout,
    slots: Slots,
    keep: slice,
    pixels: Mapping[str, np.ndarray],
    stacks: Mapping[str, Stack],
    overlay: Overlay,
) -> Iterator[tuple[Key, list[bytes]]]:
    """Work through a tile in columns of chunks, so that the values stay in the cache."""
    depth, height, width = layout.chunk
    arrays = {key: array_of(key, recipe, layout) for key in keys_of(recipe)}
    chunks: dict[Key, dict[tuple[int, ...], bytes]] = defaultdict(dict)
    for top, left in product(*map(range, (0, 0), layout.tile_shape, (height, width))):
        piece = np.s_[..., top : top + height, left : left + width]
        if np.isnan(pixels["latitude"][piece]).all():
            continue  # Space: the fill value says it all.
        here = {name: grid[piece].reshape(*grid.shape[:-2], -1) for name, grid in pixels.items()}
        cells = {name: stack.decoded(top, left, height, width) for name, stack in stacks.items()}
        for key, values in _packed_day(recipe, layout, Block(slots, here, cells), keep, arrays):
            if key in overlay:
                rows, stored = overlay[key]
                values[rows] = stored[piece].reshape(len(rows), -1)
            for part, first in enumerate(range(0, keep.stop - keep.start, depth)):
                position = (*[0] * len(key[1]), part, top // height, left // width)
                chunks[key][position] = arrays[key].encode(values[first : first + depth])
    for key, encoded in chunks.items():
        yield key, arrays[key].join(encoded)


def keys_of(recipe: Recipe) -> list[Key]:
    return [
        (name, at) for name in recipe.variables for at in np.ndindex(recipe.leading_shape(name))
    ]


def array_of(key: Key, recipe: Recipe, layout: Layout) -> Array:
    return layout.variable(key[0], ("", ""), recipe.leading_shape(key[0]))


def _packed_day(
    recipe: Recipe, layout: Layout, block: Block, keep: slice, arrays: Mapping[Key, Array]
) -> Iterator[tuple[Key, np.ndarray]]:
    days, length = {}, keep.stop - keep.start
    for key, array in arrays.items():
        dark = _pack(without_light(key[0], block))
        days[key] = np.empty((layout.slots_per_unit, len(dark)), array.dtype)
        days[key][:length], days[key][length:] = dark, array.fill
    for name, (*plane, rows, columns), values in daylight(recipe, block, keep):
        days[name, tuple(plane)][rows, columns] = _pack(values)
    yield from days.items()


def _pack(values: np.ndarray) -> np.ndarray:
    return over_cells(packed, values) if values.dtype.kind == "f" else values
