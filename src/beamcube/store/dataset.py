"""Opening a cube that a run has written."""

import uuid
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from beamcube.blocks.planned import from_windows
from beamcube.errors import BeamcubeError
from beamcube.store.encoding import packing, storable, vouch
from beamcube.store.metadata import check_format

Cube = str | PathLike[str] | xr.Dataset


def open_cube(cube: Cube) -> xr.Dataset:
    """A stored cube as a lazy Dataset, with a dask chunk for each shard. A Dataset passes through.

    `xarray.open_zarr` gives the same values, more slowly and in double precision.
    """
    if isinstance(cube, xr.Dataset):
        return cube
    if not isinstance(cube, str | PathLike):
        raise BeamcubeError(f"Give the path of a cube or a Dataset, not a {type(cube).__name__}.")
    path = Path(cube).expanduser().absolute()
    if not (path / "zarr.json").is_file():
        problem = "is not a Zarr 3 store" if path.exists() else "does not exist"
        raise BeamcubeError(f"{cube} {problem}. Give the output of `beamcube run`.")
    dataset = xr.open_dataset(path, engine="zarr", chunks=None, cache=False)
    check_format(cube, dataset.attrs)
    sizes: dict = {}
    for variable in dataset.data_vars.values():
        sizes |= zip(variable.dims, variable.encoding.get("shards") or (), strict=False)
    dataset = dataset.drop_encoding().chunk(sizes)
    steps: dict = {}
    for name, variable in dataset.data_vars.items():
        stored = zarr.open_array(path / str(name), mode="r")
        if "beamcube_layout" not in dataset.attrs or not stored.shards:
            continue
        if "scale_factor" in stored.attrs:
            steps[name] = stored.attrs["scale_factor"]
        elif stored.dtype != variable.dtype:
            continue
        key = f"{name}-{uuid.uuid4().hex}"  # A cube changes, so two openings are never the same.
        read, dtype = partial(_read, stored), np.float32 if name in steps else stored.dtype
        variable.data = from_windows(read, key, stored.shape, variable.data.chunksize, dtype)
    dataset = storable(dataset)
    for name, step in steps.items():
        dataset[name].encoding |= packing(step=step)
    if "beamcube_layout" in dataset.attrs:
        vouch(dataset, dataset["time"].values, int(dataset["interval"]))
    return dataset


def _read(stored: Any, *window: slice) -> np.ndarray:
    """xarray unpacks to double precision, and takes four times as long over it as reading does."""
    packed = np.asarray(stored[window])
    if "scale_factor" not in stored.attrs:
        return packed
    values = packed * np.float32(stored.attrs["scale_factor"])
    np.copyto(values, np.nan, where=packed == stored.fill_value)
    return values
