"""Models against one another, on the series of ground stations."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from beamcube.cube.blocks import DEFAULT_SEPARATION, check_plausible, separation_model
from beamcube.errors import BeamcubeError, unknown
from beamcube.physics.engine import Recipe
from beamcube.physics.model import Model
from beamcube.physics.planes import Fixed
from beamcube.physics.separation import SEPARATION
from beamcube.physics.transposition import TRANSPOSITION
from beamcube.stations.lists import read_stations
from beamcube.stations.station import Station
from beamcube.validation.options import Rules
from beamcube.validation.pairing import Pairs, Sampler, orientation
from beamcube.validation.study import Site, Study, has_learnt_from

log = logging.getLogger(__name__)

# As David et al. (2013) count them. The uniform sky has nothing to fit.
_PARAMETERS = {"isotropic": 0, "hay": 1, "skartveit_olseth": 2, "gueymard": 30, "perez": 61}
_SEPARATED = "dni", "dhi"


@dataclass(frozen=True)
class _Entrants:
    separation: dict[str, Model]
    transposition: dict[str, Model]
    albedo: float


def study_models(
    listing: Any, ghi: str, models: Any, transposition: Any, albedo: float, rules: Rules
) -> Study:
    check_plausible("albedo", albedo)
    entrants = _Entrants(
        _by_name(models, SEPARATION, separation_model),
        _by_name(transposition, TRANSPOSITION, TRANSPOSITION.find),
        albedo,
    )
    stations = read_stations(listing, keep=[ghi])
    if not any(ghi in station.data for station in stations):
        raise unknown("column of GHI", ghi, dict.fromkeys(c for s in stations for c in s.data))
    study = Study(rules, setup={"Input": "measured GHI" if ghi == "ghi" else f"the column {ghi}"})
    for station in stations:
        if ghi not in station.data:
            study.remarks[f"Left out for lack of {ghi}"].append(station.id)
            continue
        log.info("Scoring station %s", station.id)
        station = study.admit(station)
        found = list(_pairs(study, station, ghi, entrants))
        study.add(station, found, f"it has no measured DNI, DHI or plane to go with its {ghi}")
    study.require_pairs()
    if any(contest.startswith("gti") for contest in study.contests):
        study.setup["Albedo"] = f"{albedo:g}"
    return study


def _by_name(specs: Any, catalogue: Iterable[str], find: Any) -> dict[str, Model]:
    """The models asked for, or else all. Different models of one name are told apart by file."""
    specs = [specs] if isinstance(specs, str | PathLike | Model) else list(specs or catalogue)
    models: dict[str, Model] = {}
    for spec in specs:
        model = find(spec)
        is_file = isinstance(spec, PathLike) or str(spec).lower().endswith(".json")
        name = str(spec) if is_file else model.name
        if models.setdefault(name, model).identity != model.identity:
            raise BeamcubeError(f"Two models are called {name!r}. Save them, and give the files.")
    return models


def _pairs(study: Study, station: Station, ghi: str, entrants: _Entrants) -> Iterator[Pairs | None]:
    data = {name: station.data[name].to_numpy() for name in station.data}
    site = Site(station)
    sampler = Sampler(station, station.middles, station.timing.interval, data[ghi], study.rules)
    # No light by day is a gap. The models still see it, as they would in a cube.
    usable = np.where((data[ghi] > 0) | (sampler.sun.zenith >= 90), 1, np.nan)

    variables = tuple(name for name in _SEPARATED if name in data)
    results = {
        name: site.evaluate(Recipe(variables, model), {"ghi": data[ghi]})
        for name, model in entrants.separation.items()
        if variables
    }
    study.trained |= {
        (station.id, name)
        for name in results
        if has_learnt_from(entrants.separation[name], station)
    }
    for variable in variables:
        modelled = {name: result.pop(variable) for name, result in results.items()}
        if ghi != "ghi":
            modelled |= _ready_made(data, variable, data[variable] * usable)
        yield sampler.pairs(variable, variable, data[variable] * usable, modelled)

    planes = {name: angles for name in station.measured if (angles := orientation(name))}
    if not planes:
        return
    measured = ghi == "ghi" and bool(variables)
    inputs = {"ghi": data[ghi]} | {name: data[name] for name in variables if measured}
    separation = None if measured else separation_model(DEFAULT_SEPARATION)
    fixed = tuple(Fixed(*angles, name=name) for name, angles in planes.items())
    tilted = {
        name: site.evaluate(Recipe(("gti",), separation, model, fixed, entrants.albedo), inputs)
        for name, model in entrants.transposition.items()
    }
    counts = {name: _PARAMETERS.get(name.partition(":")[0]) for name in tilted}
    for index, plane in enumerate(planes):
        modelled = {name: result["gti"][index] for name, result in tilted.items()}
        contest = "gti" if measured else "gti_from_ghi"
        pairs = sampler.pairs(plane, contest, data[plane] * usable, modelled)
        yield pairs and replace(pairs, parameters=counts)


def _ready_made(
    data: dict[str, np.ndarray], variable: str, measured: np.ndarray
) -> dict[str, np.ndarray]:
    """Columns such as sat_dni, unless they would leave no sample to compare on."""
    return {
        name: values
        for name, values in data.items()
        if name.endswith(f"_{variable}") and np.isfinite(values + measured).any()
    }
