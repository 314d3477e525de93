import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr
from grids import from_orbit
from skies import cloudy, forbid_computing, spa

import beamcube as bc


def steady(value=100.0, start="2020-06-21", days=1, lat=46.8, lon=6.9, step="15min"):
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=step)[:-1]
    coords = {"time": times, "lat": lat, "lon": lon}
    return xr.DataArray(np.full(len(times), value), coords, "time", name="ghi")


def clear_sky(start, days, lat=46.8, lon=6.9, step="1h"):
    like = steady(0.0, start, days, lat, lon, step).assign_coords(altitude=0.0)
    times = like.indexes["time"].tz_localize("UTC")
    return like + pvlib.location.Location(lat, lon, altitude=0).get_clearsky(times)["ghi"].values


@pytest.fixture(scope="module")
def cube():
    ghi = cloudy((-30.0, 46.8), (-70.0, 6.9, 75.0), "2020-06-28 05:00", 5 * 96)
    sky = bc.separate(ghi, "erbs")
    return sky.assign(bc.transpose(sky, ["30/equator", "single-axis"]))


def test_an_empty_day_is_missing_and_a_full_one_is_the_plain_sum():
    empty, full = bc.aggregate(steady(np.nan), "day"), bc.aggregate(steady(100.0), "day")
    assert empty.isnull().item() and empty["coverage"].item() == 0
    assert full.item() == pytest.approx(2400) and full["coverage"].item() == 1
    assert bc.aggregate(steady(100.0), "day", units="kWh").item() == pytest.approx(2.4)


@pytest.mark.parametrize(("period", "rule"), [("day", "D"), ("month", "MS"), ("year", "YS")])
@pytest.mark.parametrize("timezone", ["UTC", "Europe/Madrid", "America/Santiago"])
def test_sums_equal_pandas(period, rule, timezone):
    ghi = steady(start="2019-12-30", days=370, step="1h")
    ghi[:] = np.random.default_rng(0).uniform(0, 900, ghi.shape)
    local = ghi.to_series().tz_localize("UTC").tz_convert(timezone).tz_localize(None)
    expected = local.resample(rule).sum().loc["2020":"2020"]
    sums = bc.aggregate(ghi, period, timezone=timezone, start="2020", end="2020").to_series()
    assert list(sums.index) == list(expected.index)
    np.testing.assert_allclose(sums, expected, rtol=1e-6)


def test_every_variable_and_plane_of_extracted_series_equals_pandas(cube):
    series = bc.extract(cube, {"a": (46.8, 6.9), "b": (-30, -70)})
    hours, days = bc.aggregate(series, "hour"), bc.aggregate(series, "day")
    for name, pick in ("ghi", {}), ("dni", {}), ("dhi", {}), ("gti", {"plane": 1}):
        table = series[name].isel(pick).to_pandas().T
        np.testing.assert_allclose(hours[name].isel(pick).T, table.resample("h").mean(), atol=1e-3)
        expected = table.resample("D").sum()[1:-1] / 4
        np.testing.assert_allclose(days[name].isel(pick).T[1:-1], expected, rtol=1e-5)


def test_a_mean_stamped_at_its_end_belongs_to_the_day_before_midnight():
    ghi = bc.with_timing(steady(start="2020-06-21 01:00", step="1h"), label="end")
    sums = bc.aggregate(ghi, "day")
    assert list(sums.indexes["time"]) == [pd.Timestamp("2020-06-21")] and sums.item() == 2400


def test_solar_days_are_those_of_each_pixel(cube):
    solar = bc.aggregate(cube["dni"], "day", timezone="solar")
    for lon, zone in (-70, "UTC-4:45"), (75, 5):
        local = bc.aggregate(cube["dni"].sel(lon=lon), "day", timezone=zone)
        days = {"time": slice("2020-06-29", "2020-07-01")}
        np.testing.assert_allclose(solar.sel(lon=lon).sel(days), local.sel(days), rtol=1e-6)


@pytest.mark.parametrize("period", ["hour", "day", "total", "mean-month"])
def test_sums_are_lazy_and_independent_of_chunks_and_order(cube, period):
    gappy = cube[["dni", "gti"]].where(np.random.default_rng(1).random(cube["dni"].shape) > 0.1)
    options = {"min_coverage": 0.01, "timezone": "UTC" if period == "hour" else "solar"}
    shuffled = gappy.transpose("lon", "time", ...).chunk(time=37, lon=2)
    with forbid_computing():
        lazy = bc.aggregate(shuffled, period, **options)
    expected = bc.aggregate(gappy, period, **options)
    assert expected["gti"].notnull().any()
    xr.testing.assert_allclose(lazy.compute().transpose("plane", "time", "lat", ...), expected)


