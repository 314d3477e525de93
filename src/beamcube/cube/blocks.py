"""What the lazy layer and batch runs both do before they call the engine. Free of xarray."""

from collections.abc import Mapping
from os import PathLike

import numpy as np

from beamcube.errors import BeamcubeError, doubt
from beamcube.physics import model_files
from beamcube.physics.engine import Recipe
from beamcube.physics.model import Model
from beamcube.physics.separation import SEPARATION, fitted
from beamcube.sources import climatology

DEFAULT_SEPARATION = "learned_satellite"

_PLAUSIBLE = {
    "latitude": (-90, 90, "degrees north"),
    "longitude": (-360, 360, "degrees east"),
    "altitude": (-500, 9000, "metres"),
    "albedo": (0, 1, "a fraction, not a percentage"),
    "scan_delay": (-3600, 3600, "seconds"),
}
_MISTAKEN_UNITS = {
    **dict.fromkeys(["rad", "radian", "radians"], "degrees"),
    **dict.fromkeys(["km", "ft", "feet", "m2 s-2", "m**2 s**-2"], "metres"),
    **dict.fromkeys(["%", "percent"], "degrees for a slope, or a fraction for an albedo"),
}


def separation_model(spec: str | PathLike[str] | Model) -> Model:
    """The model for a name, `name:variant`, a model file, or a fitted model."""
    if not isinstance(spec, Model) and model_files.is_model_file(spec):
        return model_files.read(spec, fitted.assemble)
    return spec if isinstance(spec, Model) else SEPARATION.find(str(spec))


def check_suits(model: Model, source: object) -> None:
    if source == "ERA5" and model.name == DEFAULT_SEPARATION:
        doubt(
            f"{model.name} is for satellite GHI, and finds too little beam in a reanalysis. Choose "
            "another model, such as dirindex, or transpose ERA5's own direct part, fdir."
        )


def check_plausible(name: str, values: np.ndarray | float) -> None:
    """Refuse values that are evidently in other units."""
    if name not in _PLAUSIBLE:
        return
    least, most, meaning = _PLAUSIBLE[name]
    wrong = np.asarray(values)[(np.asarray(values) < least) | (np.asarray(values) > most)]
    if wrong.size:
        raise BeamcubeError(f"{name} must be {least} to {most} ({meaning}), not {wrong[0]:g}.")


def check_units(what: str, units: object) -> None:
    """Refuse the units of a grid that would pass for the right ones, and give wrong results."""
    if right := _MISTAKEN_UNITS.get(str(units).strip().lower()):
        raise BeamcubeError(f"{what} has the units {units!r}. Convert it to {right}.")


def with_climatology(pixels: Mapping[str, np.ndarray], recipe: Recipe) -> dict[str, np.ndarray]:
    """The pixels, with the altitude and turbidity that the recipe needs and nobody supplied."""
    complete = dict(pixels)
    place = pixels["latitude"], pixels["longitude"]
    if recipe.needs_altitude:
        complete["altitude"] = climatology.altitude(*place, pixels.get("altitude"))
    if recipe.needs_turbidity:
        complete["turbidity"] = climatology.turbidity(*place)
    return complete
