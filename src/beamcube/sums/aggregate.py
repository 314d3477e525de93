"""Hourly means, and irradiation over days, months and years."""

from collections.abc import Iterable
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from beamcube._version import __version__
from beamcube.errors import BeamcubeError, doubt, unknown
from beamcube.exporting import writers
from beamcube.lazy.conversion import as_dataset, as_table, expect, irradiances, layers, origin_of
from beamcube.lazy.time_axis import interval_coordinate, timing_of
from beamcube.physics.daily import RAMIREZ, Ramirez
from beamcube.physics.fitted_daily import daily_method
from beamcube.physics.gaps import NEARBY
from beamcube.physics.timing import Timing
from beamcube.store.encoding import storable
from beamcube.store.metadata import ATTRIBUTES
from beamcube.store.windows import OF_THE_STORE
from beamcube.sums import gap_filling
from beamcube.sums.graph import Sums, with_fine_steps
from beamcube.sums.periods import CELL_METHODS, SOLAR, Axis, time_coordinates
from beamcube.sums.spans import like
from beamcube.sums.tally import Method

_METHODS = {
    method.name: method
    for method in (
        Method("interpolate", fade=NEARBY),
        Method("raschke", clear_sky=False),
        Method("delorme"),
        Method("ramirez", model=RAMIREZ),
    )
}
_WATT_HOURS = {"Wh": 1, "kWh": 1000}
_STANDARD_NAMES_OF_SUMS = {
    "ghi": "integral_wrt_time_of_surface_downwelling_shortwave_flux_in_air",
}


def aggregate(
    cube: Any,
    period: str,
    *,
    method: str | Ramirez = "interpolate",
    variables: str | Iterable[str] | None = None,
    start: str | None = None,
    end: str | None = None,
    timezone: str | float = "UTC",
    units: str = "Wh",
    min_coverage: float | None = None,
    fill_gaps: str | None = None,
    output: str | PathLike[str] | None = None,
    overwrite: bool = False,
) -> Any:
    """Hourly means or irradiation of every variable and plane, each with its coverage.

    Parameters
    ----------
    cube
        The path of a cube or of what `extract` wrote, a Dataset, a DataArray, or a table from
        `read_station` or one of its columns.
    period
        "hour", "day", "month", "year", "total" (all the days), or the long-term "mean-month" and
        "mean-year".
    method
        How a day's gaps are made up: "interpolate" follows the clear-sky index of the slots
        nearby. "raschke", "delorme" and "ramirez" estimate a day from a few values.
    variables
        By default all that are irradiances.
    start, end
        A year, a month or a date, both included.
    timezone
        Whose midnight ends a day: "UTC", "UTC-7", "Europe/Madrid", or "solar" for each pixel's
        own. Ramírez's method always takes the last.
    units
        "Wh" or "kWh", per square metre. Hourly means are in W m-2.
    min_coverage
        The share of its daylight that a period needs, or else it is NaN. By default 0.7, and 0.02
        for the three daily methods.
    fill_gaps
        A limit such as "30min": run `fill_gaps` first, so that short gaps count as covered.
    output
        Write to a .zarr, .nc, .tif or .csv, which may exist only with `overwrite`.

    Returns
    -------
    A Dataset with `ghi`, `ghi_coverage` and so on, as lazy as the input. For a DataArray that is
    a DataArray with a coordinate `coverage`, for a table a table, and with `output` its path.
    """
    dataset = as_dataset(cube)
    if isinstance(cube, xr.DataArray | pd.Series):
        variables = list(map(str, dataset.data_vars))
    names = irradiances(dataset, variables)
    if output is not None:
        expect("output", output, str | PathLike, "a path")
        writers.check(output, overwrite, cube)
    if fill_gaps is not None:
        dataset = gap_filling.filled(dataset, names, fill_gaps)
    sums = plan(dataset, period, method, start, end, timezone, min_coverage)
    result = summed(dataset, names, sums, units)
    if output is not None:
        _check_useful(sums, units)
        return writers.write(result, output)
    if isinstance(cube, xr.DataArray):
        return with_coverage(result, names[0])
    if isinstance(cube, pd.Series | pd.DataFrame):
        return table_of_sums(result, cube, names[0])
    return result


