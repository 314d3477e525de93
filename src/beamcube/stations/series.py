"""Time series in tables: ordinary CSV and xlsx, PANGAEA, MIDC, DWD and Campbell TOA5."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import tzinfo
from functools import reduce

import numpy as np
import pandas as pd

from beamcube.errors import BeamcubeError
from beamcube.sources.zones import zone
from beamcube.stations import columns, stamps
from beamcube.stations.files import Text
from beamcube.stations.options import Options, Recording, doubt
from beamcube.stations.tables import Table, decimal_mark, numbers, plain, read_table, words

_US_CLOCKS = {"est": -5, "cst": -6, "mst": -7, "pst": -8, "akst": -9, "hst": -10}
_TIME_WORDS = {
    "year": "year yyyy yr jahr annee ano",
    "month": "month mo monat mois mes",
    "day": "day dd dy tag jour dia",
    "ordinal": "doy jday dayofyear julianday",
    "hour": "hour hh hr stunde heure hora",
    "minute": "minute min mn minuto",
    "second": "second sec ss",
    "clock": "time local hhmm zeit uhrzeit utc gmt " + " ".join(_US_CLOCKS),
    "date": "date datetime timestamp datum messdatum zeitstempel fecha data epoch unixtime",
}
_ROLES = {word: role for role, synonyms in _TIME_WORDS.items() for word in synonyms.split()}
# By the number of columns: a stamp; date and clock; year, day of year and clock; year to second.
_JOINTS = {1: [""], 2: ["", " "], 3: ["", " day ", " "], 4: ["", "-", "-", " ", ":", ":"]}
# A signed decimal number after a name. Hemisphere letters, minutes and commas are not attempted.
_NUMBER = (
    r" *(?:\((?:deg\w*|m|°)\))? *[:=,;\t] *([+-]?\d+(?:\.\d+)?)"
    r"(?![\d.]|,\d| *(?:°|deg\w*)? *(?:[sw]|south|west)\b| *° *\d)"
)
_TITLE_FACTS = {
    "latitude": re.compile(rf"\blatitude{_NUMBER}"),
    "longitude": re.compile(rf"\blongitude{_NUMBER}"),
    "altitude": re.compile(rf"\b(?:altitude|elevation){_NUMBER}(?!\s*f)"),
}
_UTC = r"(?<![a-z])(?:utc|gmt)(?![a-z])(?: ?[+-] ?\d[\d:.]*)?"


def _midc_choices() -> set[str]:
    from pvlib.iotools.midc import MIDC_VARIABLE_MAP

    return {plain(header) for site in MIDC_VARIABLE_MAP.values() for header in site}


@dataclass(frozen=True)
class Convention:
    """What a producer's tables leave unsaid."""

    sign: str = ""
    """A pattern in the title or the header, whose names are joined by bars."""
    label: str | None = None
    timezone: str | None = None
    units: str | None = None
    preferred: Callable[[], Collection[str]] = tuple


def _having(*names: str) -> str:
    return "^" + "".join(rf"(?=.*\|({name})\|)" for name in names)


_CONVENTIONS = (
    Convention(r"^/\* data description", "start", "UTC"),  # PANGAEA
    Convention(r"^\W*toa5", "end"),
    Convention(_having("mess.?datum", "[gd]s.?10"), "end", "UTC", "J/cm2"),  # DWD
    Convention(_having("[gd]s.?10"), units="J/cm2"),  # DWD's columns under other stamps
    Convention(
        _having(r"doy|date \(mm/dd/yyyy\)", "|".join(_US_CLOCKS)), "end", preferred=_midc_choices
    ),
    Convention(),
)


def read_series(text: Text, options: Options) -> Recording:
    named = {plain(header) for header in options.columns.values()}
    table = read_table(text, lambda n: bool(_role(n) or columns.meaning(n) or plain(n) in named))
    signs = plain(f"{table.title}|{'|'.join(table.names)}|")
    convention = next(c for c in _CONVENTIONS if re.search(c.sign, signs))
    skip = next((i for i, row in enumerate(table.rows) if _has_data(row)), None)
    if skip is None:
        raise BeamcubeError(f"{text.name} has no rows of data below its header.")
    # A column is described by its name together with the rows of units below it.
    notes = [
        " ".join([name, *(row[i] for row in table.rows[:skip] if i < len(row))])
        for i, name in enumerate(table.names)
    ]
    chosen = columns.choose(text.name, table.names, options, convention.preferred())
    layout = _time_layout(table, notes, table.rows[skip], options)
    about_time = plain(" ".join(notes[part] for part in layout if isinstance(part, int)))
    fields, values = _read_rows(table, layout, chosen, skip, options)

    order = options.date_order or _order_in(about_time)
    local, order = stamps.calendar(text.name, fields, order)
    if (impossible := np.isnat(local)).any():
        cause = "there is no such date" + (f" in the order {order!r}" if order else "")
        raise table.error(values.index[impossible][0], f"{cause}. Mend it, or set `date_order`.")
    times = local - fields["offset"].astype("m8[m]")
    if (naive := ~fields["zoned"]).any():
        told = _zone_in(about_time, table.title) or convention.timezone
        times[naive] = stamps.to_utc(text.name, local[naive], clock(text.name, told, options))

    title = table.title.casefold().replace('"', "")
    facts: dict[str, object] = {
        key: float(found[1]) for key, form in _TITLE_FACTS.items() if (found := form.search(title))
    }
    facts["label"] = convention.label or _label_in(about_time, fields)
    usual = convention.units or _sole_unit(table.title)
    units = {name: columns.unit_in(notes[i]) or usual for name, i in chosen.items()}
    told_units = {name: unit for name, unit in units.items() if unit}
    return Recording(values.set_axis(pd.DatetimeIndex(times)), told_units, facts, order)


