"""The little of the Zarr 3 format that a run writes.

A run needs to make whole shards appear atomically, and zarr-python spends longer on handing chunks
around than the models take. Everything is read back with zarr-python in the tests.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from google_crc32c import value as crc32c
from numcodecs import VLenUTF8, blosc

_LEVEL = 5
_ABSENT = 2**64 - 1
_LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}


@dataclass(frozen=True)
class Array:
    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    fill: Any
    chunk: tuple[int, ...]
    shard: tuple[int, ...] | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict)

    def document(self) -> dict[str, Any]:
        """The contents of the array's zarr.json."""
        is_text = self.dtype == object
        compressor = {"cname": "lz4", "clevel": _LEVEL, "shuffle": "shuffle", "blocksize": 0}
        compressor["typesize"] = self.dtype.itemsize
        codecs: list[Any] = [_LITTLE_ENDIAN, {"name": "blosc", "configuration": compressor}]
        if is_text:
            codecs = [{"name": "vlen-utf8", "configuration": {}}]
        if self.shard:
            sharding = {"chunk_shape": self.chunk, "codecs": codecs, "index_location": "end"}
            sharding["index_codecs"] = [_LITTLE_ENDIAN, {"name": "crc32c"}]
            codecs = [{"name": "sharding_indexed", "configuration": sharding}]
        grid = {"chunk_shape": self.shard or self.chunk}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": "string" if is_text else self.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": grid},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": "NaN" if self.fill != self.fill else self.fill,
            "codecs": codecs,
            "dimension_names": self.dims,
            "attributes": {key: np.asarray(v).tolist() for key, v in self.attrs.items()},
        }

    def key(self, *index: int) -> Path:
        """Where a shard, or a chunk of an array without shards, lies in the store."""
        return Path(self.name, "c", *map(str, index))

    def encode(self, values: np.ndarray) -> bytes:
        """One chunk."""
        values = np.ascontiguousarray(values, self.dtype)
        if self.dtype == object:
            return bytes(VLenUTF8().encode(values))
        return blosc.compress(values, b"lz4", _LEVEL, blosc.SHUFFLE)

    def decode(self, data: bytes) -> np.ndarray:
        return np.frombuffer(blosc.decompress(data), self.dtype).reshape(self.chunk)

    @property
    def chunks_per_shard(self) -> tuple[int, ...]:
        assert self.shard
        return tuple(whole // part for whole, part in zip(self.shard, self.chunk, strict=True))

    def join(self, chunks: Mapping[tuple[int, ...], bytes]) -> list[bytes]:
        """The pieces of a shard file, from encoded chunks by their position in the shard."""
        index = np.full((*self.chunks_per_shard, 2), _ABSENT, "<u8")
        offset = 0
        for position, data in chunks.items():
            index[position] = offset, len(data)
            offset += len(data)
        table = index.tobytes()
        return [*chunks.values(), table, crc32c(table).to_bytes(4, "little")]

    def read_shard(self, path: Path) -> np.ndarray:
        assert self.shard
        values = np.full(self.shard, self.fill, self.dtype)
        if not path.exists():
            return values
        data, counts = path.read_bytes(), self.chunks_per_shard
        index = np.frombuffer(data[-4 - 16 * math.prod(counts) : -4], "<u8").reshape(-1, 2)
        for position, (start, size) in zip(product(*map(range, counts)), index, strict=True):
            if start != _ABSENT:
                spans = (
                    slice(i * n, (i + 1) * n) for i, n in zip(position, self.chunk, strict=True)
                )
                values[tuple(spans)] = self.decode(data[start : start + size])
        return values


def group_document(attrs: Mapping[str, Any], arrays: Sequence[Array] = ()) -> dict[str, Any]:
    """A group's zarr.json, with its arrays' metadata consolidated so that it opens in one read."""
    members = {array.name: array.document() for array in arrays}
    consolidated = {"kind": "inline", "must_understand": False, "metadata": members}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    return group | {"consolidated_metadata": consolidated} if arrays else group


def write_atomically(path: Path, data: bytes) -> None:
    """Readers see the old file or the new one, whenever the writer is killed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid4().hex}.partial")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
