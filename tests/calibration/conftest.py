"""A synthetic region whose true GHI is pvlib's clear sky under random clouds."""

import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr

import beamcube as bc

LAT, LON = np.arange(36.0, 45, 1), np.arange(-6.0, 22, 2)
TIMES = pd.date_range("2023-03-01", periods=48 * 60, freq="30min")


@pytest.fixture(scope="session")
def true_ghi():
    random = np.random.default_rng(1)
    coords = {"time": TIMES, "lat": LAT, "lon": LON}
    ghi = xr.DataArray(np.zeros([len(c) for c in coords.values()], "f4"), coords, name="ghi")
    zenith = bc.solar_position(ghi)["solar_zenith"].values.clip(0, 89.9)
    airmass = pvlib.atmosphere.get_relative_airmass(zenith)
    extra = pvlib.irradiance.get_extra_radiation(TIMES).to_numpy()[:, None, None]
    clear = pvlib.clearsky.simplified_solis(90 - zenith, 0.04, 1.2, dni_extra=extra)["ghi"]
    cloudy_day = np.repeat(random.random((60, *ghi.shape[1:])) < 0.6, 48, axis=0)
    clouds = np.where(cloudy_day, random.uniform(0.15, 1, ghi.shape), 1)
    values = np.where(airmass < 30, clear * clouds, 0).astype("f4")
    return (
        ghi.copy(data=values)
        .assign_coords(altitude=0.0)
        .assign_attrs(source="Synthetic A", units="W m-2")
    )
