"""Reading the images of one file."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from beamcube.errors import BeamcubeError
from beamcube.sources.files import UnreadableFile, open_file
from beamcube.sources.header import Header
from beamcube.sources.layout import Window
from beamcube.sources.products import NoIrradiance
from beamcube.sources.stamps import format_time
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


def read_images(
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
        packing = Packing.of(variable)
        scale, offset = packing.scale * factor, packing.offset * factor

        def pixels() -> Iterator[np.ndarray]:
            along_time = layout.time_axis is not None and variable.chunks
            depth = variable.chunks[layout.time_axis] if along_time else 1
            most = _BATCH // max(1, window.shape[0] * window.shape[1])
            for batch in _batches([r.index for r in requests if r.needed], depth, most):
                first = min(batch)
                block = layout.read(variable, window, slice(first, max(batch) + 1))
                for index in batch:
                    yield _detached(packing.cleaned(block[index - first]))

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
        if request.index >= stamps.size or stamps[request.index] != request.time:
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
