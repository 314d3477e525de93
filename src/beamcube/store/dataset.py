"""Opening a cube that a run has written."""

from os import PathLike
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from beamcube.errors import BeamcubeError
from beamcube.store.metadata import check_format

Cube = str | PathLike[str] | xr.Dataset


def open_cube(cube: Cube) -> xr.Dataset:
    """A stored cube as a lazy Dataset, with a dask chunk for each shard. A Dataset passes through.

    `xarray.open_zarr` gives the same values, more slowly and in double precision.
    """
    if isinstance(cube, xr.Dataset):
        return cube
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
    for name, variable in dataset.data_vars.items():
        # xarray unpacks to double precision, and takes four times as long over it as reading does.
        stored = zarr.open_array(path / str(name), mode="r")
        if "beamcube_layout" in dataset.attrs and stored.shards and "scale_factor" in stored.attrs:
            packed = da.from_array(stored, variable.chunks, name=False, inline_array=True)
            packing = stored.attrs["scale_factor"], stored.fill_value
            variable.data = packed.map_blocks(_unpacked, *packing, dtype=np.float32)
    return dataset


def _unpacked(packed: np.ndarray, scale: float, missing: int) -> np.ndarray:
    values = packed * np.float32(scale)
    np.copyto(values, np.nan, where=packed == missing)
    return values
