"""`run`: like make, do what is missing or out of date, and nothing else."""

import logging
import math
import re
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from beamcube.batch.config import is_array, load_job
from beamcube.batch.inputs import Request, state_of
from beamcube.batch.job import Job
from beamcube.batch.output import grid_names, prepare
from beamcube.batch.plan import Opener, Plan
from beamcube.batch.resources import parse_bytes
from beamcube.batch.unit import Unit
from beamcube.batch.workers import Workers, workers_for
from beamcube.errors import BeamcubeError
from beamcube.physics.separation.choice import name_of
from beamcube.sources.sun_check import Warner
from beamcube.store.cube import Store

_log = logging.getLogger(__name__)
_KEPT = "Finished days are kept, and the next run does the rest."


def run(inputs: Any, output: Any = None, **settings: Any) -> Path:
    """Compute a Zarr cube from GHI, or bring an existing one up to date.

    Parameters
    ----------
    inputs
        A TOML config; a file, a glob, a folder, a Zarr store or a list of them; or a DataArray or
        a Dataset, lazy or not. An array is read day by day, and a day that the cube already has
        from the same values is not computed again.
    output
        The cube.
    **settings
        Any key of a config, such as `model="dirint"` or `planes=["30/equator"]`. They override
        those of the config.

    Returns
    -------
    The path of the cube, for `open_cube`.
    """
    settings = {"output": output, **settings}
    if not is_array(inputs):
        return execute(*load_job(inputs, settings))
    from beamcube.batch.arrays import array_input

    job = load_job([], settings)[1]
    _check(job)
    with array_input(inputs, job) as array:
        return execute([], job, array.open)


def execute(paths: list[str], job: Job, opener: Opener = Request.open) -> Path:
    began = time.monotonic()
    part, parts = _check(job)
    path = job.cube
    try:
        plan = Plan.of(paths, replace(job, model=job.model or _model_so_far(path, job)), opener)
    except OSError as error:
        raise BeamcubeError(f"{error.strerror}: {error.filename}. Check the path.") from None
    with _explaining_faults():
        store = prepare(path.absolute(), plan, job.overwrite)
    layout = store.layout
    mine = layout.units[part - 1 :: parts]
    due = [unit for unit in mine if state_of(store, unit, plan.inputs) != "done"]
    if due:
        rows, columns = layout.shape
        what = f"{plan.inputs.ghi.source}, {rows} x {columns} pixels, {store.settings['model']}"
        task = "read, and to compute where they differ" if plan.inputs.from_array else "do"
        _log.info("%s: %d of %d days to %s.", what, len(due), len(mine), task)
        _work(job, plan, store, due)
    which = f"Part {job.part} of {path}" if job.part else path
    _log.info("%s is up to date (%.1f s).", which, time.monotonic() - began)
    return path


def _model_so_far(path: Path, job: Job) -> str | None:
    """A cube goes on with its own model, whatever the default has become since."""
    try:
        return None if job.overwrite else name_of(Store.open(path).settings["model"])
    except BeamcubeError:  # There is no cube yet, or `prepare` will say what is wrong with it.
        return None


def _check(job: Job) -> tuple[int, int]:
    """Refuse settings that make no sense, and return the part and the number of parts."""
    if not job.output:
        raise BeamcubeError("No output is given. Name the cube, with -o cube.zarr or `output`.")
    for name, value in vars(job).items():
        if value == "":  # Often a shell variable that was never set.
            raise BeamcubeError(f"{name} is empty. Give it a value, or leave it out.")
        if isinstance(value, float) and not math.isfinite(value):
            raise BeamcubeError(f"{name} cannot be {value}. Give a number.")
    if "://" in job.output:
        raise BeamcubeError(f"Cannot write to {job.output}. Write to a folder, and upload that.")
    if Path(job.output).suffix.lower() in (".nc", ".nc4", ".h5", ".tif", ".tiff", ".csv"):
        raise BeamcubeError(
            f"run writes a Zarr store, which {job.output} would misname. End it in .zarr; "
            "aggregate and extract write other formats."
        )
    if job.workers is not None and job.workers < 1:
        raise BeamcubeError(f"workers must be at least 1, not {job.workers}.")
    if job.memory:
        parse_bytes(job.memory)
    if job.scheduler and job.cluster:
        raise BeamcubeError("Both scheduler and cluster are given. Keep one.")
    if job.part and job.overwrite:
        raise BeamcubeError(
            "With overwrite, each part would erase the others. Delete the cube first."
        )
    match = re.fullmatch(r"(\d+)/(\d+)", job.part or "1/1")
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise BeamcubeError(f"part is {job.part!r}. Give I/N, with I from 1 to N, such as 1/8.")
    return int(match[1]), int(match[2])


def _work(job: Job, plan: Plan, store: Store, due: list[int]) -> None:
    layout, margin = store.layout, plan.recipe.margin(store.layout.interval)
    images = (layout.slots_per_unit + 2 * margin) * len(plan.inputs.layers)
    failures: dict[int, Exception] = {}
    warn = Warner()
    # An array may hold open files and locks, which do not survive a fork.
    processes = 1 if plan.inputs.from_array else len(due)
    with (
        _explaining_faults(),
        workers_for(job, processes, images * 2 * math.prod(layout.shape)) as workers,
    ):

        def unit(index: int) -> Unit:
            first = layout.slots(index).start
            reach = range(first - margin, first + layout.slots_per_unit + margin)
            inputs = plan.inputs.during(layout, reach)
            return Unit(index, store, plan.recipe, inputs, tuple(grid_names(plan)), workers.share)

        for done, (index, future) in enumerate(_completed(workers, map(unit, due)), 1):
            day = str(layout.stamps([layout.slots(index).start])[0])[:16].replace("T", " ")
            try:
                warn(future.result())
            except BeamcubeError as error:  # A bad file spoils its own day only.
                failures[index] = error
            outcome = "failed" if index in failures else "done"
            progress = {"progress": (done, len(due))}
            _log.info("[%d/%d] The day from %s: %s.", done, len(due), day, outcome, extra=progress)
    if failures:
        causes = list(dict.fromkeys(str(failures[index]) for index in sorted(failures)))
        more = [f"And {len(causes) - 10} more."] if len(causes) > 10 else []
        summary = f"{len(failures)} of {len(due)} days were not computed. {_KEPT}"
        raise BeamcubeError("\n".join([*causes[:10], *more, summary]))


def _completed(workers: Workers, units: Iterator[Unit]) -> Iterator[tuple[int, Future]]:
    """Units as they end, with only so many submitted at a time."""
    running: dict[Future, int] = {}
    while True:
        for unit in islice(units, workers.queued - len(running)):
            running[workers.executor.submit(unit.run)] = unit.index
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future


@contextmanager
def _explaining_faults() -> Iterator[None]:
    """A failure of the machine, unlike one of the input, stops all units."""
    try:
        yield
    except OSError as error:
        cause = f"{error.strerror or error}{f' ({error.filename})' if error.filename else ''}"
        raise BeamcubeError(f"Cannot write the cube: {cause}. Check the disk. {_KEPT}") from None
    except Exception as error:
        if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":
            raise
        raise BeamcubeError(
            f"A worker died, perhaps for lack of memory: try a lower `memory`. {_KEPT}"
        ) from None
