"""Long tables as text, far sooner than by pandas: each distinct value is formatted only once."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd

Column = np.ndarray | str
"""Bytes for each row, or one text for all."""

_ROWS_AT_ONCE = 1 << 14
_FORMULA = "=", "+", "-", "@"


def numbers(values: Any, digits: int = 0, missing: str = "") -> np.ndarray:
    steps = np.rint(np.asarray(values, float) * 10**digits)
    return _each(steps, _spelling(digits), missing)


def moments(times: np.ndarray) -> np.ndarray:
    """In ISO 8601, and marked as UTC."""
    days, seconds = np.divmod(times.astype("M8[s]").astype(np.int64), 86400)
    dates = np.arange(days.min(), days.max() + 1).astype("M8[D]").astype("S10")[days - days.min()]
    return np.strings.add(dates, _each(seconds, lambda s: f"{np.datetime64(s, 's')}Z"[10:]))


def text(words: object) -> str:
    """On one line, and such that no spreadsheet runs it."""
    line = " ".join("".join(c if c.isprintable() else " " for c in str(words)).split())
    return f"'{line}" if line.startswith(_FORMULA) else line


def in_ascii(words: object) -> str:
    letters = unicodedata.normalize("NFKD", str(words).replace("°", ""))
    return "".join(c if c.isascii() else "?" for c in letters if not unicodedata.combining(c))


def quoted(words: object) -> str:
    cell = text(words)
    return '"' + cell.replace('"', '""') + '"' if set(cell) & set(',;"') else cell


def lines(columns: Iterable[Column]) -> Iterator[bytes]:
    """The rows, with commas between their cells."""
    cells: list[np.ndarray] = []
    for column in columns:
        cells += np.asarray(column.encode() if isinstance(column, str) else column), np.array(b",")
    cells[-1] = np.array(b"\n")
    count = max(cell.size for cell in cells)
    layout = np.dtype([("", cell.dtype) for cell in cells])
    for start in range(0, count, _ROWS_AT_ONCE):
        rows = np.empty(min(_ROWS_AT_ONCE, count - start), layout)
        for field, cell in zip(layout.names or (), cells, strict=True):
            rows[field] = cell[start : start + _ROWS_AT_ONCE] if cell.ndim else cell
        yield rows.tobytes().translate(None, b"\0")  # NumPy pads short cells with zeros.


def _each(values: np.ndarray, spell: Callable[[Any], str], missing: str = "") -> np.ndarray:
    codes, distinct = pd.factorize(values)
    return np.array([*map(spell, distinct.tolist()), missing], "S")[codes]


@cache
def _spelling(digits: int) -> Callable[[float], str]:
    """It remembers, since all columns and sites hold much the same numbers."""
    return lru_cache(1 << 16)(lambda steps: f"{steps / 10**digits:z.{digits}f}")
