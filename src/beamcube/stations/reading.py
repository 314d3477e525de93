"""Station files of any supported kind, as irradiance in W m-2 and UTC."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import tzinfo
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from beamcube.errors import BeamcubeError, doubt
from beamcube.physics.timing import Timing
from beamcube.sources.zones import zone
from beamcube.stations.columns import measured, to_watts
from beamcube.stations.files import MAX_ROWS, find, unpacked
from beamcube.stations.networks import network_of, read_network
from beamcube.stations.recording import POSITION, Options, Recording, check_position
from beamcube.stations.stamps import OpenDateOrderError
from beamcube.stations.table_formats import read_series

Columns = Mapping[str, str | None] | Iterable[str] | str | None

_MISSING = [-99, -99.9, -99.99, -999, -999.9, -999.99, -6999, -7999, -9999, -9999.9, -9999.99]
_MISSING += [-99999, -99999.9, -999999, 6999, 7999, 9999, 9999.9, 9999.99, 99999, 999999, np.inf]
_LOWEST = -500  # W m-2. No offset of a sensor comes near it, so anything less is a code too.
_LABEL_MATTERS = 120  # Seconds; half of a shorter step moves the sun by under a quarter degree.
_LONGEST_STEP = 6 * 3600


def read_station(
    path: str | os.PathLike[str],
    *,
    latitude: float | None = None,
    longitude: float | None = None,
    altitude: float | None = None,
    timezone: str | float | tzinfo | None = None,
    label: str | None = None,
    columns: Columns = None,
    units: str | None = None,
    interval: int | None = None,
    missing: float | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a ground station's file, or all the files that match a glob.

    BSRN, PANGAEA, SURFRAD, SOLRAD, MIDC, SRML, DWD, Campbell TOA5, CSV and xlsx are told apart by
    their content, compressed or not. An option is needed only where the file does not tell, and
    goes before what it tells.

    Parameters
    ----------
    latitude, longitude, altitude
        Degrees north, degrees east, metres.
    timezone
        Of stamps that carry no offset: "UTC", "UTC-7", or a name such as "Europe/Madrid" for a
        clock with daylight saving.
    label
        Whether a stamp is the "start", "center" or "end" of a mean, or an "instant".
    columns
        The file's column for each of ours: ``{"ghi": "Pyr 1", "time": "Day + Clock"}``. None
        leaves a column out, and a new name keeps a further one.
    units
        Such as "W/m2", or "Wh/m2" and "J/cm2" per interval.
    interval
        The step in seconds, where the stamps are too few or too sparse to show it.
    missing
        A further code for missing values, beside -999 and its like.
    date_order
        "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
    decimal, encoding, sheet
        The decimal mark, the text encoding, and the worksheet.

    Returns
    -------
    Those of `ghi`, `dni`, `dhi`, `gti_TILT_AZIMUTH`, `*_ghi`, `*_dni` and `*_dhi` that the file
    holds, in W m-2, on a sorted UTC index of the file's stamps. `attrs` has `name`, `latitude`,
    `longitude` and `altitude` (None where unknown), `label`, and `interval` in seconds.
    """
    given: dict[str, Any] = dict(locals(), columns=column_map(columns))
    del given["path"]
    return read_files(str(path), find(path), Options(**given))


def column_map(columns: Columns) -> dict[str, str | None]:
    """A mapping from a mapping, from names to keep, or from text like "ghi=Pyr 1; dni=NIP"."""
    if isinstance(columns, str):
        columns = re.split(r";|,(?=[^,;=]*=)", columns)
    try:
        if not isinstance(columns, Mapping):
            pairs = ([part.strip() for part in entry.split("=", 1)] for entry in columns or ())
            columns = {pair[0]: pair[-1] for pair in pairs if pair[0]}
        return {_own_name(n): None if h is None else h.strip() or None for n, h in columns.items()}
    except (TypeError, AttributeError):
        raise BeamcubeError(
            f"`columns` is {columns!r}. Write it like {{'ghi': 'Pyr 1', 'time': 'Day + Clock'}}."
        ) from None


def _own_name(name: str) -> str:
    lower = name.lower()
    return lower if lower == "time" or measured([lower]) else name


def read_files(source: str, paths: list[Path], options: Options) -> pd.DataFrame:
    _check(options)
    recordings = _read_all(paths, options)
    facts = _facts(source, recordings, options)
    parts = [_in_watts(str(p), r, options) for p, r in zip(paths, recordings, strict=True)]
    del recordings
    data = _unique(source, pd.concat(parts))
    if not data.notna().any(axis=None):
        raise BeamcubeError(f"{source} has no values in {', '.join(data)}. Check `columns`.")
    interval = options.interval or usual_step(source, data.index)
    if facts["label"] is None:
        facts["label"] = "center"  # Wrong by half a step at most.
        if interval > _LABEL_MATTERS:
            doubt(
                f"{source} does not tell whether a stamp is the start, center or end of its "
                f"{interval / 60:g} minutes. The center is assumed; set `label`."
            )
    data = data.tz_localize("UTC").rename_axis("time")
    data.attrs = facts | {"interval": int(interval)}
    return data


