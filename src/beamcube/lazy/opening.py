"""Satellite files as a lazy DataArray."""

import json
import os
import uuid
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from beamcube.errors import BeamcubeError, unknown
from beamcube.lazy.time_axis import interval_coordinate
from beamcube.physics.timing import Label
from beamcube.sources.archive import Archive, UnreadableFile, open_archive, warn_skipped
from beamcube.sources.coordinates import find_grid
from beamcube.sources.delays import Constant
from beamcube.sources.grid import LATITUDE, LONGITUDE, Grid
from beamcube.sources.listing import Inputs, absolute, as_typed
from beamcube.sources.options import Reading

OPENED_FROM = "beamcube_opened_from"
"""The key, in the encoding of GHI, of its inputs and options. Arithmetic drops it, rightly."""

_CHUNK_CELLS = 1 << 24  # 64 MiB of float32.
_CHUNK_FILES = 96  # So that the files of even a small box are read in parallel.
_EAGER_CELLS = 1 << 22  # Larger 2-D coordinates are lazy.

_GHI = {
    "standard_name": "surface_downwelling_shortwave_flux_in_air",
    "long_name": "global horizontal irradiance",
    "units": "W m-2",
    "grid_mapping": "crs",
}
_SCAN_DELAY = {"long_name": "time from the stamp to the observation of the pixel", "units": "s"}


def open_ghi(
    inputs: Inputs,
    *,
    bbox: tuple[float, float, float, float] | None = None,
    start: str | None = None,
    end: str | None = None,
    product: str | None = None,
    variable: str | None = None,
    units: str | None = None,
    label: Label | None = None,
    interval: str | None = None,
    scan_delay: float | str | os.PathLike[str] | None = None,
    skip_unreadable: bool = False,
    chunks: Mapping[str, int] | None = None,
) -> xr.DataArray:
    """Open grids of global horizontal irradiance, without reading a pixel.

    Parameters
    ----------
    inputs
        A file, a glob, a folder or a Zarr store, or a list of them.
    bbox
        West, south, east and north, in degrees.
    start, end
        ISO times, both included. A date or a month as `end` includes all of it.
    product, variable, units, label, interval
        Overrides for what is worked out from the files, which `beamcube inspect` shows.
    scan_delay
        Seconds, the name of a scan rule, or a grid of delays as "file.nc:variable".
    skip_unreadable
        Treat files that cannot be read as missing slots, with a warning for each.
    chunks
        Dask chunk sizes by dimension, -1 for all of it. By default a chunk holds whole images.

    Returns
    -------
    `ghi` in W m-2 on a regular time axis, NaN where missing, on the grid of the source. Its timing
    travels in the coordinates `interval` and `scan_delay`, and its projection in `crs`.
    """
    reading = Reading(
        bbox=bbox,
        start=start,
        end=end,
        product=product,
        variable=variable,
        units=units,
        label=label,
        interval=interval,
        scan_delay=os.fspath(scan_delay) if isinstance(scan_delay, os.PathLike) else scan_delay,
        skip_unreadable=skip_unreadable,
    )
    paths = as_typed(inputs)
    ghi = as_array(open_archive(paths, reading), chunks or {})
    ghi.encoding[OPENED_FROM] = json.dumps([absolute(paths), asdict(reading)], default=str)
    return ghi


def as_array(archive: Archive, chunks: Mapping[str, int]) -> xr.DataArray:
    sizes = _chunk_sizes(archive, chunks)
    shape = (archive.times.size, *archive.grid.shape)
    attrs: dict[str, Any] = _GHI | {"source": archive.source}
    if archive.header.calibration:
        attrs["ghi_calibration"] = archive.header.calibration
    if archive.product.false_zeros:
        attrs["false_zeros"] = 1
    return xr.DataArray(
        _lazy("ghi", partial(_read, archive), shape, tuple(sizes.values())),
        dims=tuple(sizes),
        coords=_coordinates(archive, tuple(sizes.values())[1:]),
        name="ghi",
        attrs=attrs,
    )


def grid_of(data: xr.DataArray | xr.Dataset) -> Grid:
    """The grid under an array or a dataset, whatever the order and the names of its dimensions."""
    members = list(data.data_vars.values()) if isinstance(data, xr.Dataset) else [data]
    hints = (m.attrs.get("grid_mapping") or m.encoding.get("grid_mapping") for m in members)
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    in_memory = all(data[name].chunks is None for name in data.coords)
    return find_grid(variables, data.dims, next(filter(None, hints), ""), verify=in_memory).grid


