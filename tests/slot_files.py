"""Synthetic slot files in the LSA SAF layout, and ways to run and compare cubes."""

import subprocess
import sys

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

# Two tiles tall, and so wide that daylight crosses midnight UTC at both ends.
LAT, LON = np.linspace(70, -50, 270), np.linspace(-78, 78, 3)
TIMES = pd.date_range("2024-06-20", periods=3 * 96, freq="15min")


def name_of(time):
    return f"NETCDF4_LSASAF_MSG_MDSSFTD_MSG-Disk_{pd.Timestamp(time):%Y%m%d%H%M}.nc"


def write_grid(path, variable, values, lat=LAT, lon=LON):
    xr.Dataset({variable: (("lat", "lon"), values)}, {"lat": lat, "lon": lon}).to_netcdf(path)
    return str(path)


def write_slot(folder, time, seed=0, lat=LAT, lon=LON):
    time = pd.Timestamp(time)
    north, hour_angle = np.radians(lat)[:, None], np.radians(lon + time.hour * 15 + time.minute / 4)
    heights = 0.4 * np.sin(north) - 0.92 * np.cos(north) * np.cos(hour_angle)  # A June sun.
    clearness = np.random.default_rng([seed, time.value]).uniform(0.3, 0.7, (len(lat), len(lon)))
    with netCDF4.Dataset(path := folder / name_of(time), "w") as file:
        for name, values in {"time": [0], "lat": lat, "lon": lon}.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f4", name)[:] = values
        file["time"].units = f"seconds since {time}"
        ghi = file.createVariable("DSSF_TOT", "i2", ("time", "lat", "lon"), "zlib", fill_value=-1)
        ghi[0] = np.where(clearness < 0.302, 0, 12000 * clearness * np.maximum(heights, 0.02))
        ghi.scale_factor = 0.1
    return path


def load(cube):
    return xr.open_dataset(cube, engine="zarr").load()


def assert_same(cube, other):
    xr.testing.assert_identical(load(cube), load(other))


def assert_right_or_missing(cube, clean):
    """Every value that is there is that of the clean cube."""
    partial, whole = load(cube), load(clean)
    for name in set(partial) - {"flag"}:
        assert ((partial[name] == whole[name]) | partial[name].isnull()).all()


def shard_times(cube):
    """When each day's first DNI shard was written."""
    return {
        day.name: (day / "0" / "0").stat().st_mtime_ns for day in (cube / "dni" / "c").iterdir()
    }


def start(*arguments, before="", **options):
    """The command in a process of its own, which first runs the code `before`."""
    program = f"{before}\nfrom beamcube.cli.main import program\nprogram()"
    command = [sys.executable, "-c", program, *map(str, arguments)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)
