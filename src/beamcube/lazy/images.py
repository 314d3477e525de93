"""The dask graph from whole images, as files hold them, to tiles over many slots.

Most products compress each image as one piece, so it is inflated once and then cut into tiles.
These wait for the rest of their day as the file stored them, and lightly compressed: a day of the
full disk would take 5 GiB as floats.
"""

import uuid
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, product
from typing import Any, NamedTuple, Self

import dask.array as da
import numpy as np
from dask.array.chunk import getitem
from numcodecs import blosc

from beamcube.blocks.cuts import Cut, Cuts, as_slice, each_block, even_cut, from_tasks, name_of
from beamcube.blocks.planned import Plan, remembered
from beamcube.sources.archive import Archive, Image, UnreadableFile, warn_skipped

Window = tuple[slice, slice, slice]

_CELLS_PER_TASK, _FILES_PER_TASK, _FEWEST_SLOTS = 1 << 24, 24, 4


def plan_of(archive: Archive) -> Plan:
    """How to get any blocks of (slot, row, column), in W m-2."""
    per_file = int(archive.slots.indices.max()) + 1
    slots = min(_CELLS_PER_TASK // int(np.prod(archive.grid.shape)), _FILES_PER_TASK * per_file)
    groups = even_cut(archive.times.size, max(slots, _FEWEST_SLOTS))
    name = f"inflate-{uuid.uuid4().hex}"  # Files change, so two openings are never the same.
    tasks: dict[Any, Any] = {(files := f"files-{name}"): _Files(archive)}
    for at, group in enumerate(groups):
        tasks[name, at] = getitem, files, (as_slice(group), slice(None), slice(None))
    whole = from_tasks(name, tasks, (tuple(map(len, groups)),), object)
    return remembered(partial(_tiles, whole, groups))


def _tiles(whole: da.Array, groups: Cut, cuts: Cuts) -> da.Array:
    slots, rows, columns = (range(cut[0].start, cut[-1].stop) for cut in cuts)
    size = len(groups[0])

    def touched(block: range) -> range:
        return range(block.start // size, (block.stop - 1) // size + 1) if block else range(0)

    name, tasks = name_of("split", whole.name, slots, cuts[1:]), {}
    split = partial(_split, *cuts[1:])
    for at in touched(slots):
        # Where nothing else needs the whole images, dask merges this window into their reading.
        own = range(max(slots.start, groups[at].start), min(slots.stop, groups[at].stop))
        window = as_slice(own, groups[at].start), as_slice(rows), as_slice(columns)
        tasks[f"window-{name}", at] = getitem, (whole.name, at), window
        tasks[name, at] = split, (f"window-{name}", at)
    pieces = from_tasks(name, tasks, whole.chunks, object, whole)

    name, tasks = name_of("stage", pieces.name, cuts[0]), {}
    for index, block in enumerate(cuts[0]):
        first = max(slots.start, block.start // size * size)
        gather = partial(_gather, as_slice(block, first))
        tasks[name, index] = gather, [(pieces.name, at) for at in touched(block)]
    stages = from_tasks(name, tasks, (tuple(map(len, cuts[0])),), object, pieces)
    return each_block(_decoded, name_of("ghi", stages.name), cuts, [(stages, [0])])


@dataclass(frozen=True)
class _Images:
    """Consecutive slots, with None for those that are absent."""

    images: list[Image | None]

    def __getitem__(self, window: Window) -> Self:
        slots, cells = window[0], window[1:]
        return type(self)([i and replace(i, values=i.values[cells]) for i in self.images[slots]])

    def __sizeof__(self) -> int:
        return sum(image.values.nbytes for image in self.images if image)


@dataclass(frozen=True, eq=False)
class _Files:
    archive: Archive

    def __getitem__(self, window: Window) -> _Images:
        times, found = self.archive.times[window[0]], {}
        part, pending = self.archive.during(times[0], times[-1]), times
        while pending.size:
            try:
                for image in part.images(pending, *window[1:]):
                    found[image.time] = image
                    pending = pending[pending.searchsorted(image.time, "right") :]
                break
            except UnreadableFile as error:
                if not part.header.reading.skip_unreadable:
                    raise
                warn_skipped(error)
                part = part.without(error.path)
        return _Images([found.get(time) for time in times])


class _Tiled(NamedTuple):
    image: Image
    """With no values, but their type."""
    tiles: dict[tuple[range, range], bytes]


@dataclass(frozen=True)
class _Stage:
    slots: list[_Tiled | None]

    def __sizeof__(self) -> int:
        """A scheduler that knows the size takes the tiles' work to the stage, not the reverse."""
        return sum(sum(map(len, slot.tiles.values())) for slot in self.slots if slot)


def _split(rows: Cut, columns: Cut, images: _Images) -> _Stage:
    def tiled(image: Image) -> _Tiled:
        tiles = {}
        for down, across in product(rows, columns):
            values = image.values[as_slice(down, rows[0].start), as_slice(across, columns[0].start)]
            tiles[down, across] = blosc.compress(np.ascontiguousarray(values), b"lz4", 1)
        return _Tiled(replace(image, values=np.empty(0, image.values.dtype)), tiles)

    return _Stage([image and tiled(image) for image in images.images])


def _gather(slots: slice, parts: list[_Stage]) -> _Stage:
    return _Stage(list(chain.from_iterable(part.slots for part in parts))[slots])


def _decoded(window: tuple[range, range, range], stage: _Stage) -> np.ndarray:
    cells = np.empty(tuple(map(len, window)), np.float32)
    for row, slot in enumerate(stage.slots):
        if slot is None:
            cells[row] = np.nan
        else:
            stored = np.frombuffer(
                blosc.decompress(slot.tiles[window[1:]]), slot.image.values.dtype
            )
            cells[row] = replace(slot.image, values=stored.reshape(cells.shape[1:])).decoded()
    return cells
