"""How timing travels with an array: as coordinates, which survive selection and arithmetic."""

import numpy as np
import pandas as pd
import xarray as xr

from beamcube.errors import BeamcubeError
from beamcube.physics.timing import Timing
from beamcube.store.metadata import interval_attributes

_USUAL_INTERVAL = 900  # For a lone slot that says nothing of itself.


def interval_coordinate(timing: Timing) -> xr.Variable:
    """The scalar coordinate `interval`: the length of a slot, with its label as an attribute."""
    return xr.Variable((), timing.interval, interval_attributes(timing))


def timing_of(data: xr.DataArray | xr.Dataset) -> Timing:
    """The timing that `data` carries. Without any, its values are snapshots at its own step."""
    steps = np.diff(np.unique(stamps_of(data))).astype("timedelta64[s]").astype(np.int64)
    spacing = int(np.gcd.reduce(steps)) if len(steps) else 0
    if 0 < spacing < 60:  # Stamps that jitter have no common step, but a usual one.
        spacing = int(np.median(steps))
    if "interval" not in data.coords:
        return Timing(spacing or _USUAL_INTERVAL)
    carried = Timing(int(data["interval"]), data["interval"].attrs.get("label", "instant"))
    thinned_evenly = len(steps) > 1 and (steps == spacing).all()
    return Timing(spacing) if thinned_evenly and not carried.averaged else carried


def stamps_of(data: xr.DataArray | xr.Dataset) -> np.ndarray:
    """The time axis in naive UTC."""
    if "time" not in data.coords or data["time"].dtype.kind != "M":
        raise BeamcubeError(
            "The data need a coordinate named 'time' that holds dates and times, but have "
            f"{', '.join(map(str, data.coords)) or 'no coordinates'}. Rename or convert it."
        )
    times = pd.DatetimeIndex(data.indexes["time"] if data["time"].ndim else [data["time"].values])
    if times.hasnans or times.has_duplicates:
        raise BeamcubeError(
            "The time axis has repeated or missing stamps. Drop them first, for example with "
            "drop_duplicates('time')."
        )
    return (times.tz_convert(None) if times.tz else times).to_numpy()
