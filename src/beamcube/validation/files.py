"""Writing results: never over a file unasked, never in part, and with names kept as text."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from beamcube.errors import BeamcubeError


def check_free(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise BeamcubeError(f"{path} is a folder. Name a file.")
    if path.exists() and not overwrite:
        raise BeamcubeError(f"{path} exists. Choose another output, or set overwrite.")
    if blocker := next((parent for parent in path.parents if parent.is_file()), None):
        raise BeamcubeError(
            f"{blocker} is a file, where a folder is needed. Choose another output."
        )


@contextmanager
def whole(path: Path) -> Iterator[Path]:
    """A draft that takes the place of `path` once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """A spreadsheet runs a cell that begins like a formula, and takes unmarked UTF-8 for ANSI."""
    texts = table.select_dtypes(exclude=["number", "bool", "datetime"]).astype("category")
    words = {word for name in texts for word in texts[name].cat.categories} | set(table.columns)
    safe = {word: f"'{word}" if word.lstrip().startswith((*"=+-@",)) else word for word in words}
    table = table.assign(**{name: texts[name].map(safe) for name in texts}).rename(columns=safe)
    encoding = "utf-8" if all(word.isascii() for word in words) else "utf-8-sig"
    table.to_csv(path, index=False, encoding=encoding, lineterminator="\n")
