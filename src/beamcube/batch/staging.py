"""Holds a unit's source images between being inflated, once, and being used tile by tile."""

import math
import tempfile
import threading
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from beamcube.physics.compiler import compiled
from beamcube.physics.elementary import NAN
from beamcube.sources.archive import Image
from beamcube.store.layout import Layout, Tile


class Stack(NamedTuple):
    """A tile's values as they were stored, (slot, row, column), and how to decode each slot."""

    values: np.ndarray
    packing: np.ndarray
    """Scale, offset and missing value. A slot without an image has a scale of NaN."""

    def decoded(self, rows: slice, columns: slice) -> np.ndarray:
        """A piece in W m-2, as (slot, pixel)."""
        cells = np.empty(self.values[:, rows, columns].shape, np.float32)
        _decode(self.values, self.packing, rows.start, columns.start, cells)
        return cells.reshape(len(cells), -1)


class Stage:
    """Images stay in memory up to an allowance. The rest go to a scratch file, tile after tile."""

    def __init__(self, layout: Layout, allowance: int, scratch: Path) -> None:
        self._layout, self._allowance, self._scratch = layout, allowance, scratch
        self._images: dict[int, Image] = {}
        self._spilled: dict[int, dict[tuple[int, int], int]] = {}
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def put(self, slot: int, image: Image) -> None:
        with self._lock:
            self._allowance -= image.values.nbytes
            if self._allowance < 0:
                self._spilled[slot] = self._spill(image.values)
                image = replace(image, values=np.empty(0, image.values.dtype))
            self._images[slot] = image

    def __contains__(self, slot: int) -> bool:
        return slot in self._images

    def stack(self, slots: range, tile: Tile) -> Stack:
        dtype = np.result_type(np.int8, *{image.values.dtype for image in self._images.values()})
        values = np.empty((len(slots), *self._layout.tile_shape), dtype)
        packing = np.full((len(slots), 3), np.nan, np.float32)
        for row, slot in enumerate(slots):
            if image := self._images.get(slot):
                values[row, : tile.shape[0], : tile.shape[1]] = self._piece(slot, image, tile)
                packing[row] = image.scale, image.offset, image.missing
        return Stack(values, packing)

    def close(self) -> None:
        self._images.clear()
        if self._file:
            self._file.close()

    def _spill(self, values: np.ndarray) -> dict[tuple[int, int], int]:
        # Beside the cube, because on a cluster the temporary folder is often memory.
        self._file = self._file or tempfile.TemporaryFile(dir=self._scratch)  # noqa: SIM115
        offsets = {}
        for tile in self._layout.tiles:
            offsets[tile.index] = self._file.tell()
            self._file.write(values[tile.rows, tile.columns].tobytes())
        return offsets

    def _piece(self, slot: int, image: Image, tile: Tile) -> np.ndarray:
        if slot not in self._spilled:
            return image.values[tile.rows, tile.columns]
        assert self._file
        with self._lock:
            self._file.seek(self._spilled[slot][tile.index])
            data = self._file.read(math.prod(tile.shape) * image.values.itemsize)
        return np.frombuffer(data, image.values.dtype).reshape(tile.shape)


@compiled
def _decode(
    values: np.ndarray, packing: np.ndarray, top: int, left: int, cells: np.ndarray
) -> None:
    for t in range(len(cells)):
        scale, offset, missing = packing[t, 0], packing[t, 1], packing[t, 2]
        if math.isnan(scale):
            cells[t] = NAN
            continue
        for row in range(cells.shape[1]):
            source, target = values[t, top + row, left:], cells[t, row]
            for column in range(len(target)):
                value = np.float32(source[column])
                target[column] = NAN if value == missing else value * scale + offset
