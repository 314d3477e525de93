"""Every separation model as a ufunc from its predictors to the diffuse fraction.

`beamcube models` lists the names and inputs. `separate` works the predictors out for you.
"""

from beamcube.physics.separation import SEPARATION as _CATALOGUE
from beamcube.physics.ufunc import ufuncs as _ufuncs

globals().update(_ufuncs(_CATALOGUE))
__all__ = list(_CATALOGUE)
