import numpy as np
import pandas as pd
import pvlib
import pytest
from sites import cube, minutes, station_list, weather

import beamcube as bc
from beamcube.scores.pairing import window_means

SLOTS = pd.date_range("2024-06-01", periods=4 * 96, freq="15min")
DELAY = pd.Timedelta(seconds=690)  # So a window of 15 minutes starts 4 minutes after the stamp.


@pytest.fixture(scope="module")
def ground():
    return minutes()


@pytest.fixture(scope="module")
def perfect(ground):
    """A cube that holds what the ground's window around each observation averages to."""
    means = ground.shift(-4).resample("15min").mean()
    return cube(means, SLOTS, scan_delay=DELAY.total_seconds())


def dni_of(result, station="a"):
    return result.scores.set_index(["station", "variable"]).loc[station, "dni"]


def daytime(moments):
    return pvlib.solarposition.get_solarposition(moments, 45, 5)["zenith"].to_numpy() < 85


def test_window_means_weigh_by_overlap_and_need_coverage():
    start, minute = np.datetime64("2024-01-01T00:00", "s"), np.timedelta64(60, "s")
    values, middles = np.array([10, 20, np.nan, 40.0]), start + np.arange(5, 40, 10) * minute
    centres = start + np.array([-30, 0, 5, 12, 17, 19, 35, 90]) * minute
    means = window_means(values, middles, 600, centres, 600, 0.8)
    np.testing.assert_allclose(means, [np.nan, np.nan, 10, 17, 20, np.nan, 40, np.nan])


def test_the_ground_is_averaged_around_the_moment_of_observation(ground, perfect, tmp_path):
    stations = station_list(tmp_path, {"a": ground})
    result = bc.validate(perfect, stations)
    assert list(result.scores["variable"]) == ["ghi", "dni", "dhi"]
    assert result.scores["rmse"].max() < 0.001
    assert dni_of(result)["n"] == daytime(SLOTS + DELAY).sum()
    assert dni_of(bc.validate(perfect.drop_vars("scan_delay"), stations))["rmse"] > 50
    assert dni_of(bc.validate(perfect, stations, max_zenith=180))["n"] == len(SLOTS) - 1


@pytest.mark.filterwarnings("ignore:.*fails quality control")
def test_labels_do_not_change_scores_but_an_undeclared_hour_is_named(ground, perfect, tmp_path):
    means = ground.resample("10min").mean()
    series = {"start": means, "end": means.shift(freq="10min"), "late": means.shift(freq="1h")}
    stations = station_list(tmp_path, series, label=["start", "end", "start"])
    for qc in True, False:
        with pytest.warns(bc.BeamcubeWarning, match=r"'late'.* 60 minutes \(1 h\) ahead") as caught:
            result = bc.validate(perfect, stations, qc=qc)
        pd.testing.assert_series_equal(
            *(dni_of(result, id) for id in ("start", "end")), check_names=False
        )
        assert all("'late'" in str(warning.message) for warning in caught)
        assert any("60 minutes" in note for note in result.notes)


def test_a_window_with_too_little_data_is_not_scored(ground, perfect, tmp_path):
    gappy = ground.drop(ground["2024-06-02 12:04":"2024-06-02 12:07"].index)  # 4 of 15 minutes.
    stations = station_list(tmp_path, {"a": gappy})
    counts = [dni_of(bc.validate(perfect, stations, coverage=share))["n"] for share in (0.7, 0.8)]
    assert counts[0] - counts[1] == 1


@pytest.mark.parametrize(("step", "unit"), [("hour", "h"), ("day", "D")])
def test_longer_steps_score_means_of_the_daytime_pairs(ground, perfect, tmp_path, step, unit):
    noise = np.random.default_rng(5).normal(20, 80, len(SLOTS))
    noisy = perfect.assign(dni=perfect["dni"] + noise[:, None, None])
    result = bc.validate(noisy, station_list(tmp_path, {"a": ground}), step=step)
    errors = pd.Series(noise, SLOTS + DELAY)[daytime(SLOTS + DELAY)].resample(unit).mean().dropna()
    assert dni_of(result)["n"] == len(errors)
    assert dni_of(result)["rmse"] == pytest.approx(np.sqrt((errors**2).mean()), rel=1e-5)


