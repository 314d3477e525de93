"""The whole path from an array to irradiance, against pvlib run pixel by pixel."""

import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr
from pvlib import irradiance
from skies import cloudy, forbid_computing, point, spa, zenith_of

import beamcube as bc
from beamcube.lazy.blockwise import apply, predictors
from beamcube.physics.engine import Recipe


@pytest.fixture(scope="module")
def ghi():
    return cloudy(lat=(-33.1, 4.03, 40.4, 61.2), lon=(-60.2, -3.7, 18.6, 55.3, 170.1))


def pixels(*arrays):
    for lat in arrays[0]["lat"].values:
        for lon in arrays[0]["lon"].values:
            frames = [array.sel(lat=lat, lon=lon).to_pandas() for array in arrays]
            yield pvlib.location.Location(lat, lon), spa(frames[0].index, lat, lon), *frames


def test_sun_is_within_a_hundredth_of_a_degree_of_spa():
    ghi = cloudy((-66, -23.4, 0, 23.4, 78), (-179, -60, 0, 135, 180), "1985", 900, "433h")
    sun = bc.solar_position(ghi)
    assert abs(sun["solar_zenith"] - zenith_of(ghi)).max() < 0.002
    for _, expected, azimuth in pixels(sun["solar_azimuth"]):
        error = (azimuth - expected["azimuth"] + 180) % 360 - 180
        assert (abs(error) * np.sin(np.radians(expected["zenith"]))).max() < 0.002


def pvlib_dni(model, ghi, zenith, site):
    pressure = pvlib.atmosphere.alt2pres(site.altitude)
    if model == "disc":
        return irradiance.disc(ghi, zenith, ghi.index, pressure)["dni"]
    if model == "dirint":
        return irradiance.dirint(ghi, zenith, ghi.index, pressure)
    if model == "dirindex":
        clear = clear_sky(site, zenith)
        return irradiance.dirindex(ghi, clear["ghi"], clear["dni"], zenith, ghi.index, pressure)
    return getattr(irradiance, model)(ghi, zenith, ghi.index)["dni"]


def clear_sky(site, zenith):
    geometric = pd.DataFrame(
        {"zenith": zenith, "apparent_zenith": zenith, "apparent_elevation": 90 - zenith}
    )
    return site.get_clearsky(zenith.index, solar_position=geometric)


@pytest.mark.parametrize(
    "model", ["orgill_hollands", "erbs", "louche", "boland", "disc", "dirint", "dirindex"]
)
def test_separation_on_a_lazy_cube_in_any_order(ghi, model):
    with forbid_computing():
        sky = bc.separate(ghi.transpose("lon", "time", "lat").chunk(time=7, lat=3), model)
    assert sky["dni"].dims == ("lon", "time", "lat")
    errors = []
    for site, sun, series, dni in pixels(ghi, sky["dni"].compute()):
        expected = pvlib_dni(model, series, sun["zenith"], site)
        mu = np.cos(np.radians(sun["zenith"]))
        limit = np.minimum(0.95 * irradiance.get_extra_radiation(dni.index) * mu**0.2, series / mu)
        errors += list(abs(dni - expected)[(sun["zenith"] < 85) & (expected < limit)])
    assert len(errors) > 700
    assert np.max(errors) < 0.2


def test_clear_sky_is_ineichen_with_pvlibs_tables():
    like = cloudy((-22.7, 39.74), (-105.18, 17.3), "2019-12-01", 700, "17h")
    clear = predictors(like, "ghi_clear", "dni_clear")
    for site, sun, ghi_clear, dni_clear in pixels(clear["ghi_clear"], clear["dni_clear"]):
        expected = clear_sky(site, sun["zenith"])
        np.testing.assert_allclose(ghi_clear, expected["ghi"], atol=0.05)
        np.testing.assert_allclose(dni_clear, expected["dni"], atol=0.3)


def pvlib_parts(model, tilt, azimuth, sun, ghi, dni, dhi):
    parts = irradiance.get_total_irradiance(
        *(tilt, azimuth, sun["zenith"], sun["azimuth"], dni, ghi, dhi),
        dni_extra=irradiance.get_extra_radiation(ghi.index),
        albedo=0.3,
        model={"hay": "haydavies"}.get(model, model),
    )
    return parts[sun["zenith"] < 85]


@pytest.mark.parametrize("model", ["isotropic", "hay", "reindl", "klucher", "perez"])
@pytest.mark.parametrize(("tilt", "azimuth"), [(30, 180), (90, 75), (135, 0)])
def test_transposition(ghi, model, tilt, azimuth):
    sky = bc.separate(ghi[:, :2, :2], "erbs")
    poa = bc.transpose(sky, f"{tilt}/{azimuth}", model, albedo=0.3, parts=True).isel(plane=0)
    names = {
        "gti": "global",
        "gti_beam": "direct",
        "gti_sky": "sky_diffuse",
        "gti_ground": "ground_diffuse",
    }
    for _, sun, frame, ours in pixels(sky, poa):
        expected = pvlib_parts(model, tilt, azimuth, sun, frame["ghi"], frame["dni"], frame["dhi"])
        for name, part in names.items():
            np.testing.assert_allclose(
                ours[name][expected.index], expected[f"poa_{part}"], atol=0.1
            )


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"axis_tilt": 20, "axis_azimuth": 170},
        {"axis_azimuth": 90, "max_angle": 45, "gcr": 0.5},
        {"axis_tilt": 35, "axis_azimuth": 0, "backtrack": False},
        {"axis_tilt": 20, "axis_azimuth": 170, "max_angle": 60, "backtrack": False},
    ],
)
def test_single_axis_tracker(settings):
    sky = bc.separate(cloudy((-30.667, 52), (23.993,), "2020-06-21", 288, "5min"), "erbs")
    gti = bc.transpose(sky, bc.SingleAxis(**settings), albedo=0.3)["gti"].isel(plane=0)
    for _, sun, frame, ours in pixels(sky, gti):
        angles = pvlib.tracking.singleaxis(sun["zenith"], sun["azimuth"], **settings)
        plane = angles["surface_tilt"], angles["surface_azimuth"]
        expected = pvlib_parts("perez", *plane, sun, frame["ghi"], frame["dni"], frame["dhi"])
        np.testing.assert_allclose(ours[expected.index], expected["poa_global"], atol=0.3)
        assert (ours[sun["zenith"] > 90.01] == 0).all()


