"""A cube on disk: making it, growing it, and putting finished shards in their place.

The root's zarr.json is written last and atomically: a cube is what that file says it is.
"""

import hashlib
import json
import re
import shutil
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from beamcube.batch.footprint import Footprint
from beamcube.batch.ledger import Ledger
from beamcube.batch.plan import Plan
from beamcube.errors import BeamcubeError
from beamcube.outputs import write_whole
from beamcube.sources import climatology
from beamcube.store.layout import NO_VALUE, PRECISION, Layout, Tile
from beamcube.store.metadata import (
    ATTRIBUTES,
    FORMAT_VERSION,
    attributes,
    check_format,
    interval_attributes,
    provenance,
)
from beamcube.store.zarr_format import Array, group_document

# Whatever else a user has put in the cube's folder is not ours to delete.
_ARRAY_NAME = re.compile("|".join([*ATTRIBUTES, "crs", "interval", "x", "y", r"plane\d+\.\w+"]))
_TIME_CHUNK = 2**15
_AFRESH = "Choose another output, or discard this cube with --overwrite."


@dataclass(frozen=True)
class Store:
    path: Path
    layout: Layout
    settings: Mapping[str, Any]

    @classmethod
    def open(cls, path: Path) -> Self:
        root = path / "zarr.json"
        attrs = _attributes(root)
        if "beamcube_layout" not in attrs:
            problem = "is not a beamcube cube" if path.exists() else "does not exist"
            raise BeamcubeError(f"{path} {problem}. Give the output of `beamcube run`.")
        check_format(path, attrs)
        layout = json.loads(attrs["beamcube_layout"])
        layout = Layout(**layout | {"shape": tuple(layout["shape"])})
        return cls(path, layout, json.loads(attrs["beamcube_settings"]))

    @property
    def ledger(self) -> Ledger:
        return Ledger(self.path)

    @cached_property
    def digest(self) -> str:
        """Equal for two states of a cube whose shards can be exchanged."""
        essence = json.dumps([self.settings, self.layout.start], sort_keys=True)
        return hashlib.sha256(essence.encode()).hexdigest()[:16]

    def pixels(self, name: str, tile: Tile) -> np.ndarray:
        """One tile of a stored grid, such as the scan delay, padded with NaN."""
        array = _grid_array(name, ("", ""), self.layout)
        return array.decode((self.path / array.key(*tile.index)).read_bytes())

    def check_unchanged(self) -> None:
        if Store.open(self.path).digest != self.digest:
            raise BeamcubeError(f"Another job has started {self.path} afresh. Run this one again.")

    def publish(self, drafts: Path) -> None:
        """Move finished shards from a folder that mirrors the cube into the cube."""
        for draft in [path for path in drafts.rglob("*") if path.is_file()]:
            shard = self.path / draft.relative_to(drafts)
            shard.parent.mkdir(parents=True, exist_ok=True)
            draft.replace(shard)


def prepare(path: Path, plan: Plan, overwrite: bool) -> Store:
    """The cube at `path`, made or grown to hold the plan. Any number of jobs may ask at once."""
    inputs = plan.inputs
    if any(
        Path(archive.header.path).resolve().is_relative_to(path.resolve())
        for archive in inputs.layers.values()
    ):
        raise BeamcubeError(f"The input lies in the output, {path}. Choose another output.")
    ledger = _claim(path, overwrite)
    start, interval = int(inputs.first.astype(int)), inputs.ghi.timing.interval
    layout = Layout(start, interval, 0, inputs.ghi.grid.shape)
    layout = replace(layout, length=layout.slot_at(inputs.last) + 1)
    store = Store(path, layout, json.loads(json.dumps(plan.settings)))
    with ledger.lock():
        old = Store.open(path) if (path / "zarr.json").exists() and not overwrite else None
        if old:
            _check_settings(old, store)
            store = replace(store, layout=_joined(old, layout))
        if old and old.digest != store.digest:
            _check_nothing_is_lost(old, plan)
        if not old or old.digest != store.digest:
            _empty(path)
            _write_grids(store, plan)
        if not old or old.layout != store.layout:
            _write_metadata(store, plan)
        ledger.write("request", asdict(plan.request.absolute()))
    return store


