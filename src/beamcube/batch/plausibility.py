"""A glance at a unit's images, which notices wrong units before a year is computed in vain."""

import math
from collections.abc import Iterable
from dataclasses import replace
from statistics import median

import numpy as np

from beamcube.physics.rules import MOST_CREDIBLE
from beamcube.sources.archive import Image

_SAMPLES_PER_SIDE = 16
_DARKEST_DAY = 3.0  # W m-2. Under a sun this high, no cloud is that thick all day.
_HIGH_SUN = math.sin(math.radians(30))


def peak_of(image: Image) -> float:
    """Of a few pixels, in W m-2; 0 if they have no value."""
    rows, columns = (math.ceil(side / _SAMPLES_PER_SIDE) for side in image.values.shape)
    sample = replace(image, values=image.values[::rows, ::columns]).decoded()
    return float(np.fmax.reduce(sample, axis=None, initial=0))


def doubts_about(peaks: Iterable[float], cos_zenith: np.ndarray) -> list[str]:
    """From the images' peaks, and the sun over the grid in their slots."""
    remedy = "Check the units, which `beamcube inspect` shows."
    lit = [peak for peak in peaks if peak > 0]
    if lit and median(lit) > MOST_CREDIBLE:
        return [f"GHI mostly exceeds {MOST_CREDIBLE:.0f} W m-2, and is rejected. {remedy}"]
    if lit and max(lit) < _DARKEST_DAY and (cos_zenith > _HIGH_SUN).any():
        return [f"GHI stays under {_DARKEST_DAY:.0f} W m-2 all day, with a high sun. {remedy}"]
    return []
