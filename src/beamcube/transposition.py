"""Every transposition model as a ufunc that gives a plane's diffuse irradiance from the sky.

`beamcube models` lists the names and inputs. `transpose` works the angles out for you.
"""

from beamcube.physics.transposition import TRANSPOSITION as _CATALOGUE
from beamcube.physics.ufunc import ufuncs as _ufuncs

globals().update(_ufuncs(_CATALOGUE))
__all__ = list(_CATALOGUE)
