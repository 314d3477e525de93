"""How long after the stamp of its slot each pixel was seen."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from beamcube.errors import BeamcubeError, doubt
from beamcube.sources.fields import Field
from beamcube.sources.files import open_file
from beamcube.sources.grid import ALL, Grid, ProjectedGrid
from beamcube.sources.header import Header
from beamcube.sources.layout import Layout, Window
from beamcube.sources.options import parse_duration
from beamcube.sources.projections import Geostationary
from beamcube.sources.stamps import format_time
from beamcube.sources.variables import File, Packing, decoded, text

MAX_DELAY = 3600.0

_SEVIRI_FIELD = 3712 * 3000.403165817 / Geostationary.height  # Radians, from south to north.
_SECONDS = {"": 1, "s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hour": 3600}


@dataclass(frozen=True)
class Constant:
    seconds: float

    def __str__(self) -> str:
        return f"{self.seconds:g} s" if self.seconds else "none"

    def over(self, grid: Grid, window: Window) -> np.ndarray:
        return np.full(grid.shape, self.seconds, np.float32)


@dataclass(frozen=True)
class Scan:
    """An imager that sweeps its `field` of view from south to north at a steady pace."""

    name: str
    start: float
    duration: float
    field: float = _SEVIRI_FIELD
    nominal: bool = False
    """Whether the figures are the instrument's nominal ones, never checked against a product."""
    satellite_longitude: float = 0.0

    def __str__(self) -> str:
        end = self.start + self.duration
        return f"{self.name}: {self.start:g} s in the south to {end:g} s in the north"

    def over(self, grid: Grid, window: Window) -> np.ndarray:
        delay = np.empty(grid.shape, np.float32)
        if isinstance(grid, ProjectedGrid) and isinstance(grid.projection, Geostationary):
            delay[:] = self._at(grid.y[:, None] / grid.projection.height)
            return delay
        view = Geostationary(self.satellite_longitude)
        for band in grid.bands():
            _, y = view.to_map(*grid.centres(band, ALL), hidden=True)
            delay[band] = self._at(np.nan_to_num(y) / view.height)
        return delay

    def _at(self, elevation: np.ndarray) -> np.ndarray:
        return self.start + self.duration * (0.5 + elevation / self.field)


@dataclass(frozen=True)
class Stored:
    """Delays that a source file holds beside its irradiance."""

    path: str
    variable: str
    layout: Layout

    def __str__(self) -> str:
        return f"{self.variable} of the source"

    def over(self, grid: Grid, window: Window) -> np.ndarray:
        with open_file(self.path) as file:
            variable = file.variables[self.variable]
            values = Packing.of(variable).decoded(self.layout.read(variable, window)[0], np.float32)
            return _seconds(values, text(variable.attrs, "units"), self.path)


@dataclass(frozen=True)
class Supplied:
    """Delays from a file of the user's."""

    field: Field

    def __str__(self) -> str:
        return ":".join(filter(None, (Path(self.field.path).name, self.field.variable)))

    def over(self, grid: Grid, window: Window) -> np.ndarray:
        values, units = self.field.read(grid)
        if not units and (self.field.variable or "").startswith("time_difference"):
            units = "h"  # As in SARAH's auxiliary file.
        return _seconds(values, units, self.field.path)


Delay = Constant | Scan | Stored | Supplied

_SCANS = (
    Scan("seviri", 10, 753),  # The start and the end of the scan in level 1.5 headers.
    Scan("lsasaf", 17.6, 742.4),  # LSA SAF's 760 s less a fifth of the row counted from the north.
    Scan("sarah", 0, 720),
    Scan("mviri", 0, 1500, np.radians(18).item(), nominal=True),
    Scan("fci", 0, 570, nominal=True),
)
SCANS = {scan.name: scan for scan in _SCANS}


def find_delay(file: File, header: Header, times: np.ndarray) -> tuple[Delay, str]:
    """The delay and its evidence. The user outranks the file, and the file its product."""
    product = header.product
    if header.reading.scan_delay is not None:
        return _given(header.reading.scan_delay, header), "given"
    if name := file.find(product.delay_variable, header.structure.variable):
        return _stored(file, header, name), f"the variable {name}"
    if product.scan is None:
        return Constant(0), "the product's" if product.label else "assumed: the product is unknown"
    scan = SCANS[product.scan]
    if product.earlier_scan and times[0] < np.datetime64(product.earlier_scan[0]):
        change, earlier = product.earlier_scan
        if times[-1] >= np.datetime64(change):
            raise BeamcubeError(
                f"{product.title} changed its instrument, and so its scan delay, on {change}, and "
                f"the slots run from {format_time(times[0])} to {format_time(times[-1])}. Read the "
                "two periods separately with start and end, or set one scan_delay for both."
            )
        scan = SCANS[earlier]
    if scan.nominal:
        doubt(
            f"The scan delay of {product.title} is taken from the instrument's nominal scan "
            f"({scan}), and may be minutes off. Set scan_delay to the producer's grid of delays, "
            f"or to {scan.name} to accept this."
        )
    return replace(scan, satellite_longitude=product.satellite_longitude), "the product's"


def _given(choice: float | str, header: Header) -> Delay:
    if scan := SCANS.get(str(choice).lower()):
        return replace(scan, satellite_longitude=header.product.satellite_longitude)
    with suppress(BeamcubeError):
        choice = parse_duration(str(choice))
    try:
        seconds = float(str(choice))
    except ValueError:
        pass
    else:
        if not abs(seconds) <= MAX_DELAY:
            raise BeamcubeError(f"scan_delay is {choice}. Give seconds, within ±{MAX_DELAY:g}.")
        return Constant(seconds)
    try:
        supplied = Supplied(Field.parse(str(choice)))
    except BeamcubeError:
        raise BeamcubeError(
            f"scan_delay {str(choice)!r} is neither a number of seconds, an existing file, nor one "
            f"of the scan rules: {', '.join(SCANS)}."
        ) from None
    supplied.over(header.grid, header.window)  # So that a file that will not do is refused now.
    return supplied


def _stored(file: File, header: Header, name: str) -> Delay:
    variable, own = file.variables[name], header.structure.layout
    ghi = file.variables[header.structure.variable]
    if not variable.shape:
        return Constant(
            float(_seconds(decoded(variable), text(variable.attrs, "units"), file.path))
        )
    layout = replace(own, time_axis=None).beside(ghi, variable)
    spans = (layout.row_axis, own.row_axis), (layout.column_axis, own.column_axis)
    if any(axis is None and needed is not None for axis, needed in spans):
        raise BeamcubeError(
            f"{file.path}: {name} does not span the grid. Set scan_delay (--scan-delay) instead."
        )
    return Stored(file.path, name, layout)


def _seconds(values: np.ndarray, units: str, path: str) -> np.ndarray:
    unit = units.lower().partition(" since ")[0]
    factor = _SECONDS.get(unit) or _SECONDS.get(unit.removesuffix("s"))
    seconds = np.nan_to_num(values) * (factor or 0)
    if not factor or np.abs(seconds).max(initial=0) > MAX_DELAY:
        raise BeamcubeError(
            f"{path}: The scan delays have units {units!r}. They must be in seconds, minutes or "
            "hours, and within an hour of the stamp. Correct them, or set another scan_delay."
        )
    return seconds
