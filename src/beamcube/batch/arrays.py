"""A DataArray or a Dataset as the input of a run.

Its outline, which is all of it but the images, is saved as a netCDF file and opened like any
other. Product, grid, timing, box and period are therefore found exactly as they are for files.
Only the images come from the array.
"""

import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, replace
from itertools import groupby
from pathlib import Path
from typing import Any, Self

import dask
import h5py
import numpy as np
import xarray as xr

from beamcube.batch.inputs import UNREAD, Inputs, Request
from beamcube.batch.job import Job
from beamcube.batch.outline import (
    add_sample,
    as_stored,
    images_in,
    variable_of,
    write_outline,
)
from beamcube.batch.resources import available_cores
from beamcube.errors import BeamcubeError
from beamcube.sources.archive import Archive, Image
from beamcube.sources.grid import ALL
from beamcube.sources.options import Reading
from beamcube.sources.products import require_global
from beamcube.sources.stamps import format_time
from beamcube.sources.variables import Packing

_CELLS_AT_ONCE = 1 << 26  # 256 MiB.


@dataclass(frozen=True)
class ArrayInput:
    dataset: xr.Dataset
    variable: str | None
    """The name of GHI, if the array is nothing else."""
    outline: str
    cube: Path
    threads: int

    def open(self, request: Request) -> Inputs:
        """What `request.open` gives, with this array in the place of its paths."""
        reading = {**request.reading, "variable": self.variable or request.reading["variable"]}
        require_global(reading["variable"])
        try:
            add_sample(self.dataset, self.outline, Reading(**reading))
            inputs = replace(request, paths=[self.outline], reading=reading).open()
        except BeamcubeError as error:
            raise BeamcubeError(str(error).replace(self.outline, "The array")) from None
        layers = {name: self._filled(archive) for name, archive in inputs.layers.items()}
        known = {**inputs.known_signatures, self.outline: UNREAD}
        return replace(inputs, layers=layers, known_signatures=known)

    def _filled(self, archive: Archive) -> Archive:
        if archive.header.path != self.outline:
            return archive
        values = images_in(self.dataset, archive)
        if self.cube.exists() and _reads_from(values, self.cube):
            raise BeamcubeError(
                f"The array is read from the output, {self.cube}. Choose another output."
            )
        facts = {field.name: getattr(archive, field.name) for field in fields(archive)}
        return ArrayArchive(**facts, values=values, scratch=self.cube, threads=self.threads)


@contextmanager
def array_input(data: xr.DataArray | xr.Dataset, job: Job) -> Iterator[ArrayInput]:
    dataset = as_stored(data, timed=bool(job.label and job.interval))
    variable = variable_of(data) if isinstance(data, xr.DataArray) else None
    threads = 1 if job.scheduler or job.cluster else job.workers or available_cores()
    with tempfile.TemporaryDirectory() as folder:
        write_outline(dataset, outline := Path(folder, "array.nc"))
        yield ArrayInput(dataset, variable, str(outline), job.cube.absolute(), threads)


@dataclass(frozen=True, eq=False, kw_only=True)
class ArrayArchive(Archive):
    """An archive whose images are in an array."""

    values: xr.Variable
    """(slot, row, column), with a slot for each row of `running`, or else of `slots`."""
    scratch: Path
    threads: int

    def during(self, first: np.datetime64, last: np.datetime64) -> Self:
        part, stamps = super().during(first, last), (self.running or self.slots).stamps
        stop = stamps.searchsorted(last, "right")
        values = self.values[stop - (part.running or part.slots).stamps.size : stop]
        # Or each unit would carry the graph of the whole array.
        if values.chunks and not _is_on_a_cluster(values):
            values = values.copy(data=dask.optimize(values.data)[0])
        return replace(part, values=values)  # type: ignore[call-arg, return-value]

    def images(
        self,
        stamps: Iterable[np.datetime64],
        rows: slice = ALL,
        columns: slice = ALL,
        dark: Collection[np.datetime64] = frozenset(),
    ) -> Iterator[Image]:
        lit = np.setdiff1d(*(np.array(list(each), "datetime64[s]") for each in (stamps, dark)))
        if not (self.running and self.accumulation):
            return self._stored(lit, rows, columns)
        totals = self._stored(np.union1d(lit, lit - self.timing.step), rows, columns)
        return (image for image in self.accumulation.differences(totals) if image.time in lit)

    def _stored(self, stamps: np.ndarray, rows: slice, columns: slice) -> Iterator[Image]:
        times = (self.running or self.slots).stamps
        (needed,) = np.isin(times, stamps).nonzero()
        if not needed.size:
            return
        span = range(needed[0], needed[-1] + 1)
        packing, factor = Packing.of(self.values), self.header.unit.to_watts(self.timing.interval)
        decoding = packing.scale * factor, packing.offset * factor, packing.missing
        computed = _explained(self._computed(self.values[span.start : span.stop, rows, columns]))
        images = (
            Image(times[row], packing.cleaned(values), *decoding)
            for row, values in zip(span, computed, strict=True)
            if row in needed
        )
        for time, group in groupby(images, lambda image: image.time):
            image, *repeats = group
            if filled := repeats and [each for each in (image, *repeats) if not each.is_blank]:
                image, *repeats = filled
            if not all(map(image.agrees_with, repeats)):
                raise BeamcubeError(
                    f"The array holds {format_time(time)} twice, with different values. Keep one, "
                    "for example with drop_duplicates('time')."
                )
            yield image

    def _computed(self, values: xr.Variable) -> Iterator[np.ndarray]:
        """Image after image. No chunk is computed twice, and only a few are held at once."""
        if not values.chunks or _is_on_a_cluster(values):
            step = max(1, _CELLS_AT_ONCE // values[0].size)
            for first in range(0, len(values), step):
                yield from values[first : first + step].to_numpy()
            return
        with self._room_for(values) as target:
            values.data.store(target, lock=False, scheduler="threads", num_workers=self.threads)
            yield from target

    @contextmanager
    def _room_for(self, values: xr.Variable) -> Iterator[Any]:
        if values.size <= _CELLS_AT_ONCE:
            yield np.empty(values.shape, values.dtype)
            return
        # Beside the cube, because on a cluster the temporary folder is often memory.
        with tempfile.TemporaryFile(dir=self.scratch) as stream, h5py.File(stream, "w") as file:
            chunk = 1, *values.data.chunksize[1:]
            yield file.create_dataset("images", values.shape, values.dtype, chunks=chunk)


def _explained(images: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """A file behind the array fails its day. Only whoever opened the file can skip it."""
    try:
        yield from images
    except (BeamcubeError, OSError) as error:
        raise BeamcubeError(f"Cannot compute the array. {error}") from None


def _is_on_a_cluster(values: xr.Variable) -> bool:
    """Whether it has been persisted there, so that only that cluster can give its values."""
    distributed = sys.modules.get("distributed")
    return bool(distributed and distributed.futures_of(values.data))


def _reads_from(values: xr.Variable, folder: Path) -> bool:
    """Whether a path into the folder is among the things that a lazy array is made of."""
    import cloudpickle

    paths = set()

    class Search(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> Any:
            if isinstance(part, Path) or (isinstance(part, str) and folder.name in part):
                paths.add(Path(part))
            return 0 if isinstance(part, np.ndarray) and part.dtype != object else None

    with suppress(Exception), tempfile.TemporaryFile() as sink:  # What cannot be searched passes.
        Search(sink).dump(xr.Variable(values.dims, values._data))
    return any(path.resolve().is_relative_to(folder.resolve()) for path in paths)
