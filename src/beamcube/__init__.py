"""Direct normal and tilted irradiance from satellite grids of global irradiance.

The names below are the public interface. Each is imported on first use, so that the command line
and the workers of a batch job load only what they need.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from beamcube._version import __version__ as __version__

if TYPE_CHECKING:  # Lets editors and type checkers see through the lazy imports.
    from beamcube.errors import BeamcubeError as BeamcubeError

_HOMES = {
    "BeamcubeError": "errors",
    "BeamcubeWarning": "errors",
    "DualAxis": "physics.planes",
    "Fixed": "physics.planes",
    "Flag": "physics.rules",
    "SingleAxis": "physics.planes",
    "open_cube": "cube.stored",
    "aggregate": "cube.aggregate",
    "fill_gaps": "cube.filling",
    "best_plane": "cube.resource",
    "plant_yield": "cube.resource",
    "explore": "report.interactive",
    "map": "report.maps",
    "run": "batch.runner",
    "status": "batch.status",
    "adapt": "fitting.adaptation",
    "fit": "fitting.fit",
    "separate": "cube.irradiance",
    "solar_position": "cube.irradiance",
    "transpose": "cube.irradiance",
    "with_timing": "cube.irradiance",
    "open_ghi": "cube.opening",
    "quality_control": "stations.quality",
    "read_station": "stations.reading",
    "extract": "validation.sites",
    "validate": "report.evaluation",
    "compare": "report.evaluation",
    "score": "validation.statistics",
    "yield_error": "validation.plants",
    "distort": "validation.plants",
}
_MODULES = ["separation", "transposition"]
__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"beamcube.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'beamcube' has no attribute {name!r}")
    return getattr(import_module(f"beamcube.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
