"""Writing results: never over something unasked, and never in part."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from beamcube.errors import BeamcubeError


def check_free(path: Path, overwrite: bool, *, may_be_folder: bool = False) -> None:
    """Refuse, before the work is done, a path that cannot or must not be written."""
    if path.is_dir() and not may_be_folder:
        raise BeamcubeError(f"{path} is a folder, and not one to replace. Choose another output.")
    if path.exists() and not overwrite:
        raise BeamcubeError(
            f"{path} exists. Choose another output, or set overwrite (--overwrite)."
        )
    if blocker := next((parent for parent in path.parents if parent.is_file()), None):
        raise BeamcubeError(
            f"{blocker} is a file, where a folder is needed. Choose another output."
        )


@contextmanager
def whole(path: Path) -> Iterator[Path]:
    """A draft that takes the place of `path` once it is complete. For a file, that is atomic."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid4().hex[:12]}.{path.name}")
    try:
        yield draft
        if draft.is_dir() or path.is_dir():
            _remove(path)
        draft.replace(path)
    finally:
        _remove(draft)


def write_whole(path: Path, data: bytes) -> None:
    with whole(path) as draft:
        draft.write_bytes(data)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
