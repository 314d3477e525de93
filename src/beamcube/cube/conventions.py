"""How timing travels with an array: as coordinates, which survive selection and arithmetic."""

import xarray as xr

from beamcube.physics.timing import Timing


def interval_coordinate(timing: Timing) -> xr.Variable:
    """The scalar coordinate `interval`: the length of a slot, with its label as an attribute."""
    attrs = {"long_name": "length of a slot", "units": "s", "label": timing.label}
    return xr.Variable((), timing.interval, attrs)
