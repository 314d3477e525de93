"""Opening a cube that a run has written."""

from os import PathLike
from pathlib import Path

import xarray as xr

from beamcube.cube.metadata import check_format
from beamcube.errors import BeamcubeError

Cube = str | PathLike[str] | xr.Dataset


def open_cube(cube: Cube) -> xr.Dataset:
    """A stored cube as a lazy Dataset, with a dask chunk for each shard. A Dataset passes through.

    `xarray.open_zarr` gives the same values, in many more and smaller chunks.
    """
    if isinstance(cube, xr.Dataset):
        return cube
    path = Path(cube).expanduser()
    if not (path / "zarr.json").is_file():
        problem = "is not a Zarr 3 store" if path.exists() else "does not exist"
        raise BeamcubeError(f"{cube} {problem}. Give the output of `beamcube run`.")
    dataset = xr.open_dataset(path, engine="zarr", chunks=None, cache=False)
    check_format(cube, dataset.attrs)
    sizes: dict = {}
    for variable in dataset.data_vars.values():
        sizes |= zip(variable.dims, variable.encoding.get("shards") or (), strict=False)
    return dataset.drop_encoding().chunk(sizes)
