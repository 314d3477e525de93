"""Jobs of other shapes: atlases, long thin records and whole watts. Run through bench.py.

With BEAMCUBE_BASELINE set to the folder src of another checkout, that is timed too.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
from measure import measure, race
from synthetic import DAYS, SIDE, START, STEP, full_disk_slots, netcdf_slots

import beamcube as bc
from beamcube.demo.sky import sky

DATA = Path(os.environ.get("BEAMCUBE_DATA", Path(__file__).parents[2] / "shared" / "data"))
BASELINE = os.environ.get("BEAMCUBE_BASELINE")
MONTHLY = "--period", "month"

# The first round loads the libraries and the compiled code, and the second is timed.
WARM = """
import shutil, sys, time, warnings, beamcube as bc
warnings.simplefilter("ignore")
source, cube = sys.argv[1:]
for end in "2005-03", None:
    shutil.rmtree(cube, ignore_errors=True)
    times = [time.perf_counter()]
    bc.run(source, cube, variable="sarah2_sis", units="W m-2", scan_delay=480, end=end)
    times.append(time.perf_counter())
    bc.aggregate(cube, "mean-year").compute()
print(times[1] - times[0], time.perf_counter() - times[1])
"""


def run(output, inputs, *flags):
    command = [sys.executable, "-m", "beamcube", "run", *inputs, "-o", output]
    return [*command, "--plane", "30/180", *flags]


def older(command):
    return ["env", f"PYTHONPATH={BASELINE}", *command]


def show(title, results):
    first = next(iter(results.values()))
    print(f"\n{title:34}{'s':>7}{'x first':>9}{'core s':>8}{'x first':>9}{'GiB':>6}{'out GiB':>9}")
    for name, (seconds, cpu, peak, size) in results.items():
        times = (
            f"{seconds:7.2f}{seconds / first.seconds:9.2f}{cpu:8.2f}{cpu / first.cpu_seconds:9.2f}"
        )
        print(f"{name:34}{times}{peak:6.2f}{size:9.3f}", flush=True)


def count_files(folder):
    return sum(path.is_file() for path in folder.rglob("*"))


def outputs(folder, output, repeats):
    paths = netcdf_slots(folder / "square", SIDE, DAYS)
    commands = {"cube, baseline": older(run(output, paths))} if BASELINE else {}
    commands |= {"cube": run(output, paths), "whole watts": run(output, paths, "--precision", 1)}
    commands["monthly sums"] = run(output, paths, *MONTHLY)
    race({name: [*c, "--end", "2024-06-20T12:00"] for name, c in commands.items()}, output, 1)
    show(f"{SIDE} x {SIDE}, {DAYS} days", race(commands, output, repeats))


def atlas(folder, output, repeats):
    paths, cube = netcdf_slots(folder / "long", 256, 40), output.with_name("cube.zarr")
    commands = {"cube": run(output, paths), "monthly sums": run(output, paths, *MONTHLY)}
    commands["monthly sums of 4 days"] = run(output, paths[:384], *MONTHLY)
    show("256 x 256, 40 days", race(commands, output, repeats))
    measure(run(cube, paths), cube), measure(commands["monthly sums"], output)
    ours, theirs = bc.open_cube(output), bc.aggregate(cube, "month")
    apart = max(float(abs(ours[name] / theirs[name] - 1).max()) for name in ("ghi", "dni", "gti"))
    print(f"The sums of July differ from those of the cube by at most {100 * apart:.4f} %.")
    shutil.rmtree(cube)


def disk(folder, output, _):
    full_disk_slots(folder / "disk")
    commands = {"cube": run(output, [folder / "disk"])}
    commands["monthly sums"] = [*commands["cube"], *MONTHLY]
    show("A day of the full disk", race(commands, output, 1))


def thin_record(folder, side=16, days=1096):
    """Synthetic, in a file for each month."""
    folder.mkdir(parents=True, exist_ok=True)
    axes = {"lat": 47 - 0.05 * np.arange(side), "lon": 8 + 0.05 * np.arange(side)}
    stamps = START + np.arange(96 * days) * STEP
    months = stamps.astype("datetime64[M]")
    for month in np.unique(months):
        if (path := folder / f"ghi_{month}.nc").exists():
            continue
        times = stamps[months == month]
        with netCDF4.Dataset(draft := folder / ".draft", "w") as file:
            for name, values in ({"time": times.astype(int)} | axes).items():
                file.createDimension(name, len(values))
                file.createVariable(name, "f8", name)[:] = values
            file["time"].units = "seconds since 1970-01-01"
            ghi = file.createVariable(
                "ghi", "i2", ("time", *axes), "zlib", chunksizes=(96, side, side)
            )
            ghi.setncatts({"scale_factor": 0.1, "units": "W m-2", "cell_methods": "time: point"})
            ghi[:] = sky(times[:, None, None], axes["lat"][:, None], axes["lon"])[0]
        draft.rename(path)
    return folder


def thin(folder, output, repeats):
    record, wide = thin_record(folder / "thin"), netcdf_slots(folder / "square", SIDE, DAYS)
    commands = {"wide grid": run(output, wide), "16 x 16, 3 years": run(output, [record])}
    commands |= {"the same, baseline": older(run(output, [record]))} if BASELINE else {}
    cells = [SIDE**2 * len(wide), *[16**2 * 96 * 1096] * 2]
    measure(run(output, [record], "--end", "2024-08"), output)
    print(f"\n{'start-up included':34}{'s':>7}{'ns/cell':>9}{'files':>8}")
    for (name, command), count in zip(commands.items(), cells, strict=False):
        seconds = race({name: command}, output, 1 if "baseline" in name else repeats)[name].seconds
        print(f"{name:34}{seconds:7.2f}{seconds / count * 1e9:9.1f}{count_files(output):8}")


def ispra(_, output, repeats):
    command = [sys.executable, "-c", WARM, *(DATA / "ispra").glob("sarah2_sis*.nc"), output]
    print(f"\n{'Ispra, start-up aside':34}{'run s':>7}{'mean year s':>13}{'files':>8}{'MB':>7}")
    versions = {"beamcube": (command, repeats)} | (
        {"baseline": (older(command), 1)} if BASELINE else {}
    )
    for name, (each, rounds) in versions.items():
        times = [subprocess.check_output(each).split() for _ in range(rounds)]
        making, summing = np.median(np.array(times, float), axis=0)
        size = sum(path.stat().st_blocks for path in output.rglob("*")) * 512 / 1e6
        print(f"{name:34}{making:7.2f}{summing:13.2f}{count_files(output):8}{size:7.1f}")


TABLES = outputs, atlas, disk, thin, ispra