def test_gaps_of_a_clear_day_are_made_up_whether_they_are_nan_or_absent():
    ghi = clear_sky("2020-06-21", 1, step="15min")
    holed = ghi.where(~ghi["time"].dt.hour.isin([0, 1, 6, 11]))
    for data in holed, holed.dropna("time"):
        assert bc.aggregate(data, "day").item() == pytest.approx(ghi.values.sum() / 4, rel=2e-3)


def test_coverage_weighs_daylight_and_too_little_of_it_leaves_the_day_missing():
    ghi = clear_sky("2020-06-21", 1, step="15min")
    kept = ghi["time"].dt.hour < 12
    weights = np.cos(np.radians(spa(ghi["time"], 46.8, 6.9)["zenith"].values)).clip(0)
    day = bc.aggregate(ghi.where(kept), "day")
    assert day["coverage"].item() == pytest.approx(weights[kept].sum() / weights.sum(), abs=1e-3)
    assert day.isnull().item()
    assert bc.aggregate(ghi.where(kept), "day", min_coverage=0.5).notnull().item()


@pytest.mark.parametrize("period", ["month", "year"])
def test_absent_days_are_made_up_in_proportion_to_the_clear_sky(period):
    ghi = clear_sky("2021-01-01", 365)
    day, month = ghi["time"].dt.day, ghi["time"].dt.month
    holed = ghi.where((day > 7) & (month != 12))
    true, sums = bc.aggregate(ghi, period), bc.aggregate(holed, period)
    np.testing.assert_allclose(sums[:11], true[:11], rtol=0.01)
    assert (sums["coverage"][:11] < 0.82).all() and sums[11:].isnull().all()


def test_a_month_that_the_data_only_touch_is_missing():
    month = bc.aggregate(steady(days=3), "month")
    assert month.isnull().item() and month["coverage"].item() == pytest.approx(0.1, abs=0.002)


def test_polar_night_is_zero_and_space_is_missing():
    assert bc.aggregate(steady(np.nan, "2020-12-01", 31, 80), "month").item() == 0
    twilight = bc.aggregate(steady(np.nan, "2020-11-01", 30, 72), "month", min_coverage=0)
    assert twilight.isnull().item() and twilight["coverage"].item() == 0
    limb = bc.aggregate(from_orbit(y=(0.0, 5.5e6), x=(0.0, 1e5)), "total")[0]
    assert limb[0].notnull().all() and limb[1].isnull().all() and (limb["coverage"][1] == 0).all()


def test_fill_values_and_false_zeros_are_gaps():
    ghi = clear_sky("2020-06-21", 1, step="15min")
    for bad, attrs in (-999, {}), (0, {"false_zeros": 1}):
        day = bc.aggregate(ghi.where(ghi["time"].dt.hour != 11, bad).assign_attrs(attrs), "day")
        assert (
            day.item() == pytest.approx(ghi.values.sum() / 4, rel=2e-3) and day["coverage"] < 0.95
        )


def test_long_term_means_count_each_calendar_month_alike():
    ghi = steady(start="2020-07-01", days=549, step="3h")
    ghi[:] = np.random.default_rng(2).uniform(0, 900, ghi.shape)
    monthly = ghi.to_series().resample("MS").sum() * 3
    expected = monthly.groupby(monthly.index.month).mean()
    months = bc.aggregate(ghi.to_dataset(), "mean-month")
    np.testing.assert_allclose(months["ghi"], expected, rtol=1e-6)
    assert list(months["month"]) == list(range(1, 13)) and (months["ghi_coverage"] == 1).all()
    assert months["ghi"].cell_methods == "time: sum within years time: mean over years"
    assert bc.aggregate(ghi, "mean-year").item() == pytest.approx(expected.sum(), rel=1e-6)
    assert bc.aggregate(ghi[:2000], "mean-year").isnull().item()


def test_sums_say_what_they_are(cube):
    sums = bc.aggregate(cube, "month", units="kWh")
    assert (sums["dni"].units, sums["dni"].cell_methods) == ("kW h m-2", "time: sum")
    assert list(sums["time_bounds"][0].dt.strftime("%F")) == ["2020-06-01", "2020-07-01"]
    assert "flag" not in sums and sums["gti_coverage"].dims == cube["gti"].dims