def plan(
    dataset: xr.Dataset,
    period: str,
    method: str | Ramirez = "interpolate",
    start: str | None = None,
    end: str | None = None,
    timezone: str | float = "UTC",
    min_coverage: float | None = None,
    plant: tuple[float, float] | None = None,
) -> Sums:
    if not isinstance(period, str) or period not in CELL_METHODS:
        raise unknown("period", period, CELL_METHODS)
    method = daily_method(method)
    if not isinstance(method, Ramirez) and str(method) not in _METHODS:
        raise unknown("method", method, _METHODS)
    if not (min_coverage is None or (isinstance(min_coverage, Real) and 0 <= min_coverage <= 1)):
        raise BeamcubeError(f"min_coverage must be a share from 0 to 1, not {min_coverage!r}.")
    chosen = Method("ramirez", model=method) if isinstance(method, Ramirez) else _METHODS[method]
    clock = SOLAR if chosen.model or str(timezone).lower() == SOLAR else str(timezone)
    axis = Axis.of(dataset)
    if period == "hour":
        _check_hourly(axis, chosen, clock)
    elif chosen.name != "interpolate":
        axis = with_fine_steps(axis)
    _check_step(axis.timing, chosen)
    return Sums(axis, period, chosen, clock, min_coverage, start, end, plant)


def summed(dataset: xr.Dataset, names: list[str], sums: Sums, units: str) -> xr.Dataset:
    prefix = str(units).removesuffix(" m-2").removesuffix("/m2").replace(" ", "")
    if prefix not in _WATT_HOURS:
        raise unknown("units", units, _WATT_HOURS)
    result = xr.Dataset(coords=_coordinates(dataset, sums), attrs=_attributes(dataset, sums))
    for name in names:
        variable = dataset[name]
        unit = 1 if sums.period == "hour" else _WATT_HOURS[prefix]
        parts = [sums.of(layer, receiver, unit) for layer, receiver in layers(dataset, name)]
        total, coverage = (like(variable, field) for field in zip(*parts, strict=True))
        total.attrs, coverage.attrs = _described(variable, sums, prefix)
        result[name], result[f"{name}_coverage"] = total, coverage
    result = storable(result, packed=names if sums.period == "hour" else ())
    in_memory = all(dataset[name].chunks is None for name in names)
    return result.compute() if in_memory else result


def with_coverage(sums: xr.Dataset, name: str) -> xr.DataArray:
    """One variable alone, which can carry neither bounds nor other variables."""
    array = sums[name].assign_coords(coverage=sums[f"{name}_coverage"].variable).copy(deep=False)
    array.attrs = array.attrs | {"ancillary_variables": "coverage"}
    time = {k: v for k, v in array["time"].attrs.items() if v != "time_bounds"}
    return array.assign_coords(time=("time", array["time"].values, time, array["time"].encoding))


def table_of_sums(sums: xr.Dataset, like: pd.Series | pd.DataFrame, name: str) -> pd.DataFrame:
    """With the units of the variable `name`, lest it be taken for an irradiance later."""
    table = as_table(sums, like)
    table.attrs |= {"units": sums[name].attrs["units"]}
    return table


def _check_step(timing: Timing, method: Method) -> None:
    longest, what = (3600, "an hour") if method.model else (86400, "a day")
    if timing.interval > longest or (not timing.averaged and timing.interval > 6 * 3600):
        raise BeamcubeError(
            f"The slots are {timing.interval} s apart, too far for the method {method.name!r}. It "
            f"takes means over at most {what}. Mark means as such with with_timing; for a few "
            "snapshots a day use 'raschke' or 'delorme'."
        )


def _check_useful(sums: Sums, units: str) -> None:
    """Nobody looks into a file as they would at a result on the screen."""
    if sums.period == "hour" and units != "Wh":
        doubt("Hourly means are in W m-2, whatever units says.")
    shortest = {"month": 28, "mean-month": 28, "year": 365, "mean-year": 365}.get(sums.period, 0)
    if len(sums.dates) < shortest * sums.least_coverage:
        doubt(
            f"The data touch {len(sums.dates)} days, too few for the period {sums.period!r}, so "
            "expect missing sums. Choose 'total' or 'day', or lower min_coverage."
        )


