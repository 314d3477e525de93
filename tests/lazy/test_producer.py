"""The model `producer`, on every way in."""

import shutil

import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr

import beamcube as bc


@pytest.fixture
def sarah(shared):
    return shared / "grids" / "sarah2"


def high_sun(sky):
    return bc.solar_position(sky)["solar_zenith"].values < 85


def test_sarahs_dni_passes_through_in_closure(sarah):
    sky = bc.separate(bc.open_ghi(sarah), "producer").compute()
    theirs = xr.load_dataset(sarah / "SARAH-DNI.nc")["DNI"].values
    both = high_sun(sky) & np.isfinite(theirs + sky["ghi"].values)
    assert both.sum() > 20_000
    assert np.mean(abs(sky["dni"].values - theirs)[both] < 0.1) > 0.99
    beam = sky["dni"] * np.cos(np.radians(bc.solar_position(sky)["solar_zenith"]))
    np.testing.assert_allclose((sky["dhi"] + beam).values[both], sky["ghi"].values[both], atol=0.1)
    assert sky.attrs["separation_model"] == "producer"


def test_run_extract_and_a_selection_agree(sarah, tmp_path):
    ghi = bc.open_ghi(sarah)
    whole = bc.separate(ghi, "producer")["dni"].compute()
    cube = bc.open_cube(bc.run(sarah, tmp_path / "cube.zarr", model="producer", workers=1))
    np.testing.assert_allclose(cube["dni"], whole, atol=0.051)
    picks = {"time": slice(20, 30), "lat": 7, "lon": [9, 3]}
    np.testing.assert_array_equal(bc.separate(ghi.isel(picks), "producer")["dni"], whole[picks])
    site = {"here": (float(ghi["lat"][7]), float(ghi["lon"][9]))}
    np.testing.assert_allclose(bc.extract(sarah, site, model="producer")["dni"][0], whole[:, 7, 9])
    assert bc.status(tmp_path / "cube.zarr")["complete"]


def test_lsa_safs_diffuse_fraction(shared):
    folder = shared / "grids" / "lsasaf-2013"
    sky = bc.separate(bc.open_ghi(folder), "producer").isel(time=0).compute()
    theirs = xr.load_dataset(min(folder.iterdir()))["FRACTION_DIFFUSE"].values[0]
    plain = (sky["flag"] == 0).values
    assert plain.mean() > 0.9
    np.testing.assert_allclose((sky["dhi"] / sky["ghi"]).values[plain], theirs[plain], atol=1e-4)


def test_era5s_direct_part_and_the_warning_that_points_to_it(shared):
    path = shared / "grids" / "era5" / "ERA5_example_data.nc"
    ghi = bc.open_ghi(path)
    with pytest.warns(bc.BeamcubeWarning, match="producer"):
        bc.separate(ghi, "learned_satellite")
    sky = bc.separate(ghi, "producer").compute()
    theirs = xr.load_dataset(path)["fdir"].sum() / 3600
    assert float((sky["ghi"] - sky["dhi"]).sum() / theirs) == pytest.approx(1, abs=0.005)


def test_a_dataset_supplies_the_beam_and_its_gaps_are_missing():
    times = pd.date_range("2024-06-01 08:00", periods=4, freq="h")
    values = {"ghi": ("time", [500.0] * 4), "dhi": ("time", [200, np.nan, 600, 100])}
    sky = bc.separate(xr.Dataset(values, {"time": times, "lat": 45.0, "lon": 8.0}), "producer")
    cos_zenith = np.cos(np.radians(pvlib.solarposition.spa_python(times, 45, 8)["zenith"]))
    np.testing.assert_allclose(sky["dni"], [300, np.nan, 0, 400] / cos_zenith, rtol=1e-3)
    assert sky["flag"].values.tolist() == [0, bc.Flag.MISSING, 0, 0]


def test_without_a_beam_it_says_what_to_add(sarah, tmp_path):
    alone = shutil.copy(sarah / "SARAH-SIS.nc", tmp_path)
    with pytest.raises(bc.BeamcubeError, match="DNI or SID files"):
        bc.run(alone, tmp_path / "cube.zarr", model="producer")
    with pytest.raises(bc.BeamcubeError, match="do not include"):
        bc.separate(bc.open_ghi(sarah) * 1.1, "producer")
    ghi = bc.open_ghi(sarah)
    for moved in {"time": ghi["time"] + pd.Timedelta("30min")}, {"lon": ghi["lon"] + 360}:
        with pytest.raises(bc.BeamcubeError, match="do not include"):
            bc.separate(ghi.assign_coords(moved), "producer")
    bc.separate(ghi, "erbs").to_netcdf(ours := tmp_path / "ours.nc")
    with pytest.raises(bc.BeamcubeError, match="no direct or diffuse"):
        bc.separate(bc.open_ghi(ours), "producer")
    with pytest.raises(bc.BeamcubeError, match="do not include"):  # Our own DNI is not theirs.
        bc.separate(bc.separate(bc.open_ghi(sarah), "erbs"), "producer")


def test_it_is_ranked_beside_the_models(shared):
    stations = pd.read_csv(shared / "meteosat" / "stations.csv").query("id == 'gobabeb'")
    stations["file"] = str(shared / "meteosat" / "gobabeb.csv.gz")
    scores = bc.compare(stations, ghi="sat_ghi", models=["producer", "erbs"]).scores
    rmse = scores[scores.variable == "dni"].set_index("model")["rmse"]
    assert rmse["producer"] == pytest.approx(rmse["sat_dni"], rel=0.01)