def test_hourly_means_can_be_summed_again(cube):
    again = bc.aggregate(bc.aggregate(cube, "hour"), "day")["dni"][1:-1]
    np.testing.assert_allclose(again, bc.aggregate(cube, "day")["dni"][1:-1], rtol=1e-5)


@pytest.fixture(scope="module")
def golden(shared):
    place = {"latitude": 39.742, "longitude": -105.179, "timezone": "UTC", "label": "start"}
    return bc.read_station(shared / "stations" / "golden.csv.gz", **place)


@pytest.mark.parametrize("seed", range(3))
def test_months_stay_within_a_percent_without_a_fifth_of_the_daylight(golden, seed):
    removed = (golden["ghi"] > 0) & (np.random.default_rng(seed).random(len(golden)) < 0.2)
    whole = bc.aggregate(golden, "month").query("ghi_coverage > 0.95")
    holed = bc.aggregate(golden.mask(removed), "month").loc[whole.index]
    assert len(whole) >= 11 and (holed["ghi_coverage"] < 0.85).all()
    np.testing.assert_allclose(holed[["ghi", "dhi"]], whole[["ghi", "dhi"]], rtol=0.01)
    np.testing.assert_allclose(holed["dni"], whole["dni"], rtol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": "week"}, "Unknown period"),
        ({"method": "rashke"}, "Did you mean 'raschke'"),
        ({"units": "MJ"}, "Unknown units"),
        ({"timezone": "Mars/Olympus"}, "Unknown timezone"),
        ({"min_coverage": 80}, "from 0 to 1"),
        ({"variables": "dnj"}, "Did you mean 'dni'"),
        ({"variables": "flag"}, "not numbers in W m-2"),
        ({"start": "2031"}, "The data run from 2020-06-28"),
        ({"start": "2020-06-29T12:00"}, "whole days"),
        ({"period": "hour", "timezone": "UTC+2"}, "stamped in UTC"),
    ],
)
def test_mistakes_are_named(cube, options, message):
    with pytest.raises(bc.BeamcubeError, match=message):
        bc.aggregate(cube, **{"period": "day"} | options)


def test_sums_are_never_taken_for_irradiance(cube):
    days = bc.aggregate(steady(100.0, days=3), "day", timezone="UTC", units="kWh")
    assert bc.aggregate(days, "total").item() == pytest.approx(7200)
    with pytest.raises(bc.BeamcubeError, match="not numbers in W m-2"):
        bc.plant_yield(bc.aggregate(cube, "day"), "month")


@pytest.mark.parametrize(
    ("slots", "timezone", "span"),
    [
        (289, "UTC", "2020-06-21 to 2020-06-23"),
        (288, "Europe/Madrid", "2020-06-21 to 2020-06-23"),
        (288, "UTC-3", "2020-06-21 to 2020-06-23"),
        (336, "UTC", "2020-06-21 to 2020-06-24"),
    ],
)
def test_a_total_makes_up_no_day_that_the_data_only_graze(slots, timezone, span):
    ghi = clear_sky("2020-06-21", 4, step="15min")
    total = bc.aggregate(ghi[:slots], "total", timezone=timezone)
    assert total["time"].attrs["span"] == span
    assert total.item() == pytest.approx(ghi.to_series()[: span[-10:]].sum() / 4, rel=0.002)


def test_a_total_keeps_the_days_that_are_named_or_have_their_few_values():
    ghi = clear_sky("2020-06-21", 4, step="15min")
    named = bc.aggregate(ghi[:289], "total", end="2020-06-24")
    noons = bc.aggregate(ghi[48::96], "total", method="delorme")
    np.testing.assert_allclose([named.item(), noons.item()], ghi.sum() / 4, rtol=0.005)


def test_a_slot_that_ends_at_new_year_opens_no_year_before_it():
    times = pd.date_range("2017-01-01", "2017-12-31 23:00", freq="h")
    ghi = xr.DataArray(np.ones(len(times)), {"time": times, "lat": 0, "lon": 0}, "time")
    ghi = bc.with_timing(ghi, label="end")
    assert bc.aggregate(ghi, "year").indexes["time"].year.tolist() == [2017]
    assert bc.aggregate(ghi, "month").sizes["time"] == 12
