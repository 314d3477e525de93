"""An atlas holds what `aggregate` makes of a cube, and resumes and grows as a cube does."""

import shutil
from functools import cache

import numpy as np
import pytest
import xarray as xr
from skies import cloudy
from slot_files import TIMES, assert_same, load, name_of

import beamcube as bc

pytestmark = pytest.mark.filterwarnings("ignore:The data cover")
SETTINGS = {"model": "dirint", "planes": ["30/equator", "dual-axis"], "workers": 1}


def assert_close(atlas, sums):
    """A cube rounds each slot to 0.1 W m-2, and an atlas does not."""
    atlas = load(atlas).sel(time=sums["time"])
    assert set(atlas) == set(sums)
    for name, values in sums.items():
        room = 1e-5 if "coverage" in name else 0.11 if sums.attrs["period"] == "hour" else 2
        np.testing.assert_allclose(atlas[name], values, rtol=2e-4, atol=room, err_msg=name)
        assert {k: v for k, v in atlas[name].attrs.items() if k in values.attrs} == values.attrs
    np.testing.assert_array_equal(atlas["time_bounds"], sums["time_bounds"])


@pytest.fixture(scope="module")
def years(tmp_path_factory):
    """Over two synthetic years of hourly means, with holes of every size, and their cube."""
    ghi = cloudy([47, 72], [-60, 8, 60], "2021-12-30 09:00", 24 * 740, "1h").copy()
    ghi.values[np.random.default_rng(0).random(ghi.shape) < [[0, 0.1, 0.5], [0, 0, 1]]] = np.nan
    ghi.loc["2022-03-05":"2022-03-08"] = ghi.loc["2023-06-03":"2023-06-25"] = np.nan
    folder = tmp_path_factory.mktemp("years")
    bc.with_timing(ghi.assign_attrs(units="W m-2"), label="center").to_netcdf(folder / "ghi.nc")

    @cache
    def made(period=None):
        return bc.run(folder / "ghi.nc", folder / f"{period}.zarr", period=period, **SETTINGS)

    return made


@pytest.mark.parametrize(
    "period", ["hour", "day", "month", "year", "total", "mean-month", "mean-year"]
)
def test_an_atlas_equals_the_sums_of_a_cube(years, period):
    sums = bc.aggregate(years(), period).compute()
    assert sums["dni"].notnull().any() and sums["dni"].isnull().any()
    assert_close(years(period), sums)
    assert period == "hour" or load(years(period)).sizes["time"] == sums.sizes["time"]
    assert bc.status(years(period), verify=True)["complete"]


def test_a_long_thin_record_takes_few_files_and_equals_the_lazy_result(years):
    assert sum(path.is_file() for path in years().rglob("*")) < 250
    assert len(bc.status(years())["days"]) == 740
    sky = bc.separate(bc.open_ghi(years().with_name("ghi.nc")), "dirint")
    np.testing.assert_allclose(load(years())["dni"], sky["dni"], atol=0.0502)


@pytest.mark.parametrize("period", ["day", "year", "mean-year"])
def test_an_atlas_is_taken_to_other_periods(years, period):
    assert_close(years(period), bc.aggregate(years("month"), period).compute())


@pytest.mark.parametrize("step", ["day", "month"])
def test_any_sums_are_taken_to_longer_periods(years, step):
    sums = bc.aggregate(years(), step, units="kWh", start="2022", end="2023").compute()
    yearly = bc.aggregate(sums, "year", bbox=(-70, 60, 10, 80), end="2022")
    assert yearly["dni"].shape == (1, 1, 2)
    whole = bc.aggregate(years(), "year").sel(time=["2022"], lat=[72], lon=[-60, 8])
    np.testing.assert_allclose(yearly["dni"], whole["dni"], rtol=1e-3)
    np.testing.assert_allclose(yearly["dni_coverage"], whole["dni_coverage"], atol=1e-4)
    assert (bc.aggregate(sums[["dni", "dni_coverage"]], "total")["dni"] > 0).any()


@pytest.mark.parametrize(
    ("step", "period", "options", "message"),
    [
        ("month", "day", {}, "cannot be converted"),
        ("year", "mean-year", {}, "cannot be converted"),
        ("month", "year", {"start": "2022-03-05"}, "as months or years"),
        ("day", "month", {"timezone": "UTC+3"}, "sums already"),
    ],
)
def test_what_sums_cannot_tell_is_refused(years, step, period, options, message):
    with pytest.raises(bc.BeamcubeError, match=message):
        bc.aggregate(bc.open_cube(years(step)), period, **options)


