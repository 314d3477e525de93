import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import beamcube as bc

MEASURED = np.repeat([0, 100, 400, 800], 100)
MODELLED = np.repeat([50, 200, 400, 600], 100)
PAIRS = st.lists(st.tuples(st.integers(0, 40), st.integers(1, 40)), min_size=2, max_size=80).map(
    lambda pairs: 25.0 * np.array(pairs).T  # Few levels, so many ties.
)


def cubes():
    random = np.random.default_rng(1)
    measured = xr.DataArray(
        random.uniform(0, 900, (3, 60, 4)),
        {"time": pd.date_range("2024-06-01", periods=60, freq="h")},
        ("y", "time", "x"),
    )
    modelled = 0.9 * measured + random.normal(30, 50, measured.shape)
    modelled[0, :, 0] = np.nan
    return modelled, measured.where(random.random(measured.shape) > 0.2)


def refuse_to_compute(*args, **kwargs):
    raise AssertionError("computed too early")


def test_a_case_worked_by_hand():
    expected = {
        **{"n": 400, "mbe": -12.5, "mae": 87.5, "rmse": 114.564, "nmbe": -3.846, "nrmse": 35.251},
        **{"mape": 100 * (1 + 0 + 0.25) / 3, "r": stats.pearsonr(MODELLED, MEASURED)[0]},
        **{"ks": 0.25, "ks_critical": 0.0815, "ksi": 87.5, "ksi_percent": 134.20},
        **{"over": 58.975, "over_percent": 90.45, "cpi": 73.79},
    }
    assert bc.score(MODELLED, MEASURED) == pytest.approx(expected, rel=1e-4)


def test_bic_follows_david_et_al():
    measured = np.zeros(10_800)
    assert bc.score(measured + 37.28, measured, parameters=61)["bic"] == pytest.approx(7.289, 1e-4)


@given(PAIRS)
def test_distribution_scores_agree_with_scipy(pairs):
    scores = bc.score(*pairs)
    assert scores["ksi"] == pytest.approx(stats.wasserstein_distance(*pairs))
    assert scores["ks"] == pytest.approx(stats.ks_2samp(*pairs, method="asymp").statistic)
    assert abs(scores["mbe"]) - 1e-9 <= scores["ksi"] <= scores["mae"] + 1e-9


@pytest.mark.filterwarnings("error")
def test_only_complete_pairs_count():
    scores = bc.score([1, np.nan, 5, np.inf, 9], np.ma.masked_equal([2, 3, np.nan, 4, -9], -9))
    assert (scores["n"], scores["mbe"], scores["ksi"]) == (1, -1, 1)
    for nothing in bc.score([], []), bc.score([np.nan], [1.0]):
        assert nothing.pop("n") == 0
        assert np.isnan(list(nothing.values())).all()


@pytest.mark.filterwarnings("ignore:The coordinates differ")
def test_series_are_paired_by_time_in_any_zone():
    measured = pd.Series([1.0, 20, 300], pd.date_range("2024-01-01", periods=3, freq="h"))
    modelled = (measured + 2).tz_localize("UTC").tz_convert("Asia/Tokyo")[:0:-1]
    for pair in (modelled, measured), (modelled, measured.rename_axis("time").to_xarray()):
        scores = bc.score(*pair)
        assert (scores["n"], scores["rmse"]) == (2, 2)


def test_two_cubes_give_a_lazy_map_of_errors():
    modelled, measured = cubes()
    with dask.config.set(scheduler=refuse_to_compute):
        maps = bc.score(modelled.chunk(time=7, x=3), measured.transpose(), dim="time")
        yields = bc.yield_error(modelled.chunk(time=7), measured, [0, 200], dim="time")
    assert maps["ksi"].dims == ("y", "x")
    assert maps["n"][0, 0] == 0
    np.testing.assert_allclose(maps["rmse"], ((modelled - measured) ** 2).mean("time") ** 0.5)
    kept = measured[2, :, 1].notnull()
    pixel = modelled[2, :, 1][kept], measured[2, :, 1][kept]
    assert float(maps["ksi"][2, 1]) == pytest.approx(stats.wasserstein_distance(*pixel))
    assert yields.dims == ("y", "x", "threshold")
    assert float(yields[2, 1, 1]) == pytest.approx(
        100 * float((pixel[0] - 200).clip(0).sum() / (pixel[1] - 200).clip(0).sum() - 1)
    )
    np.testing.assert_allclose(bc.score(modelled.values, measured.values, dim=1)["r"], maps["r"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a, b: bc.score([1, 2], [1, 2, 3]), "shape"),
        (lambda a, b: bc.score(a, b, dim="day"), "no dimension 'day'"),
        (lambda a, b: bc.score(a[:, :9], b[:, 9:]), "no time in common"),
        (lambda a, b: bc.score(a.to_dataset(name="dni"), b), "one variable"),
        (lambda a, b: bc.yield_error(a, b, 900, 200), "above lower"),
        (lambda a, b: bc.distort(MEASURED, 400), "between 0 and 275"),
    ],
)
def test_what_cannot_be_scored_is_refused(call, message):
    with pytest.raises(bc.BeamcubeError, match=message):
        call(*cubes())