def _check_hourly(axis: Axis, method: Method, clock: str) -> None:
    if method.model:
        raise BeamcubeError("Ramírez's method gives days, not hours. Choose another period.")
    if clock.upper() != "UTC":
        raise BeamcubeError("Hourly means are stamped in UTC. Leave out timezone.")
    if 3600 % axis.timing.interval:
        raise BeamcubeError(f"Slots of {axis.timing.interval} s do not make up hours. Sum days.")
    if axis.timing.averaged and abs(offset := _lateness(axis)) > 60:
        doubt(f"The means do not end on the hour, so hours are {offset:+.0f} s off their stamps.")


def _lateness(axis: Axis) -> float:
    """By how many seconds the middle of an hour's slots follows the middle of the hour."""
    middle = axis.timing.middles(axis.stamps(np.array(0))) - np.datetime64(0, "s")
    return float(middle % axis.timing.step / np.timedelta64(1, "s") - axis.timing.interval / 2)


def _coordinates(dataset: xr.Dataset, sums: Sums) -> dict[Any, Any]:
    kept = {name: c.variable for name, c in dataset.coords.items() if "time" not in c.dims}
    for name in "interval", "scan_delay":
        kept.pop(name, None)
    late = _lateness(sums.axis) if sums.period == "hour" else 0
    if sums.period == "hour":  # Still irradiance, so it says when it was seen.
        delay = dataset.coords.get("scan_delay", xr.DataArray(np.float32(0))).variable
        delay = delay / np.timedelta64(1, "s") if delay.dtype.kind == "m" else delay
        kept["scan_delay"] = delay + late
        kept["scan_delay"].attrs = ATTRIBUTES["scan_delay"]
        kept["interval"] = interval_coordinate(Timing(3600, "start"))
    days = sums.asked if sums.period == "total" else sums.dates
    clock = "mean solar time" if sums.timezone == SOLAR else sums.timezone
    return kept | time_coordinates(sums.bounds, sums.period, clock, days, late)


def _attributes(dataset: xr.Dataset, sums: Sums) -> dict[str, Any]:
    kept = {key: value for key, value in dataset.attrs.items() if key not in OF_THE_STORE}
    step = f"Aggregated by beamcube from slots of {timing_of(dataset).interval} s: {sums.period}"
    return kept | {
        "Conventions": "CF-1.11",
        "title": "Solar irradiance" if sums.period == "hour" else "Solar irradiation",
        "history": "\n".join(filter(None, [kept.get("history"), step])),
        "beamcube_version": __version__,
        "period": sums.period,
        "timezone": sums.timezone,
        "min_coverage": sums.least_coverage,
    }


def _described(variable: xr.DataArray, sums: Sums, prefix: str) -> tuple[dict, dict]:
    name = str(variable.name)
    known = ATTRIBUTES.get(name, variable.attrs)
    title, standard_name = known.get("long_name", name), known.get("standard_name")
    if sums.period != "hour":
        title = title.replace("irradiance", "irradiation")
        standard_name = _STANDARD_NAMES_OF_SUMS.get(name)
    mapping = variable.attrs.get("grid_mapping") or variable.encoding.get("grid_mapping")
    total = {
        "standard_name": standard_name,
        "long_name": title,
        "units": "W m-2" if sums.period == "hour" else f"{prefix[:-1]} h m-2",  # CF knows no "Wh".
        "cell_methods": CELL_METHODS[sums.period],
        "ancillary_variables": f"{name}_coverage",
        "method": sums.method_for(variable).name,
        "grid_mapping": mapping,
        **(origin_of(variable) if name == "ghi" else {}),
    }
    covered = f"share of the daylight with a value of {name}"
    coverage = {"long_name": covered, "units": "1", "grid_mapping": mapping}
    return {k: v for k, v in total.items() if v}, {k: v for k, v in coverage.items() if v}
