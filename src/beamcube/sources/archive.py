"""An archive: files of one product and one grid, seen as a regular series of images."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np

from beamcube.errors import BeamcubeError, doubt
from beamcube.physics.timing import Timing
from beamcube.sources.cadence import find_timing, regular_axis
from beamcube.sources.delays import Delay, find_delay
from beamcube.sources.files import UnreadableFile, open_file
from beamcube.sources.grid import ALL, Grid
from beamcube.sources.header import Header
from beamcube.sources.images import Image, Request, read_images
from beamcube.sources.listing import Inputs, list_files
from beamcube.sources.options import Reading
from beamcube.sources.products import Product
from beamcube.sources.stamps import format_time
from beamcube.sources.survey import Slots, Survey

__all__ = ["Archive", "Image", "Origin", "UnreadableFile", "open_archive"]


@dataclass(frozen=True)
class Origin:
    """Where a slot is stored: its file, and its position along that file's time."""

    path: Path
    index: int


@dataclass(frozen=True, eq=False)
class Archive:
    """What is known of the input. It holds no open file, and no pixel."""

    header: Header
    timing: Timing
    times: np.ndarray
    """Every stamp from the first slot to the last, present or not."""
    slots: Slots
    delay: Delay
    evidence: Mapping[str, str]
    """The grounds for product, variable, units, grid, period, step, label and scan delay."""
    unreadable: tuple[Path, ...] = ()
    """The files that were skipped on opening."""
    ignored: tuple[Path, ...] = ()
    """The files that were found to hold something else."""

    @property
    def grid(self) -> Grid:
        return self.header.grid

    @property
    def product(self) -> Product:
        return self.header.product

    @property
    def source(self) -> str:
        return self.header.source

    @property
    def variable(self) -> str:
        return self.header.structure.variable

    @property
    def units(self) -> str:
        return self.header.unit.name

    @property
    def scan_rule(self) -> str:
        return str(self.delay)

    @property
    def origins(self) -> Mapping[np.datetime64, Origin]:
        """The slots that are present. Of duplicates, the first in order of name."""
        return _Origins(self.slots)

    @property
    def absent(self) -> np.ndarray:
        return np.setdiff1d(self.times, self.slots.stamps)

    def scan_delay(self, rows: slice = ALL, columns: slice = ALL) -> np.ndarray:
        """The seconds from a stamp to the moment at which each pixel was seen."""
        return self.delay.over(self.grid.cut(rows, columns), self.header.window.part(rows, columns))

    def during(self, first: np.datetime64, last: np.datetime64) -> "Archive":
        """The part from `first` to `last`, both included."""
        times = self.times[self.times.searchsorted(first) : self.times.searchsorted(last, "right")]
        slots = self.slots[self.slots.rows(first, last)]
        return replace(self, times=times, slots=slots, unreadable=(), ignored=())

    def without(self, path: Path) -> "Archive":
        """The same archive, less the slots of one file."""
        return replace(self, slots=self.slots[self.slots.paths != str(path)])

    def images(
        self,
        stamps: Iterable[np.datetime64],
        rows: slice = ALL,
        columns: slice = ALL,
        dark: Collection[np.datetime64] = frozenset(),
    ) -> Iterator[Image]:
        """The images of those `stamps` that are present, in order of time.

        The files of stamps in `dark` are checked, but give no image. Safe to call from any thread.
        """
        slots = self.slots[np.isin(self.slots.stamps, _seconds(stamps))]
        needed = ~np.isin(slots.stamps, _seconds(dark))
        requests = defaultdict(list)
        for row, path in enumerate(slots.paths):
            requests[path].append(Request(slots.stamps[row], int(slots.indices[row]), needed[row]))
        window = self.header.window.part(rows, columns)
        factor = self.header.unit.to_watts(self.timing.interval)
        readers = {p: read_images(p, r, self.header, window, factor) for p, r in requests.items()}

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
                    if (other := read(repeat)) and image and not image.agrees_with(other):
                        raise BeamcubeError(
                            f"{slots.paths[row]} and {slots.paths[repeat]} both hold "
                            f"{format_time(time)}, with different values. Leave one of them out."
                        )
                if image:
                    yield image


def open_archive(inputs: Inputs, reading: Reading) -> Archive:
    """Finds the files in a path, a glob, a folder or a list of them, and what they mean."""
    survey = Survey(list_files(inputs), reading)
    header, slots = survey.header, survey.slots
    with open_file(header.path) as file:
        timing, timing_evidence = find_timing(file, header, survey.stamps)
        times = regular_axis(slots, timing)
        delay, delay_evidence = find_delay(file, header, times)
    period = "the file names, borne out by a few files" if survey.trusted_names else "the files"
    evidence = {
        **header.evidence,
        "period": period,
        **timing_evidence,
        "scan delay": delay_evidence,
    }
    unreadable, ignored = tuple(map(Path, survey.unreadable)), tuple(map(Path, survey.foreign))
    archive = Archive(header, timing, times, slots, delay, evidence, unreadable, ignored)
    _compare_first_duplicate(archive)
    for error in survey.unreadable.values():
        warn_skipped(error)
    return archive


def warn_skipped(error: UnreadableFile) -> None:
    doubt(f"Skipped {error.path}, whose slots are missing: {error.reason}.")


def _compare_first_duplicate(archive: Archive) -> None:
    """Two versions of a product differ throughout, and that is better learnt before a long run."""
    stamps = archive.slots.stamps
    try:
        list(archive.images(stamps[1:][stamps[1:] == stamps[:-1]][:1]))
    except UnreadableFile:
        if not archive.header.reading.skip_unreadable:
            raise


def _seconds(stamps: Iterable[np.datetime64]) -> np.ndarray:
    return np.array(stamps if isinstance(stamps, np.ndarray) else list(stamps), "datetime64[s]")


class _Origins(Mapping[np.datetime64, Origin]):
    def __init__(self, slots: Slots) -> None:
        self._slots = slots

    def __getitem__(self, stamp: np.datetime64) -> Origin:
        row = self._slots.stamps.searchsorted(stamp)
        if row == self._slots.stamps.size or self._slots.stamps[row] != stamp:
            raise KeyError(stamp)
        return Origin(Path(self._slots.paths[row]), int(self._slots.indices[row]))

    def __iter__(self) -> Iterator[np.datetime64]:
        return iter(np.unique(self._slots.stamps))

    def __len__(self) -> int:
        return np.unique(self._slots.stamps).size
