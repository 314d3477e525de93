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
    "open_ghi": "cube.opening",
    "quality_control": "stations.quality",
    "read_station": "stations.reading",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'beamcube' has no attribute {name!r}")
    return getattr(import_module(f"beamcube.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
