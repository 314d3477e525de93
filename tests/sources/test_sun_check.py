"""Synthetic data that disagree with the sun, and awkward ones that do not."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from skies import cloudy, forbid_computing, zenith_of

import beamcube as bc
from beamcube.cli.main import main

pytestmark = pytest.mark.filterwarnings("error::beamcube.BeamcubeWarning")


def sky(lat=40.0, lon=-105.0, start="2020-06-20"):
    ghi = cloudy((lat, lat + 0.25), (lon, lon + 0.25), start, 96, "30min")
    return ghi.assign_attrs(units="W m-2")


def late(ghi, hours):
    return ghi.assign_coords(time=ghi["time"] + pd.Timedelta(hours=hours))


def heard(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work()
    return [str(one.message) for one in caught if one.category is bc.BeamcubeWarning]


FAULTS = {
    "local time": (lambda: late(sky(), -7), "about 7 h behind the sun"),
    "an hour": (lambda: late(sky(), 1), "about 1 h ahead of the sun"),
    "longitude": (
        lambda: (g := sky()).assign_coords(lon=-g["lon"]),
        "longitude may have the wrong",
    ),
    "summer": (
        lambda: (g := sky(55, 0)).assign_coords(lat=-g["lat"]),
        "latitude may have the wrong",
    ),
    "winter": (
        lambda: (g := sky(55, 0, "2020-12-20")).assign_coords(lat=-g["lat"]),
        "latitude may have the wrong",
    ),
    "running sums": (
        lambda: (g := sky(50, 0, "2020-12-20")).copy(
            data=g.values.reshape(2, 48, 2, 2).cumsum(1).reshape(g.shape) / 2
        ),
        "running sums",
    ),
    "daily mean": (lambda: (g := sky()).copy(data=np.full(g.shape, 250.0)), "daily means"),
    "too bright": (
        lambda: (g := sky()).copy(data=1500 * np.cos(np.radians(zenith_of(g).values)).clip(0)),
        "top of the atmosphere",
    ),
    "kilowatts": (lambda: (g := sky()).copy(data=g.values / 1000), "Check the units"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_cause_is_named_once(fault):
    make, cause = FAULTS[fault]
    (message,) = heard(lambda: bc.separate(make(), "erbs"))
    assert cause in message


@pytest.mark.parametrize("way", ["lazy", "run", "array", "extract", "inspect", "aggregate"])
def test_on_every_way_in(way, tmp_path, capsys):
    ghi, path, cube = late(sky(), -7), tmp_path / "ghi.nc", tmp_path / "cube.zarr"
    ghi.values[:] = np.tile(ghi.values[:48, :1, :1], (2, 2, 2))  # Any sample loses the same share.
    ghi.to_netcdf(path)
    with forbid_computing():
        lazy = bc.separate(bc.open_ghi(path, chunks={"time": 48}), "erbs")
    ways = {
        "lazy": lambda: lazy.compute(scheduler="synchronous"),
        "run": lambda: bc.run(path, cube, model="erbs", workers=1),
        "array": lambda: bc.run(ghi, cube, model="erbs", workers=1),
        "extract": lambda: bc.extract(path, {"a": (40, -105)}, model="erbs"),
        "inspect": lambda: main(["inspect", str(path)]),
        "aggregate": lambda: bc.aggregate(bc.open_ghi(path), "day").compute(),
    }
    said = "".join(heard(ways[way])) + capsys.readouterr().err
    assert said.count("7 h behind the sun") == 1
    lost = 100 * ghi.where(zenith_of(ghi) > 90).sum() / ghi.sum()
    assert float(said.partition(" %")[0].split()[-1]) == pytest.approx(float(lost), abs=4)


def test_impossible_values_are_rejected_and_flagged():
    ghi = sky()
    morning = (abs(zenith_of(ghi) - 70) < 5).values
    ghi.values[morning] = 1200
    with pytest.warns(bc.BeamcubeWarning, match="rejected and flagged"):
        found = bc.separate(ghi, "erbs")
    np.testing.assert_array_equal(found["flag"] & bc.Flag.REJECTED > 0, morning)
    np.testing.assert_array_equal(found["dni"].isnull(), morning)


@pytest.mark.parametrize(
    "place", [(78, 15, "2020-06-20"), (78, 15, "2020-12-20"), (66, 25, "2020-12-20"), (0, 179.5)]
)
def test_no_alarm_in_polar_day_and_night_or_twilight(place):
    ghi = sky(*place)
    twilight = 12 * np.exp(-abs(zenith_of(ghi) - 89) / 2)
    assert not heard(lambda: bc.separate(ghi + twilight, "erbs"))


def test_no_alarm_at_cloud_enhancement_or_fill_values_at_night():
    ghi = sky()
    up = np.cos(np.radians(zenith_of(ghi)))
    bright = xr.where(np.arange(96)[:, None, None] % 9 == 0 + 0 * up.astype(int), 1550 * up, ghi)
    assert not heard(lambda: bc.separate(bright.where(up > 0, 9999), "erbs"))


def test_no_alarm_on_real_grids(shared, capsys):
    for path in [*shared.glob("grids/[dls]*"), *shared.glob("grids/era5/*")]:
        assert not heard(lambda path=path: bc.separate(bc.open_ghi(path), "erbs").compute()), path
        assert main(["inspect", str(path)]) == 0
        assert not capsys.readouterr().err, path
