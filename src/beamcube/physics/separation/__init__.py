"""Separation models. Importing a module enters its models in the catalogue."""

from beamcube.physics.model import SEPARATION

# isort: off
from beamcube.physics.separation import piecewise, skartveit, disc, logistic, satellite  # noqa: F401
from beamcube.physics.separation import learned  # noqa: F401

__all__ = ["SEPARATION"]