def clock(source: str, told: str | None, options: Options) -> tzinfo:
    """The zone of stamps without an offset. The user's word goes before the file's."""
    if options.timezone is None:
        if told is None:
            raise BeamcubeError(
                f"{source} does not tell its time zone. Set `timezone`: 'UTC', a fixed offset "
                "such as 'UTC+1', or, for a clock with daylight saving, a name like 'Europe/Paris'."
            )
        return zone(told)
    given = zone(options.timezone)
    if told is not None and given.utcoffset(None) != zone(told).utcoffset(None):
        doubt(f"{source} says it is in {told.upper()}, but is read in {given} as `timezone` asks.")
    return given


def _role(name: str) -> str | None:
    parts = words(re.sub(r"[\[(].*", "", name))
    if "zone" in parts:
        return None
    zoneless = [word for word in parts if word not in ("utc", "gmt", "local")]
    whole = _ROLES.get("".join(zoneless) or "".join(parts))
    roles = {_ROLES.get(word) for word in parts if word not in _US_CLOCKS}
    return whole or next((role for role in ("date", "clock") if role in roles), None)


def _has_data(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    return any(re.match(r"[+-]?\d[^a-z]*$", cell) or stamps.match(cell) for cell in filled)


def _time_layout(
    table: Table, notes: list[str], row: list[str], options: Options
) -> list[int | str]:
    """Positions of the columns that make up a stamp, and the text that joins them."""
    source = table.text.name
    if given := options.columns.get("time"):
        headers = [given] if given in table.names else re.split(r"\s+\+\s+", given)
        positions = [columns.locate(source, table.names, header) for header in headers]
        joints = _JOINTS[min(len(positions), 4)]
        return [part for pair in zip(joints, positions, strict=False) for part in pair]
    cells = {i: cell.removesuffix(".0") for i, cell in enumerate(row[: len(table.names)])}
    roles = {i: _role(table.names[i]) for i in cells}
    for i in (i for i in cells if plain(table.names[i]).partition(".")[0] == "mm"):
        roles[i] = "minute" if roles.get(i - 1) == "hour" else "month"
    first = {role: i for i, role in reversed(roles.items()) if role}
    dates = [
        i
        for i, cell in cells.items()
        if (roles[i] in ("date", "clock") or not re.fullmatch(r"[\d.,]*", cell))
        and stamps.parse(np.array([cell or "-"]))["valid"][0]
    ]
    clocks = [i for i, cell in cells.items() if i not in dates and re.match(r"\d\d?:\d\d", cell)]
    # A clock without a colon is known by its name alone, and "Process time" is not one.
    named = [i for i in cells if i not in dates and roles[i] == "clock"]
    clocks = clocks or [i for i in named if all(map(_role, words(table.names[i])))]
    time: list[int | str] = [" ", _only(table, notes, clocks)] if clocks else []
    if "hour" in first and first["hour"] not in dates and not clocks:
        time = [" ", first["hour"]]
        for role in ("minute", "second"):
            time += [":", first[role]] if role in first else []
    if dates:
        timed = [i for i in dates if re.search(r"\d:\d|\d{10}|^\d{5}[.,]\d", cells[i])]
        date = _only(table, notes, timed or dates)
        complete = timed and not all(_at_midnight(r[date]) for r in table.rows if len(r) > date)
        return [date] if complete else [date, *time]
    if {"year", "month", "day"} <= first.keys():
        return [first["year"], "-", first["month"], "-", first["day"], *time]
    if {"year", "ordinal"} <= first.keys():
        return [first["year"], " day ", first["ordinal"], *time]
    raise BeamcubeError(
        f"{source}: no time stamp is recognised in the row {row[:8]}. Write stamps like "
        "2024-06-01 12:00, or name their columns, as in columns={'time': 'Day + Clock'}."
    )


def _at_midnight(cell: str) -> bool:
    return not cell[:1].isdigit() or bool(re.search(r"[ T]00?:00(:00)?$", cell))


def _only(table: Table, notes: list[str], rivals: list[int]) -> int:
    """Of several columns of times, the one in UTC, or the start of a start and an end."""
    for pattern in ("", _UTC, r"start|begin"):
        found = [i for i in rivals if re.search(pattern, plain(notes[i]))]
        if len(found) == 1:
            return found[0]
    names = [table.names[i] for i in rivals]
    raise BeamcubeError(
        f"{table.text.name}: {names} could each be the time. "
        f"Choose, as in columns={{'time': {names[0]!r}}}."
    )


def _read_rows(
    table: Table, layout: list[int | str], chosen: dict[str, int], skip: int, options: Options
) -> tuple[np.ndarray, pd.DataFrame]:
    """The stamps' fields and the values, indexed by line."""
    sample = [row[i] for row in table.rows[skip:] for i in chosen.values() if i < len(row)]
    certain = options.decimal or decimal_mark(sample, guess=False)
    decimal = certain or decimal_mark(sample) or "."
    numeric = set(range(len(table.names))) - set(layout)
    if decimal == table.separator:  # pandas cannot be told so, and would take 1.234 as it stands.
        numeric -= set(chosen.values())
    fields, frames = [], []
    for chunk in table.chunks(numeric, decimal, skip):
        parts = (_texts(chunk[part]) if isinstance(part, int) else part for part in layout)
        texts = np.asarray(reduce(np.strings.add, parts))
        parsed = stamps.parse(texts)
        timed = parsed["valid"]
        values = pd.DataFrame(index=chunk.index)
        for name, i in chosen.items():
            values[name], garbled = numbers(chunk[i], certain)
            for line in chunk.index[garbled & timed][:1]:
                cause = f"{chunk.at[line, i]!r} in column {table.names[i]!r} is not a number"
                raise table.error(line, f"{cause}. Mend it, or set `decimal` to '.' or ','.")
        orphans = ~timed & values.notna().any(axis=1)
        for line, stamp in zip(chunk.index[orphans], texts[orphans].tolist(), strict=True):
            if not re.match(r"#|[^\W\d]{3}\D*$", stamp):
                cause = f"{stamp.strip()!r} is not a time stamp"
                raise table.error(line, f"{cause}. Write it like 2024-06-01 12:00.")
            doubt(f"{table.text.name}, line {line}: left out the row {stamp.strip()!r}.")
        fields.append(parsed[timed])
        frames.append(values[timed])
    values = pd.concat(frames)
    if values.empty:
        raise BeamcubeError(f"{table.text.name} has no row with a stamp like 2024-06-01 12:00.")
    if not certain:
        _check_thousands(table, values)
    return stamps.settle_bare_clocks(np.concatenate(fields)), values


def _texts(cells: pd.Series) -> np.ndarray:
    if any(str(cell).endswith(".0") for cell in cells[:10]):  # Whole numbers saved as floats.
        cells = cells.str.removesuffix(".0")
    texts = np.strings.strip(cells.to_numpy(object, na_value="").astype(f"U{stamps.WIDTH}"))
    return texts.astype(f"U{max(np.strings.str_len(texts).max(), 1)}")


def _check_thousands(table: Table, values: pd.DataFrame) -> None:
    """Among whole numbers in the hundreds, 1.012 is more likely a thousand and twelve."""
    for name, column in values.items():
        broken = column[column % 1 > 0]
        if len(broken) and broken.between(1, 10).all() and column.max() > 500:
            raise table.error(
                broken.index[0],
                f"{name} may be {broken.iloc[0]:g} or {broken.iloc[0] * 1000:g}. "
                "Set `decimal` to the file's decimal mark, '.' or ','.",
            )


def _order_in(about_time: str) -> str | None:
    hint = re.search(r"(?<![a-z])(dd?|tt|jj|mm?)[-/.](dd?|mm?)[-/.](yy|jj|aa)", about_time)
    return ("mdy" if hint[1].startswith("m") else "dmy") if hint else None


def _zone_in(about_time: str, title: str) -> str | None:
    if found := re.search(_UTC, about_time):
        return found[0]
    # "CST" is China's as well, so these count only in the layouts of MIDC.
    if (last := about_time.rpartition(" ")[2]) in _US_CLOCKS and re.search("doy|mm/dd", about_time):
        return f"UTC{_US_CLOCKS[last]}"
    found = re.search(rf"time ?zone\W+({_UTC})", plain(title))
    return found[1] if found else None


def _label_in(about_time: str, fields: np.ndarray) -> str | None:
    said = set(words(about_time))
    if said & {"start", "begin", "beginning"}:
        return "start"
    return "end" if said & {"end", "ending"} or (fields["seconds"] == 86400).any() else None


def _sole_unit(title: str) -> str | None:
    """The unit that a title gives for the table, as opposed to that of a figure which it quotes."""
    parts = re.split(r"[\n,;\t]", re.sub(r"\d +[kMm]?[WJ]", " ", title))
    units = set(map(columns.unit_in, parts)) - {None}
    return units.pop() if len(units) == 1 else None