def _chunk_sizes(archive: Archive, wanted: Mapping[str, int]) -> dict[str, int]:
    """Whole images, since most products compress each as one piece, and whole days if they fit."""
    sizes = dict(zip(("time", *archive.grid.dims), (0, *archive.grid.shape), strict=True))
    if not isinstance(wanted, Mapping):
        raise BeamcubeError(f"chunks is {wanted!r}. Give sizes by dimension, like {{'time': 96}}.")
    for dim, size in wanted.items():
        if dim not in sizes:
            raise unknown("dimension in chunks", dim, sizes)
        if not isinstance(size, int | np.integer) or not (size > 0 or size == -1):
            raise BeamcubeError(f"chunks has {size!r} for {dim}. Give a positive size, or -1.")
        sizes[dim] = min(size, sizes[dim] or size) if size > 0 else sizes[dim] or -1
    if not sizes["time"]:
        _, height, width = sizes.values()
        per_file = archive.slots.indices.max() + 1
        slots = int(max(1, min(_CHUNK_CELLS // (height * width), _CHUNK_FILES * per_file)))
        day = 86400 // archive.timing.interval
        sizes["time"] = slots - slots % day or slots
    return sizes


def _coordinates(archive: Archive, chunks: tuple[int, ...]) -> dict[str, Any]:
    grid = archive.grid

    def plane(name: str, read: Callable[..., np.ndarray], attrs: dict[str, str]) -> xr.Variable:
        if grid.shape[0] * grid.shape[1] > _EAGER_CELLS:
            return xr.Variable(grid.dims, _lazy(name, read, grid.shape, chunks), attrs)
        return xr.Variable(grid.dims, read(slice(None), slice(None)), attrs)

    time = archive.times.astype("datetime64[ns]")
    coords: dict[str, Any] = {"time": ("time", time, {"standard_name": "time", "axis": "T"})}
    coords |= {name: (name, values, attrs) for name, (values, attrs) in grid.axes.items()}
    if "lat" not in coords:
        coords["lat"] = plane("lat", partial(_locate, grid, 0), LATITUDE)
        coords["lon"] = plane("lon", partial(_locate, grid, 1), LONGITUDE)
    if isinstance(archive.delay, Constant):
        coords["scan_delay"] = ((), np.float32(archive.delay.seconds), _SCAN_DELAY)
    else:
        coords["scan_delay"] = plane("scan_delay", archive.scan_delay, _SCAN_DELAY)
    coords["crs"] = ((), np.int32(0), grid.grid_mapping)
    coords["interval"] = interval_coordinate(archive.timing)
    return coords


def _locate(grid: Grid, which: int, rows: slice, columns: slice) -> np.ndarray:
    return grid.locate(rows, columns)[which]


def _read(archive: Archive, slots: slice, rows: slice, columns: slice) -> np.ndarray:
    times = archive.times[slots]
    values = np.full((times.size, *archive.grid.cut(rows, columns).shape), np.nan, np.float32)
    part, pending = archive.during(times[0], times[-1]), times
    while pending.size:
        try:
            for image in part.images(pending, rows, columns):
                values[times.searchsorted(image.time)] = image.decoded()
                pending = pending[pending.searchsorted(image.time, "right") :]
            break
        except UnreadableFile as error:
            if not archive.header.reading.skip_unreadable:
                raise
            warn_skipped(error)
            part = part.without(error.path)
    return values


@dataclass(frozen=True)
class _Source:
    """An array that reads what it is asked for, so that dask can push selections down to it."""

    read: Callable[..., np.ndarray]
    shape: tuple[int, ...]
    dtype = np.dtype(np.float32)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        index = (*index, *[slice(None)] * (self.ndim - len(index)))
        picks = [np.arange(size)[part] for size, part in zip(self.shape, index, strict=True)]
        shape = [pick.size for pick in picks if pick.ndim]
        if not all(shape):
            return np.empty(shape, self.dtype)
        values = self.read(*(slice(int(pick.min()), int(pick.max()) + 1) for pick in picks))
        for axis, pick in enumerate(picks):
            if (np.diff(pick.ravel()) != 1).any():
                values = values.take(pick - pick.min(), axis)
        return values.reshape(shape)


def _lazy(
    name: str, read: Callable[..., np.ndarray], shape: tuple[int, ...], chunks: tuple[int, ...]
) -> da.Array:
    meta = np.empty((0,) * len(shape), np.float32)
    key = f"open-{name}-{uuid.uuid4().hex}"  # Files change, so two openings are never the same.
    return da.from_array(_Source(read, shape), chunks, name=key, meta=meta)
