"""Synthetic elevation models, and horizons made by hand."""

import numpy as np
import pyproj
import xarray as xr

CENTRE = 46.8, 10.9
SITE = {"centre": CENTRE}


def landscape(height, crs="EPSG:4326", cell=30.0, cells=201, centre=CENTRE):
    """`height(east, north)` in metres from the centre, sampled on a grid in any projection."""
    crs = pyproj.CRS(crs)
    x0, y0 = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*centre[::-1])
    offsets = (np.arange(cells) - cells // 2) * (cell / 111e3 if crs.is_geographic else cell)
    x, y = x0 + offsets, y0 - offsets
    local = f"+proj=aeqd +lat_0={centre[0]} +lon_0={centre[1]} +datum=WGS84"
    place = pyproj.Transformer.from_crs(crs, local, always_xy=True).transform(*np.meshgrid(x, y))
    coords = {"lat": y, "lon": x}
    if not crs.is_geographic:
        coords = {"y": y, "x": x, "crs": ((), 0, crs.to_cf())}
    return xr.DataArray(height(*place).astype("f4"), coords, [*coords][:2], "height")


def hills(east, north):
    ridges = 500 * np.sin(east / 700 + 1) * np.cos(north / 900 + 2)
    return 1500 + ridges + 200 * np.sin((east + 2 * north) / 500)


def write_geotiff(model, path, crs="EPSG:4326", **profile):
    import rasterio

    y, x = (model[dim].values for dim in model.dims)
    dx, dy = x[1] - x[0], y[1] - y[0]
    place = rasterio.Affine(dx, 0, x[0] - dx / 2, 0, dy, y[0] - dy / 2)
    shape = {"height": y.size, "width": x.size, "count": 1, "dtype": model.dtype}
    with rasterio.open(path, "w", "GTiff", crs=crs, transform=place, **shape, **profile) as image:
        image.write(model.values, 1)
    return path


def profile(heights):
    """From a number, or a function of the azimuth in degrees."""
    azimuth = np.arange(360.0)
    values = heights(azimuth) if callable(heights) else np.full(360, float(heights))
    return xr.DataArray(values, {"azimuth": azimuth})