def _attributes(root: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(root.read_bytes())["attributes"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return {}


def _claim(path: Path, overwrite: bool) -> Ledger:
    """The ledger's folder is made first, so that even half a cube is known to be ours."""
    ledger = Ledger(path)
    occupied = path.is_file() or (path.is_dir() and any(path.iterdir()))
    if occupied and not ledger.folder.is_dir():
        if "beamcube_layout" not in _attributes(path / "zarr.json"):
            raise BeamcubeError(
                f"{path} holds something that is not a cube. Choose another output."
            )
        if not overwrite:
            raise BeamcubeError(
                f"{ledger.folder} is gone, so the cube cannot be updated. {_AFRESH}"
            )
    (ledger.folder / "locks").mkdir(parents=True, exist_ok=True)
    return ledger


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
        raise BeamcubeError(f"{old.path} was made with other settings: {listed}. {_AFRESH}")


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
        gone = any(present[n].get(s) != used[n][s] for n in used for s in used[n] if s in slots)
        if gone or (not record and old.ledger.count_shards(unit)):
            first = old.layout.stamps([0])[0]
            raise BeamcubeError(
                f"{old.path} begins at {first}, and the input at {plan.inputs.first}. A cube grows "
                "backwards only if all its source files are there, unchanged. Bring them back, "
                f"leave the earlier slots out with --start {first}, or choose another output."
            )


def _empty(path: Path) -> None:
    (path / "zarr.json").unlink(missing_ok=True)  # First: from here on there is no cube.
    ours = [entry for entry in path.iterdir() if _ARRAY_NAME.fullmatch(entry.name)]
    for folder in [Ledger(path).folder / "units", *ours]:
        if folder.exists():
            shutil.rmtree(folder)


def grid_names(plan: Plan) -> list[str]:
    """The values per pixel that are stored, so that no unit has to work them out again."""
    located = [] if "lat" in plan.inputs.ghi.grid.axes else ["lat", "lon"]
    altitude = ["altitude"] if plan.recipe.needs_altitude else []
    return list(dict.fromkeys([*located, "scan_delay", *altitude, *plan.grids]))


def _grid_array(name: str, dims: tuple[str, str], layout: Layout) -> Array:
    attrs = ATTRIBUTES.get(name, {"long_name": name, "units": "degree"})
    return Array(name, dims, layout.shape, np.dtype("<f4"), np.nan, layout.tile_shape, None, attrs)


def _write_grids(store: Store, plan: Plan) -> None:
    archive, names, footprint = plan.inputs.ghi, grid_names(plan), Footprint()
    for tile in store.layout.tiles:
        values = {name: grid[tile.rows, tile.columns] for name, grid in plan.grids.items()}
        values["lat"], values["lon"] = place = archive.grid.locate(tile.rows, tile.columns)
        values["scan_delay"] = archive.scan_delay(tile.rows, tile.columns)
        footprint.add(*place, values["scan_delay"])
        if "altitude" in names:
            values["altitude"] = climatology.altitude(*place, values.get("altitude"))
        for name in names:
            array = _grid_array(name, archive.grid.dims, store.layout)
            data = array.encode(store.layout.padded(values[name]))
            write_whole(store.path / array.key(*tile.index), data)
    store.ledger.write("footprint", sorted(footprint.cells))
    store.ledger.write("zarr", group_document({}))  # So that Zarr readers pass over the folder.


def _write_metadata(store: Store, plan: Plan) -> None:
    layout, archive = store.layout, plan.inputs.ghi
    dims = archive.grid.dims
    arrays = [_write_times(store), *_write_coordinates(store, plan)]
    arrays += [_grid_array(name, dims, layout) for name in grid_names(plan)]
    auxiliary = " ".join(array.name for array in arrays if array.dims != (array.name,))
    for name in plan.recipe.variables:
        attrs = attributes(name, archive.timing) | {"grid_mapping": "crs", "coordinates": auxiliary}
        if name == "ghi":
            attrs |= plan.origin
        if name != "flag":
            attrs |= {"scale_factor": PRECISION, "_FillValue": NO_VALUE}
        arrays.append(
            replace(layout.variable(name, dims, plan.recipe.leading_shape(name)), attrs=attrs)
        )
    attrs = provenance(plan.recipe) | {
        "title": "Solar irradiance",
        **plan.origin,
        "history": f"Computed by beamcube from {archive.variable} of {archive.product.title}",
        "beamcube_format": FORMAT_VERSION,
        "beamcube_settings": json.dumps(store.settings),
        "beamcube_layout": json.dumps(asdict(layout)),
    }
    documents = {Path(array.name): array.document() for array in arrays}
    for folder, document in (documents | {Path(): group_document(attrs, arrays)}).items():
        write_whole(store.path / folder / "zarr.json", json.dumps(document, indent=1).encode())


def _write_times(store: Store) -> Array:
    attrs = ATTRIBUTES["time"] | {"units": "seconds since 1970-01-01", "calendar": "standard"}
    shape = (store.layout.length,)
    array = Array("time", ("time",), shape, np.dtype("<i8"), 0, (_TIME_CHUNK,), attrs=attrs)
    for index, first in enumerate(range(0, *shape, _TIME_CHUNK)):
        stamps = store.layout.stamps(range(first, first + _TIME_CHUNK))
        write_whole(store.path / array.key(index), array.encode(stamps.astype(np.int64)))
    return array


def _write_coordinates(store: Store, plan: Plan) -> list[Array]:
    grid, timing = plan.inputs.ghi.grid, plan.inputs.ghi.timing
    coordinates = {
        **grid.axes,
        "crs": (np.array(0, np.int32), grid.grid_mapping),
        "interval": (np.array(timing.interval, np.int32), interval_attributes(timing)),
    }
    if plan.recipe.planes:
        names = np.array([plane.name for plane in plan.recipe.planes], object)
        coordinates["plane"] = names, ATTRIBUTES["plane"]
    arrays = []
    for name, (values, attrs) in coordinates.items():
        fill = {"O": "", "f": np.nan}.get(values.dtype.kind, 0)
        dims = (name,) * values.ndim
        array = Array(name, dims, values.shape, values.dtype, fill, values.shape, attrs=attrs)
        write_whole(store.path / array.key(*[0] * values.ndim), array.encode(values))
        arrays.append(array)
    return arrays
