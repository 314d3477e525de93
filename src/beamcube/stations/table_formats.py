"""Time series in tables: ordinary CSV and xlsx, PANGAEA, MIDC, DWD and Campbell TOA5."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import tzinfo
from functools import reduce

import numpy as np
import pandas as pd

from beamcube.errors import BeamcubeError, doubt
from beamcube.sources.zones import zone
from beamcube.stations import columns, stamps
from beamcube.stations.files import Text
from beamcube.stations.recording import Options, Recording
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
# A signed decimal number after a name. Anything that may change its meaning, such as minutes, a
# decimal comma or a letter for south or west, leaves the position to the user.
_NUMBER = (
    r" *(?:\((?:deg\w*|m|°)\))? *[:=,;\t] *([+-]?\d+(?:\.\d+)?)(?!,\d) *(?:°|deg\w*\b)? *"
    r"(?=(?:[nem]|north|east|met[er]{2}s?)\b|lat|lon|alt|elev|time|$"
    r"|[*,;\t)\n](?! *(?:[sw]|south|west|ft|feet)\b))"
)
_TITLE_FACTS = {
    "latitude": re.compile(rf"(?<!south )\blatitude{_NUMBER}"),
    "longitude": re.compile(rf"(?<!west )\blongitude{_NUMBER}"),
    "altitude": re.compile(rf"(?<!sun )(?<!solar )\b(?:altitude|elevation){_NUMBER}"),
}
_UTC = r"(?<![a-z])(?:utc|gmt)(?![a-z])(?: ?[+-] ?\d[\d:.]*)?"
_START = r"start|begin"
_OTHER_OFFSET = re.compile(r"[+-] ?\d|\|_\d|plus|minus|summer")
_SAVING = re.compile(r"(?<!no )(?<!without )\b(?:dst\b|daylight sav|summer ?time|sommerzeit)")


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
    earlier_timezone: tuple[str, str] | None = None
    """The day on which `timezone` came into force, and the zone before it."""

    def timezone_of(self, local: np.ndarray) -> str | None:
        """None for stamps on both sides of a change."""
        if self.earlier_timezone:
            day, zone_before = self.earlier_timezone
            if local.min() < np.datetime64(day):
                return zone_before if local.max() <= np.datetime64(day) else None
        return self.timezone


def _having(*names: str) -> str:
    return "^" + "".join(rf"(?=.*\|({name})\|)" for name in names)


_CONVENTIONS = (
    Convention(r"^/\* data description", "start", "UTC"),  # PANGAEA
    Convention(r"^\W*toa5", "end"),
    Convention(  # DWD
        _having("mess.?datum", "[gd]s.?10"),
        "end",
        "UTC",
        "J/cm2",
        earlier_timezone=("2000-01-01", "UTC+1"),
    ),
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
    layout += _half_of_day(layout, table.rows[skip])
    about_time = plain(" ".join(notes[part] for part in layout if isinstance(part, int)))
    fields, values = _read_rows(table, layout, chosen, skip, options)

    order = options.date_order or _order_in(about_time)
    local, order = stamps.calendar(text.name, fields, order)
    if (impossible := np.isnat(local)).any():
        cause = "there is no such date" + (f" in the order {order!r}" if order else "")
        raise table.error(values.index[impossible][0], f"{cause}. Mend it, or set `date_order`.")
    times = local - fields["offset"].astype("m8[m]")
    if (naive := ~fields["zoned"]).any():
        told = _zone_in(about_time, table.title) or convention.timezone_of(local)
        times[naive] = stamps.to_utc(text.name, local[naive], clock(text.name, told, options))

    title = table.title.casefold().replace('"', "")
    facts: dict[str, object] = {
        key: float(found[1]) for key, form in _TITLE_FACTS.items() if (found := form.search(title))
    }
    said = _label_in(about_time, fields)
    if said and options.label not in (None, said):
        doubt(
            f"{text.name} says its stamps mark the {said} of their interval, "
            f"but is read with {options.label!r} as `label` asks."
        )
    facts["label"] = convention.label or said
    units = {} if options.units else _units(table, notes, chosen, convention)
    if "dni" in chosen:
        _check_beam(text.name, table.names[chosen["dni"]], values)
    return Recording(values.set_axis(pd.DatetimeIndex(times)), units, facts, order)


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
    timed = [i for i in dates if re.search(r"\d:\d|\d{10}|^\d{5}[.,]\d", cells[i])]
    edge = r"\bend|_end" if options.label == "end" and timed else _START
    date = _only(table, notes, timed or dates, _UTC, edge) if dates else None
    if date is not None and timed and not _all_midnight(table, date):
        return [date]
    clocks = [i for i, cell in cells.items() if i not in dates and re.match(r"\d\d?:\d\d", cell)]
    # A clock without a colon is known by its name alone, and "Process time" is not one.
    named = [i for i in cells if i not in dates and roles[i] == "clock"]
    clocks = clocks or [i for i in named if all(map(_role, words(table.names[i])))]
    time: list[int | str] = []
    if clocks:
        # A clock in UTC beside a local one may belong to another day than the date's.
        in_utc = date is not None and re.search(_UTC, plain(notes[date]))
        time = [" ", _only(table, notes, clocks, *([_UTC] if in_utc else []), _START)]
    elif "hour" in first and first["hour"] not in dates:
        time = [" ", first["hour"]]
        for role in ("minute", "second"):
            time += [":", first[role]] if role in first else []
    if date is not None:
        return [date, *time]
    if {"year", "month", "day"} <= first.keys():
        return [first["year"], "-", first["month"], "-", first["day"], *time]
    if {"year", "ordinal"} <= first.keys():
        return [first["year"], " day ", first["ordinal"], *time]
    raise BeamcubeError(
        f"{source}: no time stamp is recognised in the row {row[:8]}. Write stamps like "
        "2024-06-01 12:00, or name their columns, as in columns={'time': 'Day + Clock'}."
    )


def _half_of_day(layout: list[int | str], row: list[str]) -> list[int | str]:
    """What to add to a layout if AM or PM stands in a column of its own after the clock."""
    after = int(layout[-1]) + 1
    found = after < len(row) and re.fullmatch(r"[ap]\.?m\.?", row[after].lower())
    return [" ", after] if found else []


def _all_midnight(table: Table, column: int) -> bool:
    cells = (row[column] for row in table.rows if len(row) > column)
    return all(
        re.search(r"[ T]00?:00(:00)?$", cell) for cell in cells if re.search(r"\d:\d|^\d", cell)
    )


def _only(table: Table, notes: list[str], rivals: list[int], *preferences: str) -> int:
    """Of several columns of times, the one that a pattern in `preferences` singles out."""
    for pattern in ("", *preferences):
        found = [i for i in rivals if re.search(pattern, plain(notes[i]))]
        if len(found) == 1:
            return found[0]
    names = [table.names[i] for i in rivals]
    raise BeamcubeError(
        f"{table.text.name}: {names} could each be the time. Choose, as in "
        f"columns={{'time': {names[0]!r}}}, or 'Day + Clock' for a date and a time of day."
    )


def _read_rows(
    table: Table, layout: list[int | str], chosen: dict[str, int], skip: int, options: Options
) -> tuple[np.ndarray, pd.DataFrame]:
    """The stamps' fields and the values, indexed by line."""
    sample = [row[i] for row in table.rows[skip:] for i in chosen.values() if i < len(row)]
    certain = options.decimal or decimal_mark(sample, guess=False)
    decimal = certain or decimal_mark(sample) or "."
    positions = [part for part in layout if isinstance(part, int)]
    numeric = set(range(len(table.names))) - set(positions)
    if decimal == table.separator:  # pandas cannot be told so, and would take 1.234 as it stands.
        numeric -= set(chosen.values())
    fields, frames = [], []
    for chunk in table.chunks(numeric, decimal, skip):
        parts = (_texts(chunk[part]) if isinstance(part, int) else part for part in layout)
        texts = np.asarray(reduce(np.strings.add, parts))
        parsed = stamps.parse(texts)
        timed = parsed["valid"]
        _check_alignment(table, chunk, timed, [*positions, *chosen.values()])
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
    return stamps.settle_clocks(table.text.name, np.concatenate(fields)), values


