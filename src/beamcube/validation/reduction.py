"""Carries a statistic of paired samples across NumPy, pandas and xarray objects."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from beamcube.errors import BeamcubeError

Statistic = Callable[[np.ndarray, np.ndarray], Mapping[str, np.ndarray]]
"""From modelled and measured rows of samples, NaN in the same places, to results by row."""

_SAMPLES_AT_ONCE = 1 << 18


def reduce(statistic: Statistic, modelled: Any, measured: Any, dim: Any) -> Any:
    """The statistic's results by name: a Dataset for DataArrays, and otherwise a dict."""
    for values in modelled, measured:
        if isinstance(values, xr.Dataset | pd.DataFrame):
            raise BeamcubeError(
                f"Give one variable, such as data['dni'], not a {type(values).__name__}."
            )
    if isinstance(modelled, xr.DataArray) or isinstance(measured, xr.DataArray):
        modelled, measured = _aligned(modelled, measured)
        return _over_dimensions(statistic, modelled, measured, dim)
    if isinstance(modelled, pd.Series) and isinstance(measured, pd.Series):
        modelled, measured = _on_common_index(modelled, measured)
        dim = None if dim == modelled.index.name else dim
    arrays = _broadcast(modelled, measured)
    axes = list(range(arrays[0].ndim)) if dim is None else np.atleast_1d(dim).tolist()
    if not all(isinstance(axis, int) for axis in axes):
        raise BeamcubeError(f"Plain arrays have no dimension {dim!r}: give the number of an axis.")
    last = range(-len(axes), 0)
    results = _over_last_axes(statistic, len(axes), *(np.moveaxis(a, axes, last) for a in arrays))
    return {name: values if values.ndim else values.item() for name, values in results.items()}


def _broadcast(modelled: Any, measured: Any) -> Sequence[np.ndarray]:
    arrays: list[Any] = [
        np.ma.filled(np.ma.asarray(a, float), np.nan) for a in (modelled, measured)
    ]
    try:
        return np.broadcast_arrays(*arrays)
    except ValueError:
        raise BeamcubeError(
            f"modelled has shape {arrays[0].shape} and measured {arrays[1].shape}. Give arrays of "
            "one shape, or Series or DataArrays, which are paired by their labels."
        ) from None


def _on_common_index(modelled: pd.Series, measured: pd.Series) -> tuple[pd.Series, pd.Series]:
    modelled, measured = _in_naive_utc(modelled), _in_naive_utc(measured)
    if not modelled.index.equals(measured.index) and not (
        modelled.index.is_unique and measured.index.is_unique
    ):
        raise BeamcubeError("Series with repeated labels cannot be paired. Drop the repeats first.")
    return modelled.astype(float).align(measured.astype(float), join="inner")


def _in_naive_utc(series: pd.Series) -> pd.Series:
    return series.tz_convert(None) if getattr(series.index, "tz", None) else series


def _aligned(modelled: Any, measured: Any) -> Sequence[xr.DataArray]:
    like = modelled if isinstance(modelled, xr.DataArray) else measured

    def labelled(values: Any) -> xr.DataArray:
        if isinstance(values, pd.Series):
            name = values.index.name or ("time" if "time" in like.dims else like.dims[0])
            return xr.DataArray(_in_naive_utc(values).rename_axis(name))
        if isinstance(values, xr.DataArray):
            return values
        return like.copy(data=_broadcast(like, values)[1])

    pair = labelled(modelled), labelled(measured)
    aligned = xr.align(*pair, join="inner", copy=False)
    for name, size in aligned[0].sizes.items():
        if not size and pair[0].sizes[name] and pair[1].sizes.get(name):
            raise BeamcubeError(
                f"modelled and measured have no {name} in common. Bring them to the same "
                "coordinates first, for example with interp_like."
            )
    return xr.broadcast(*aligned)


def _over_dimensions(
    statistic: Statistic, modelled: xr.DataArray, measured: xr.DataArray, dim: Any
) -> xr.Dataset:
    dims: list[Hashable] = [dim] if isinstance(dim, str) else list(dim or modelled.dims)
    if absent := [name for name in dims if name not in modelled.dims]:
        raise BeamcubeError(f"There is no dimension {absent[0]!r} among {modelled.dims}.")
    if modelled.chunks or measured.chunks:  # Sorting needs all of a row's samples at once.
        chunks = {name: -1 if name in dims else "auto" for name in modelled.dims}
        modelled = modelled.chunk(chunks)
        measured = measured.chunk(modelled.chunksizes)
    sample = _over_last_axes(statistic, 1, np.ones((1, 1)), np.ones((1, 1)))
    extra = {f"{name}_axis": values.shape[1] for name, values in sample.items() if values.ndim > 1}
    results = xr.apply_ufunc(
        partial(_as_outputs, statistic, len(dims)),
        modelled,
        measured,
        input_core_dims=[dims, dims],
        output_core_dims=[[f"{name}_axis"] * (sample[name].ndim - 1) for name in sample],
        dask="parallelized",
        output_dtypes=[values.dtype for values in sample.values()],
        dask_gufunc_kwargs={"output_sizes": extra},
        keep_attrs="drop_conflicts",
    )
    results = results if len(sample) > 1 else [results]
    named = zip(sample, results, strict=True)
    return xr.Dataset({name: result.drop_attrs(deep=False) for name, result in named})


def _as_outputs(statistic: Statistic, count: int, *arrays: np.ndarray) -> Any:
    outputs = tuple(_over_last_axes(statistic, count, *arrays).values())
    return outputs if len(outputs) > 1 else outputs[0]


def _over_last_axes(
    statistic: Statistic, count: int, modelled: np.ndarray, measured: np.ndarray
) -> dict[str, np.ndarray]:
    kept = modelled.shape[: modelled.ndim - count]
    shape = prod(kept), prod(modelled.shape[len(kept) :])
    modelled, measured = modelled.reshape(shape), measured.reshape(shape)
    rows = max(1, _SAMPLES_AT_ONCE // max(1, shape[1]))
    with np.errstate(divide="ignore", invalid="ignore"):  # A row without pairs scores NaN.
        parts = [
            statistic(*_pairs(modelled[start : start + rows], measured[start : start + rows]))
            for start in range(0, max(1, shape[0]), rows)
        ]
    return {
        name: np.concatenate([part[name] for part in parts]).reshape((*kept, *first.shape[1:]))
        for name, first in parts[0].items()
    }


def _pairs(modelled: np.ndarray, measured: np.ndarray) -> list[np.ndarray]:
    """Both in double precision, NaN unless both are finite, and at least one sample long."""
    paired = np.isfinite(modelled) & np.isfinite(measured)
    useful = paired.any(axis=0)
    if not useful.any():
        return [np.full((len(paired), 1), np.nan)] * 2
    arrays = (np.where(paired, values, np.float64("nan")) for values in (modelled, measured))
    return [values.compress(useful, axis=1) for values in arrays]
