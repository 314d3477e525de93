"""The xarray path beside `run`: `python benchmarks/bench.py lazy`."""

import inspect
import sys

import numpy as np
import zarr
from lazy_jobs import daily_sums, graph, one_map, to_zarr
from measure import measure, race
from synthetic import DAYS, SIDE, empty_year, full_disk_slots, netcdf_slots


def job(function, output, inputs):
    return [sys.executable, inspect.getfile(function), function.__name__, output, *inputs]


def differences(one, other):
    """The largest difference in W m-2, and the share of cells that differ at all."""
    largest = share = 0
    for name in "ghi", "dni", "dhi", "flag":
        apart = np.abs(
            zarr.open_array(one / name)[:].astype("i4") - zarr.open_array(other / name)[:]
        )
        largest, share = max(largest, apart.max() / 10), max(share, np.mean(apart > 0))
    return largest, share


def table(folder, output, repeats):
    paths = netcdf_slots(folder / "square", SIDE, 10)
    days = paths[: 96 * DAYS]
    commands = {
        "run": [sys.executable, "-m", "beamcube", "run", *days, "-o", output],
        "separate(...).to_zarr": job(to_zarr, output, days),
    }
    # This also compiles the models.
    kept = [output.with_name(f"kept{number}.zarr") for number in range(2)]
    for command, path in zip(commands.values(), kept, strict=True):
        measure(command, output)
        output.rename(path)
    measure(job(daily_sums, output, paths[:48]), output)
    results = race(commands, output, repeats)

    def show(name, result):
        seconds, cpu, peak, size = result
        print(f"{name:44}{seconds:7.1f}{cpu:8.1f}{peak:10.2f}{size:9.2f}", flush=True)

    print(f"\n{'xarray, default model':44}{'s':>7}{'core s':>8}{'peak GiB':>10}{'out GiB':>9}")
    for name, result in results.items():
        show(f"{SIDE} x {SIDE}, {DAYS} days: {name}", result)
    full_disk_slots(disk := folder / "disk")
    jobs = {
        f"{SIDE} x {SIDE}, 1 day: daily sums": (daily_sums, paths[:96]),
        f"{SIDE} x {SIDE}, 10 days: daily sums": (daily_sums, paths),
        "full disk, 1 day: daily sums": (daily_sums, [disk]),
        "full disk, 1 day: one map": (one_map, [disk]),
        "full disk, 1 year: the graph of its months": (graph, [empty_year(folder / "year.nc")]),
    }
    for name, (function, inputs) in jobs.items():
        show(name, measure(job(function, output, inputs), output))
    run, lazy = (result.seconds for result in results.values())
    largest, share = differences(*kept)
    print(f"to_zarr takes {lazy / run:.2f} times as long as run.")
    print(f"At most {share:.4%} of a variable's values differ, by up to {largest:g} W m-2.")