def test_tilted_tracker_does_not_dip_at_noon_on_a_clear_day():
    like = cloudy((-30.667,), (23.993,), "2020-12-21", 288, "5min")
    clear = predictors(like, "ghi_clear", "dni_clear").rename(ghi_clear="ghi", dni_clear="dni")
    tracker = bc.SingleAxis(axis_tilt=20, axis_azimuth=170)
    gti = bc.transpose(clear, tracker, "hay")["gti"]  # Perez's classes make steps of their own.
    midday = gti.sel(time=slice("2020-12-21 08:00", "2020-12-21 13:00"))
    assert midday.min() > 900
    assert abs(midday.diff("time")).max() < 5


def test_dual_axis_tracker(ghi):
    sky = bc.separate(ghi[:, :2, :2], "erbs")
    gti = bc.transpose(sky, "dual-axis", albedo=0.3)["gti"].isel(plane=0)
    for _, sun, frame, ours in pixels(sky, gti):
        plane = sun["zenith"], sun["azimuth"]
        expected = pvlib_parts("perez", *plane, sun, frame["ghi"], frame["dni"], frame["dhi"])
        np.testing.assert_allclose(ours[expected.index], expected["poa_global"], atol=0.1)


@pytest.mark.parametrize(
    ("timing", "zenith"),
    [
        ({"label": "end"}, 77.61),
        ({"label": "start"}, 75.13),
        ({"label": "instant"}, 76.36),
        ({"scan_delay": 660}, 74.55),
    ],
)
def test_sun_is_taken_when_the_pixel_was_seen(timing, zenith):
    ghi = point("2020-03-20 07:00", 46.815, 6.944, ghi=200)["ghi"]
    sky = bc.separate(bc.with_timing(ghi, interval="15min", **timing), "erbs")
    implied = np.degrees(np.arccos((sky["ghi"] - sky["dhi"]) / sky["dni"]))
    assert implied.item() == pytest.approx(zenith, abs=0.01)
    assert bc.solar_position(sky)["solar_zenith"].item() == pytest.approx(zenith, abs=0.01)


@pytest.mark.parametrize(("day", "latitude"), [("2020-03-20", 46.8), ("2020-12-21", 66.4)])
def test_a_mean_takes_the_middle_of_the_sunlit_part(day, latitude):
    hours = bc.with_timing(cloudy((latitude,), (6.9,), day, 24, "1h"), label="start")
    zenith = bc.solar_position(hours)["solar_zenith"].squeeze().to_pandas()
    fine = spa(pd.date_range(day, periods=8640, freq="10s"), latitude, 6.9)["zenith"]
    sunlit = fine[fine < 90]
    expected = sunlit.groupby(sunlit.index.floor("h")).agg(lambda part: part.iloc[len(part) // 2])
    np.testing.assert_allclose(zenith[expected.index], expected, atol=0.04)
    assert (zenith.drop(expected.index) > 90).all()


def test_daily_clearness_follows_each_pixels_own_solar_day():
    ghi = cloudy((10,), (-78, 0, 79), periods=288)
    kt_day = apply(Recipe(("kt_day",)), ghi, {"ghi": ghi})["kt_day"]
    for site, sun, series, ours in pixels(ghi, kt_day):
        day = (series.index + pd.Timedelta(hours=site.longitude / 15)).date
        top = irradiance.get_extra_radiation(series.index) * np.cos(np.radians(sun["zenith"])).clip(
            0
        )
        expected = series.groupby(day).transform("sum") / top.groupby(day).transform("sum")
        np.testing.assert_allclose(ours[top > 1], expected[top > 1], atol=1e-4)


def test_transposition_scores_at_golden(shared):
    table = pd.read_csv(shared / "stations" / "golden_tilted.csv.gz", index_col=0, parse_dates=True)
    station = xr.Dataset(table.tz_convert(None)).assign_coords(lat=39.742, lon=-105.179)
    station = bc.with_timing(station, label="start", interval="15min")
    station = station.isel(time=(bc.solar_position(station)["solar_zenith"] < 85).values)
    columns = [name for name in table if name.startswith("gti")]
    planes = ["/".join(name.split("_")[1:]) for name in columns]
    measured = station[columns].to_dataarray().values
    reference = {
        "isotropic": (42.6, 12.5),
        "hay": (31.1, 3.5),
        "reindl": (37.3, 13.4),
        "klucher": (54.4, 32.4),
        "perez": (22.2, 8.3),
    }
    for model, scores in reference.items():
        error = bc.transpose(station, planes, model)["gti"].values - measured
        assert error.size == 7035
        assert (np.sqrt(np.mean(error**2)), error.mean()) == pytest.approx(scores, abs=0.5)
