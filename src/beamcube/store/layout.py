"""How a cube is cut into days, tiles and chunks, and how its values are packed."""

import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from beamcube.physics.compiler import formula
from beamcube.physics.elementary import clip, nearest_integer
from beamcube.physics.rules import Flag
from beamcube.store.zarr_format import Array

PRECISION = 0.1
NO_VALUE = -32768

# A chunk of six hours by 64 × 64 pixels costs a map and a point's series about alike.
_CHUNK_SIDE, _CHUNKS_PER_DAY, _CHUNKS_PER_TILE_SIDE = 64, 4, 4
_SMALLEST_CHUNK = 16384


class Key(NamedTuple):
    """A computed variable, and the index of its plane if it has planes."""

    name: str
    plane: tuple[int, ...] = ()


@dataclass(frozen=True)
class Tile:
    """The pixels of one shard."""

    index: tuple[int, int]
    rows: slice
    columns: slice

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start


@dataclass(frozen=True)
class Layout:
    """A regular time axis, in seconds since 1970, over a grid. A work unit is a day of it."""

    start: int
    interval: int
    length: int
    shape: tuple[int, int]

    @property
    def slots_per_unit(self) -> int:
        return math.ceil(86400 / self.interval)

    @property
    def units(self) -> range:
        return range(math.ceil(self.length / self.slots_per_unit))

    def slots(self, unit: int) -> range:
        first = unit * self.slots_per_unit
        return range(first, min(first + self.slots_per_unit, self.length))

    def stamps(self, slots: range | list[int]) -> np.ndarray:
        """The times of slots, which may lie off either end of the axis."""
        return (self.start + self.interval * np.array(slots, np.int64)).astype("datetime64[s]")

    def slot_at(self, stamp: np.datetime64) -> int:
        return (int(stamp.astype("datetime64[s]").astype(np.int64)) - self.start) // self.interval

    @property
    def chunk(self) -> tuple[int, int, int]:
        rows, columns = (_even_parts(size, _CHUNK_SIDE) for size in self.shape)
        parts = math.gcd(self.slots_per_unit, _CHUNKS_PER_DAY)
        small = self.slots_per_unit * rows * columns < _SMALLEST_CHUNK * parts
        return self.slots_per_unit // (1 if small else parts), rows, columns

    @property
    def tile_shape(self) -> tuple[int, int]:
        rows, columns = (
            side * _even_parts(math.ceil(size / side), _CHUNKS_PER_TILE_SIDE)
            for size, side in zip(self.shape, self.chunk[1:], strict=True)
        )
        return rows, columns

    @property
    def tiles(self) -> list[Tile]:
        rows, columns = (
            enumerate([slice(at, min(at + side, size)) for at in range(0, size, side)])
            for size, side in zip(self.shape, self.tile_shape, strict=True)
        )
        return [Tile((i, j), down, across) for (i, down), (j, across) in product(rows, columns)]

    def padded(self, values: np.ndarray) -> np.ndarray:
        """A tile's values, with NaN beyond the edge of the grid: there as in space."""
        whole = np.full(self.tile_shape, np.nan, np.float32)
        whole[: values.shape[0], : values.shape[1]] = values
        return whole

    def variable(self, name: str, dims: tuple[str, ...], planes: tuple[int, ...]) -> Array:
        """The array of a computed variable. Its fill value reads as missing, never as night."""
        dtype, fill = ("u1", int(Flag.MISSING)) if name == "flag" else ("<i2", NO_VALUE)
        one_plane = (1,) * len(planes)
        return Array(
            name,
            (*["plane"] * len(planes), "time", *dims),
            (*planes, self.length, *self.shape),
            np.dtype(dtype),
            fill,
            (*one_plane, *self.chunk),
            (*one_plane, self.slots_per_unit, *self.tile_shape),
        )

    def array_of(self, key: Key) -> Array:
        """As much of a variable's array as is needed to read and write the shards of one plane."""
        return self.variable(key.name, ("", ""), tuple(index + 1 for index in key.plane))

    def grid(self, name: str, dims: tuple[str, ...] = ("", "")) -> Array:
        """The array of a value per pixel."""
        return Array(name, dims, self.shape, np.dtype("<f4"), np.nan, self.tile_shape)


def _even_parts(size: int, most: int) -> int:
    """The length of the fewest equal parts, of at most `most`, that cover `size`."""
    return math.ceil(size / math.ceil(size / most))


@formula
def packed(irradiance: float) -> np.int16:
    """In steps of PRECISION. A value out of range stays at the end of it, and never wraps."""
    steps = nearest_integer(clip(irradiance * 10.0, 0.0, 32767.0))
    return np.int16(np.int32(-32768.0 if math.isnan(irradiance) else steps))
