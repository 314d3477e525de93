"""Reads small windows straight from the shards of a stored cube.

A site's series touches a chunk for every few hours, and zarr-python spends ten times longer on
fetching one than it takes to decompress.
"""

import json
import math
import os
from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
import xarray as xr
from google_crc32c import value as crc32c
from numcodecs import blosc
from xarray.backends import BackendArray
from xarray.core import indexing

from beamcube.errors import BeamcubeError

_ABSENT = 2**64 - 1


def open_store(path: Path) -> xr.Dataset:
    """A Zarr store without dask. Arrays that a run did not write are left to zarr-python."""
    packed = xr.open_dataset(path, engine="zarr", chunks=None, cache=False, mask_and_scale=False)
    for name, values in packed.data_vars.items():
        if "beamcube_layout" in packed.attrs and (array := _Sharded.at(path / str(name), values)):
            lazy = indexing.LazilyIndexedArray(array)
            packed[name] = xr.Variable(values.dims, lazy, values.attrs, values.encoding)
    return xr.decode_cf(packed)


@dataclass(frozen=True, eq=False)
class _Sharded(BackendArray):
    folder: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    fill: Any
    chunk: tuple[int, ...]
    counts: tuple[int, ...]
    """Of chunks in a shard."""

    @classmethod
    def at(cls, folder: Path, values: xr.DataArray) -> Self | None:
        document = json.loads((folder / "zarr.json").read_text(encoding="utf-8"))
        match document["codecs"]:
            case [{"configuration": {"codecs": [_, {"name": "blosc"}], "chunk_shape": chunk}}]:
                counts = tuple(np.floor_divide(values.encoding["shards"], chunk).tolist())
                return cls(
                    folder, values.shape, values.dtype, document["fill_value"], chunk, counts
                )
        return None

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._pick)

    def _pick(self, key: tuple[int | slice, ...]) -> np.ndarray:
        slices = (k if isinstance(k, slice) else slice(k, k + 1) for k in key)
        spans = [range(size)[part] for size, part in zip(self.shape, slices, strict=True)]
        thinning = (slice(None, None, k.step) if isinstance(k, slice) else 0 for k in key)
        return self._window([range(span.start, span.stop) for span in spans])[tuple(thinning)]

    def _window(self, spans: list[range]) -> np.ndarray:
        window = np.full([len(span) for span in spans], self.fill, self.dtype)
        axes = [
            _overlaps(*axis).items() for axis in zip(spans, self.chunk, self.counts, strict=True)
        ]
        for shard in product(*axes):
            numbers, overlaps = zip(*shard, strict=True)
            path = self.folder.joinpath("c", *map(str, numbers))
            if not path.exists():
                continue
            with path.open("rb", buffering=0) as file:
                index = self._index(file)
                for overlap in product(*overlaps):
                    position, source, target = zip(*overlap, strict=True)
                    start, size = index[position].tolist()
                    if start != _ABSENT:
                        file.seek(start)
                        values = np.frombuffer(blosc.decompress(file.read(size)), self.dtype)
                        window[target] = values.reshape(self.chunk)[source]
        return window

    def _index(self, file: BinaryIO) -> np.ndarray:
        """Where each chunk starts in the file, and its size."""
        length = 16 * math.prod(self.counts)
        file.seek(max(0, file.seek(0, os.SEEK_END) - length - 4))
        table, checksum = file.read(length), file.read(4)
        if crc32c(table).to_bytes(4, "little") != checksum:
            raise BeamcubeError(f"{file.name} is damaged. Restore it, or compute the cube afresh.")
        return np.frombuffer(table, "<u8").reshape(*self.counts, 2)


def _overlaps(span: range, side: int, count: int) -> dict[int, list[tuple[int, slice, slice]]]:
    """Along one axis, by shard: each chunk's position, its part of the span, and its target."""
    shards = defaultdict(list)
    for first in range(span.start - span.start % side, span.stop, side):
        start, stop = max(first, span.start), min(first + side, span.stop)
        shard, position = divmod(first // side, count)
        parts = slice(start - first, stop - first), slice(start - span.start, stop - span.start)
        shards[shard].append((position, *parts))
    return shards
