"""The output of a job: whether the cube that is there may grow, or must start afresh."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from beamcube.batch.footprint import Footprint
from beamcube.batch.inputs import UNREAD, Inputs
from beamcube.batch.plan import Plan
from beamcube.errors import BeamcubeError
from beamcube.sources import climatology
from beamcube.sources.stamps import format_time
from beamcube.store import creation
from beamcube.store.creation import AFRESH
from beamcube.store.cube import Store
from beamcube.store.layout import Layout

_FAR, _BRIEF = np.timedelta64(366, "D"), np.timedelta64(2, "D")


def prepare(path: Path, plan: Plan, overwrite: bool) -> Store:
    """The cube at `path`, made or grown to hold the plan. Any number of jobs may ask at once."""
    inputs = plan.inputs
    if any(
        Path(archive.header.path).resolve().is_relative_to(path.resolve())
        for archive in inputs.layers.values()
    ):
        raise BeamcubeError(f"The input lies in the output, {path}. Choose another output.")
    ledger = creation.claim(path, overwrite)
    start, interval = int(inputs.first.astype(int)), inputs.ghi.timing.interval
    layout = Layout(start, interval, 0, inputs.ghi.grid.shape)
    layout = replace(layout, length=layout.slot_at(inputs.last) + 1)
    store = Store(path, layout, json.loads(json.dumps(plan.settings)))
    with ledger.lock():
        old = None if overwrite else Store.find(path)
        if old:
            _check_settings(old, store)
            check_no_stray(old, plan.inputs)
            store = replace(store, layout=_joined(old, layout))
        if old and old.digest != store.digest:
            _check_nothing_is_lost(old, plan)
        if not old or old.digest != store.digest:
            creation.empty(path)
            _write_grids(store, plan)
            creation.describe(store, _contents(plan))
        elif old.layout != store.layout:
            creation.lengthen(store)
        ledger.write("request", asdict(plan.request.absolute()))
    return store


def check_no_stray(cube: Store, inputs: Inputs) -> None:
    """A few slots that lie over a year beyond a cube have a wrong date, unless they were asked for.

    Once the cube has been stretched to hold them, it cannot be shortened again.
    """
    slots, reading = inputs.ghi.slots, inputs.ghi.header.reading
    first, last = cube.layout.stamps([0, cube.layout.length - 1])
    sides = ("start", slots[slots.stamps < first], first), ("end", slots[slots.stamps > last], last)
    for key, beyond, edge in sides:
        distances = np.sort(abs(beyond.stamps - edge))
        leaps = np.flatnonzero(np.diff(distances, prepend=np.timedelta64(0, "s")) > _FAR)
        if leaps.size and distances[-1] - distances[leaps[-1]] < _BRIEF:
            row = 0 if key == "start" else -1
            stamp = beyond.stamps[row]
            holder = "The array" if inputs.from_array else beyond.paths[row]
            if not any(abs(np.datetime64(time, "s") - stamp) < _FAR for time in reading.period()):
                raise BeamcubeError(
                    f"{holder} holds {format_time(stamp)}, which is over a year from "
                    f"{cube.path} ({format_time(first)} to {format_time(last)}). Correct its "
                    f"date, or leave it out. If the date is right, set {key} (--{key}) to it."
                )


def _check_settings(old: Store, new: Store) -> None:
    there, here = _flattened(old.settings), _flattened(new.settings)
    keys = [key for key in there | here if there.get(key) != here.get(key)]
    differences = [
        f"{key} is {there.get(key, 'none')} there, and {here.get(key, 'none')} here"
        for key in keys
        if "planes" not in keys or " of plane " not in key
    ]
    if "grid" in keys:
        differences.append("so the bbox or the source differs")
    if (new.layout.start - old.layout.start) % old.layout.interval:
        differences.append("the time stamps fall between those of the cube")
    if differences:
        listed = "; ".join(differences)
        raise BeamcubeError(f"{old.path} was made with other settings: {listed}. {AFRESH}")


def _flattened(settings: Mapping[str, Any]) -> dict[str, Any]:
    flat = {**settings, "variables": ", ".join(settings["variables"])}
    if planes := settings.get("planes"):
        flat["planes"] = ", ".join(plane["name"] for plane in planes)
        flat |= {f"{key} of plane {p['name']}": value for p in planes for key, value in p.items()}
    return flat


def _joined(old: Store, new: Layout) -> Layout:
    start = min(old.layout.start, new.start)
    end = max(each.start + each.length * each.interval for each in (old.layout, new))
    return replace(new, start=start, length=(end - start) // new.interval)


def _check_nothing_is_lost(old: Store, plan: Plan) -> None:
    """An earlier first slot moves every shard's edges, so all must be computed again."""
    for unit in old.layout.units:
        record, slots = old.ledger.record(unit), old.layout.slots(unit)
        present = plan.inputs.signatures(old.layout, slots)
        used = record.inputs if record else {}
        own = ((name, slot) for name in used for slot in used[name] if slot in slots)
        gone = any(present[n].get(slot) not in (used[n][slot], UNREAD) for n, slot in own)
        if gone or (not record and old.ledger.count_shards(unit)):
            first = old.layout.stamps([0])[0]
            raise BeamcubeError(
                f"{old.path} begins at {first}, and the input at {plan.inputs.first}. A cube grows "
                "backwards only if all its source files are there, unchanged. Bring them back, "
                f"leave the earlier slots out with --start {first}, or choose another output."
            )


def grid_names(plan: Plan) -> list[str]:
    """The values per pixel that are stored, so that no unit has to work them out again."""
    located = [] if "lat" in plan.inputs.ghi.grid.axes else ["lat", "lon"]
    altitude = ["altitude"] if plan.recipe.needs_altitude else []
    return list(dict.fromkeys([*located, "scan_delay", *altitude, *plan.grids]))


def _write_grids(store: Store, plan: Plan) -> None:
    archive, names, footprint = plan.inputs.ghi, grid_names(plan), Footprint()
    for tile in store.layout.tiles:
        values = {name: grid[tile.rows, tile.columns] for name, grid in plan.grids.items()}
        values["lat"], values["lon"] = place = archive.grid.locate(tile.rows, tile.columns)
        values["scan_delay"] = archive.scan_delay(tile.rows, tile.columns)
        footprint.add(*place, values["scan_delay"])
        if "altitude" in names:
            values["altitude"] = climatology.altitude(*place, values.get("altitude"))
        creation.write_pixels(store, tile, {name: values[name] for name in names})
    store.ledger.write("footprint", sorted(footprint.cells))


def _contents(plan: Plan) -> creation.Contents:
    archive = plan.inputs.ghi
    history = f"Computed by beamcube from {archive.variable} of {archive.product.title}"
    return creation.Contents(
        plan.recipe, archive.grid, archive.timing, grid_names(plan), plan.origin, history
    )
