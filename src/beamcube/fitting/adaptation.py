"""Site adaptation: a long satellite series, corrected by a short campaign on the ground."""

import numpy as np
import pandas as pd
import xarray as xr

from beamcube.errors import BeamcubeError, doubt
from beamcube.fitting.series import Series
from beamcube.lazy import blockwise
from beamcube.lazy.conversion import irradiances
from beamcube.lazy.positions import place_of
from beamcube.lazy.time_axis import stamps_of, timing_of
from beamcube.physics import rules
from beamcube.physics.compiler import over_cells
from beamcube.scores.pairing import window_means
from beamcube.stations.quality import check
from beamcube.stations.station import Station
from beamcube.store.metadata import attributes

_LEVELS = np.linspace(0.001, 0.999, 201)
_COS_PAIRED = np.cos(np.radians(85))
_COVERAGE = 0.8
_LEAST_DAYS, _ENOUGH_MONTHS = 28, 9
_FARTHEST = 0.25  # Degrees of arc from the site to its station, beyond which we doubt the match.


def adapt(sky: xr.Dataset, measured: pd.DataFrame) -> xr.Dataset:
    """Correct a site's long series so that its distributions match a campaign's measurements.

    Parameters
    ----------
    sky
        `ghi` and `dni` at one site, from `separate` or from a cube. It must overlap the campaign.
    measured
        From `read_station`: `ghi`, and `dni` or `dhi`. What fails quality control is left out.
        With `ghi` alone, DNI and DHI are scaled along with it.

    Returns
    -------
    `ghi`, `dni`, `dhi` and `flag` over the whole of `sky`, in closure and within their limits.
    """
    site = _one_site(sky)
    station = _station(measured, site)
    sun = blockwise.predictors(site["ghi"], "cos_zenith", "dni_extra", "ghi_clear")
    cos_zenith, dni_extra, ghi_clear = (np.float32(part.values) for part in sun.values())
    ghi, flag = over_cells(rules.admit, np.float32(site["ghi"].values), cos_zenith, False)
    dni = site["dni"].values
    timing = timing_of(site["ghi"])
    delay = np.timedelta64(round(float(place_of(site["ghi"])["scan_delay"])), "s")
    seen, step = timing.middles(stamps_of(site["ghi"])) + delay, station.timing.interval
    if step > timing.interval:
        raise BeamcubeError(
            f"The measurements ({step} s) are coarser than the series ({timing.interval} s), "
            "so their distributions differ anyway. Average the series to their step first."
        )

    def corrected(
        name: str, values: np.ndarray, scale: np.ndarray, truth: np.ndarray
    ) -> np.ndarray:
        means = window_means(truth, station.middles, step, seen, timing.interval, _COVERAGE)
        paired = np.isfinite(means + values) & (cos_zenith > _COS_PAIRED)
        _check_campaign(name, seen[paired])
        relative = values / scale
        return scale * _mapped(relative, relative[paired], (means / scale)[paired])

    # Relative to a clear sky, what one season teaches holds at other heights of the sun too.
    new_ghi = corrected("ghi", ghi, np.maximum(ghi_clear, 20), station.data["ghi"].to_numpy())
    if {"dni", "dhi"} & set(station.data):
        limit = over_cells(rules.dni_limit, cos_zenith, dni_extra)
        new_dni = corrected("dni", dni, limit, Series.of(station).dni)
        fraction = 1 - new_dni * cos_zenith / np.maximum(new_ghi, 1e-6)
    else:
        fraction = 1 - dni * cos_zenith / np.maximum(ghi, 1e-6)
    if "flag" in site:
        flag |= site["flag"].values.astype(np.uint8) & ~np.uint8(rules.Flag.LIMITED)
    new_ghi = new_ghi.astype(np.float32)
    closed = over_cells(rules.close, new_ghi, np.float32(fraction), cos_zenith, dni_extra, flag)
    like = sky["ghi"]
    results = {
        name: (like.dims, values.reshape(like.shape), attributes(name, timing))
        for name, values in zip(("ghi", "dni", "dhi", "flag"), (new_ghi, *closed), strict=True)
    }
    first, last = station.data["ghi"].dropna().index[[0, -1]]
    history = f"quantile mapping to {station.name}, {first:%Y-%m-%d} to {last:%Y-%m-%d}"
    return xr.Dataset(results, like.coords, sky.attrs | {"site_adaptation": history})


def _one_site(sky: xr.Dataset) -> xr.Dataset:
    if not (
        isinstance(sky, xr.Dataset) and {"ghi", "dni"} <= set(sky) and "time" in sky["ghi"].dims
    ):
        raise BeamcubeError("adapt needs a Dataset of ghi and dni over time. Call separate first.")
    if sky["ghi"].size != sky.sizes["time"]:
        raise BeamcubeError(
            f"adapt corrects one site, not {dict(sky['ghi'].sizes)}. Select the station's pixel."
        )
    irradiances(sky, ["ghi", "dni"])
    names = [name for name in ("ghi", "dni", "flag") if name in sky]
    return sky[names].squeeze([dim for dim in sky["ghi"].dims if dim != "time"]).compute()


def _station(measured: pd.DataFrame, site: xr.Dataset) -> Station:
    if not (isinstance(measured, pd.DataFrame) and "ghi" in measured and "label" in measured.attrs):
        raise BeamcubeError("adapt needs measurements of ghi as read_station returns them.")
    place = {name: float(place_of(site["ghi"])[name]) for name in ("latitude", "longitude")}
    measured = measured.copy(deep=False)
    measured.attrs = place | {key: fact for key, fact in measured.attrs.items() if fact is not None}
    station = Station.from_frame(measured.attrs.get("name") or "the station", measured)
    east = (station.longitude - place["longitude"] + 180) % 360 - 180
    apart = np.hypot(
        station.latitude - place["latitude"], east * np.cos(np.radians(station.latitude))
    )
    if apart > _FARTHEST:
        doubt(f"{station.name} is {111 * apart:.0f} km from the site, and may see another sky.")
    return check(station).cleaned


def _check_campaign(name: str, times: np.ndarray) -> None:
    days = len(np.unique(times.astype("datetime64[D]")))
    if days < _LEAST_DAYS:
        raise BeamcubeError(
            f"The series and sound measurements of {name} overlap on {days} days, and adapt needs "
            f"{_LEAST_DAYS}. Give a longer campaign, or a series that covers it."
        )
    months = len(np.unique(times.astype("datetime64[M]").astype(int) % 12))
    if months < _ENOUGH_MONTHS:
        doubt(
            f"The campaign has {name} in {months} months of the year. "
            "A satellite's errors change with the seasons, so the others may get worse."
        )


def _mapped(values: np.ndarray, modelled: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Values moved from their quantile among `modelled` to the same one among `measured`.

    Zero stays zero. Beyond the campaign's range, the last correction holds.
    """
    sources, targets = (np.quantile(sample, _LEVELS) for sample in (modelled, measured))
    knots, tie = np.unique(sources, return_inverse=True)
    shifts = np.bincount(tie, targets.clip(0)) / np.bincount(tie) - knots
    lit = knots > 0
    return values + np.interp(values, np.r_[0, knots[lit]], np.r_[0, shifts[lit]])
