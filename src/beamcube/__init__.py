"""Direct normal and tilted irradiance from satellite grids of global irradiance.

The public names are listed in `__init__.pyi`. Each is imported on first use, so that the command
line and the workers of a batch job load only what they need.
"""

import lazy_loader

from beamcube import _accessor
from beamcube._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_accessor.install()
