"""The figures of a site's report.

They have fixed margins, since a layout that fits itself would take most of a site's time.
"""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from beamcube.report.figures import COLOURS, WIDTH, zero_line
from beamcube.report.horizon import draw_horizon
from beamcube.report.wording import ENERGY, MONTHS, WATTS, number

Variables = Mapping[str, Mapping[str, Any]]
"""By label, the figures that summary.json has for a variable."""

_CLASS = 50  # W m-2.


def months(figure: Figure, variables: Variables) -> None:
    (axes,) = _panels(figure, 1, 2.9, top=0.4, bottom=0.3)
    width = 0.8 / len(variables)
    for at, (label, colour) in enumerate(zip(variables, cycle(COLOURS))):
        left = np.arange(12) - 0.4 + at * width
        _bars(axes, left, 0.9 * width, variables[label]["months"], color=colour, label=label)
    axes.set(xlim=(-0.6, 11.6), ylabel=f"{ENERGY} a month")
    axes.set_xticks(range(12), MONTHS)
    axes.grid(axis="x", visible=False)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, borderaxespad=0, handlelength=1)


def years(figure: Figure, variables: Variables) -> None:
    panels = _panels(figure, len(variables), 2.7, bottom=0.3)
    most = 1.0
    for axes, (label, figures), colour in zip(panels, variables.items(), cycle(COLOURS)):
        stamps = np.array(list(figures["years"]), int)
        apart = 100 * (np.array(list(figures["years"].values())) / figures["p50"] - 1)
        _bars(axes, stamps - 0.4, 0.8, apart, color=colour)
        axes.set_title(f"{label}, against {number(figures['p50'])} {ENERGY}", y=1)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1, steps=[1, 2, 5]))
        axes.xaxis.set_major_formatter("{x:.0f}")
        axes.grid(axis="x", visible=False)
        zero_line(axes)
        most = max(most, abs(apart).max(initial=0))
    for axes in panels:
        axes.set_ylim(-1.1 * most, 1.1 * most)
    panels[0].set_ylabel("Difference from the mean, %")


def month_by_hour(figure: Figure, hours: pd.DataFrame) -> None:
    month = pd.DatetimeIndex(hours.index[::24]).month.to_numpy()
    means = {
        name.upper(): pd.DataFrame(hours[name].to_numpy().reshape(-1, 24)).groupby(month).mean()
        for name in ("ghi", "dni")
    }
    top = max(table.max(axis=None) for table in means.values())
    panels = _panels(figure, 2, 3.1, right=0.95)
    for axes, (label, table) in zip(panels, means.items(), strict=True):
        frame: Any = {"extent": (0, 24, 11.5, -0.5), "aspect": "auto", "interpolation": "none"}
        image = axes.imshow(table.to_numpy(), "inferno", vmin=0, vmax=top, **frame)
        axes.set(xticks=range(0, 25, 6), xlabel="Hour, local standard time")
        axes.set_yticks(range(0, 12, 2), MONTHS[::2])
        axes.grid(visible=False)
        axes.set_title(label, y=1)
    box = panels[-1].get_position()
    bar = figure.colorbar(image, figure.add_axes((box.x1 + 0.015, box.y0, 0.015, box.height)))
    bar.set_label(WATTS)
    bar.outline.set_visible(False)


def distribution(figure: Figure, dni: np.ndarray) -> None:
    values = dni[np.isfinite(dni)].astype(float)
    edges = np.arange(0, values.max() + _CLASS + 1, _CLASS)
    hours = np.histogram(values, edges)[0] * 8766 / len(values)
    energy = np.histogram(values, edges, weights=values)[0] * 8.766 / len(values)
    left, right = _panels(figure, 2, 2.7, between=0.85)
    _bars(left, edges[1:-1] + 3, _CLASS - 6, hours[1:], color=COLOURS[1])
    left.set_ylabel("Hours a year")
    left.set_title(f"Hours in each class of {_CLASS} {WATTS}", y=1)
    right.plot(edges, np.r_[energy[::-1].cumsum()[::-1], 0], color=COLOURS[1])
    right.set(ylabel=f"{ENERGY} a year", ylim=(0, None))
    right.set_title("Energy in the hours above a level", y=1)
    for axes in left, right:
        axes.set(xlim=(0, edges[-1]), xlabel=f"DNI, {WATTS}")


def skyline(figure: Figure, horizon: Mapping[str, Any], latitude: float) -> None:
    heights = xr.DataArray(horizon["height"], {"azimuth": horizon["azimuth"]}, "azimuth")
    draw_horizon(_panels(figure, 1, 3.3, top=0.1)[0], heights, latitude)


def availability(by_month: Mapping[str, float]) -> dict[str, list[float | None]]:
    """The years that have a month with gaps, each with its twelve months."""
    years = dict.fromkeys(key[:4] for key, share in by_month.items() if share < 99.5)
    return {year: [by_month.get(f"{year}-{n:02}") for n in range(1, 13)] for year in years}


def _panels(
    figure: Figure,
    count: int,
    height: float,
    top: float = 0.3,
    bottom: float = 0.5,
    right: float = 0.2,
    between: float = 0.6,
) -> list[Any]:
    """Side by side. Sizes are in inches."""
    figure.set_layout_engine(None)
    figure.set_size_inches(WIDTH, height)
    left = 0.65
    width = (WIDTH - left - right - between * (count - 1)) / count
    rise = bottom / height, 1 - (top + bottom) / height
    panels = []
    for at in range(count):
        start = left + at * (width + between)
        axes = figure.add_axes((start / WIDTH, rise[0], width / WIDTH, rise[1]))
        axes.xaxis.set_label_coords(0.5, -0.28 / (height * rise[1]))
        axes.yaxis.set_label_coords(-0.47 / width, 0.5)
        axes.locator_params(nbins=5)
        panels.append(axes)
    return panels


def _bars(axes: Any, left: np.ndarray, width: float, heights: Any, **style: Any) -> None:
    """As one outline, which is drawn many times as fast as a rectangle for each."""
    if len(left):
        steps = np.column_stack([np.array(heights, float), np.zeros(len(left))]).ravel()[:-1]
        axes.stairs(steps, np.column_stack([left, left + width]).ravel(), fill=True, **style)
