"""What an error in irradiance does to the yield of an idealised plant (Beyer 2011)."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from beamcube.errors import BeamcubeError
from beamcube.scores.reduction import reduce
from beamcube.scores.statistics import percent


def yield_error(
    modelled: Any, measured: Any, lower: Any = 200, upper: Any = None, *, dim: Any = None
) -> Any:
    """By how many percent a plant's yield is too high when it is computed from `modelled`.

    The plant's output is the irradiance above `lower`, where it starts, up to `upper`, where it
    saturates (in W m-2; by default never). Either limit may be a list, which gives the result a
    last axis `threshold`. `modelled`, `measured` and `dim` are as for `score`.
    """
    lowers, uppers = _limits(lower, upper)
    statistic = partial(_yield_errors, lowers.ravel(), uppers.ravel())
    errors = reduce(statistic, modelled, measured, dim)["yield_error"]
    if isinstance(errors, xr.DataArray):
        limits = {"lower": ("threshold", lowers.ravel()), "upper": ("threshold", uppers.ravel())}
        errors = errors.rename(yield_error_axis="threshold").assign_coords(limits)
        errors = errors.assign_attrs(units="%")
        return errors if lowers.ndim else errors.squeeze("threshold")
    return errors if lowers.ndim else errors[..., 0][()]


def distort(measured: Any, ksi: float) -> Any:
    """The series drawn towards its mean until its distribution is `ksi` away from the original.

    The mean is kept, so the yield error of the result is what that KSI costs without any bias.
    """
    values = np.asarray(measured, float)
    mean = np.nanmean(values)
    spread = np.nanmean(np.abs(values - mean))
    if not 0 <= ksi <= spread:
        raise BeamcubeError(
            f"ksi must be between 0 and {spread:g}, at which the series is flat, not {ksi:g}."
        )
    return mean + (1 - ksi / spread if ksi else 1.0) * np.subtract(measured, mean)


def _limits(lower: Any, upper: Any) -> tuple[np.ndarray, np.ndarray]:
    lowers, uppers = np.asarray(lower, float), np.asarray(np.inf if upper is None else upper, float)
    if max(lowers.ndim, uppers.ndim) > 1 or len({lowers.size, uppers.size} - {1}) > 1:
        raise BeamcubeError("lower and upper must be numbers, or lists of the same length.")
    lowers, uppers = np.broadcast_arrays(lowers, uppers)
    if not (lowers < uppers).all():
        raise BeamcubeError(f"upper ({upper}) must be above lower ({lower}).")
    return lowers, uppers


def _yield_errors(
    lowers: np.ndarray, uppers: np.ndarray, modelled: np.ndarray, measured: np.ndarray
) -> dict[str, np.ndarray]:
    def yields(irradiance: np.ndarray) -> np.ndarray:
        plants = zip(lowers, uppers, strict=True)
        outputs = (np.fmax(np.minimum(irradiance, b) - a, 0) for a, b in plants)  # NaN yields 0.
        return np.stack([output.sum(axis=1) for output in outputs], axis=1)

    true = yields(measured)
    return {"yield_error": percent(yields(modelled) - true, true)}
