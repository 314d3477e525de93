"""Bad sensors and mistaken units are found, and hard skies are left alone. All are synthetic."""

import warnings

import numpy as np
import pandas as pd
import pytest
from station_skies import HERE, changing

from beamcube import BeamcubeWarning, quality_control, read_station

pytestmark = pytest.mark.filterwarnings("ignore:.*fails quality control")

COMPONENTS = ["ghi", "dni", "dhi"]
DAYS = slice("2021-06-03", "2021-06-04")


def checked(data, **place):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BeamcubeWarning)
        flags = quality_control(data, **HERE | place, label="center")
    return flags, "\n".join(str(w.message) for w in caught if w.category is BeamcubeWarning)


def noise(like):
    return np.random.default_rng(0).normal(0, 1, len(like))


FAULTS = {
    "steady offset": ("dead", lambda v: np.full(len(v[DAYS]), 3.2)),
    "noisy offset": ("dead", lambda v: 8 + noise(v[DAYS])),
    "large offset": ("offset", lambda v: 45 + noise(v[DAYS])),
    "live with an offset": ("offset", lambda v: v[DAYS] + 25),
    "line": ("interpolated", lambda v: np.linspace(620, 140, len(v[DAYS]))),
    "days before": ("copied", lambda v: np.tile(v["2021-06-02"], 2)),
}


@pytest.mark.parametrize("step", ["2min", "1h"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_flagged_on_its_days_only(fault, step):
    sky, (test, spoil) = changing(days=6, step=step), FAULTS[fault]
    ghi = sky["ghi"].round(1)
    ghi[DAYS] = np.round(spoil(ghi), 1)
    flags = checked(ghi.to_frame())[0][sky["zenith"] < 75]
    assert flags.loc[DAYS, f"ghi_{test}"].mean() > 0.95
    assert not flags.drop(flags[DAYS].index).any(axis=None)


@pytest.mark.parametrize(("step", "digits"), [("1min", 0), ("15min", 1), ("30min", 2)])
def test_a_line_over_a_few_hours_is_found_to_its_ends(step, digits):
    ghi = changing(step=step)["ghi"]
    gap = (ghi.index > "2021-06-01 09:00") & (ghi.index < "2021-06-01 13:00")
    flags, _ = checked(ghi.mask(gap).interpolate().round(digits).to_frame())
    assert flags["ghi_interpolated"][gap].mean() > 0.95
    assert flags["ghi_interpolated"][~gap].sum() <= 4


def test_a_logger_that_saturates_loses_its_highest_value():
    ghi = changing(days=6, step="10min")["ghi"].round()
    flags, _ = checked(ghi.clip(upper=800).to_frame())
    assert flags["ghi_clipped"].equals(ghi >= 800)


@pytest.mark.parametrize(("gain", "words"), [(0.92, "8 % low"), (1.07, "7 % high")])
def test_a_diffuse_sensor_with_a_wrong_gain_is_named_with_its_months(gain, words):
    sky = changing(days=60, step="30min")[["ghi", "dhi"]]
    sky.loc["2021-07", "dhi"] *= gain
    said = checked(sky)[1]
    assert f"diffuse sensor reads {words}" in said
    assert "not 1, in 2021-07." in said


MISTAKES = {
    "J/cm2, a month": (30, lambda sky: 0.36 * sky[["ghi"]], "only 3. % of a clear sky"),
    "J/cm2, with a beam": (2, lambda sky: 0.36 * sky[["ghi", "dhi"]], "only 3. % of a clear sky"),
    "kW/m2": (1, lambda sky: sky[["ghi"]] / 1000, "of a clear sky"),
    "kJ/m2": (3, lambda sky: 3.6 * sky[["ghi"]], "times that of a clear sky"),
    "a running sum": (3, lambda sky: sky[["ghi"]].groupby(sky.index.day).cumsum(), "running sum"),
    "an estimate": (30, lambda s: s[["ghi"]].assign(sat_ghi=s["ghi"] / 4), "sat_ghi reaches only"),
    "one file of two": (
        60,
        lambda sky: sky[["ghi"]].mul(np.where(sky.index.month == 7, 0.5, 1), axis=0),
        "clear sky in 2021-07",
    ),
    "DNI in J/cm2": (9, lambda sky: sky[["ghi", "dni"]] * [1, 0.36], "dni makes up only"),
    "a plane in kJ/m2": (
        3,
        lambda s: 3.6 * s[["ghi"]].set_axis(["gti_9_180"], axis=1),
        "is impossible",
    ),
    "beam of three": (3, lambda sky: sky[COMPONENTS].assign(dni=sky["bhi"]), "the horizontal"),
    "beam and GHI": (3, lambda sky: sky[["ghi"]].assign(dni=sky["bhi"]), "the horizontal"),
    "beam alone": (3, lambda sky: sky["bhi"].to_frame("dni"), "the horizontal"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistaken_unit_or_column_is_named_on_reading(tmp_path, mistake):
    days, spoil, words = MISTAKES[mistake]
    spoil(changing(days=days)).to_csv(tmp_path / "a.csv")
    with pytest.warns(BeamcubeWarning, match=words):
        read_station(tmp_path / "a.csv", **HERE, timezone="UTC", label="center")


@pytest.mark.parametrize("factor", [0.36, 0.06, 0.001])
def test_quality_control_names_a_mistaken_unit_first(factor):
    assert "`units`" in checked(factor * changing(days=30)[["ghi"]])[1].splitlines()[0]


def enhanced(sky):
    """Bright cloud edges add a third to GHI now and then."""
    extra = sky["ghi"] * (noise(sky) > 1) * (sky["dni"] > 700) / 3
    return sky.assign(ghi=sky["ghi"] + extra, dhi=sky["dhi"] + extra)


def snowy(sky):
    return sky.assign(ghi=sky["ghi"] + 0.6 * sky["dhi"], dhi=1.6 * sky["dhi"])


SOUND = {
    "polar day": ({"latitude": 82.0}, {"start": "2021-06-15"}, None),
    "South Pole": ({"latitude": -89.9}, {"start": "2021-12-15"}, None),
    "polar night": ({"latitude": 72.0}, {"start": "2021-11-10"}, None),
    "snow": ({}, {"start": "2021-02-01", "turbidity": 2}, snowy),
    "cloud enhancement": ({}, {"step": "2min"}, enhanced),
    "dust": ({"latitude": 13.0}, {"start": "2021-02-01", "turbidity": 8}, None),
    "daytime only": ({}, {"start": "2021-12-01"}, lambda sky: sky[sky["zenith"] < 80]),
}


@pytest.mark.parametrize("columns", [COMPONENTS, ["ghi", "dni"]])
@pytest.mark.parametrize("case", SOUND)
def test_hard_skies_raise_no_alarm(case, columns):
    place, options, change = SOUND[case]
    sky = changing(**{"days": 12, "step": "10min"} | options | place)
    flags, said = checked((change(sky) if change else sky)[columns].round(), **place)
    assert (said, flags.columns[flags.any()].tolist()) == ("", [])


def test_a_few_overcast_days_are_not_taken_for_a_unit():
    sky = changing("2021-12-01", days=30)
    dull = sky.groupby(sky.index.day).filter(lambda day: day["dni"].max() == 0)[:48]
    dull.index = pd.date_range("2021-12-10 00:30", periods=len(dull), freq="h")
    assert checked(dull[["ghi"]])[1] == ""