def _check_alignment(table: Table, chunk: pd.DataFrame, timed: np.ndarray, used: list[int]) -> None:
    """Refuse rows whose cells may stand under other names than their own."""
    if table.separator == " ":
        for line in chunk.index[timed & chunk.iloc[:, -1].isna()][:1]:
            cause = "a cell is absent, and blanks do not show which"
            raise table.error(line, f"{cause}. Write -999 for a missing value.")
    another_row = rf"\n\d.*{re.escape(table.separator)}"
    for _, remarks in chunk.drop(columns=used).select_dtypes(exclude="number").items():
        remarks = remarks.dropna().astype(str)
        for line in remarks.index[remarks.str.contains(another_row)][:1]:
            raise table.error(line, "a quotation mark is left open over the next rows. Remove it.")
    names = [plain(name) for name in table.names]
    for line, *row in chunk[~timed].dropna(how="all").itertuples():
        cells = [plain(cell) if pd.notna(cell) else "" for cell in row]
        is_header = cells[used[0]] == names[used[0]] and any(
            cell in names or columns.meaning(cell) for cell in set(cells) - {"", cells[used[0]]}
        )
        if is_header and any(cells[i] != names[i] for i in used):
            raise table.error(line, "the columns change. Split the file here, and give a glob.")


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