def test_days_and_months_that_are_cut_short_do_not_count(ground, perfect, tmp_path):
    stations = station_list(tmp_path, {"a": ground})
    assert dni_of(bc.validate(perfect.isel(time=slice(44, None)), stations, step="day"))["n"] == 3
    assert dni_of(bc.validate(perfect, stations, step="day", end="2024-06-02"))["n"] == 2
    with (
        pytest.warns(bc.BeamcubeWarning),
        pytest.raises(bc.BeamcubeError, match="nothing to score"),
    ):
        bc.validate(perfect, stations, step="month")


def test_the_cube_is_averaged_to_a_coarser_station(ground, tmp_path):
    means = bc.with_timing(cube(ground.resample("15min").mean(), SLOTS), label="start")
    result = bc.validate(means, station_list(tmp_path, {"a": ground.resample("h").mean()}))
    assert dni_of(result)["rmse"] < 0.001
    assert dni_of(result)["n"] == daytime(SLOTS[2::4]).sum()


def test_planes_are_matched_by_their_angles(ground, tmp_path):
    sky = cube(weather(SLOTS), SLOTS)
    tilted = bc.transpose(sky, ["single-axis", "30/90", "latitude/equator"], "isotropic")
    sun = pvlib.solarposition.get_solarposition(ground.index + pd.Timedelta("30s"), 45, 5)
    angles = sun["zenith"].to_numpy(), sun["azimuth"].to_numpy()
    gti = pvlib.irradiance.get_total_irradiance(45, 180, *angles, **ground, albedo=0.2)
    measured = ground.assign(gti_45_180=gti["poa_global"], gti_90_0=ground["dhi"])
    result = bc.validate(tilted, station_list(tmp_path, {"a": measured}))
    assert result.scores[["variable", "model"]].values.tolist() == [["gti_45_180", "isotropic"]]
    assert result.scores["nrmse"][0] < 2
    assert result.notes == ["The cube lacks the measured plane 90/0: a."]


def test_a_learned_model_is_marked_at_a_station_that_trained_it(tmp_path):
    place = {"latitude": 40.05, "longitude": -88.37}  # Bondville.
    ground = minutes(days=2, **place).resample("15min").mean()
    grid = cube(ground, ground.index, lat=[39.95, 40.05, 40.15], lon=[-88.47, -88.37, -88.27])
    sky = bc.separate(bc.with_timing(grid["ghi"], label="start"), "learned_satellite")
    result = bc.validate(sky, station_list(tmp_path, {"a": ground}, **place))
    assert list(result.scores["trained"]) == [False, True, True]
    assert "was trained on 1" in result.verdict


def test_stations_that_cannot_be_scored_are_named(ground, perfect, tmp_path):
    series = {"a": ground, "far": minutes(latitude=60), "old": minutes("2023-06-01", 2)}
    with pytest.warns(bc.BeamcubeWarning):
        result = bc.validate(perfect, station_list(tmp_path, series, latitude=[45, 60, 45]))
    assert set(result.scores["station"]) == {"a"}
    assert "'far' is outside the grid, 1,658 km" in result.notes[0]
    assert "'old' is left out" in result.notes[1]


def test_quality_control_keeps_faults_out_of_the_scores(ground, perfect, tmp_path):
    faulty = ground.copy()
    faulty.loc["2024-06-02 10:04":"2024-06-02 11:03", "dni"] = 2000
    stations = station_list(tmp_path, {"a": faulty})
    assert dni_of(bc.validate(perfect, stations))["rmse"] < 0.001
    assert dni_of(bc.validate(perfect, stations, qc=False))["rmse"] > 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": "daily"}, "Unknown step"),
        ({"coverage": 80}, "at most 1"),
        ({"max_zenit": 80}, "Did you mean 'max_zenith'"),
        ({"window": "soon"}, "not a duration"),
        ({"cube": "nowhere.zarr"}, "nowhere.zarr"),
    ],
)
def test_bad_options_are_refused(perfect, options, message):
    with pytest.raises(bc.BeamcubeError, match=message):
        bc.validate(**{"cube": perfect, "stations": "unread.csv"} | options)


