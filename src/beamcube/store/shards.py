"""Writing the shards of one tile and one unit, column of chunks by column of chunks."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from beamcube.physics.compiler import over_cells
from beamcube.physics.engine import Recipe
from beamcube.store.layout import Key, Layout, Tile, packed

Column = tuple[slice, slice]
"""The rows and the columns of one chunk, counted from the corner of its tile."""


class Shards:
    """Compresses values as they come, so that a tile is never held whole."""

    def __init__(self, layout: Layout, recipe: Recipe, unit: int, tile: Tile) -> None:
        self._layout, self._index = layout, (unit, *tile.index)
        self._length = len(layout.slots(unit))
        self._arrays = {key: layout.array_of(key) for key in keys_of(recipe)}
        self._chunks: dict[Key, dict[tuple[int, ...], bytes]] = defaultdict(dict)

    def columns(self) -> Iterator[Column]:
        _, height, width = self._layout.chunk
        for top, left in product(*map(range, (0, 0), self._layout.tile_shape, (height, width))):
            yield slice(top, top + height), slice(left, left + width)

    def blank(self, key: Key, values: np.ndarray) -> np.ndarray:
        """A packed column, (slot, pixel), with each pixel's value at all the slots of the unit."""
        array = self._arrays[key]
        day = np.empty((self._layout.slots_per_unit, len(values)), array.dtype)
        day[: self._length], day[self._length :] = pack(values), array.fill
        return day

    def put(self, key: Key, column: Column, day: np.ndarray) -> None:
        """A column that is never put reads as missing."""
        depth, height, width = self._layout.chunk
        place = column[0].start // height, column[1].start // width
        for part, first in enumerate(range(0, self._length, depth)):
            chunk = self._arrays[key].encode(day[first : first + depth])
            self._chunks[key][*[0] * len(key.plane), part, *place] = chunk

    def write(self, folder: Path) -> None:
        for key, chunks in self._chunks.items():
            path = folder / self._arrays[key].key(*key.plane, *self._index)
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb") as file:
                file.writelines(self._arrays[key].join(chunks))


def keys_of(recipe: Recipe) -> list[Key]:
    planes = {name: np.ndindex(recipe.leading_shape(name)) for name in recipe.variables}
    return [Key(name, plane) for name in planes for plane in planes[name]]


def pack(values: np.ndarray) -> np.ndarray:
    """Irradiance as it is stored. Flags stay as they are."""
    return over_cells(packed, values) if values.dtype.kind == "f" else values
