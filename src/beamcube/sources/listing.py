"""From what the user typed to the files that are meant."""

# Paths are strings here: an archive has a million of them, and Path objects are slow to make.
# ruff: noqa: PTH100, PTH109, PTH111, PTH112, PTH113, PTH118, PTH207

import glob
import os
import re
from collections.abc import Iterable

from beamcube.errors import BeamcubeError
from beamcube.sources.files import ZARR_MARKERS

Inputs = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_DATA = re.compile(r"(\.(nc4?|cdf|netcdf|h5|hdf5?|he5)|^HDF5_[^.]+)(\.bz2|\.gz)?$", re.IGNORECASE)
_CLUTTER = re.compile(
    r"^\.|\.(part|partial|filepart|crdownload|download|tmp|aria2|md5|sha\d+|xml|txt|md|pdf"
    r"|html?|json|csv|toml|log|png)$",
    re.IGNORECASE,
)


def base_name(path: str) -> str:
    return path.rpartition(os.sep)[2]


class NoInput(BeamcubeError):
    """There are no files, or none for the period."""


def as_typed(inputs: Inputs) -> list[str]:
    items = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    try:
        typed = [os.fspath(item) for item in items]
    except TypeError:
        raise BeamcubeError(
            f"The input is a {type(inputs).__name__}. Give a path, a glob, a folder or a list."
        ) from None
    if not typed:
        raise BeamcubeError("No input is given. Name a file, a glob, a folder or a Zarr store.")
    return typed


def absolute(paths: Iterable[str]) -> list[str]:
    here = os.getcwd()
    return [os.path.normpath(os.path.join(here, os.path.expanduser(path))) for path in paths]


def list_files(inputs: Inputs) -> list[str]:
    """The absolute paths of the files and Zarr stores in `inputs`, each once, in order."""
    typed, files = as_typed(inputs), set()
    for item, path in zip(typed, absolute(typed), strict=True):
        files.update([path] if os.path.isfile(path) else _expand(item, path))
    # A shell's * brings along what a folder's listing would have left out.
    return sorted([f for f in files if not _CLUTTER.search(base_name(f))] or files)


def _expand(item: str, path: str) -> list[str]:
    if "://" in item:
        raise BeamcubeError(f"{item} is an address. Download or mount it, and give its path.")
    if os.path.isdir(path):
        files, stores = _walk(path)
    else:
        files, stores = [], []
        for match in glob.glob(os.path.expanduser(item), recursive=True):
            match = os.path.abspath(match)
            found = _walk(match) if os.path.isdir(match) else ([match], [])
            files += found[0]
            stores += found[1]
    if not files and not stores:
        problem = "holds no netCDF, HDF5 or Zarr data" if os.path.isdir(path) else "matches no file"
        raise NoInput(f"The input {item} {problem}. Check the path.")
    return files or stores  # A store among source files is the output of an earlier run.


def _walk(top: str) -> tuple[list[str], list[str]]:
    """The data files and the Zarr stores at or below a folder."""
    files, stores, seen = [], [], set()
    for folder, folders, names in os.walk(top, followlinks=True, onerror=_refuse_folder):
        real = os.path.realpath(folder)
        if real in seen:
            folders.clear()
        elif any(marker in names for marker in ZARR_MARKERS):
            stores.append(folder)
            folders.clear()
        else:
            folders[:] = [name for name in folders if not name.startswith((".", "lost+found"))]
            files += [folder + os.sep + n for n in names if n[0] != "." and _DATA.search(n)]
        seen.add(real)
    return files, stores


def _refuse_folder(error: OSError) -> None:
    raise BeamcubeError(f"Cannot list {error.filename}: {error.strerror}. Check its permissions.")
