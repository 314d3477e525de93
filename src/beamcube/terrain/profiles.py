"""Measured horizons in text files: PVGIS's, PVsyst's, and plain tables."""

import json
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from beamcube.errors import BeamcubeError, unknown

CONVENTIONS = "north", "pvgis", "pvsyst"
"""Where azimuth is 0: in the north, in the south, or towards the equator."""

_LARGEST_FILE = 1 << 26
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_COLUMNS = {  # The likeliest names first.
    "azimuth": ["compass.*", "(horizon )?a[zc]imut.*|az|a", "bearing|direction"],
    "height": ["horizon|h hor", "(horizon )?(height|elevation|angle)( angle)?", "h|hauteur|höhe"],
    "site": ["site|id|station|(site|station) id"],
}
_REMEDY = (
    "Give an elevation model as a GeoTIFF or netCDF file, or a profile with the columns azimuth "
    "and horizon, in degrees."
)


@dataclass
class Profiles:
    points: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    """Azimuths and heights as they are written, by site. One without a name is under ""."""
    convention: str | None = None
    position: tuple[float, float] | None = None


def read_profiles(path: Path) -> Profiles:
    if path.stat().st_size > _LARGEST_FILE:
        raise BeamcubeError(f"{path} is too large for a horizon profile. {_REMEDY}")
    text = unicodedata.normalize("NFC", _decoded(path.read_bytes()))
    if text.lstrip().startswith("{"):
        return _of_pvgis_json(path, text)
    if "pvHorizon" in text:
        return _of_pvsyst_object(path, text)
    profiles = _of_table(path, text)
    profiles.position = _position_in(text)
    if re.search(r"\bH_hor\b", text):
        profiles.convention = "pvgis"
    elif path.suffix.lower() == ".hor":
        profiles.convention = profiles.convention or "pvsyst"
    return profiles


def around(
    name: object, points: object, convention: str | None, latitude: float, directions: int
) -> np.ndarray:
    """The heights in even directions from north, on straight lines between the points."""
    azimuth, height = np.array(points, float).reshape(-1, 2).T
    if convention not in (None, *CONVENTIONS):
        raise unknown("convention", convention, CONVENTIONS)
    ask = "Say where azimuth is 0, with convention (--convention): north, pvgis or pvsyst."
    if not (np.abs(height) <= 90).all() or not (np.abs(azimuth) <= 360).all():
        raise BeamcubeError(
            f"{name} has a height that is missing or beyond 90°, or an azimuth beyond 360°. "
            "Give azimuth first and then height, in degrees."
        )
    if convention is None and (azimuth < 0).any():
        raise BeamcubeError(f"{name} has negative azimuths, so they may not be from north. {ask}")
    if convention == "pvsyst" and np.isnan(latitude):
        raise BeamcubeError(
            f"{name} counts azimuth from the equator, as PVsyst does, and does not state the "
            "hemisphere. Give its site (--sites)."
        )
    if convention in ("pvgis", "pvsyst"):  # Both have the west positive.
        azimuth = -azimuth if convention == "pvsyst" and latitude < 0 else azimuth + 180
    known = np.sort(azimuth % 360)
    if not known.size or np.diff(known, append=known[0] + 360).max() > 180:
        raise BeamcubeError(f"{name} covers less than half of the horizon. {_REMEDY}")
    order = np.argsort(azimuth, kind="stable")  # Two points in a row at one azimuth are a wall.
    if (
        (np.diff(azimuth[order]) == 0) & (np.diff(height[order]) != 0) & (np.diff(order) > 1)
    ).any():
        raise BeamcubeError(f"{name} has an azimuth twice. For several sites, add a column site.")
    wanted = np.linspace(0, 360, directions, endpoint=False)
    nudged = azimuth[order] + 1e-9 * np.arange(azimuth.size)
    return np.interp(wanted, nudged, height[order], period=360).clip(0).round(2).astype(np.float32)


def _decoded(data: bytes) -> str:
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _of_pvgis_json(path: Path, text: str) -> Profiles:
    try:
        content = json.loads(text)
        place, rows = content["inputs"]["location"], content["outputs"]["horizon_profile"]
        points = [(float(row["A"]), float(row["H_hor"])) for row in rows]
        return Profiles({"": points}, "pvgis", (place["latitude"], place["longitude"]))
    except (ValueError, KeyError, TypeError):
        raise BeamcubeError(f"{path} is not a horizon from PVGIS. {_REMEDY}") from None


