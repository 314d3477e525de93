"""Records the first release, commit e2575db: its interface, and synthetic cubes and models.

git worktree add /tmp/release e2575db
PYTHONPATH=/tmp/release/src:tests python tests/released/record.py
"""

import inspect
import json
import shutil
import tempfile
from dataclasses import fields
from pathlib import Path
from unittest import mock

import campaigns
import cyclopts
import numpy as np
from skies import cloudy

import beamcube as bc
from beamcube.batch.job import Job
from beamcube.cli.main import main

HERE = Path(__file__).parent
DAYS = "2020-06-20", "2020-06-21"
PLANE = "30/equator"
FITS = "erbs", "learned_satellite", "cluster_kernel"


def interface():
    """What a user's script, command line or config can depend on."""
    names = {name: getattr(bc, name) for name in bc.__all__}
    for module in "separation", "transposition":
        names |= {f"{module}.{n}": getattr(names[module], n) for n in names[module].__all__}
    with mock.patch.object(cyclopts.App, "__call__", lambda app, *_, **__: app):
        app = main([])
    commands = [name for name in app if not name.startswith("-")]
    return {
        "names": {name: _arguments(value) for name, value in names.items()},
        "commands": {name: _flags(app, name) for name in commands},
        "config keys": ["inputs", *(field.name for field in fields(Job))],
        "flag bits": {flag.name: flag.value for flag in bc.Flag},
    }


def _arguments(function):
    if not callable(function) or function in (bc.BeamcubeError, bc.BeamcubeWarning, bc.Flag):
        return None
    every = inspect.signature(function).parameters.values()
    named = [p for p in every if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {
        "positional": [p.name for p in named if p.kind != p.KEYWORD_ONLY],
        "keyword": [p.name for p in named if p.kind == p.KEYWORD_ONLY],
        "required": [p.name for p in named if p.default is p.empty],
    }


def _flags(app, command):
    arguments = app[command].assemble_argument_collection(default_parameter=app.default_parameter)
    names = {name for argument in arguments if argument.parse for name in argument.names}
    return sorted(name for name in names if name.startswith("-"))


def write_days(folder):
    """A file a day, on coordinates in single precision, which the release rounded."""
    lat, lon = np.float32([46.85, 46.9]), np.float32([-20.1, -20.05, -20.0])
    ghi = cloudy(lat.tolist(), lon.tolist(), DAYS[0], periods=96, step="30min").round(1)
    ghi = ghi.assign_coords(lat=lat, lon=lon).assign_attrs(units="W m-2")
    folder.mkdir()
    for day in DAYS:
        ghi.sel(time=day).to_netcdf(folder / f"{day}.nc")


def write_results(folder):
    write_days(days := folder / "days")
    bc.run(days / f"{DAYS[0]}.nc", folder / "one-day.zarr", planes=PLANE)
    bc.run(days, folder / "two-days.zarr", planes=PLANE)
    stations = [campaigns.station(f"s{n}", days=80, seed=n, latitude=40 + 3 * n) for n in range(2)]
    for form in FITS:
        bc.fit(stations, form, output=folder / f"{form}.json")
        bc.run(days, folder / f"{form}.zarr", model=folder / f"{form}.json", variables="dni")


if __name__ == "__main__":
    sections = (
        f'"{title}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        + "\n}"
        if isinstance(section, dict)
        else f'"{title}": {json.dumps(section)}'
        for title, section in interface().items()
    )
    (HERE / "interface.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")
    with tempfile.TemporaryDirectory() as scratch:
        write_results(Path(scratch))
        shutil.make_archive(str(HERE / "written"), "xztar", scratch, owner="root", group="root")
