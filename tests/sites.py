"""Small synthetic cubes and stations, whose true values are known at any place and time."""

import numpy as np
import pandas as pd
import pvlib
import xarray as xr


def weather(times, latitude=45.0, longitude=5.0):
    """GHI, DNI and DHI that close, under clouds that come and go within the hour."""
    times = pd.DatetimeIndex(times)
    mu = np.cos(np.radians(pvlib.solarposition.ephemeris(times, latitude, longitude)["zenith"]))
    mu = mu.to_numpy().clip(0)
    minutes = ((times - pd.Timestamp("2024-01-01")) / pd.Timedelta("1min")).to_numpy()
    clear = 0.55 + 0.25 * np.sin(minutes / 17) + 0.2 * np.sin(minutes / 211)
    dni, dhi = 900 * clear * mu**0.3, (260 - 150 * clear) * mu
    return pd.DataFrame({"ghi": dhi + dni * mu, "dni": dni, "dhi": dhi}, times)


def minutes(start="2024-06-01", days=4, latitude=45.0, longitude=5.0):
    """The weather as means over each minute, stamped at its start."""
    times = pd.date_range(start, periods=days * 1440, freq="min", name="time")
    return weather(times + pd.Timedelta("30s"), latitude, longitude).set_axis(times)


def cube(values, times, **coords):
    """The same series on 3 × 3 pixels around 45° N, 5° E."""
    axes = {"time": pd.DatetimeIndex(times).values, "lat": [44.9, 45, 45.1], "lon": [4.9, 5, 5.1]}
    layers = {
        n: (tuple(axes), np.tile(v.to_numpy()[:, None, None], (3, 3))) for n, v in values.items()
    }
    return xr.Dataset(layers, axes | coords)


def station_list(folder, series, **columns):
    """Write each series by its id, and list them. `columns` are those of the list."""
    for number, data in enumerate(series.values()):
        data.to_csv(folder / f"{number}.csv", index_label="time")
    files = [str(folder / f"{number}.csv") for number in range(len(series))]
    usual = {"latitude": 45.0, "longitude": 5.0, "label": "start", "timezone": "UTC"}
    return pd.DataFrame({"id": list(series), "file": files, **usual, **columns})
