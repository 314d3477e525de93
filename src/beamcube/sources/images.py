"""Reading images: those of a table of slots, file by file."""

from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from beamcube.errors import BeamcubeError
from beamcube.sources.files import UnreadableFile, open_file
from beamcube.sources.header import Header
from beamcube.sources.layout import Window
from beamcube.sources.marks import find_marks
from beamcube.sources.products import NoIrradiance
from beamcube.sources.slots import Slots
from beamcube.sources.stamps import JITTER, SECOND, format_time
from beamcube.sources.variables import Packing, unpack

_BATCH = 1 << 22  # Cells read at once, unless a chunk of the source spans more slots than that.


@dataclass(frozen=True, eq=False)
class Image:
    """One slot as it is stored: W m-2 are `values * scale + offset`, except where `missing`."""

    time: np.datetime64
    values: np.ndarray
    scale: float
    offset: float
    missing: float

    def decoded(self) -> np.ndarray:
        """W m-2 as float32, with NaN where missing."""
        return unpack(self.values, self.scale, self.offset, self.missing, np.float32)

    @property
    def is_blank(self) -> bool:
        """Such an image only pads a file, or has been withdrawn by its producer."""
        return bool(np.isnan(self.decoded()).all())

    def agrees_with(self, other: "Image") -> bool:
        """Whether both hold the same values, but for the rounding of their packing."""
        steps = [abs(image.scale) for image in (self, other) if image.values.dtype.kind != "f"]
        tolerance = 0.01 + max(steps, default=0) * (1 if self.scale != other.scale else 0.5)
        return np.allclose(self.decoded(), other.decoded(), 0, tolerance, equal_nan=True)


@dataclass(frozen=True)
class Request:
    """A slot that a file is expected to hold at `index`. Its pixels may not be needed."""

    time: np.datetime64
    index: int
    needed: bool


def read_slots(
    header: Header, slots: Slots, window: Window, factor: float, needed: np.ndarray
) -> Iterator[Image]:
    """The images of the `needed` slots, each once. The files of the others are only checked."""
    requests = defaultdict(list)
    for row, path in enumerate(slots.paths):
        requests[path].append(Request(slots.stamps[row], int(slots.indices[row]), needed[row]))
    readers = {path: _read_file(path, r, header, window, factor) for path, r in requests.items()}

    def read(row: int) -> Image | None:
        path = slots.paths[row]
        image = next(readers[path])
        if slots.indices[row] == requests[path][-1].index:
            readers[path].close()
        return image

    with ExitStack() as stack:
        for reader in readers.values():
            stack.enter_context(closing(reader))
        for time, (row, *repeats) in groupby(range(needed.size), slots.stamps.__getitem__):
            image = read(row)
            for repeat in repeats:
                other = read(repeat)
                if not (image and other) or image.agrees_with(other) or other.is_blank:
                    continue
                if not image.is_blank:
                    raise BeamcubeError(
                        f"{slots.paths[row]} and {slots.paths[repeat]} both hold "
                        f"{format_time(time)}, with different values. Leave one of them out."
                    )
                image, row = other, repeat
            if image:
                yield image


def _read_file(
    path: str, requests: list[Request], header: Header, window: Window, factor: float
) -> Generator[Image | None, None, None]:
    """Checks a file, and answers each request in turn. `factor` converts its units to W m-2."""
    with open_file(path) as file:
        try:
            structure, stamps = header.check(file)
        except NoIrradiance:
            raise UnreadableFile(path, "the irradiance variable is not in it") from None
        _check_stamps(path, requests, stamps)
        variable, layout = file.variables[structure.variable], structure.layout
        packing, marks = Packing.of(variable), find_marks(file, structure)
        scale, offset = packing.scale * factor, packing.offset * factor

        def pixels() -> Iterator[np.ndarray]:
            along_time = layout.time_axis is not None and variable.chunks
            depth = variable.chunks[layout.time_axis] if along_time else 1
            most = _BATCH // max(1, window.shape[0] * window.shape[1])
            for batch in _batches([r.index for r in requests if r.needed], depth, most):
                span = slice(min(batch), max(batch) + 1)
                block = layout.read(variable, window, span)
                shape = (len(block), 1, 1)
                rejected = [mark.rejects(window, span) | np.zeros(shape, bool) for mark in marks]
                for row in (index - span.start for index in batch):
                    image = packing.cleaned(block[row])
                    for mask in (mask[row] for mask in rejected if mask[row].any()):
                        image = np.where(mask, packing.dtype.type(packing.missing), image)
                    yield _detached(image)

        values = pixels()
        for request in requests:
            needed = request.needed
            yield (
                Image(request.time, next(values), scale, offset, packing.missing)
                if needed
                else None
            )


def _check_stamps(path: str, requests: list[Request], stamps: np.ndarray) -> None:
    for request in requests:
        found = stamps[request.index : request.index + 1]
        if not (abs(found - request.time) < JITTER * SECOND).any():
            raise BeamcubeError(
                f"{path} was expected to hold {format_time(request.time)}, but starts at "
                f"{format_time(stamps[0])} and ends at {format_time(stamps[-1])}. Correct its "
                "name; or, if it has just been replaced, start again."
            )


def _batches(indices: list[int], depth: int, most: int) -> Iterator[list[int]]:
    """Runs of indices to read together: all those in one chunk, and neighbours up to `most`."""
    batch: list[int] = []
    for index in indices:
        distance = abs(index // depth - batch[-1] // depth) if batch else 0
        if distance > 1 or (distance and len(batch) >= most):
            yield batch
            batch = []
        batch.append(index)
    if batch:
        yield batch


def _detached(values: np.ndarray) -> np.ndarray:
    """The values, contiguous and writable, without keeping a larger buffer alive."""
    owner = values.base if isinstance(values.base, np.ndarray) else values
    compact = values.flags.c_contiguous and values.flags.writeable
    return values if compact and owner.nbytes <= 2 * values.nbytes else values.copy()