def _check_beam(source: str, header: str, values: pd.DataFrame) -> None:
    """A column named just "Direct" may be on the horizontal, and then adds up with the diffuse."""
    if re.search("norm|[db]ni|bn", plain(header)) or not {"ghi", "dhi"} <= set(values):
        return
    ghi, dni, dhi = (values[name].to_numpy() for name in columns.COMPONENTS)
    sunny = (dhi > 0) & (dni > dhi) & (ghi > 0.1 * np.fmax.reduce(ghi))
    ghi, total = ghi[sunny], (dni + dhi)[sunny]
    # With the sun overhead the normal beam adds up too, so the rows must span much of a day.
    if len(ghi) >= 10 and np.ptp(ghi) > ghi.min() and np.mean(abs(total / ghi - 1) < 0.03) > 0.9:
        doubt(
            f"{source}: {header!r} is read as dni, but equals global less diffuse, as the beam on "
            "the horizontal does. If it is that, leave it out with columns={'dni': None}."
        )


def _units(
    table: Table, notes: list[str], chosen: dict[str, int], convention: Convention
) -> dict[str, str]:
    source = table.text.name
    return {
        name: columns.unit_of(source, name, notes[i])
        or convention.units
        or columns.unit_of_title(source, table.title)
        or "W/m2"
        for name, i in chosen.items()
    }


def _order_in(about_time: str) -> str | None:
    hint = re.search(r"(?<![a-z])(dd?|tt|jj|mm?)[-/.](dd?|mm?)[-/.](yy|jj|aa)", about_time)
    return ("mdy" if hint[1].startswith("m") else "dmy") if hint else None


def _zone_in(about_time: str, title: str) -> str | None:
    """The fixed offset that a header or a title states, unless they hint at another as well."""
    # "CST" is China's as well, so these count only in the layouts of MIDC.
    if (last := about_time.rpartition(" ")[2]) in _US_CLOCKS and re.search("doy|mm/dd", about_time):
        return f"UTC{_US_CLOCKS[last]}"
    title = "\n".join(map(plain, title.replace("\t", ";").splitlines()))
    # Not "(UTC+01:00) Paris", which is Windows's name for a zone with daylight saving.
    stated = re.search(r"time ?zone[^\w(]+((?:utc|gmt)[^,;\n]*)", title)
    if found := re.search(_UTC, about_time):
        claim = context = about_time
    elif stated and (found := re.match(_UTC, stated[1])):
        claim, context = stated[1], title
    else:
        return None
    doubtful = _OTHER_OFFSET.search(claim.replace(found[0], "|")) or _SAVING.search(context)
    return None if doubtful else found[0]


def _label_in(about_time: str, fields: np.ndarray) -> str | None:
    said = set(words(about_time))
    if said & {"start", "begin", "beginning"}:
        return "start"
    return "end" if said & {"end", "ending"} or (fields["seconds"] == 86400).any() else None
