"""The networks that ship with the package. `scripts/train.py` rebuilds their weights."""

from dataclasses import replace
from pathlib import Path

from beamcube.physics import model_files
from beamcube.physics.model import SEPARATION
from beamcube.physics.separation.fitted import assemble


def _enter(name: str, summary: str, reference: str) -> None:
    model = model_files.read(Path(__file__).with_name(f"{name}.json"), assemble)
    SEPARATION.add(replace(model, name=name, summary=summary, reference=reference))


_enter(
    "learned_multisat",
    "A small network on the hours around a cell, for GHI from any satellite. Meteosat and GOES.",
    "Trained with beamcube on SARAH-3, LSA SAF, CAMS and NSRDB against ground stations",
)
_enter(
    "learned_satellite",
    "A small network on the hours around a cell, for satellite GHI. GOES, USA.",
    "Trained with beamcube on NREL's NSRDB against NOAA's SURFRAD",
)
_enter(
    "learned_ground",
    "A small network on the hours around a sample, for pyranometer GHI. USA, Europe, Nigeria.",
    "Trained with beamcube on stations of NOAA, NREL, Sandia, DTU, DWD and ESMAP",
)
