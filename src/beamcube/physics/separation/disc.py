"""Maxwell's DISC and the two models that Perez built on it.

They take `kt_disc`, the clearness index for a solar constant of 1370 W m-2, not capped at 1.
"""

from importlib.resources import files

import numpy as np

from beamcube.physics.compiler import Coefficients, formula
from beamcube.physics.elementary import at_least, clip, exp, polynomial
from beamcube.physics.model import SEPARATION
from beamcube.physics.scene import kt_prime
from beamcube.physics.separation.piecewise import from_beam_index

_TABLE = (files("beamcube.physics.separation") / "dirint.csv").read_text().splitlines()
_DIRINT_FACTORS = np.loadtxt(_TABLE, np.float32, delimiter=",").ravel()


@SEPARATION.model("Maxwell 1987, report SERI/TR-215-3087")
def disc(kt_disc: float, airmass_disc: float) -> float:
    """The beam as a loss from its clear-sky value, by kt and air mass. Hourly, USA."""
    return from_beam_index(_disc_beam(kt_disc, airmass_disc), kt_disc)


@SEPARATION.model("Perez et al. 1992, ASHRAE Transactions 98(1), 354-369")
def dirint(kt_disc: float, airmass_disc: float, zenith: float, delta_kt_prime: float) -> float:
    """DISC, corrected from a table by the change between slots. Hourly, USA and Europe."""
    return from_beam_index(_dirint_beam(kt_disc, airmass_disc, zenith, delta_kt_prime), kt_disc)


@SEPARATION.model("Perez et al. 2002, Solar Energy 73, 307-317")
def dirindex(
    kt: float,
    kb_clear: float,
    kt_disc: float,
    kt_disc_clear: float,
    airmass_disc: float,
    zenith: float,
    delta_kt_prime: float,
    delta_kt_prime_clear: float,
) -> float:
    """Clear-sky DNI, scaled by DIRINT of the real sky over DIRINT of a clear one. Satellite."""
    real = _dirint_beam(kt_disc, airmass_disc, zenith, delta_kt_prime)
    clear = _dirint_beam(kt_disc_clear, airmass_disc, zenith, delta_kt_prime_clear)
    # At low sun DIRINT finds no beam even in a clear sky. The ratio then means nothing.
    return from_beam_index(kb_clear * real / clear if clear > 0.001 else real, kt)


@formula
def _disc_beam(kt_disc: float, airmass: float) -> float:
    kt = clip(kt_disc, 0.0, 1.0)
    if kt <= 0.6:
        a = polynomial(kt, (0.512, -1.56, 2.286, -2.222))
        b = polynomial(kt, (0.37, 0.962))
        c = polynomial(kt, (-0.28, 0.932, -2.048))
    else:
        a = polynomial(kt, (-5.743, 21.77, -27.49, 11.56))
        b = polynomial(kt, (41.4, -118.5, 66.05, 31.9))
        c = polynomial(kt, (-47.01, 184.2, -222.0, 73.81))
    clear = polynomial(airmass, (0.866, -0.122, 0.0121, -0.000653, 0.000014))
    return at_least(clear - a - b * exp(c * airmass), 0.0)


@formula
def _dirint_beam(kt_disc: float, airmass: float, zenith: float, change: float) -> float:
    row = 6.0 * _bin(kt_prime(kt_disc, airmass), (0.24, 0.4, 0.56, 0.7, 0.8))
    row += _bin(zenith, (25.0, 40.0, 55.0, 70.0, 80.0))
    column = 6.0 if change < 0.0 else _bin(change, (0.015, 0.035, 0.07, 0.15, 0.3))
    return _disc_beam(kt_disc, airmass) * _DIRINT_FACTORS[np.uint32(np.int32(7.0 * row + column))]


@formula
def _bin(value: float, edges: Coefficients) -> float:
    count = 0.0
    for index in range(len(edges)):
        count += 1.0 if value >= edges[index] else 0.0
    return count
