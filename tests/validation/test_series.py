"""Series at sites in place of a cube. All data here are synthetic."""

import numpy as np
import pandas as pd
import pytest
from sites import cube, minutes, station_list

import beamcube as bc

pytestmark = pytest.mark.filterwarnings("error::beamcube.errors.BeamcubeWarning")

SLOTS = pd.date_range("2024-06-01", periods=2 * 96, freq="15min")
SITES = {"007": (45.0, 5.0), "-b": (45.1, 5.1)}


@pytest.fixture(scope="module")
def ground():
    data = minutes(days=2)
    return data.assign(gti_0_180=data["ghi"])


@pytest.fixture(scope="module")
def grid(ground):
    """Seen 690 s after each stamp: 10 % too high at the first site, and 20 % at the second."""
    means = ground.drop(columns="gti_0_180").shift(-4).resample("15min").mean()
    data = cube(means, SLOTS, scan_delay=690.0)
    data = data * data["lat"].copy(data=[1, 1.1, 1.2])
    return data.assign(gti=data["ghi"].expand_dims(plane=["0/equator"]))


@pytest.fixture(scope="module")
def stations(ground, tmp_path_factory):
    return station_list(tmp_path_factory.mktemp("stations"), {"a": ground})


def assert_ten_percent_high(result):
    assert list(result.scores["variable"]) == ["ghi", "dni", "dhi", "gti_0_180"]
    np.testing.assert_allclose(result.scores[["nmbe", "r"]], [[10, 1]] * 4, atol=1e-3)


@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".nc", ".parquet"])
def test_what_extract_wrote_is_a_series_and_a_station(grid, stations, tmp_path, suffix):
    path = tmp_path / f"series{suffix}"
    series = bc.extract(grid, SITES, output=path)
    assert_ten_percent_high(bc.validate(path, stations))

    for choice in {"site": "-b"}, {"latitude": 45.1, "longitude": 5.1}:
        data = bc.read_station(path, **choice)
        assert list(data.index.tz_convert(None)) == list(SLOTS + pd.Timedelta("690s"))
        np.testing.assert_allclose(data["dni"], series["dni"].sel(site="-b"), atol=0.006)
        assert [data.attrs[key] for key in ("latitude", "label")] == [45.1, "instant"]
    with pytest.raises(bc.BeamcubeError, match=r"2 sites: '007', '-b'. Choose one with `site`"):
        bc.read_station(path)
    listed = pd.DataFrame({"id": [7, "-b"], "file": str(path)})
    assert bc.validate(grid, listed, qc=False).scores["rmse"].max() < 0.01


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
def test_extracted_means_keep_their_stamps_and_label(ground, tmp_path, suffix):
    means = ground[["ghi"]].resample("h", label="right").mean()
    source = bc.with_timing(cube(means, means.index), label="end")
    bc.extract(source, {"a": (45, 5)}, output=tmp_path / f"a{suffix}")
    data = bc.read_station(tmp_path / f"a{suffix}")
    assert (data.attrs["label"], data.index[0]) == ("end", pd.Timestamp("2024-06-01 01:00Z"))


def read_back(grid, path):
    bc.extract(grid, SITES, output=path)
    return path


FORMS = {
    "extracted": lambda grid, _: bc.extract(grid, SITES),
    "one site": lambda grid, _: bc.extract(grid, SITES).isel(site=0),
    "point": lambda grid, _: grid.sel(lat=45, lon=5),
    "row": lambda grid, _: grid.sel(lon=5),
    "no position": lambda grid, _: grid.sel(lat=45, lon=5, drop=True),
    "read_station": lambda grid, path: bc.read_station(read_back(grid, path), site="7"),
    "read_csv": lambda grid, path: pd.read_csv(read_back(grid, path)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_series_scores_like_its_cube(grid, stations, tmp_path, form):
    assert_ten_percent_high(bc.validate(FORMS[form](grid, tmp_path / "a.csv"), stations))


def test_a_series_is_scored_only_at_its_own_station(grid, ground, tmp_path):
    series = dict.fromkeys(["a", "next", "far"], ground)
    stations = station_list(tmp_path, series, latitude=[45, 45.1, 46])
    with pytest.warns(bc.BeamcubeWarning):
        result = bc.validate(grid.sel(lat=45, lon=5), stations)
    assert set(result.scores["station"]) == {"a"}
    assert "11 km away, and nearer to another station" in result.notes[0]
    assert "'far' is left out: the nearest site of the series is 111 km away" in result.notes[1]
    with pytest.warns(bc.BeamcubeWarning, match="against a series 11 km away"):
        bc.validate(grid.sel(lat=45, lon=5), stations[1:2])
    with pytest.warns(bc.BeamcubeWarning), pytest.raises(bc.BeamcubeError, match="no position"):
        bc.validate(ground["ghi"], stations)
