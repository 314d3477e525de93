"""Carries the engine across an xarray object: any dimensions, in any order, NumPy or dask."""

from collections.abc import Hashable, Mapping
from functools import partial
from operator import getitem
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.overlap import ensure_minimum_chunksize, overlap

from beamcube.errors import BeamcubeError
from beamcube.lazy.positions import place_of
from beamcube.lazy.time_axis import stamps_of, timing_of
from beamcube.physics.engine import Block, Recipe, evaluate
from beamcube.physics.sun import Slots
from beamcube.physics.timing import Timing
from beamcube.sources.ancillary import check_plausible, with_climatology
from beamcube.store.metadata import ATTRIBUTES, attributes


def apply(recipe: Recipe, like: xr.DataArray, inputs: Mapping[str, xr.DataArray]) -> xr.Dataset:
    """The recipe's variables on the coordinates of `like`, as lazy as it is.

    `inputs` are the block's cells and any further pixels, each on some of the dimensions of `like`.
    """
    stamps, timing = stamps_of(like), timing_of(like)
    order = np.argsort(stamps) if (np.diff(stamps) < np.timedelta64(0, "s")).any() else slice(None)
    dims = ("time", *(dim for dim in like.dims if dim != "time"))
    fields = {**place_of(like), **inputs}
    arrays = {name: _laid_out(name, field, like, dims, order) for name, field in fields.items()}
    # One array must span every dimension, for a block to know its size.
    arrays["scan_delay"] = np.broadcast_to(
        arrays["scan_delay"], (1, *(like.sizes[dim] for dim in dims[1:]))
    )
    compute = partial(_compute, recipe, timing, [*arrays], _varying(fields))
    if not like.size:
        raise BeamcubeError(f"There is nothing to compute: the sizes are {dict(like.sizes)}.")
    results: Mapping[str, Any]
    if like.chunks is None:
        stamps = stamps[order]
        results = compute(stamps, stamps, *map(np.asarray, arrays.values()))
    else:
        chunks = [like.chunksizes.get(dim, (1,)) for dim in dims]
        results = _blockwise(compute, recipe, timing, stamps[order], [*arrays.values()], chunks)
    return _dataset(recipe, like, dims, results, order)


def predictors(like: xr.DataArray, *names: str) -> xr.Dataset:
    """Predictors of a `Scene` that depend on time and place alone. They are 0 at night."""
    return apply(Recipe(names), like, {})


def _varying(fields: Mapping[str, xr.DataArray]) -> list[str]:
    """The names of the fields that the engine takes per cell, not per pixel."""
    irradiance = [name for name in fields if name.startswith(("ghi", "dni", "dhi", "producer"))]
    for name, field in fields.items():
        if "time" in field.dims and name not in (*irradiance, "albedo"):
            raise BeamcubeError(f"{name} must not change with time: drop its time dimension.")
    return irradiance + ["albedo"] * ("albedo" in fields and "time" in fields["albedo"].dims)


def _laid_out(
    name: str, field: xr.DataArray, like: xr.DataArray, dims: tuple[Hashable, ...], order: Any
) -> Any:
    """The field's data with all of `dims`, of length 1 where it does not vary."""
    try:
        xr.align(like, field, join="exact", copy=False)
        variable = field.variable.set_dims(dims)
    except ValueError:
        raise BeamcubeError(
            f"{name} (sizes {dict(field.sizes)}) is not on the coordinates of the irradiance "
            f"(sizes {dict(like.sizes)}). Bring it there first, for example with interp_like."
        ) from None
    return (variable.isel(time=order) if "time" in field.dims else variable).data