def _check(options: Options) -> None:
    """Refuse a mistyped option before any file is read."""
    Timing(1, options.label or "center")  # type: ignore[arg-type]
    to_watts(options.units or "W/m2")
    if options.timezone is not None:
        zone(options.timezone)
    if not isinstance(options.missing, Real | None):
        raise BeamcubeError(f"`missing` is one number, such as -1, not {options.missing!r}.")
    if options.decimal not in (None, ".", ","):
        raise BeamcubeError(f"`decimal` is '.' or ',', not {options.decimal!r}.")
    if options.interval is not None and options.interval not in range(1, _LONGEST_STEP + 1):
        raise BeamcubeError(
            f"`interval` is 1 to {_LONGEST_STEP} seconds, not {options.interval!r}."
        )


def _read_one(path: Path, options: Options) -> Recording:
    with unpacked(path, options) as text:
        network = network_of(text)
        return read_network(network, text, options) if network else read_series(text, options)


def _read_all(paths: list[Path], options: Options) -> list[Recording]:
    """Files whose dates read both ways follow the order that the other files show."""
    read, undecided, rows = {}, {}, 0
    for path in paths:
        try:
            read[path] = _read_one(path, options)
        except OpenDateOrderError as error:
            undecided[path] = error
            continue
        if (rows := rows + len(read[path].values)) > MAX_ROWS:
            raise BeamcubeError(f"The files up to {path} have over {MAX_ROWS:,} rows. Read fewer.")
    orders = {recording.date_order for recording in read.values()} - {None}
    for path, refusal in undecided.items():
        if len(orders) != 1:
            raise refusal
        read[path] = _read_one(path, replace(options, date_order=next(iter(orders))))
    return [read[path] for path in paths]


def _facts(source: str, recordings: list[Recording], options: Options) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    for key in ("name", *POSITION, "label"):
        told: list[Any] = [r.facts[key] for r in recordings if r.facts.get(key) is not None]
        given = getattr(options, key, None)
        facts[key] = given if given is not None else told[-1] if told else None
        apart = key in ("latitude", "longitude") and told and np.ptp(told) > 0.1
        if given is None and (apart or (key == "label" and len(set(told)) > 1)):
            raise BeamcubeError(
                f"The files {source} differ in {key}: {sorted(set(told))}. "
                f"Narrow the glob to one station, or set `{key}`."
            )
    check_position(source, facts)
    return facts


def _in_watts(source: str, recording: Recording, options: Options) -> pd.DataFrame:
    values = recording.values[recording.values.index.notna()]
    codes = _MISSING if options.missing is None else [*_MISSING, options.missing]
    converted = {}
    for name, column in values.items():
        unit = options.units or recording.units.get(name)
        factor, per_interval = to_watts(unit or "W/m2")
        if per_interval:
            factor /= options.interval or usual_step(source, values.index.unique().sort_values())
        watts = column.to_numpy() * factor
        with np.errstate(over="ignore"):  # Loggers save -99.9 in single precision.
            coded = np.isin(column.to_numpy(np.float32), np.array(codes, np.float32))
        converted[name] = np.where(coded | (watts < _LOWEST), np.nan, watts)
    data = pd.DataFrame(converted, values.index, copy=False)
    if "ghi" in data and not options.units:
        peak = data["ghi"].quantile(0.99)
        if peak > 3000 or (
            0 < peak < 5 and np.ptp(data.index.to_numpy()) > np.timedelta64(20, "h")
        ):
            doubt(
                f"{source}: ghi as read peaks near {peak:.3g} W/m2, which is unlikely. Set `units`."
            )
    return data


def _unique(source: str, data: pd.DataFrame) -> pd.DataFrame:
    """Sort the rows and merge the repeated ones. Values that contradict each other are dropped."""
    if not data.index.is_monotonic_increasing:
        data = data.sort_index(kind="stable")
    if data.index.is_unique:
        return data
    groups = data.groupby(level=0)
    low, high = groups.min(), groups.max()
    clash = high - low > 1e-6
    if len(times := clash.index[clash.any(axis=1)]):
        message = f"{source}: {len(times)} stamps, from {times[0]} UTC on, have differing values."
        if len(times) > 0.1 * len(low):
            raise BeamcubeError(
                f"{message} Keep to one station, and check that the stamps hold the time of day."
            )
        doubt(f"{message} These count as missing. If the clock was put back, set `timezone`.")
    return low.mask(clash)


def usual_step(source: str, index: pd.Index) -> int:
    """The usual step between sorted stamps, in seconds."""
    steps = np.diff(index.to_numpy()).astype("m8[s]").astype(np.int64)
    if not len(steps):
        raise BeamcubeError(f"{source} has a single row. Set `interval` to its length in seconds.")
    minutes = np.rint(steps / 60).astype(np.int64) * 60
    steps = np.where((minutes > 0) & (abs(steps - minutes) <= 5), minutes, steps)  # Clocks jitter.
    counts = pd.Series(steps).value_counts()
    usual = int(counts.index[counts == counts.max()].min())
    if usual > _LONGEST_STEP:
        raise BeamcubeError(
            f"{source} has a row every {usual / 3600:g} hours, too few to follow the sun. "
            "If the time of day has its own column, say columns={'time': 'Day + Clock'}."
        )
    starts = np.flatnonzero(np.r_[True, steps[1:] != steps[:-1]])
    lasting = (np.diff(starts, append=len(steps)) >= 20) & (steps[starts] != usual)
    for start in starts[lasting & (steps[starts] <= _LONGEST_STEP)][:1]:
        raise BeamcubeError(
            f"{source}: the step is {steps[start]} s from {index[start]} UTC but {usual} s "
            "elsewhere. Read the periods as separate stations, or set `interval` to the shorter "
            "step to treat the rest as gaps."
        )
    return usual
