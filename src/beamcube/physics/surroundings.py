"""What the hours around a cell say of its sky: the predictors of the learned models.

Arrays are (slot, pixel) on a regular axis. Each slot counts by its trust, which is 0 in gaps and
fades to 0 as the sun sinks to 5°. So nothing jumps where dawn crosses a map. Nor can a window see
across a night: even at the polar circle, the sun needs over four hours to set and come back.
"""

import math
from typing import NamedTuple

import numpy as np

from beamcube.physics.atmosphere import zenith_independent
from beamcube.physics.compiler import compiled, formula, over_cells, single
from beamcube.physics.elementary import at_least, at_most, clip

REACH = 3 * 3600
"""How many seconds a predictor can look to either side."""

# Minutes to either side. Sampling by time makes a window cost and mean the same at any step.
_ADJACENT, _NEAR, _FAR = 15, (15, 30), (60, 90, 120, 165)
_COS_UNTRUSTED, _COS_TRUSTED = single((math.cos(math.radians(85)), math.cos(math.radians(78))))
_USUAL_CHANGE = single(0.05)  # Of clarity between slots, assumed where no neighbour tells.
_OWN_WEIGHT = single(0.05)  # Keeps the mean of a window defined when none of it is trusted.


class Surroundings(NamedTuple):
    """A contrast is the mean clarity of other slots less the cell's own. A roughness is the square
    root of the mean change in clarity from slot to slot."""

    support: np.ndarray
    """The trust in the two adjacent slots: 0 to 2."""
    contrast: np.ndarray
    roughness: np.ndarray
    contrast_near: np.ndarray
    roughness_near: np.ndarray
    contrast_far: np.ndarray
    roughness_far: np.ndarray
    headroom: np.ndarray
    """By how much the clearest slot of the far window exceeds the cell."""


@formula
def clarity(kt: float, airmass: float) -> float:
    """kt′, with room for cloud enhancement."""
    return at_most(zenith_independent(kt, airmass), 1.3)


def coarseness(seconds: int) -> np.ndarray:
    """A duration as the models know it: from 0 for 15 minutes or less to 1 for an hour or more."""
    return np.log2(np.clip(seconds / 900, 1, 4)) / 2


def survey(clarity: np.ndarray, cos_zenith: np.ndarray, interval: int) -> Surroundings:
    adjacent, near, far = _lags(interval)
    trust, trusted = over_cells(_trusted, clarity, cos_zenith)
    support, contrast, roughness, rough = np.empty((4, *clarity.shape), np.float32)
    _compare(clarity, trust, adjacent, support, contrast, roughness, rough)
    windows = np.empty((5, *clarity.shape), np.float32)
    _look_around(clarity, roughness, trust, trusted, rough, near, far, *windows)
    return Surroundings(support, contrast, roughness, *windows)


def _lags(interval: int) -> tuple[int, np.ndarray, np.ndarray]:
    """In slots: the adjacent one, those of the near window, and those that the far one adds."""
    adjacent = max(_ADJACENT * 60 // interval, 1)
    longest = REACH // interval - adjacent  # A slot's roughness looks one further.
    if longest < 1:
        return 0, np.zeros(0, np.int64), np.zeros(0, np.int64)
    near, far = (np.unique((np.array(m) * 60 // interval).clip(1, longest)) for m in (_NEAR, _FAR))
    return adjacent, near, np.setdiff1d(far, near)


@formula
def _trusted(clarity: float, cos_zenith: float) -> tuple[float, float]:
    trust = clip((cos_zenith - _COS_UNTRUSTED) / (_COS_TRUSTED - _COS_UNTRUSTED), 0.0, 1.0)
    return (trust, trust * clarity) if clarity >= 0.0 else (0.0, 0.0)


@compiled
def _compare(
    clarity: np.ndarray,
    trust: np.ndarray,
    lag: int,
    support: np.ndarray,
    contrast: np.ndarray,
    roughness: np.ndarray,
    rough: np.ndarray,
) -> None:
    """Compare each slot with the adjacent ones. `rough` is its roughness times its trust."""
    slots, pixels = clarity.shape
    for t in range(slots):
        support[t], contrast[t], roughness[t] = 0.0, 0.0, 0.0
        for other in (t - lag, t + lag):
            for p in range(pixels if 0 <= other < slots and lag else 0):
                weight, change = trust[other, p], clarity[other, p] - clarity[t, p]
                change = weight * change if weight > 0.0 else 0.0
                support[t, p] += weight
                contrast[t, p] += change
                roughness[t, p] += abs(change)
        for p in range(pixels):
            share = 1.0 / at_least(support[t, p], 1.0)
            assumed = at_least(1.0 - support[t, p], 0.0) * _USUAL_CHANGE
            root = math.sqrt(roughness[t, p] * share + assumed + 0.001)  # Finite in slope at 0.
            contrast[t, p] *= share
            roughness[t, p] = root
            rough[t, p] = trust[t, p] * root if trust[t, p] > 0.0 else 0.0


@compiled
def _look_around(
    clarity: np.ndarray,
    roughness: np.ndarray,
    trust: np.ndarray,
    trusted: np.ndarray,
    rough: np.ndarray,
    near: np.ndarray,
    far: np.ndarray,
    contrast_near: np.ndarray,
    roughness_near: np.ndarray,
    contrast_far: np.ndarray,
    roughness_far: np.ndarray,
    headroom: np.ndarray,
) -> None:
    slots, pixels = clarity.shape
    weights, clarities = np.empty(pixels, np.float32), np.empty(pixels, np.float32)
    roughnesses, peaks = np.empty(pixels, np.float32), np.empty(pixels, np.float32)
    windows = (near, contrast_near, roughness_near), (far, contrast_far, roughness_far)
    for t in range(slots):
        for p in range(pixels):
            weights[p] = weight = trust[t, p] + _OWN_WEIGHT
            clarities[p], roughnesses[p] = weight * clarity[t, p], weight * roughness[t, p]
            peaks[p] = clarity[t, p]
        for lags, mean_contrast, mean_roughness in windows:
            for lag in lags:
                for other in (t - lag, t + lag):
                    for p in range(pixels if 0 <= other < slots else 0):
                        weights[p] += trust[other, p]
                        clarities[p] += trusted[other, p]
                        roughnesses[p] += rough[other, p]
                        peaks[p] = at_least(peaks[p], trusted[other, p])
            for p in range(pixels):
                share = 1.0 / weights[p]
                mean_contrast[t, p] = clarities[p] * share - clarity[t, p]
                mean_roughness[t, p] = roughnesses[p] * share
        for p in range(pixels):
            headroom[t, p] = peaks[p] - clarity[t, p]
