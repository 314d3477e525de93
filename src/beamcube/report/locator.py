"""The small map that shows where the stations are."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from beamcube.report.canvas import degrees
from beamcube.report.figures import COLOURS, RULE, WIDTH
from beamcube.report.outlines import outlines
from beamcube.stations.station import Station

_POINTS_ACROSS = 640
_LEAST_HEIGHT = 9  # Degrees.
_SIDES = np.array([(0, 1), (1, 0), (-1, 0), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])


def station_map(figure: Figure, stations: Sequence[Station]) -> None:
    places = np.array([(station.longitude, station.latitude) for station in stations])
    if np.ptp(places[:, 0] % 360) < np.ptp(places[:, 0]) - 90:  # Around the antimeridian.
        places[:, 0] %= 360
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    squeeze = max(np.cos(np.radians(middle[1])), 0.3)
    width, height = np.ptp(places, axis=0)
    shape = 2.4 if len(stations) < 20 else 1.6  # Width over height: a crowd needs more room.
    height = max(1.25 * height, 1.15 * width * squeeze / shape, _LEAST_HEIGHT)
    # Far inland, widen the view until a coast or a border is in sight.
    away = abs((np.concatenate(outlines()) - middle + 180) % 360 - 180) * [squeeze / shape, 1]
    height = max(height, 3 * away.max(axis=1).min())
    half = np.minimum([height * shape / squeeze / 2, height / 2], [180, 90])
    middle[1] = np.clip(middle[1], half[1] - 90, 90 - half[1])
    low, high = middle - half, middle + half
    point = 2 * half[0] / _POINTS_ACROSS * np.array([1, squeeze])  # In degrees.

    figure.set_size_inches(WIDTH, WIDTH / shape)
    axes = figure.subplots()
    lines = LineCollection(list(_outlines(low, high, point)), colors="#9aa5b0", linewidths=0.55)
    axes.add_collection(lines)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=1 / squeeze)
    axes.spines[:].set(visible=True, color=RULE)
    axes.tick_params(length=0)
    axes.grid(color="#eef1f4")
    for axis, sides, count in (axes.xaxis, "EW", 8), (axes.yaxis, "NS", 5):
        axis.set_major_locator(MaxNLocator(count, steps=[1, 2, 3, 6, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _, s=sides: degrees(value, s)))
    axes.plot(*places.T, "o", color=COLOURS[0], markersize=5.5, markeredgecolor="white")
    backing = {"boxstyle": "round,pad=0.05", "color": "white", "alpha": 0.8, "linewidth": 0}
    style: Any = {"ha": "center", "va": "center_baseline", "weight": "bold", "bbox": backing}
    for text, (x, y) in _labels(places / point):
        axes.text(x * point[0], y * point[1], text, fontsize=8.5, **style)


def _outlines(low: np.ndarray, high: np.ndarray, point: np.ndarray) -> Iterator[np.ndarray]:
    """What is in sight, without detail finer than a point, which would only swell the page."""
    for outline in outlines():
        least, most = outline.min(axis=0), outline.max(axis=0)
        if (most - least < 2 * point).all():
            continue
        for turn in np.array([(-360, 0), (0, 0), (360, 0)]):
            if (most + turn > low).all() and (least + turn < high).all():
                line = (outline + turn).clip(low - 20 * point, high + 20 * point)
                yield line[np.diff(np.rint(line / point), axis=0, prepend=np.nan).any(axis=1)]


def _labels(places: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """The stations' numbers, each where it hides nothing, if there is such a spot. In points."""
    taken = [(place, np.array([2.5, 2.5])) for place in places]
    first_there = (np.linalg.norm(places[:, None] - places, axis=2) < 3).argmax(axis=1)
    for first in np.unique(first_there):
        numbers = np.flatnonzero(first_there == first) + 1
        text = ", ".join(map(str, numbers[:3])) + "…" * (len(numbers) > 3)
        half = np.array([2.3 * len(text) + 0.5, 4.5])
        for spot in places[first] + _SIDES * (half + 3.5):
            if not any((abs(spot - other) < half + size).all() for other, size in taken):
                taken.append((spot, half))
                yield text, spot
                break