@pytest.mark.parametrize("period", ["day", "total"])
def test_parts_growth_and_a_late_file_give_the_atlas_of_one_run(slots, tmp_path, cube, period):
    settings = {"period": period, "model": "brl", "planes": "30/equator", "workers": 1}
    once = bc.run(slots, tmp_path / "once.zarr", **settings)
    late = shutil.move(slots / name_of(TIMES[50]), tmp_path)
    bc.run(slots, cube, end="2024-06-21T12:00", **settings)
    assert load(cube)["dni_coverage"][0].min() < 1
    bc.run(slots, cube, part="1/2", **settings)
    assert not bc.status(cube)["complete"]
    shutil.move(late, slots)
    for part in "2/2", "1/2":
        bc.run(slots, cube, part=part, **settings)
    assert_same(cube, once)
    assert bc.status(cube)["complete"]
    assert_close(
        once, bc.aggregate(bc.run(slots, tmp_path / "c", **settings | {"period": None}), period)
    )


def test_a_day_whose_files_are_gone_keeps_its_sum(slots, cube):
    before = load(bc.run(slots, cube, period="day", model="erbs"))
    for time in TIMES[:150]:
        (slots / name_of(time)).unlink()
    (slots / name_of(TIMES[160])).touch()
    with pytest.warns(bc.BeamcubeWarning, match="are gone"):
        xr.testing.assert_identical(load(bc.run(slots, cube, period="day", model="erbs")), before)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"period": "week"}, "Unknown period"),
        ({"period": "month"}, "period is day there, and month here"),
        ({}, "period is day there, and none here"),
        ({"period": "day", "variables": "dni,flag"}, "Remove flag"),
        ({"period": "day", "precision": 1}, "precision is for irradiance"),
        ({"min_coverage": 0.5}, "Give a period"),
    ],
)
def test_settings_that_do_not_fit_an_atlas(archive, cube, settings, message):
    slot = archive / name_of(TIMES[48])
    bc.run(slot, cube, period="day", model="erbs")
    with pytest.raises(bc.BeamcubeError, match=message):
        bc.run(slot, cube, model="erbs", **settings)


def test_whole_watts_are_smaller_and_stay_the_cubes_own(archive, clean, cube):
    settings = {"model": "erbs", "planes": "30/equator"}
    bc.run(archive, cube, precision=1, end="2024-06-20", **settings)
    coarse = bc.open_cube(bc.run(archive, cube, **settings))["dni"].compute()
    np.testing.assert_allclose(coarse, load(clean("erbs"))["dni"], atol=0.551)
    np.testing.assert_array_equal(coarse, coarse.round())
    sizes = [sum(f.stat().st_size for f in c.glob("dni/c/*/*/*")) for c in (cube, clean("erbs"))]
    assert sizes[0] < 0.8 * sizes[1]
    with pytest.raises(bc.BeamcubeError, match=r"precision is 1 there, and 0\.1 here"):
        bc.run(archive, cube, precision=0.1, **settings)


def test_an_atlas_without_its_ledger_is_still_taken_to_longer_periods(archive, cube):
    whole = bc.aggregate(bc.run(archive, cube, period="day", model="erbs"), "total").compute()
    shutil.rmtree(cube / "_ledger")
    np.testing.assert_allclose(bc.aggregate(cube, "total")["dni"], whole["dni"], rtol=1e-5)


@pytest.mark.parametrize("opened", [str, bc.open_cube])
def test_a_closing_midnight_adds_no_day_to_a_total(tmp_path, cube, opened):
    ghi = cloudy(periods=3 * 24 + 1, step="1h")
    days = opened(bc.run(ghi, cube, period="day", model="erbs"))
    total = bc.aggregate(days, "total")["ghi"].values.item()
    assert total == pytest.approx(float(ghi.sum()), rel=1e-3)


def test_files_that_come_back_mend_their_day(slots, tmp_path, cube):
    settings = {"period": "day", "model": "erbs", "end": "2024-06-20"}
    morning, afternoon = ([slots / name_of(time) for time in t] for t in (TIMES[:48], TIMES[48:96]))
    bc.run(morning, cube, **settings)
    with pytest.warns(bc.BeamcubeWarning, match="are gone"):
        bc.run(afternoon, cube, **settings)
    assert_same(bc.run(slots, cube, **settings), bc.run(slots, tmp_path / "once", **settings))


def test_sums_at_a_site_stay_sums(years, tmp_path):
    for name in "days.nc", "days.csv":
        bc.extract(years("day"), {"a": (47, -60)}, output=tmp_path / name)
    assert "observation_time" not in (tmp_path / "days.csv").read_text()
    expected = bc.aggregate(years("day"), "month")["dni"][:, 0, 0]
    np.testing.assert_allclose(
        bc.aggregate(tmp_path / "days.nc", "month")["dni"][0], expected, 1e-3
    )


def test_whole_watts_do_not_change_finished_slots(archive, cube):
    settings = {"model": "dirint", "precision": 1}
    before = load(bc.run([archive / name_of(time) for time in TIMES[:50]], cube, **settings))
    after = load(bc.run(archive / name_of(TIMES[50]), cube, **settings))
    xr.testing.assert_equal(after["dni"][:49], before["dni"][:49])
