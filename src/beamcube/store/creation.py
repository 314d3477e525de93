"""Making and lengthening a cube: coordinates and metadata. The caller holds its lock."""

import json
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from beamcube._version import __version__
from beamcube.errors import BeamcubeError
from beamcube.outputs import write_whole
from beamcube.physics.engine import Recipe
from beamcube.physics.timing import Timing
from beamcube.sources.grid import Grid
from beamcube.store.cube import Store, attributes_at
from beamcube.store.layout import NO_VALUE, PRECISION, Tile
from beamcube.store.ledger import Ledger
from beamcube.store.metadata import (
    ATTRIBUTES,
    FORMAT_VERSION,
    attributes,
    interval_attributes,
    provenance,
)
from beamcube.store.zarr_format import Array, group_document

AFRESH = "Choose another output, or discard this cube with --overwrite."

# Whatever else a user has put in the cube's folder is not ours to delete.
_ARRAY_NAME = re.compile("|".join([*ATTRIBUTES, "crs", "interval", "x", "y", r"plane\d+\.\w+"]))
_TIME_CHUNK = 2**15


@dataclass(frozen=True)
class Contents:
    """What a cube holds."""

    recipe: Recipe
    grid: Grid
    timing: Timing
    pixels: Sequence[str]
    """The names of the values per pixel."""
    origin: Mapping[str, str]
    history: str


def claim(path: Path, overwrite: bool) -> Ledger:
    """The ledger's folder is made first, so that even half a cube is known to be ours."""
    ledger = Ledger(path)
    occupied = path.is_file() or (path.is_dir() and any(path.iterdir()))
    if occupied and not ledger.folder.is_dir():
        if "beamcube_layout" not in attributes_at(path):
            raise BeamcubeError(
                f"{path} holds something that is not a cube. Choose another output."
            )
        if not overwrite:
            raise BeamcubeError(f"{ledger.folder} is gone, so the cube cannot be updated. {AFRESH}")
    (ledger.folder / "locks").mkdir(parents=True, exist_ok=True)
    return ledger


def empty(path: Path) -> None:
    (path / "zarr.json").unlink(missing_ok=True)  # First: from here on there is no cube.
    ours = [entry for entry in path.iterdir() if _ARRAY_NAME.fullmatch(entry.name)]
    for folder in [Ledger(path).folder / "units", *ours]:
        if folder.exists():
            shutil.rmtree(folder)
    Ledger(path).write("zarr", group_document({}))  # So that Zarr readers pass over the folder.


def write_pixels(store: Store, tile: Tile, grids: Mapping[str, np.ndarray]) -> None:
    """One tile of some values per pixel."""
    for name, values in grids.items():
        array = store.layout.grid(name)
        write_whole(store.path / array.key(*tile.index), array.encode(store.layout.padded(values)))


def describe(store: Store, contents: Contents) -> None:
    """Write the coordinates and the metadata, which make the folder a cube."""
    layout, recipe, dims = store.layout, contents.recipe, contents.grid.dims
    arrays = [_write_times(store), *_write_coordinates(store, contents)]
    for name in contents.pixels:
        attrs = ATTRIBUTES.get(name, {"long_name": name, "units": "degree"})
        arrays.append(replace(layout.grid(name, dims), attrs=attrs))
    auxiliary = " ".join(array.name for array in arrays if array.dims != (array.name,))
    for name in recipe.variables:
        attrs = attributes(name, contents.timing)
        attrs |= {"grid_mapping": "crs", "coordinates": auxiliary}
        if name == "ghi":
            attrs |= contents.origin
        if name != "flag":
            attrs |= {"scale_factor": PRECISION, "_FillValue": NO_VALUE}
        arrays.append(replace(layout.variable(name, dims, recipe.leading_shape(name)), attrs=attrs))
    attrs = provenance(recipe) | {
        "title": "Solar irradiance",
        **contents.origin,
        "history": contents.history,
        "beamcube_format": FORMAT_VERSION,
        "beamcube_settings": json.dumps(store.settings),
        "beamcube_layout": json.dumps(asdict(layout)),
    }
    for array in arrays:
        _write_document(store.path / array.name, array.document())
    _write_document(store.path, group_document(attrs, arrays))


def lengthen(store: Store) -> None:
    """Extend the time axis. All else stays as it is, whichever version of beamcube wrote it."""
    _write_times(store)
    root = _read_document(store.path)
    members = (root.get("consolidated_metadata") or {}).get("metadata", {})
    for name in "time", *store.settings["variables"]:
        array = members[name] = _read_document(store.path / name)
        array["shape"][array["dimension_names"].index("time")] = store.layout.length
        _write_document(store.path / name, array)
    root["attributes"]["beamcube_version"] = __version__
    root["attributes"]["beamcube_layout"] = json.dumps(asdict(store.layout))
    _write_document(store.path, root)


def _read_document(folder: Path) -> dict[str, Any]:
    try:
        return json.loads((folder / "zarr.json").read_bytes())
    except (FileNotFoundError, ValueError):
        raise BeamcubeError(f"{folder / 'zarr.json'} is missing or damaged. {AFRESH}") from None


def _write_document(folder: Path, document: Mapping[str, Any]) -> None:
    write_whole(folder / "zarr.json", json.dumps(document, indent=1).encode())


def _write_times(store: Store) -> Array:
    attrs = ATTRIBUTES["time"] | {"units": "seconds since 1970-01-01", "calendar": "standard"}
    shape = (store.layout.length,)
    array = Array("time", ("time",), shape, np.dtype("<i8"), 0, (_TIME_CHUNK,), attrs=attrs)
    for index, first in enumerate(range(0, *shape, _TIME_CHUNK)):
        stamps = store.layout.stamps(range(first, first + _TIME_CHUNK))
        write_whole(store.path / array.key(index), array.encode(stamps.astype(np.int64)))
    return array


def _write_coordinates(store: Store, contents: Contents) -> list[Array]:
    grid, timing = contents.grid, contents.timing
    coordinates = {
        **grid.axes,
        "crs": (np.array(0, np.int32), grid.grid_mapping),
        "interval": (np.array(timing.interval, np.int32), interval_attributes(timing)),
    }
    if contents.recipe.planes:
        names = np.array([plane.name for plane in contents.recipe.planes], object)
        coordinates["plane"] = names, ATTRIBUTES["plane"]
    arrays = []
    for name, (values, attrs) in coordinates.items():
        fill = {"O": "", "f": np.nan}.get(values.dtype.kind, 0)
        dims = (name,) * values.ndim
        array = Array(name, dims, values.shape, values.dtype, fill, values.shape, attrs=attrs)
        write_whole(store.path / array.key(*[0] * values.ndim), array.encode(values))
        arrays.append(array)
    return arrays
