"""Classic netCDF files (CDF-1, 2 and 5), read from their bytes.

The netCDF library is not thread-safe, and it reads zeros past the end of a truncated file, which
would pass for night. The header says where each value lies, so both are easily done better here.
"""

import math
import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from beamcube.sources.variables import File, plain

_TYPES = dict(
    enumerate(["i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"], 1)
)


@contextmanager
def open_netcdf3(path: str, content: bytes | None) -> Iterator[File]:
    """The file at `path`, or its `content` if that has been unpacked into memory."""
    if content is not None:
        yield _parse(path, content)
        return
    with (
        Path(path).open("rb") as stream,
        mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as mapped,
    ):
        yield _parse(path, mapped)


@dataclass
class _Array:
    content: Any
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    attrs: dict[str, Any]
    dtype: np.dtype
    begin: int
    record_size: int = 0
    chunks: None = None

    @property
    def strides(self) -> list[int]:
        strides = [
            math.prod(self.shape[n + 1 :]) * self.dtype.itemsize for n in range(len(self.shape))
        ]
        return [self.record_size, *strides[1:]] if self.record_size else strides

    @property
    def end(self) -> int:
        last = sum((size - 1) * step for size, step in zip(self.shape, self.strides, strict=True))
        return self.begin + last + self.dtype.itemsize if all(self.shape) else 0

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        if not all(self.shape):
            return np.empty(self.shape, self.dtype)[index]
        stored = np.ndarray(self.shape, self.dtype, self.content, self.begin, self.strides)
        return np.array(stored[index], self.dtype.newbyteorder("="))


class _Cursor:
    """Reads the items of a header one after another."""

    def __init__(self, content: Any) -> None:
        self.content, self.position, self.version = content, 4, content[3]

    def take(self, size: int) -> bytes:
        start, self.position = self.position, self.position + size + -size % 4
        if self.position > len(self.content):
            raise OSError("truncated within its header")
        return self.content[start : start + size]

    def number(self, size: int = 0) -> int:
        return int.from_bytes(self.take(size or (8 if self.version == 5 else 4)), "big")

    def name(self) -> str:
        return self.take(self.number()).decode(errors="replace")

    def items(self) -> range:
        self.number(4)  # The tag that says what the list holds, which its place says too.
        return range(self.number())

    def attributes(self) -> dict[str, Any]:
        attrs = {}
        for _ in self.items():
            name, dtype = self.name(), np.dtype(_TYPES[self.number(4)])
            raw = self.take(self.number() * dtype.itemsize)
            attrs[name] = plain(np.array(raw) if dtype.kind == "S" else np.frombuffer(raw, dtype))
        return attrs


def _parse(path: str, content: Any) -> File:
    cursor = _Cursor(content)
    records = cursor.number()
    dimensions = [(cursor.name(), cursor.number()) for _ in cursor.items()]
    attrs = cursor.attributes()
    arrays, interleaved = {}, []
    for _ in cursor.items():
        name = cursor.name()
        own = [dimensions[cursor.number()] for _ in range(cursor.number())]
        own_attrs, dtype = cursor.attributes(), np.dtype(_TYPES[cursor.number(4)])
        cursor.number()  # Its size, which overflows for large variables.
        begin = cursor.number(4 if cursor.version == 1 else 8)
        dims, shape = tuple(dim for dim, _ in own), tuple(size or records for _, size in own)
        arrays[name] = _Array(content, dims, shape, own_attrs, dtype, begin)
        if own and own[0][1] == 0:
            interleaved.append(arrays[name])
    # A record holds one step of every variable along the unlimited dimension, each padded.
    sizes = [array.strides[0] for array in interleaved]
    for array in interleaved:
        array.record_size = sizes[0] if len(sizes) == 1 else sum(n + -n % 4 for n in sizes)
    needed = max((array.end for array in arrays.values()), default=0)
    if needed > len(content):
        raise OSError(f"truncated: it has {len(content)} of {needed} bytes")
    return File(path, attrs, arrays)
