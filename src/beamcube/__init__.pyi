# The public interface.

from . import separation as separation
from . import transposition as transposition
from .batch.runner import run as run
from .batch.status import status as status
from .cube.aggregate import aggregate as aggregate
from .cube.filling import fill_gaps as fill_gaps
from .cube.irradiance import separate as separate
from .cube.irradiance import solar_position as solar_position
from .cube.irradiance import transpose as transpose
from .cube.irradiance import with_timing as with_timing
from .cube.opening import open_ghi as open_ghi
from .cube.resource import best_plane as best_plane
from .cube.resource import plant_yield as plant_yield
from .cube.stored import open_cube as open_cube
from .errors import BeamcubeError as BeamcubeError
from .errors import BeamcubeWarning as BeamcubeWarning
from .fitting.adaptation import adapt as adapt
from .fitting.fit import fit as fit
from .physics.planes import DualAxis as DualAxis
from .physics.planes import Fixed as Fixed
from .physics.planes import SingleAxis as SingleAxis
from .physics.rules import Flag as Flag
from .report.evaluation import compare as compare
from .report.evaluation import validate as validate
from .report.interactive import explore as explore
from .report.maps import map as map
from .stations.quality import quality_control as quality_control
from .stations.reading import read_station as read_station
from .validation.plants import distort as distort
from .validation.plants import yield_error as yield_error
from .validation.sites import extract as extract
from .validation.statistics import score as score

__version__: str