def test_yield_error_by_hand():
    # Above 200 the yields are 200 + 400 against 200 + 600; saturating at 700, against 200 + 500.
    assert bc.yield_error(MODELLED, MEASURED) == pytest.approx(-25)
    assert bc.yield_error(MODELLED, MEASURED, 200, [700, 500]) == pytest.approx([-100 / 7, 0])


@given(PAIRS, st.integers(0, 20), st.integers(30, 1100))
def test_the_yield_difference_is_the_area_between_the_distributions(pairs, lower, upper):
    modelled, measured = pairs
    scores = bc.score(*pairs)
    below = [stats.ecdf(values).cdf.evaluate(np.arange(lower, upper)) for values in pairs]
    difference = bc.yield_error(*pairs, lower, upper) / 100 * (1 - below[1]).sum()
    assert difference == pytest.approx((below[1] - below[0]).sum(), abs=1e-9)
    assert abs(difference) <= scores["ksi"] + 1e-9
    assert bc.yield_error(modelled, measured, 0) == pytest.approx(scores["nmbe"], abs=1e-9)


def test_distortion_keeps_the_mean_while_yield_error_grows_with_ksi():
    measured = np.random.default_rng(2).beta(0.5, 0.6, 5000) * 1000
    errors = []
    for ksi in 0, 34, 60, 97:
        distorted = bc.distort(measured, ksi)
        assert distorted.mean() == pytest.approx(measured.mean())
        assert stats.wasserstein_distance(distorted, measured) == pytest.approx(ksi, abs=1e-9)
        errors.append(abs(bc.yield_error(distorted, measured)))
    assert (np.diff(errors) > 1).all()


def test_labels_pair_whatever_the_name_and_zone_of_the_index():
    times = pd.date_range("2024-06-01", periods=10, freq="h")
    array = xr.DataArray(np.arange(10.0), {"time": times})
    series = pd.Series(np.arange(10.0) + 2, times.tz_localize("UTC").tz_convert("Asia/Tokyo"))
    for other in series.rename_axis("timestamp"), series.rename_axis("time").to_xarray():
        scores = bc.score(array, other)
        assert (scores["n"], scores["rmse"]) == (10, 2)


def test_values_are_never_paired_all_with_all_or_with_none():
    series = pd.Series(np.arange(4.0), pd.date_range("2024-06-01", periods=4, name="time"))
    array = series.to_xarray()
    for pair, options, message in [
        ((series.values[:, None], series.values), {}, "one shape"),
        ((array, array.rename(time="valid_time")), {}, "same names"),
        ((series, series.shift(freq="1h")), {}, "no time in common"),
        ((array[[0, 0, 1]], array), {}, "repeated time"),
        ((array, array), {"dim": 0}, "no dimension 0"),
        ((series.values, series.values), {"dim": 1}, "below 1"),
    ]:
        with pytest.raises(bc.BeamcubeError, match=message):
            bc.score(*pair, **options)


@pytest.mark.filterwarnings("error")
def test_coordinates_that_differ_only_in_precision_are_the_same():
    times = pd.date_range("2024-06-01", periods=4, freq="h")
    ours = xr.DataArray(np.arange(12.0).reshape(4, 3), {"time": times, "lat": [47.95, 48, 48.05]})
    theirs = ours.assign_coords(
        lat=ours["lat"].astype("float32"), time=times + pd.to_timedelta([0, 1, -1, 0], "ms")
    )[:, ::-1]
    np.testing.assert_array_equal(bc.score(ours + 10, theirs, dim="time")["mbe"], [10, 10, 10])
    assert bc.score(ours[0].to_series(), theirs[0].to_series())["n"] == 3


@pytest.mark.parametrize("function", [bc.score, bc.yield_error])
def test_labels_without_a_partner_are_counted_aloud(function):
    series = pd.Series(np.arange(8.0), pd.date_range("2024-06-01", periods=8, name="time"))
    for one, other in (series, series[::2]), (series.to_xarray(), series[::2].to_xarray()):
        with pytest.warns(bc.BeamcubeWarning, match="8 values in modelled and 4 in measured"):
            function(one, other)
    with pytest.raises(bc.BeamcubeError, match="Give both a coordinate"):
        function(xr.DataArray(np.ones(3)), xr.DataArray(np.ones(4)))
