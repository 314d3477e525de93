"""What is done, missing and stale in a cube."""

import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from beamcube.batch.inputs import Inputs, Request, state_of
from beamcube.batch.output import check_no_stray
from beamcube.errors import BeamcubeError, BeamcubeWarning
from beamcube.sources.listing import NoInput
from beamcube.store.cube import Store


def status(cube: str | PathLike[str]) -> dict[str, Any]:
    """The state of a cube, held against the input of its latest run as that is now.

    Returns
    -------
    `complete`; the numbers of days that are `done`, `missing` and `stale`; `notes`; and `days`,
    each with its `start`, `end`, `state`, number of `absent` slots, `unreadable` files, and the
    `version` of beamcube that computed it.
    """
    store = Store.open(Path(cube).expanduser())
    try:
        inputs, notes = _latest_inputs(store)
        if inputs:
            check_no_stray(store, inputs)
        sound = True
    except BeamcubeError as error:
        inputs, notes, sound = None, [f"A run would fail. {error}"], False
    if inputs:  # Slots that have arrived since count too.
        store = store.at_least(store.layout.slot_at(inputs.last) + 1)
    layout = store.layout
    early = bool(inputs and layout.slot_at(inputs.first) < 0)
    notes += ["The input now begins before the cube: a run computes it all again."] * early
    days = []
    for unit in layout.units:
        slots, record = layout.slots(unit), store.ledger.record(unit)
        start, end = map(str, layout.stamps([slots[0], slots[-1]]))
        state = state_of(store, unit, inputs)
        day = {"start": start, "end": end, "state": "stale" if early and state == "done" else state}
        absent = len(set(slots) - set(record.inputs["ghi"])) if record else None
        unreadable, version = (record.unreadable, record.version) if record else ([], None)
        days.append(day | {"absent": absent, "unreadable": unreadable, "version": version})
    states = [day["state"] for day in days]
    counts = {state: states.count(state) for state in ("done", "missing", "stale")}
    return {
        "complete": sound and counts["done"] == len(days),
        **counts,
        "notes": notes,
        "days": days,
    }


def _latest_inputs(store: Store) -> tuple[Inputs | None, list[str]]:
    stored = store.ledger.read("request")
    if stored is None:
        return None, ["The cube has no record of its input."]
    request = Request(**stored)
    if not request.paths:
        return None, [
            "The input was an array, so status cannot tell whether it has changed. Give it to run "
            "again, which compares its values and computes only the days that differ."
        ]
    # Files that have been archived since are no fault of the cube's.
    paths = [path for path in request.paths if Path(path).exists() or set(path) & set("*?[")]
    reading = {**request.reading, "skip_unreadable": True}
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", BeamcubeWarning)
        try:
            inputs = replace(request, paths=paths or request.paths, reading=reading).open()
        except NoInput:
            return None, ["The input files are gone."]
    return inputs, list(dict.fromkeys(str(doubt.message) for doubt in doubts))
