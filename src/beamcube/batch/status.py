"""What is done, missing and stale in a cube."""

import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from beamcube.batch.inputs import Inputs, Request
from beamcube.batch.store import Store
from beamcube.errors import BeamcubeError, BeamcubeWarning
from beamcube.sources.listing import NoInput


def status(cube: str | PathLike[str]) -> dict[str, Any]:
    """The state of a cube, held against the input of its latest run as that is now.

    Returns
    -------
    `complete`; the numbers of days that are `done`, `missing` and `stale`; `notes`; and `days`,
    each with its `start`, `end`, `state`, number of `absent` slots, `unreadable` files, and the
    `version` of beamcube that computed it.
    """
    store = Store.open(Path(cube).expanduser())
    layout = store.layout
    try:
        inputs, notes = _latest_inputs(store)
        sound = True
    except BeamcubeError as error:
        inputs, notes, sound = None, [f"A run would fail. {error}"], False
    if inputs:  # Slots that have arrived since count too.
        layout = replace(layout, length=max(layout.length, layout.slot_at(inputs.last) + 1))
    early = bool(inputs and layout.slot_at(inputs.first) < 0)
    notes += ["The input now begins before the cube: a run computes it all again."] * early
    days = []
    for unit in layout.units:
        slots, record = layout.slots(unit), store.ledger.record(unit)
        start, end = map(str, layout.stamps([slots[0], slots[-1]]))
        state = store.ledger.state(unit, layout, inputs)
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
