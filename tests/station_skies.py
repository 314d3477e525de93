"""Synthetic days of sun and cloud at a station, from pvlib's clear sky."""

import numpy as np
import pandas as pd
import pvlib

HERE = {"latitude": 47.0, "longitude": 11.0}


def changing(start="2021-06-01", days=3, step="1h", turbidity=3.0, **place):
    """Values at the middles of the steps from `start` on, in naive UTC, with `bhi` and `zenith`."""
    step = pd.Timedelta(step)
    times = pd.date_range(start, periods=pd.Timedelta(days=days) // step, freq=step) + step / 2
    zenith = pvlib.solarposition.ephemeris(times, *(HERE | place).values())["zenith"]
    airmass = pvlib.atmosphere.get_relative_airmass(zenith)
    clear = pvlib.clearsky.ineichen(zenith, airmass, turbidity).fillna(0)
    hours = np.arange(len(times)) * (step / pd.Timedelta("1h"))
    noise = np.random.default_rng(3).normal(0, 1, (2, len(times)))
    open_sky = (0.6 + np.cos(hours / 11) + 0.15 * noise[0]).clip(0, 1)
    dni = open_sky * clear["dni"]
    dhi = open_sky * clear["dhi"] + (1 - open_sky) * (0.3 + 0.03 * noise[1]) * clear["ghi"]
    bhi = dni * np.cos(np.radians(zenith)).clip(0)
    table = pd.DataFrame({"ghi": dhi + bhi, "dni": dni, "dhi": dhi, "bhi": bhi, "zenith": zenith})
    return table.rename_axis("time")
