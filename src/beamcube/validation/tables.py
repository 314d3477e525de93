"""CSV files in which users' names stay text."""

from pathlib import Path

import pandas as pd


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """A spreadsheet runs a cell that begins like a formula, and takes unmarked UTF-8 for ANSI."""
    texts = table.select_dtypes(exclude=["number", "bool", "datetime"]).astype("category")
    words = {word for name in texts for word in texts[name].cat.categories} | set(table.columns)
    safe = {word: f"'{word}" if word.lstrip().startswith((*"=+-@",)) else word for word in words}
    table = table.assign(**{name: texts[name].map(safe) for name in texts}).rename(columns=safe)
    encoding = "utf-8" if all(word.isascii() for word in words) else "utf-8-sig"
    table.to_csv(path, index=False, encoding=encoding, lineterminator="\n")
