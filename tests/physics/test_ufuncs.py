"""Each formula against values worked out from the published equations, and as a ufunc."""

import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr
from skies import forbid_computing

import beamcube as bc

S, T = bc.separation, bc.transposition
KT = np.array([0.15, 0.40, 0.60, 0.72, 0.85])
# The sun 30° high at solar noon, at sea level, under a steady sky.
PREDICTORS = {
    **dict.fromkeys(["kt", "kt_disc", "kt_day", "kt_hour", "kt_neighbours"], KT),
    **dict.fromkeys(["kt_clear", "kt_clear_tj", "kt_clear_hour"], 0.75),
    **dict.fromkeys(["zenith", "zenith_hour"], 60),
    **dict.fromkeys(["solar_time", "solar_time_hour"], 12),
    "cos_zenith": 0.5,
    "ghi_clear": 0.75 * 1361.1 * 0.5,
    "airmass_disc": pvlib.atmosphere.get_relative_airmass(60, "kasten1966"),
    "variability": 0,
}


def call(ufunc, predictors):
    return ufunc(**{name: predictors[name] for name in inspect.signature(ufunc).parameters})


@pytest.mark.parametrize(
    ("ufunc", "expected"),
    [
        (S.orgill_hollands, [0.9627, 0.8210, 0.4530, 0.2322, 0.1770]),
        (S.erbs, [0.9865, 0.8400, 0.4395, 0.2154, 0.1650]),
        (S.reindl1, [0.9828, 0.7820, 0.4480, 0.2476, 0.1470]),
        (S.reindl2, [0.9880, 0.7889, 0.4391, 0.2292, 0.3221]),
        (S.louche, [0.9674, 0.7816, 0.4040, 0.1814, 0.1193]),
        (S.orgill_hollands_spain, [0.8938, 0.6760, 0.4112, 0.2523, 0.2552]),
        (S.erbs_spain, [0.9054, 0.6839, 0.3989, 0.2608, 0.3209]),
        (S.reindl2_spain, [0.9392, 0.6703, 0.4165, 0.2643, 0.3474]),
        (S.louche_spain, [0.8962, 0.6898, 0.3933, 0.2576, 0.2848]),
        (S.skartveit_olseth, [1.0000, 0.8503, 0.4637, 0.2508, 0.2671]),
        (S.skartveit_1998, [1.0000, 0.8717, 0.3713, 0.1559, 0.1452]),
        (S.disc, [1.0000, 0.7956, 0.3887, 0.1358, 0.2158]),
        (S.boland, [0.9821, 0.8631, 0.5281, 0.2839, 0.1142]),
        (S.boland.at_step(60), [0.9703, 0.8157, 0.4720, 0.2551, 0.1080]),
        (S.brl, [0.9831, 0.8378, 0.4265, 0.1887, 0.0619]),
        (S.ruiz_arias, [0.9445, 0.7245, 0.3771, 0.2094, 0.0853]),
        (S.engerer2, [0.9963, 0.9232, 0.5128, 0.2246, 0.1487]),
        (S.engerer2.at_step(60), [0.9948, 0.9137, 0.5107, 0.2026, 0.1132]),
        (S.starke.variant("C"), [0.9978, 0.9390, 0.5063, 0.1680, 0.1751]),
        (S.yang4, [0.9965, 0.9588, 0.5522, 0.1697, 0.2411]),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_diffuse_fraction(ufunc, expected):
    np.testing.assert_allclose(call(ufunc, PREDICTORS), expected, atol=6e-5)


def test_skartveit_1998_under_a_variable_sky():
    expected = [0.9997, 0.8175, 0.4842, 0.3238, 0.2927]
    np.testing.assert_allclose(S.skartveit_1998(KT, 60, 0.5, 0.2), expected, atol=6e-5)


def test_mueller_scales_the_clear_beam():
    kt = 0.75 * np.array([0.25, 0.4, 0.5, 0.8, 1.1])
    beam = kt * (1 - S.mueller(kt, 0.75, 0.6)) / 0.6
    np.testing.assert_allclose(beam, [0, 0.0123, 0.0535, 0.4460, 1], atol=6e-5)


@pytest.mark.parametrize(
    ("ufunc", "expected"),
    [
        (T.isotropic, [88.30, 50, 50, 220.76, 125, 125, 132.45, 75, 75]),
        (T.hay, [146.86, 122.42, 20.61, 257.36, 170.26, 106.63, 132.45, 75, 75]),
        (T.skartveit_olseth, [146.86, 122.42, 20.61, 257.18, 169.49, 105.87, 127.19, 52.5, 52.5]),
        (
            T.gueymard.variant("published"),
            [137.92, 121.38, 34.90, 252.91, 166.46, 99.43, 126.26, 61.37, 61.37],
        ),
        (T.perez, [148.27, 129, 51.12, 290.44, 211.39, 91.46, 134.39, 75.32, 60.70]),
        (T.reindl, [148.17, 128.93, 27.13, 261.38, 190.41, 126.78, 132.45, 75, 75]),
        (T.klucher, [142.18, 98.29, 66.97, 288.31, 181.64, 146.65, 132.45, 75, 75]),
        (T.muneer, [153.86, 137.80, 35.60, 263.82, 184.48, 89, 125.91, 60.60, 53.40]),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_sky_diffuse(ufunc, expected):
    ghi, dhi = np.repeat([[500, 350, 150], [100, 250, 150]], 3, axis=1)
    tilt, azimuth = np.tile([[40, 90, 90], [180, 180, 0]], 3)
    light = {"ghi": ghi, "dhi": dhi, "dni": (ghi - dhi) / 0.5, "dni_extra": 1361.1}
    angles = {
        "cos_zenith": 0.5,
        "cos_tilt": np.cos(np.radians(tilt)),
        "cos_aoi": pvlib.irradiance.aoi_projection(tilt, azimuth, 60, 180),
    }
    np.testing.assert_allclose(call(ufunc, light | angles), expected, atol=0.006)


def test_gueymard_is_sound_under_an_overhead_sun_unless_asked_as_published():
    flat = {"dhi": 100, "ghi": 1000, "cos_zenith": 1, "cos_aoi": 1, "cos_tilt": 1}
    assert T.gueymard(**flat) == pytest.approx(100, abs=0.01)
    assert T.gueymard.variant("published")(**flat) == pytest.approx(126.7, abs=0.1)


EVERY = [getattr(module, name) for module in (S, T) for name in module.__all__]


@pytest.mark.parametrize("ufunc", EVERY, ids=lambda ufunc: ufunc.__name__)
def test_ufunc_takes_every_container_and_passes_nan(ufunc):
    first, others = np.array([0.5, np.nan, 0.7]), [0.6] * (ufunc.nin - 1)
    expected = ufunc(first, *others)
    assert np.isnan(expected).tolist() == [False, True, False]
    assert ufunc(0.5, *others) == expected[0]
    assert np.isnan(ufunc(*others, np.nan))

    series = ufunc(pd.Series(first, index=list("abc")), *others)
    assert series.index.tolist() == list("abc")
    np.testing.assert_array_equal(series, expected)

    with forbid_computing():
        lazy = ufunc(xr.DataArray(first, dims="x").chunk(2), *others)
    assert lazy.chunks == ((2, 1),)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy)), expected)


def test_importing_compiles_nothing():
    program = (
        "from numba.core import event\n"
        "with event.install_recorder('numba:compiler_lock') as seen:\n"
        "    from beamcube import *\n"
        "    assert not seen.buffer\n"
        "    separation.erbs(0.5)\n"
        "    assert seen.buffer"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
