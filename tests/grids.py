"""Small synthetic grids whose every pixel can be told from the others."""

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

MSG = pyproj.CRS("+proj=geos +a=6378169 +b=6356583.8 +h=35785831 +sweep=y")


def numbered(lat=(40.0, 41.0, 42.0), lon=(-4.0, -3.0, -2.0, -1.0), days=2):
    """Hourly GHI that is constant in time: 100, and one more in each further pixel."""
    return _numbered({"lat": np.array(lat), "lon": np.array(lon)}, days)


def from_orbit(y=(4.2e6, 4.1e6, 4.0e6), x=(3e5, 2e5, 1e5, 0.0), days=2):
    """The same in Meteosat's projection, with x running westward as in its native files."""
    ghi = _numbered({"y": np.array(y), "x": np.array(x)}, days)
    for axis in "yx":
        ghi[axis].attrs = {"standard_name": f"projection_{axis}_coordinate", "units": "m"}
    place = np.array(pyproj.Proj(MSG)(*np.meshgrid(x, y), inverse=True))
    lon, lat = np.where(np.isfinite(place), place, np.nan)
    coords = {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon), "crs": ((), 0, MSG.to_cf())}
    return ghi.assign_coords(coords).assign_attrs(grid_mapping="crs")


def _numbered(axes, days):
    times = pd.date_range("2020-06-20", periods=24 * days, freq="1h")
    shape = [len(values) for values in axes.values()]
    field = 100 + np.arange(np.prod(shape), dtype="float32").reshape(shape) % 1000
    values = np.broadcast_to(field, (len(times), *shape)).copy()
    return xr.DataArray(values, {"time": times, **axes}, name="ghi")