def _of_pvsyst_object(path: Path, text: str) -> Profiles:
    """Of a horizon file or a variant. It has room for more points than are in use."""
    block = text.partition("pvHorizon")[2].partition("pvHorizon")[0]
    used = re.search(r"NPtsEff=(\d+)", block)
    pairs = re.findall(r"Point_\d+=\s*(-?[\d.]+)\s*,\s*(-?[\d.]+)", block)
    if not used or len(pairs) < int(used[1]):
        raise BeamcubeError(f"{path} lacks some points of its horizon. Save it again in PVsyst.")
    points = [(float(azimuth), float(height)) for azimuth, height in pairs[: int(used[1])]]
    return Profiles({"": points}, "pvsyst")


def _position_in(text: str) -> tuple[float, float] | None:
    number = r"[^\d\n+-]{0,12}([-+]?\d+(?:[.,]\d+)?)[ °]*([NSEW]\b)?"
    found = [re.search(name + number, text, re.IGNORECASE) for name in ("latitude", "longitude")]
    angles = [_value(m[1]) * (-1 if (m[2] or "n").lower() in "sw" else 1) for m in found if m]
    return (angles[0], angles[1]) if len(angles) == 2 else None


def _of_table(path: Path, text: str) -> Profiles:
    rows = [
        (number, cells)
        for number, line in enumerate(text.replace("−", "-").splitlines(), 1)
        if any(cells := _cells(line))
    ]
    headers = ((at, _columns(cells)) for at, (_, cells) in enumerate(rows))
    start, columns = next(((at, c) for at, c in headers if {"azimuth", "height"} <= {*c}), (-1, {}))
    if not columns:
        widths = Counter(len(cells) for _, cells in rows if all(map(_NUMBER.fullmatch, cells)))
        if {*widths} not in ({1}, {2}):
            raise BeamcubeError(f"{path} holds no horizon that can be read. {_REMEDY}")
        columns = {"azimuth": 0, "height": max(widths) - 1}
    profiles = Profiles()
    for number, cells in rows[start + 1 :]:
        row = {key: cells[at] if at < len(cells) else "" for key, at in columns.items()}
        is_data = re.match(r"[-+]?[.,]?\d", row["azimuth"]) or _NUMBER.fullmatch(row["height"])
        if not (is_data and (start >= 0 or _NUMBER.match(cells[0]))) or cells[0].startswith("#"):
            continue  # A remark, or units.
        if not (_NUMBER.fullmatch(row["azimuth"]) and _NUMBER.fullmatch(row["height"])):
            raise BeamcubeError(f"{path}, line {number}: {cells} lacks an azimuth or a height.")
        point = _value(row["azimuth"]), _value(row["height"])
        profiles.points.setdefault(row.get("site", "").removeprefix("'"), []).append(point)
    if not profiles.points:
        raise BeamcubeError(f"{path} holds no horizon that can be read. {_REMEDY}")
    if columns["azimuth"] == columns["height"]:  # Heights alone, as PVGIS takes them.
        heights = [height for _, height in profiles.points[""]]
        even = np.linspace(0, 360, len(heights), endpoint=False)
        profiles.points[""], profiles.convention = list(zip(even, heights, strict=True)), "north"
    return profiles


def _cells(line: str) -> list[str]:
    line = line.replace("°", "").strip().rstrip(";,")
    separator = next((s for s in (";", "\t+") if s[0] in line), ",")
    if separator == "," and ("," not in line or re.fullmatch(r"[-+\d,]*\d( +[-+\d,]+)+", line)):
        separator = r"\s+(?![\[(])"
    cells = re.split(rf'(?:{separator})(?=(?:[^"]*"[^"]*")*[^"]*$)', line[:2000])
    return [cell.strip().strip('"').strip() for cell in cells]


def _columns(cells: list[str]) -> dict[str, int]:
    names = [re.sub(r"[\[(].*|\bdeg\w*|#", "", c.lower().replace("_", " ")).strip() for c in cells]
    found = {}
    for key, patterns in _COLUMNS.items():
        matches = (at for p in patterns for at, name in enumerate(names) if re.fullmatch(p, name))
        if (at := next(matches, None)) is not None:
            found[key] = at
    return found


def _value(text: str) -> float:
    return float(text.replace(",", "."))