def test_a_model_of_ones_own_is_marked_where_it_was_trained_or_may_have_been(
    ground, perfect, tmp_path
):
    stations = station_list(tmp_path, {"a": ground})
    own = perfect.assign_attrs(separation_model="erbs_fitted@0123456789ab")
    assert "does not record which stations" in bc.validate(own, stations).verdict
    for places, trained in ("[[45.01, 5.0]]", True), ("[[45.2, 5.0]]", False):
        result = bc.validate(own.assign_attrs(separation_trained_at=places), stations)
        assert list(result.scores["trained"]) == [False, trained, trained]
        assert ("was trained on 1" in result.verdict) == trained
        assert "does not record" not in result.verdict


def test_hourly_snapshots_meet_only_the_slots_of_their_own_moments(tmp_path):
    stations = station_list(tmp_path, {"a": weather(SLOTS[::4])}, label="instant")
    scores = dni_of(bc.validate(cube(weather(SLOTS), SLOTS), stations))
    assert scores["rmse"] < 0.001 and scores["n"] == daytime(SLOTS[::4]).sum()


def test_sums_are_not_scored_as_irradiance(ground, perfect, tmp_path):
    with pytest.raises(bc.BeamcubeError, match="W h m-2, not numbers in W m-2"):
        bc.validate(bc.aggregate(perfect, "day"), station_list(tmp_path, {"a": ground}))


def test_planes_are_found_in_netcdf_and_after_a_selection(ground, perfect, tmp_path):
    tilted = bc.transpose(perfect, ["0/180", "60/90"], "isotropic")
    hours = bc.aggregate(tilted, "hour", output=tmp_path / "hours.nc")
    stations = station_list(tmp_path, {"a": ground.assign(gti_0_180=ground["ghi"])})
    for source in hours, tilted.isel(plane=0):
        scores = bc.validate(source, stations).scores
        assert list(scores["variable"]) == ["gti_0_180"] and scores["nrmse"][0] < 1
    bc.extract(hours, stations, output=tmp_path / "series.csv")
    assert "gti_60_90" in pd.read_csv(tmp_path / "series.csv")


def test_a_measured_mean_of_zero_gives_no_percentage(ground, perfect, tmp_path):
    stations = station_list(tmp_path, {"a": ground.assign(dni=0.0)})
    assert (
        "DNI is set against a measured mean of 0"
        in bc.validate(perfect, stations, qc=False).verdict
    )


def test_hours_behind_a_stations_horizon_do_not_count_against_the_cube(ground, perfect, tmp_path):
    middles = ground.index + pd.Timedelta(seconds=30)
    hidden = pvlib.solarposition.get_solarposition(middles, 45, 5)["elevation"].to_numpy() < 20
    valley = ground.assign(
        dni=ground["dni"] * ~hidden, ghi=ground["ghi"].mask(hidden, ground["dhi"])
    )
    stations = station_list(tmp_path, {"a": valley, "b": valley})
    rim = pd.DataFrame({"site": "a", "azimuth": [0, 120, 240], "horizon": 20})
    with pytest.warns(bc.BeamcubeWarning, match="'b' is scored without a horizon"):
        result = bc.validate(perfect, stations, horizon=rim, coverage=1, qc=False)
    assert dni_of(result, "a")["rmse"] < 0.001
    assert dni_of(result, "b")["mbe"] > 20
    assert 0.7 < dni_of(result, "a")["n"] / dni_of(result, "b")["n"] < 0.85
    assert "Times with the sun behind the horizon are left out: a." in result.notes
    with pytest.raises(bc.BeamcubeError, match="which of the stations"):
        bc.validate(perfect, stations, horizon=rim.drop(columns="site"))
