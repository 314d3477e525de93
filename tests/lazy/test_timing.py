"""Timing after a user's own averaging, and pandas objects in place of a point."""

import inspect

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from skies import cloudy, spa

import beamcube as bc

pytestmark = pytest.mark.filterwarnings("error::beamcube.BeamcubeWarning")
PLACE = {"latitude": 46.8, "longitude": 6.9}


@pytest.fixture(scope="module")
def point():
    return cloudy(periods=192).squeeze()


def series_of(point, **attrs):
    series = point.to_series().tz_localize("UTC").tz_convert("Europe/Zurich")
    series.attrs = PLACE | attrs
    return series


@pytest.mark.parametrize("label", ["instant", "start"])
@pytest.mark.parametrize(
    "average",
    [
        lambda ghi: ghi.resample(time="1h").mean(),
        lambda ghi: ghi.resample(time="1h").mean().drop_isel(time=[3, 4]),
        lambda ghi: ghi.to_dataset().resample(time="1h", label="right").mean(),
        lambda ghi: ghi.coarsen(time=4).mean(),
    ],
)
def test_an_interval_that_outlived_averaging_is_doubted(point, label, average):
    hours = average(bc.with_timing(point, label=label))
    for step in bc.separate, bc.solar_position, lambda data: bc.aggregate(data, "day"):
        with pytest.warns(bc.BeamcubeWarning, match="1h apart.*with_timing"):
            step(hours)
    noon = bc.solar_position(bc.with_timing(hours, label="start"))["solar_zenith"][12]
    middle = noon["time"].values + np.timedelta64(30, "m")
    assert noon.item() == pytest.approx(spa([middle], *PLACE.values())["zenith"].item(), abs=0.01)


@pytest.mark.parametrize("label", ["instant", "start"])
def test_so_is_that_of_a_table(point, label):
    hours = series_of(point, interval=900, label=label).resample("1h").mean()
    with pytest.warns(bc.BeamcubeWarning, match="1h apart"):
        bc.separate(hours, "erbs")
    assert bc.separate(bc.with_timing(hours, label="start"), "erbs").attrs["interval"] == 3600


def test_a_selection_is_not_doubted(point):
    snapshots, means = (bc.with_timing(point, label=label) for label in ("instant", "end"))
    thinned_means = bc.with_timing(means[::4], label="end", interval="15min")
    for ghi in 0.9 * snapshots[::4], means[[0, 40, 44]], means[40:41], thinned_means:
        bc.aggregate(bc.separate(ghi, "erbs"), "day")
    table = bc.with_timing(series_of(point)[::4], label="end", interval="15min")
    bc.transpose(bc.separate(table, "erbs"), "30/180")


def test_a_series_gives_what_a_points_array_does(point):
    timing = {"label": "end", "interval": "15min", "scan_delay": 300}
    array, series = bc.with_timing(point, **timing), bc.with_timing(series_of(point), **timing)
    steps = [
        lambda ghi: bc.separate(ghi, "dirindex", ghi_clear=ghi + 50, dni_clear=ghi + 80)["dni"],
        lambda ghi: bc.solar_position(ghi)["solar_azimuth"],
        lambda ghi: bc.fill_gaps(ghi)["ghi"],
        lambda ghi: bc.separate(bc.aggregate(bc.separate(ghi), "hour"), "erbs")["dni"],
        lambda ghi: bc.best_plane(bc.separate(ghi), planes=["10/180", "40/180"])["gain"],
    ]
    for step in steps:
        np.testing.assert_allclose(step(series), step(array), atol=1e-3)
    tilted = bc.transpose(bc.separate(series), "60/180", albedo=series / 2000)["gti_60_180"]
    expected = bc.transpose(bc.separate(array), "60/180", albedo=array / 2000)["gti"][0]
    np.testing.assert_allclose(tilted, expected, atol=1e-3)
    assert tilted.index.equals(series.index)


CALLS = {
    bc.open_ghi: {"inputs": "absent.nc"},
    bc.open_cube: {"cube": None},
    bc.separate: {"ghi": None, "model": "erbs"},
    bc.transpose: {"sky": None, "planes": "30/180"},
    bc.solar_position: {"data": None},
    bc.with_timing: {"data": None},
    bc.fill_gaps: {"cube": None},
    bc.aggregate: {"cube": None, "period": "day"},
    bc.plant_yield: {"cube": None},
    bc.best_plane: {"cube": None, "planes": "30/180"},
}
JUNK = [None, object(), [[1.5]], {"a": 1}, np.arange(3), pd.Series([1.0]), xr.Dataset(), b"x", 1j]


@pytest.mark.parametrize("function", CALLS, ids=lambda function: function.__name__)
def test_an_argument_of_any_type_works_or_gets_our_own_error(function, point, tmp_path):
    sky = bc.separate(point[:8], "erbs").chunk()
    sky["ghi"].expand_dims(["lat", "lon"]).to_netcdf(tmp_path / "ghi.nc")
    usual = {name: value or sky for name, value in CALLS[function].items()}
    usual |= {"inputs": tmp_path / "ghi.nc"} if function is bc.open_ghi else {}
    crashes = []
    for name in inspect.signature(function).parameters.keys() - {"options"}:
        for junk in JUNK:
            try:
                function(**usual | {name: junk})
            except (bc.BeamcubeError, bc.BeamcubeWarning):
                continue
            except Exception as error:
                crashes.append(f"{name}={junk!r:.20}: {error!r:.90}")
    assert not crashes, "\n".join(crashes)


def test_a_table_keeps_a_scan_delay_that_came_alone(point):
    assert bc.separate(series_of(point, scan_delay=700), "erbs").attrs["scan_delay"] == 700
