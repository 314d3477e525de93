"""Working out how long the slots of an archive are, and what their stamps mark."""

from dataclasses import dataclass

import numpy as np

from beamcube.errors import BeamcubeError, doubt
from beamcube.physics.timing import Label, Timing
from beamcube.sources.header import DAILY_MEANS, Header
from beamcube.sources.listing import base_name
from beamcube.sources.options import format_duration, parse_duration
from beamcube.sources.products import cube_timing, product_of_file_name
from beamcube.sources.stamps import SECOND, decode_times, format_time
from beamcube.sources.survey import Slots
from beamcube.sources.variables import File, text, whole

MAX_YEARS = 200
MAX_SLOTS = 20_000_000

_DAY = 86400
_LABELS: dict[float, Label] = {0.0: "start", 0.5: "center", 1.0: "end"}


@dataclass(frozen=True)
class _Claim:
    """What one witness says of the timing."""

    evidence: str
    interval: int | None = None
    label: Label | None = None


def find_timing(file: File, header: Header, stamps: np.ndarray) -> tuple[Timing, dict[str, str]]:
    """The timing and its evidence. The user outranks the file, and the file its product."""
    reading, product = header.reading, header.product
    if header.method in ("maximum", "minimum", "standard_deviation", "variance", "range"):
        raise BeamcubeError(
            f"{header.path} holds each slot's {header.method}, by its cell_methods. "
            "Use the snapshots or the means."
        )
    steps = np.diff(stamps) // SECOND
    spacing = int(steps.min()) if steps.size else None
    averaged = header.unit.accumulated or header.method in ("mean", "sum", "average")
    snapshots = product.label == "instant"
    stored = _stored_claim(file, header, bounds_count=averaged or not snapshots)
    claims = [
        _Claim(
            "given", parse_duration(reading.interval) if reading.interval else None, reading.label
        ),
        stored,
        _Claim(
            "cell_methods", label="instant" if header.method == "point" and not averaged else None
        ),
        _Claim("the product's", product.interval, product.label)
        if not (averaged and snapshots)
        else _Claim("the product's snapshots have been averaged"),
        _Claim("the spacing of the stamps", spacing),
        _Claim("assumed: the file has no time bounds", label=None if averaged else "instant"),
    ]
    step = next((claim for claim in claims if claim.interval), None)
    label = next((claim for claim in claims if claim.label), None)

    # A snapshot a day, in files that their producer named as such, is not a daily mean.
    vouched = reading.interval or product_of_file_name(base_name(header.path))
    lengths = [step and step.interval, stored.interval, None if vouched else spacing]
    if (longest := max(length or 0 for length in lengths)) >= _DAY:
        raise BeamcubeError(
            f"{header.path} holds daily or longer means (slots of {format_duration(longest)}). "
            + DAILY_MEANS
        )
    if not (step and step.interval):
        raise BeamcubeError(
            f"The length of a slot cannot be told from the single one in {header.path}. "
            "Set interval (--interval), such as 15min."
        )
    if not (label and label.label) or (header.unit.accumulated and label.label == "instant"):
        raise BeamcubeError(
            f"{header.path} holds means or sums over time, but does not say which moment their "
            "stamps mark. Set label (--label) to start, center or end."
        )
    told = vouched or reading.label
    if label.label == "instant" and not told and steps.size > 2 and steps.min() > step.interval:
        doubt(
            f"{header.path} is read as snapshots every {format_duration(step.interval)}, but has "
            f"them {format_duration(steps.min())} apart. Set interval (--interval) to that; if "
            "they are means, set label (--label) too."
        )
    return Timing(step.interval, label.label), {"step": step.evidence, "label": label.evidence}


def regular_axis(slots: Slots, timing: Timing) -> np.ndarray:
    """Every stamp from the first slot to the last, present or not."""
    stamps = slots.stamps
    seconds = (stamps - stamps[0]) // SECOND
    count = seconds[-1] // timing.interval + 1
    if count > MAX_SLOTS or seconds[-1] > MAX_YEARS * 365.25 * _DAY:
        raise BeamcubeError(
            f"The slots run from {format_time(stamps[0])} ({slots.paths[0]}) to "
            f"{format_time(stamps[-1])} ({slots.paths[-1]}). The limits are {MAX_YEARS} years and "
            f"{MAX_SLOTS:,} slots: check those files, or set start and end."
        )
    if (stray := np.flatnonzero(seconds % timing.interval)).size:
        raise BeamcubeError(
            f"{slots.paths[stray[0]]}: The slot {format_time(stamps[stray[0]])} is not a whole "
            f"number of steps of {format_duration(timing.interval)} after "
            f"{format_time(stamps[0])}. "
            "Set interval (--interval) to the true step, or correct the stamps."
        )
    return stamps[0] + np.arange(count) * timing.step


def _stored_claim(file: File, header: Header, *, bounds_count: bool) -> _Claim:
    """What a cube's `interval` coordinate says, or else the bounds of the time variable."""
    if timing := cube_timing(file):
        return _Claim("the coordinate interval", timing.interval, timing.label)
    time = file.variables.get(header.structure.time or "")
    name = text(time.attrs, "bounds") if time else ""
    if time is None or name not in file.variables:
        return _Claim("no time bounds")
    stamp = decode_times(whole(time).ravel()[:1], time.attrs)[0]
    bounds = file.variables[name]
    edges = decode_times(
        whole(bounds).ravel()[:2], bounds.attrs if "units" in bounds.attrs else time.attrs
    )
    width = int((edges.max() - edges.min()) // SECOND)
    if width > 0.9 * _DAY:  # From the first slot of a day to its last is a day as well.
        return _Claim(name, None if header.method == "point" else max(width, _DAY))
    if not width or not bounds_count or header.method == "point":
        return _Claim(name)
    label = _LABELS.get(round((stamp - edges.min()) / SECOND / width, 2))
    if label is None and not header.reading.label:
        raise BeamcubeError(
            f"{header.path}: The stamps lie neither at the start, the center nor the end of "
            f"{name}. Correct them, or set label (--label) to the nearest of those."
        )
    return _Claim(f"the time bounds {name}", width, label)
