"""How the images of one variable lie in a file, and the window of them that is wanted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from beamcube.errors import BeamcubeError
from beamcube.sources.coordinates import find_grid, native_grid
from beamcube.sources.grid import ALL, Box, Grid, LatLonGrid
from beamcube.sources.variables import File, Variable, text

_NATIVE = ("PROJECTION_NAME", "CFAC", "LFAC", "COFF", "LOFF")
_TIME_NAMES = ("valid_time", "time", "t")


@dataclass(frozen=True)
class Window:
    """Rows and columns of a source. Columns past its last one continue from its first."""

    rows: range
    columns: range

    def part(self, rows: slice, columns: slice) -> "Window":
        return Window(self.rows[rows], self.columns[columns])

    def of(self, grid: Grid) -> Grid:
        """These cells of the source's whole grid."""
        rows = slice(self.rows.start, self.rows.stop)
        if isinstance(grid, LatLonGrid):
            return grid.cut(rows, np.array(self.columns) % grid.shape[1])
        return grid.cut(rows, slice(self.columns.start, self.columns.stop))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)


def cut_to_box(grid: Grid, bbox: Box | None) -> tuple[Grid, Window]:
    """The part of a grid that covers a box, and where it lies in the whole."""
    rows, columns, first = ALL, ALL, 0
    height, width = grid.shape
    if bbox is not None:
        if isinstance(grid, LatLonGrid):
            grid, first = grid.turned_to(bbox[0])
        rows, columns = grid.window(bbox)
    return grid.cut(rows, columns), Window(
        range(height)[rows], range(first, first + width)[columns]
    )


@dataclass(frozen=True)
class Layout:
    """Which axis of a variable is which. Any others have a length of one."""

    row_axis: int
    column_axis: int
    time_axis: int | None = None

    def read(self, variable: Variable, window: Window, slots: slice = ALL) -> np.ndarray:
        """Stored values as (slot, row, column)."""
        width = variable.shape[self.column_axis]
        first, count = window.columns.start % width, len(window.columns)
        across_seam = first + count > width
        index = [slice(0, 1)] * len(variable.shape)
        index[self.row_axis] = slice(window.rows.start, window.rows.stop)
        index[self.column_axis] = ALL if across_seam else slice(first, first + count)
        order = [self.row_axis, self.column_axis]
        if self.time_axis is not None:
            index[self.time_axis] = slots
            order.insert(0, self.time_axis)
        others = [axis for axis in range(len(index)) if axis not in order]
        values = np.asarray(variable[tuple(index)]).transpose(others + order)
        slot_count = 1 if self.time_axis is None else values.shape[-3]
        values = values.reshape(slot_count, *values.shape[-2:])
        return values.take(window.columns, axis=2, mode="wrap") if across_seam else values


@dataclass(frozen=True)
class Structure:
    """A variable's layout, and the names of the things in its file that place it."""

    variable: str
    layout: Layout
    shape: tuple[int, int]
    coordinates: tuple[str, ...]
    mapping: str | None
    time: str | None

    def signature(self, file: File) -> list[Any] | None:
        """What is cheap to read, and equal between two files only if their structure is."""
        names = (self.variable, *self.coordinates, self.mapping, self.time)
        if not all(name in file.variables for name in names if name):
            return None
        variable = file.variables[self.variable]
        signs: list[Any] = [
            [size for axis, size in enumerate(variable.shape) if axis != self.layout.time_axis],
            [_dimensions(file.variables[name]) for name in (self.variable, *self.coordinates[:1])],
            variable.attrs.get("cell_methods"),
        ]
        for name in self.coordinates:
            coordinate = file.variables[name]
            middle = (slice(size // 2, size // 2 + 1) for size in coordinate.shape[:-1])
            attrs = coordinate.attrs
            signs += [np.asarray(coordinate[(*middle, ALL)]).tobytes()]
            signs += [attrs.get("scale_factor"), attrs.get("add_offset")]
        if self.mapping:
            signs.append(repr(dict(file.variables[self.mapping].attrs)))
        if not self.coordinates:
            signs += [file.attrs.get(key) for key in _NATIVE]
        return signs


def _dimensions(variable: Variable) -> Any:
    """The numbers that netCDF-4 gives to dimensions, which are far quicker to read than names."""
    numbers = variable.attrs.get("_Netcdf4Coordinates")
    return variable.dims if numbers is None else numbers


def find_structure(file: File, name: str, *, degrees: bool = False) -> tuple[Structure, Grid, str]:
    """The structure and the grid of a variable, and the evidence for the grid."""
    variable = file.variables[name]
    dims = variable.dims
    if variable.dtype.kind not in "iuf":
        raise BeamcubeError(f"{name} does not hold numbers. Choose another variable.")
    if len(dims) == 2 and all(key in file.attrs for key in _NATIVE):
        grid = native_grid(file.attrs, variable.shape)
        structure = Structure(name, Layout(0, 1), grid.shape, (), None, None)
        return structure, grid, "the attributes " + ", ".join(_NATIVE)
    hint = text(variable.attrs, "grid_mapping")
    found = find_grid(file.variables, dims, hint, degrees=degrees)
    time = _time_variable(file, set(dims) - set(found.dims))
    along = [dim for dim in (file.variables[time].dims if time else ()) if dim in dims]
    for dim, size in zip(dims, variable.shape, strict=True):
        if size != 1 and dim not in (*found.dims, *along):
            raise BeamcubeError(
                f"{name} has {size} values along {dim}, which is neither space nor a CF time. "
                "Select one of them and save that, or give them units like 'hours since 2024-1-1'."
            )
    layout = Layout(*(dims.index(dim) for dim in (*found.dims, *along)))
    structure = Structure(name, layout, found.grid.shape, found.sources, found.mapping, time)
    sources = ", ".join(filter(None, (*found.sources, found.mapping)))
    return structure, found.grid, f"the variables {sources}{found.remark}"


def _time_variable(file: File, dims: set[str]) -> str | None:
    """The time along one of `dims`, or else the single time of the file."""
    ranks = {}
    for name, variable in file.variables.items():
        if len(variable.shape) > 1 or " since " not in text(variable.attrs, "units").lower():
            continue
        usual = name.lower() in _TIME_NAMES or text(variable.attrs, "standard_name") == "time"
        along = bool(dims & set(variable.dims))
        if along or (usual and variable.shape in ((), (1,))):
            ranks[name] = (along, name == "valid_time", usual)
    return max(ranks, key=ranks.__getitem__, default=None)
