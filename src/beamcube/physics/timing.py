"""What a time stamp stands for."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from beamcube.errors import unknown

Label = Literal["instant", "start", "center", "end"]

# Where the middle of the interval lies, in intervals after the stamp.
_MIDDLE: dict[str, float] = {"instant": 0.0, "start": 0.5, "center": 0.0, "end": -0.5}


@dataclass(frozen=True)
class Timing:
    """Slots of `interval` seconds: snapshots, or means stamped at their start, center or end."""

    interval: int
    label: Label = "instant"

    def __post_init__(self) -> None:
        if self.label not in _MIDDLE:
            raise unknown("label", self.label, _MIDDLE)

    @property
    def step(self) -> np.timedelta64:
        return np.timedelta64(self.interval, "s")

    @property
    def averaged(self) -> int:
        """The seconds over which a value is a mean."""
        return 0 if self.label == "instant" else self.interval

    def middles(self, stamps: np.ndarray) -> np.ndarray:
        """The moments at the middle of what was observed, before any scan delay."""
        return stamps + np.timedelta64(round(_MIDDLE[self.label] * self.interval * 1000), "ms")


def label_and_delay(step: int, offset: Any, label: Any = None) -> tuple[Label, Any]:
    """What stamps mark, and the scan delay, from the seconds between them and the observations.

    Where no label is stated, exactly half a step is taken for a mean, and any other for a delay.
    """
    if label not in _MIDDLE:
        halves = (name for name in ("start", "end") if np.all(offset == _MIDDLE[name] * step))
        label = next(halves, "instant")
    return label, offset - _MIDDLE[label] * step
