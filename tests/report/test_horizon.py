import numpy as np
import pandas as pd
import pvlib
import pytest
from landscapes import profile
from matplotlib.figure import Figure

import beamcube as bc


@pytest.mark.parametrize(("latitude", "left"), [(46.8, 0), (-33, -180)])
def test_the_picture_faces_the_equator_and_has_pvlibs_sun(latitude, left):
    horizon = profile(lambda azimuth: 25 * (azimuth == 90))
    axes = bc.plot_horizon(horizon, latitude=latitude, ax=Figure().add_subplot())
    skyline, june = (line.get_xydata() for line in axes.lines[:2])
    assert axes.get_xlim() == (left, left + 360)
    assert skyline[skyline[:, 1].argmax()].tolist() == [90, 25]
    times = pd.date_range("2024-06-21 08:00", periods=9, freq="h", tz="UTC")
    sun = pvlib.solarposition.get_solarposition(times, latitude, 0)
    day = june[june[:, 1] > 0]
    drawn = np.interp(sun["azimuth"], *day.T, period=360)
    np.testing.assert_allclose(drawn, sun["elevation"], atol=0.1)


def test_a_horizon_without_a_place_needs_a_latitude():
    with pytest.raises(bc.BeamcubeError, match="give its latitude"):
        bc.plot_horizon(profile(5), ax=Figure().add_subplot())
