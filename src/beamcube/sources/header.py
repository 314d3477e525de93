"""What one file says of itself, and whether the others say the same."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from beamcube.errors import BeamcubeError
from beamcube.physics.timing import Timing
from beamcube.sources.files import UnreadableFile
from beamcube.sources.grid import Grid, LatLonGrid, spacing
from beamcube.sources.layout import Structure, Window, cut_to_box, find_structure
from beamcube.sources.listing import base_name
from beamcube.sources.options import Reading
from beamcube.sources.products import (
    CUBE,
    DAILY_FILE_NAME,
    Product,
    cube_timing,
    find_irradiance,
    product_named,
    product_of_file_name,
    recognise,
)
from beamcube.sources.stamps import decode_times, format_time, named_periods
from beamcube.sources.units import Unit, parse_unit
from beamcube.sources.variables import File, text, whole

DAILY_MEANS = (
    "Separating direct from diffuse light needs the course of the day: use the instantaneous or "
    "hourly version of the product."
)
_METHOD = re.compile(r"(?:time|\bt): *(?:\w+: *)*(\w+)")


@dataclass(frozen=True, eq=False)
class Header:
    """The meaning of one file, which all the others of an archive must share."""

    path: str
    reading: Reading
    product: Product
    unit: Unit
    method: str
    """What `cell_methods` says was done along time, such as point or mean."""
    stored_timing: Timing | None
    grid: Grid
    window: Window
    structure: Structure
    signature: list[Any] | None
    evidence: dict[str, str]
    source: str
    """The title of the product; for what beamcube wrote, of the one that it came from."""
    calibration: str
    """The calibration that beamcube has applied to these values, if any."""

    def check(self, file: File) -> tuple[Structure, np.ndarray]:
        """The structure and the stamps of another file, once it has proved to be of this kind."""
        structure = self.structure
        if structure.signature(file) != self.signature:
            structure = self._compare(file).structure
        with about(file.path):
            name = base_name(file.path)
            _refuse_daily_name(name)
            named = product_of_file_name(name)
            if named and not self.reading.product:
                self._require_same("product", named.title, self.product.title)
            unit, _ = _find_unit(file, structure.variable, self.product, self.reading)
            self._require_same("units", unit.name, self.unit.name)
            applied = text(file.variables[structure.variable].attrs, "ghi_calibration")
            self._require_same("calibration", applied or "none", self.calibration or "none")
            if self.stored_timing:
                self._require_same("timing", str(cube_timing(file)), str(self.stored_timing))
            return structure, _read_stamps(file, structure, named)

    def _compare(self, file: File) -> "Header":
        other = read_header(file, replace(self.reading, bbox=None))
        with about(file.path):
            same_shape = other.structure.shape == self.structure.shape
            if not (same_shape and self.grid.matches(self.window.of(other.grid))):
                rows, columns = other.grid.shape
                raise BeamcubeError(
                    f"Its grid ({rows} x {columns} cells, {other.grid.extent}) differs from that "
                    f"of {self.path}. Read the files of each grid separately."
                )
            self._require_same("product", other.product.title, self.product.title)
            if not self.reading.label:
                self._require_same("time method", other.method or "point", self.method or "point")
        return other

    def _require_same(self, what: str, found: str, expected: str) -> None:
        if found != expected:
            raise BeamcubeError(
                f"It differs in {what} from {self.path}: {found} against {expected}. "
                "Read the files of each kind separately."
            )


@contextmanager
def about(path: str) -> Iterator[None]:
    """Puts the name of the file before the message of any bad input met within."""
    try:
        yield
    except UnreadableFile:
        raise
    except BeamcubeError as error:
        raise type(error)(f"{path}: {error}") from None


def read_header(file: File, reading: Reading) -> Header:
    """Everything about a file but its times and its pixels."""
    name, evidence = base_name(file.path), {}
    if reading.product:
        product, evidence["product"] = product_named(reading.product), "given"
    else:
        product, evidence["product"] = recognise(file, name)
    with about(file.path):
        _refuse_daily_name(name)
        variable, evidence["variable"] = find_irradiance(file, product, reading.variable)
        unit, evidence["units"] = _find_unit(file, variable, product, reading)
        structure, grid, evidence["grid"] = find_structure(
            file, variable, degrees=product.degree_axes
        )
        if product.name == "era5" and unit.accumulated and not reading.product:
            _refuse_running_sums(grid, file.variables[variable].dims)
        grid, window = cut_to_box(grid, reading.bbox)
    attrs = file.variables[variable].attrs
    if attrs.get("false_zeros"):  # What open_ghi returned has been saved as it was.
        product = replace(product, false_zeros=True)
    match = _METHOD.search(text(attrs, "cell_methods").lower())
    origin = text(attrs, "source") or text(file.attrs, "source")
    return Header(
        path=file.path,
        reading=reading,
        product=product,
        unit=unit,
        method=match[1] if match else "",
        stored_timing=cube_timing(file),
        grid=grid,
        window=window,
        structure=structure,
        signature=structure.signature(file),
        evidence=evidence,
        source=(product.name == CUBE.name and origin) or product.title,
        calibration=text(attrs, "ghi_calibration"),
    )


def _find_unit(file: File, variable: str, product: Product, reading: Reading) -> tuple[Unit, str]:
    if reading.units:
        return parse_unit(reading.units), "given"
    attrs = file.variables[variable].attrs
    if stated := text(attrs, "units") or text(attrs, "UNITS"):
        return parse_unit(stated), f"the attribute says {stated!r}"
    return parse_unit(product.units), "the product's, as the file states none"


def _read_stamps(file: File, structure: Structure, named: Product | None) -> np.ndarray:
    """The times of a file. A name given by the producer must agree with them."""
    name = base_name(file.path)
    period = named_periods([name], named.file_name) if named else None
    sensed = None if structure.time else text(file.attrs, "IMAGE_ACQUISITION_TIME")
    if structure.time:
        time = file.variables[structure.time]
        stamps = decode_times(whole(time).ravel(), time.attrs)
    elif dated := (sensed and named_periods([sensed])) or period or _named_moment(name):
        stamps = dated[0]
    else:
        raise BeamcubeError(
            "No time is found. Add a CF time coordinate, or put the slot in the name of the file, "
            "as in ghi_202406011215.nc."
        )
    if not stamps.size:
        raise UnreadableFile(file.path, "it holds no slot")
    if period and (stray := stamps[(stamps < period[0]) | (stamps >= period[1])]).size:
        raise BeamcubeError(
            f"It holds {format_time(stray[0])}, but its name says {format_time(period[0][0])}. "
            "Fetch it again, or give it another name."
        )
    return stamps


def _named_moment(name: str) -> tuple[np.ndarray, np.ndarray] | None:
    """The period in a name, if it is short enough to be a slot."""
    period = named_periods([name])
    return period if period and period[1] - period[0] <= np.timedelta64(1, "h") else None


def _refuse_daily_name(name: str) -> None:
    if DAILY_FILE_NAME.search(name):
        raise BeamcubeError(f"By its name it holds daily or monthly means. {DAILY_MEANS}")


def _refuse_running_sums(grid: Grid, dims: tuple[str, ...]) -> None:
    """ECMWF's other products share ERA5's ssrd, but not its sums over single hours."""
    if "step" in dims or not isinstance(grid, LatLonGrid):
        kind = "a forecast or a regional reanalysis, which accumulates from the start of each run"
    elif abs((spacing(grid.latitude) or spacing(grid.longitude)) - 0.1) < 1e-3:
        kind = "ERA5-Land on its 0.1° grid, which accumulates from midnight"
    else:
        return
    raise BeamcubeError(
        f"ssrd looks like {kind} and not over each hour. Take hourly differences first; if the "
        "values are hourly already, set product (--product) to era5."
    )
