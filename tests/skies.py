"""Synthetic skies for the tests, and pvlib's view of them."""

import numpy as np
import pandas as pd
import pvlib
import xarray as xr


def spa(times, latitude, longitude):
    return pvlib.solarposition.spa_python(pd.DatetimeIndex(times), latitude, longitude)


def zenith_of(ghi):
    """pvlib's zenith for each cell of a (time, lat, lon) array."""
    times = ghi.indexes["time"]
    zenith = [
        [spa(times, lat, lon)["zenith"] for lon in ghi["lon"].values] for lat in ghi["lat"].values
    ]
    return xr.DataArray(np.moveaxis(zenith, -1, 0), ghi.coords, ("time", "lat", "lon"))


def cloudy(lat=(46.8,), lon=(6.9,), start="2020-06-20", periods=96, step="15min", seed=0):
    """Synthetic GHI of (time, lat, lon): a wandering clearness index under pvlib's sun."""
    times = pd.date_range(start, periods=periods, freq=step)
    coords = {"time": times, "lat": list(lat), "lon": list(lon)}
    ghi = xr.DataArray(np.zeros((periods, len(lat), len(lon))), coords, name="ghi")
    walk = np.random.default_rng(seed).normal(0, 0.35, ghi.shape).cumsum(axis=0)
    extraterrestrial = 1361 * np.cos(np.radians(zenith_of(ghi))).clip(0)
    return (extraterrestrial * (0.45 + 0.38 * np.sin(walk))).astype("float32").rename("ghi")


def point(time, latitude, longitude, **values):
    """A Dataset of one cell."""
    coords = {"time": pd.to_datetime([time]), "lat": latitude, "lon": longitude}
    return xr.Dataset({name: ("time", [float(v)]) for name, v in values.items()}, coords)


def assert_physical(sky, zenith, tolerance=0.1):
    """Closure and the limits in every cell, given an independent zenith."""
    mu = np.cos(np.radians(zenith)).clip(0)
    dni_extra = xr.DataArray(
        pvlib.irradiance.get_extra_radiation(sky.indexes["time"]).values, dims="time"
    )
    assert (sky["dni"].isnull() == sky["ghi"].isnull()).all()
    assert (sky["dhi"].isnull() == sky["ghi"].isnull()).all()
    sky = sky.fillna(0)
    assert abs(sky["dhi"] + sky["dni"] * mu - sky["ghi"]).max() <= tolerance
    assert ((sky["dhi"] >= 0) & (sky["dhi"] <= sky["ghi"]) & (sky["dni"] >= 0)).all()
    assert not (sky["dni"] > 0.95 * dni_extra * mu**0.2 + 10 + 5 * tolerance).any()
    assert (sky["dni"].where(zenith > 87.01, 0) == 0).all()
    assert (sky["ghi"].where(zenith > 90.01, 0) == 0).all()


def forbid_computing():
    import dask

    def refuse(*args, **kwargs):
        raise AssertionError("the graph was computed")

    return dask.config.set(scheduler=refuse)
