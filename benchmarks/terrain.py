"""Horizons beside topocalc's, and what shade adds to a run: `python benchmarks/bench.py terrain`.

topocalc is timed if it can be imported. It builds only beside numpy, Cython and setuptools_scm:
`pip install --no-deps --no-build-isolation topocalc`.
"""

import os
import time
from importlib.util import find_spec
from pathlib import Path

import dask
import numpy as np
import pyproj
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

import beamcube as bc

DATA = Path(os.environ.get("BEAMCUBE_DATA", Path(__file__).parents[2] / "shared" / "data"))
MODEL = DATA / "terrain" / "srtm_oetztal.tif"
DIRECTIONS = 36
SAMPLE = 200  # Cells whose rays are marched one by one.


def ours(model):
    with dask.config.set(num_workers=1):
        return bc.horizon(model, directions=DIRECTIONS).compute()["horizon"].values


def topocalc(model):
    """It knows only square cells, and no curvature. Only its time is compared."""
    from topocalc.horizon import horizon

    heights = model.values.astype(float)
    return [horizon(azimuth, heights, 76.0) for azimuth in range(-180, 180, 360 // DIRECTIONS)]


def ray_march(model, row, column):
    """Every 15 m along geodesics, over bilinear heights. It shares no code with beamcube."""
    y, x = model["y"].values, model["x"].values
    surface = RegularGridInterpolator((y, x), model.values.astype(float), bounds_error=False)
    azimuth, distance = np.meshgrid(np.arange(0, 360, 360 / DIRECTIONS), np.arange(15, 56e3, 15))
    start = np.full_like(distance, x[column]), np.full_like(distance, y[row])
    east, north, _ = pyproj.Geod(ellps="WGS84").fwd(*start, azimuth, distance)
    rise = surface((north, east)) - model.values[row, column] - distance**2 / (2 * 6371e3)
    return np.degrees(np.arctan(np.nan_to_num(rise / distance).max(axis=0))).clip(0)


def enlarged(model, times):
    """Mirrored to the south and east, so that the rays grow longer too."""
    extra = [(0, round(size * (times**0.5 - 1))) for size in model.shape]
    heights = np.pad(model.values, extra, mode="symmetric")
    axes = {
        name: model[dim].values[0] + np.arange(size) * float(model[dim][1] - model[dim][0])
        for name, dim, size in zip(("lat", "lon"), model.dims, heights.shape, strict=True)
    }
    return xr.DataArray(heights, axes)


def horizons(repeats):
    model = xr.load_dataarray(MODEL, engine="rasterio").squeeze()
    jobs = {"beamcube": (ours, model), "beamcube, ten times the cells": (ours, enlarged(model, 10))}
    jobs |= {"topocalc": (topocalc, model)} if find_spec("topocalc") else {}
    found, times = ours(model), {name: [] for name in jobs}
    for _ in range(repeats):
        for name, (work, heights) in jobs.items():
            began = time.process_time()
            work(heights)
            times[name].append((time.process_time() - began) / heights.size / DIRECTIONS * 1e9)
    print(f"\n{'core ns a cell and direction':32}{'ns':>7}{'x first':>9}")
    for name, each in times.items():
        print(
            f"{name:32}{np.median(each):7.1f}{np.median(each) / np.median(times['beamcube']):9.2f}"
        )
    cells = np.random.default_rng(0).integers(0, model.shape, (SAMPLE, 2))
    errors = np.array([found[:, *cell] - ray_march(model, *cell) for cell in cells])
    print(
        f"Against a ray march at {SAMPLE} cells: {abs(errors).mean():.2f}° on average, "
        f"with a bias of {errors.mean():+.2f}°"
    )


def table(folder, output, repeats):
    horizons(repeats)
