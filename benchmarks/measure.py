"""Time and memory of a command, start-up and child processes included."""

import contextlib
import os
import shutil
import statistics
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

import psutil

# The command beamcube tunes its own process in these ways, so the peers get the same.
ENVIRONMENT = os.environ | {
    "OPENBLAS_NUM_THREADS": "1",
    "MALLOC_TRIM_THRESHOLD_": str(160 * 2**20),
    "MALLOC_MMAP_THRESHOLD_": str(16 * 2**20),
}


class Measurement(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_gib: float
    """The largest sum of resident memory, which counts pages shared by a fork more than once."""
    output_gib: float


def measure(command: list, output: Path) -> Measurement:
    shutil.rmtree(output, ignore_errors=True)
    before, began, peak = psutil.Process().cpu_times(), time.perf_counter(), 0
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with psutil.Popen([*map(str, command)], env=ENVIRONMENT, **streams) as process:
        while True:
            with contextlib.suppress(psutil.Error):
                family = process, *process.children(recursive=True)
                peak = max(peak, sum(member.memory_info().rss for member in family))
            with contextlib.suppress(subprocess.TimeoutExpired):
                complaints = process.communicate(timeout=0.1)[1]
                break
    seconds, after = time.perf_counter() - began, psutil.Process().cpu_times()
    if process.returncode:
        raise SystemExit(f"{command[:4]} failed:\n{complaints.decode()}")
    cpu = sum(after[2:4]) - sum(before[2:4])
    size = sum(path.stat().st_size for path in output.rglob("*") if path.is_file())
    return Measurement(seconds, cpu, peak / 2**30, size / 2**30)


def race(commands, output, repeats):
    """The median run of each command. They take turns, so that a noisy spell hits them alike."""
    rounds = [{name: measure(c, output) for name, c in commands.items()} for _ in range(repeats)]
    return {name: statistics.median_low(each[name] for each in rounds) for name in commands}
