"""Horizons beside topocalc's, and what shade adds to a run: `python benchmarks/bench.py terrain`.

topocalc is timed if it can be imported. It builds only beside numpy, Cython and setuptools_scm:
`pip install --no-deps --no-build-isolation topocalc`.
"""

import os
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import dask
import numpy as np
import pyproj
import xarray as xr
from measure import measure
from scipy.interpolate import RegularGridInterpolator
from synthetic import packed_ghi, stamps

import beamcube as bc

DATA = Path(os.environ.get("BEAMCUBE_DATA", Path(__file__).parents[2] / "shared" / "data"))
MODEL = DATA / "terrain" / "srtm_oetztal.tif"
DIRECTIONS, DAYS = 36, 8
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


def runs(folder, output, repeats):
    """Synthetic slots on the real model's own grid, so that only the shade differs."""
    (folder := folder / "terrain").mkdir(parents=True, exist_ok=True)
    horizons = bc.horizon(MODEL, output=folder / "horizons.nc", overwrite=True)
    lat, lon = horizons["lat"].values, horizons["lon"].values
    np.savetxt(folder / "profile.txt", horizons["horizon"][:, 200, 350])
    grids = {"fine": (lat, lon), "coarse": (np.arange(46, 48, 0.05), np.arange(10, 12, 0.05))}
    for name, axes in grids.items():
        write_days(folder / name, *axes)
    run = [sys.executable, "-m", "beamcube", "run", "-o", output, "--workers", "1"]
    fixed, horizon = ["--plane", "30/180"], ["--horizon", folder / "horizons.nc"]
    kinds = {
        "snapshots, 30/180": fixed,
        "snapshots, single-axis": ["--plane", "single-axis"],
        "means, 30/180": [*fixed, "--label", "center"],
    }
    print(f"\n{f'{lat.size} x {lon.size} x {DAYS * 96} slots':44}{'core s':>8}{'x unshaded':>12}")
    for kind, flags in kinds.items():
        plain = [*run, folder / "fine", *flags]
        commands = {"unshaded": plain, "a horizon each": [*plain, *horizon]}
        if flags is fixed:
            commands["one profile"] = [*plain, "--horizon", folder / "profile.txt"]
            commands["--terrain, from 0.05°"] = [
                *run,
                folder / "coarse",
                *flags,
                "--terrain",
                MODEL,
            ]
        for command in commands.values():  # Compiles.
            measure([*command, "--end", "2024-06-20T06:00"], output)
        rounds = [
            {n: measure(c, output).cpu_seconds for n, c in commands.items()} for _ in range(repeats)
        ]
        for name in commands:
            seconds = np.median([each[name] for each in rounds])
            ratio = np.median([each[name] / each["unshaded"] for each in rounds])
            print(f"{f'{kind}: {name}':44}{seconds:8.2f}{ratio:12.2f}", flush=True)


def write_days(folder, lat, lon):
    folder.mkdir(exist_ok=True)
    place = np.meshgrid(lat.astype("f4"), lon.astype("f4"), indexing="ij")
    for number, times in enumerate(stamps(DAYS).reshape(DAYS, -1)):
        if not (path := folder / f"{number}.nc").exists():
            packed = np.stack([packed_ghi(stamp, *place) for stamp in times])
            ghi = xr.DataArray(packed, {"time": times, "lat": lat, "lon": lon}, name="ghi")
            ghi.attrs = {"units": "W m-2", "scale_factor": 0.1}
            encoding = {"zlib": True, "complevel": 1, "chunksizes": (1, lat.size, lon.size)}
            ghi.to_netcdf(path, encoding={"ghi": encoding})


def table(folder, output, repeats):
    horizons(repeats)
    runs(folder, output, repeats)