def _blockwise(
    compute: Any,
    recipe: Recipe,
    timing: Timing,
    stamps: np.ndarray,
    arrays: list[Any],
    chunks: list[tuple[int, ...]],
) -> dict[str, da.Array]:
    depth = min(recipe.margin(timing.interval), len(stamps))
    chunks[0] = ensure_minimum_chunksize(depth, chunks[0])
    axes = tuple(range(len(chunks)))

    def blocks_of(array: Any, margin: int) -> da.Array:
        sizes = [c if length > 1 else (1,) for c, length in zip(chunks, array.shape, strict=False)]
        array = array.rechunk(sizes) if isinstance(array, da.Array) else da.from_array(array, sizes)
        return overlap(array, {0: margin}, "none") if margin and array.numblocks[0] > 1 else array

    operands = [blocks_of(stamps, 0), (0,)]
    operands += [blocks_of(stamps, depth), (0,)]
    for array in arrays:
        operands += [blocks_of(array, depth), axes]
    bundles = da.blockwise(
        compute,
        axes,
        *operands,
        adjust_chunks=dict(enumerate(chunks)),
        align_arrays=False,
        token="irradiance",
        meta=np.empty((0,) * len(axes), object),
    )
    results = {}
    for name in recipe.variables:
        planes = dict(zip([-1], recipe.leading_shape(name), strict=False))
        meta = np.empty(
            (0,) * (len(planes) + len(axes)), np.uint8 if name == "flag" else np.float32
        )
        results[name] = da.blockwise(
            getitem, (*planes, *axes), bundles, axes, name, None, new_axes=planes, meta=meta
        )
    return results


def _compute(
    recipe: Recipe,
    timing: Timing,
    names: list[str],
    varying: list[str],
    wanted: np.ndarray,
    stamps: np.ndarray,
    *arrays: np.ndarray,
) -> dict[str, np.ndarray]:
    """The results at the `wanted` stamps, from arrays at `stamps`, which may have a margin."""
    axis, rows = _with_gaps(stamps, timing, recipe.margin(timing.interval))
    extent = np.broadcast_shapes(*(array.shape[1:] for array in arrays))
    pixels, cells = {}, {}
    for name, array in zip(names, arrays, strict=True):
        check_plausible(name, array)
        if name in varying:
            values = np.broadcast_to(array, (len(stamps), *extent)).reshape(len(stamps), -1)
            cells[name] = np.full((len(axis), values.shape[1]), np.nan, np.float32)
            cells[name][rows] = values
        else:
            pixels[name] = np.broadcast_to(array[0], extent).astype(np.float32).ravel()
    block = Block(Slots.at(axis, timing), with_climatology(pixels, recipe), cells)
    kept = rows[np.searchsorted(stamps, wanted)]
    results = evaluate(recipe, block, slice(kept[0], kept[-1] + 1))
    picked = slice(None) if len(axis) == len(stamps) else kept - kept[0]
    return {
        name: values[..., picked, :].reshape(*values.shape[:-2], len(wanted), *extent)
        for name, values in results.items()
    }


def _with_gaps(stamps: np.ndarray, timing: Timing, margin: int) -> tuple[np.ndarray, np.ndarray]:
    """An axis on which neighbours in position are neighbours in time, and the stamps' rows in it.

    Absent slots are put back, but of a long gap only as many as a model can see across.
    """
    steps = np.rint(np.diff(stamps) / timing.step).astype(np.int64).clip(1, 2 * margin + 1)
    rows = np.concatenate([[0], steps.cumsum()])
    every = np.arange(rows[-1] + 1)
    nearest = np.rint(np.interp(every, rows, np.arange(len(rows)))).astype(np.int64)
    return stamps[nearest] + (every - rows[nearest]) * timing.step, rows


def _dataset(
    recipe: Recipe,
    like: xr.DataArray,
    dims: tuple[Hashable, ...],
    results: Mapping[str, Any],
    order: Any,
) -> xr.Dataset:
    timing = timing_of(like)
    mapping = like.attrs.get("grid_mapping") or like.encoding.get("grid_mapping")
    dataset = xr.Dataset(coords=like.coords)
    for name, values in results.items():
        planes = ("plane",) * len(recipe.leading_shape(name))
        variable = xr.Variable((*planes, *dims), values)
        if not isinstance(order, slice):
            variable = variable.isel(time=np.argsort(order))
        variable = variable if "time" in like.dims else variable.isel(time=0)
        variable = variable.transpose(*planes, *like.dims)
        variable.attrs = attributes(name, timing) | ({"grid_mapping": mapping} if mapping else {})
        dataset[name] = variable
    if recipe.planes:
        names = np.array([plane.name for plane in recipe.planes], object)
        dataset.coords["plane"] = ("plane", names, ATTRIBUTES["plane"])
    return dataset
