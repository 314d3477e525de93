"""Units of irradiance and of irradiation, however they are spelt."""

import re
from dataclasses import dataclass
from functools import lru_cache

from beamcube.errors import BeamcubeError


@dataclass(frozen=True)
class Unit:
    """A multiple of W m-2 or, if `accumulated` over a slot, of J m-2."""

    name: str
    size: float
    accumulated: bool = False

    def to_watts(self, interval: int) -> float:
        return self.size / interval if self.accumulated else self.size


_UNITS = (
    Unit("W m-2", 1.0),
    Unit("kW m-2", 1e3),
    Unit("J m-2", 1.0, accumulated=True),
    Unit("kJ m-2", 1e3, accumulated=True),
    Unit("MJ m-2", 1e6, accumulated=True),
    Unit("J cm-2", 1e4, accumulated=True),
    Unit("Wh m-2", 3600.0, accumulated=True),
    Unit("kWh m-2", 3.6e6, accumulated=True),
)
_SPELLINGS = (
    (r"[\s*^.·(){}]", ""),
    ("²", "2"),
    ("[⁻−]", "-"),
    ("watts?", "w"),
    ("joules?|^ws", "j"),
    ("met(er|re)s?", "m"),
    ("/(c?m)2", r"\1-2"),
    ("^jm-2s-1$", "wm-2"),
)


@lru_cache(maxsize=64)
def parse_unit(text: str) -> Unit:
    for unit in _UNITS:
        if _essence(unit.name) == _essence(text):
            return unit
    problem = f"Unknown units {text!r}" if text else "No units are stated"
    known = ", ".join(unit.name for unit in _UNITS)
    raise BeamcubeError(f"{problem}. Set units (--units) to one of: {known}.")


def _essence(text: str) -> str:
    text = text.lower()
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    return text
