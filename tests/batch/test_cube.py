"""What a run writes."""

import json
import warnings

import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray  # noqa: F401
import xarray as xr
import zarr
from skies import assert_physical, spa
from slot_files import LAT, LON, TIMES, assert_same, load, name_of, write_grid

import beamcube as bc
from beamcube.demo import slots as demo


def assert_packed_from(cube, expected):
    stored = load(cube)
    for name in stored:
        np.testing.assert_allclose(stored[name], expected[name], atol=0.0502, rtol=0, err_msg=name)


@pytest.mark.parametrize("model", ["erbs", "dirint", "brl", "yang4", None])
def test_a_run_equals_the_lazy_functions(archive, clean, model):
    sky = bc.separate(bc.open_ghi(archive), *[model] if model else [])
    assert_packed_from(clean(model), sky.assign(bc.transpose(sky, "30/equator")).compute())


def test_plain_xarray_and_rioxarray_understand_the_cube(clean):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cube = xr.open_zarr(clean("erbs"))
        xr.testing.assert_identical(cube, xr.open_zarr(clean("erbs"), consolidated=False))
    assert cube["dni"].rio.crs.to_epsg() == 4326
    assert cube.indexes["time"].equals(TIMES)
    assert list(cube["plane"].values) == ["30/equator"]
    assert cube.attrs["beamcube_format"] == 2
    assert json.loads(cube.attrs["beamcube_settings"])["model"] == "erbs"
    dni = zarr.open_array(clean("erbs") / "dni")
    assert (dni.dtype, dni.shards[0], dni.attrs["scale_factor"]) == ("int16", 96, 0.1)


def test_false_zeros_of_the_product_are_rejected(archive, clean):
    zeros = (bc.open_ghi(archive) == 0) & (
        bc.solar_position(load(clean("erbs")))["solar_zenith"] < 79
    )
    assert zeros.sum() > 100
    assert (load(clean("erbs"))["flag"].values[zeros.values] == 12).all()


def test_a_geostationary_cube_keeps_its_projection_and_space_is_nan(tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "_COLUMNS", np.arange(-1856, 1856, 29))
    monkeypatch.setattr(demo, "_LINES", np.arange(1856, -1856, -13))
    monkeypatch.setattr(demo, "_SCAN_DELAY", np.array([[400]]))
    monkeypatch.setattr(demo, "TIMES", demo.TIMES[:3])
    with warnings.catch_warnings(action="ignore"):
        demo.write_slots(tmp_path / "slots")
    path = bc.run(tmp_path / "slots", tmp_path / "cube.zarr", model="dirint")
    cube = load(path)
    assert pyproj.CRS(cube["dni"].rio.crs).to_cf()["grid_mapping_name"] == "geostationary"
    assert cube["lat"].isnull().any()
    assert (cube["dni"].isnull() == cube["lat"].isnull()).all()
    assert_packed_from(path, bc.separate(bc.open_ghi(tmp_path / "slots"), "dirint"))


def test_a_cube_is_an_input_with_its_timing(clean, cube):
    bc.run(clean("erbs"), cube, model="dirint")
    xr.testing.assert_equal(load(cube)["dni"], load(clean("dirint"))["dni"])


def test_a_period_takes_its_context_from_beyond_its_ends(archive, clean, cube):
    bc.run(archive, cube, model="brl", start="2024-06-21", end="2024-06-21T17:00")
    expected = load(clean("brl")).sel(time=slice("2024-06-21", "2024-06-21T17:00"))
    xr.testing.assert_equal(load(cube)["dni"], expected["dni"])


def test_images_that_do_not_fit_in_memory_give_the_same_cube(archive, clean, cube):
    bc.run(archive, cube, model="brl", planes="30/equator", memory="1MB")
    assert_same(cube, clean("brl"))


def test_grids_and_clear_skies_from_files(archive, tmp_path, cube):
    ramp = np.linspace(0, 1, LAT.size * LON.size).reshape(LAT.size, LON.size)
    values = {"altitude": 3000 * ramp, "albedo": ramp, "tilt": 60 * ramp}
    files = {name: write_grid(tmp_path / f"{name}.nc", name, grid) for name, grid in values.items()}
    grids = {name: xr.DataArray(grid, dims=("lat", "lon")) for name, grid in values.items()}
    inputs = [archive / name_of(time) for time in TIMES[40:50]]
    ghi = bc.open_ghi(inputs).compute()
    clear = xr.Dataset({"SISC": 1.2 * ghi + 5, "DNIC": 0 * ghi + 700}).reset_coords(drop=True)
    clear.map(lambda v: v.drop_attrs().assign_attrs(units="W m-2")).to_netcdf(tmp_path / "clear.nc")
    bc.run(
        inputs,
        cube,
        model="mueller",
        planes=[{"tilt": files["tilt"], "name": "roof"}, "dual-axis"],
        variables="dni,gti,gti_ground",
        altitude=files["altitude"],
        albedo=files["albedo"],
        ghi_clear=f"{tmp_path}/clear.nc:SISC",
        dni_clear=f"{tmp_path}/clear.nc:DNIC",
    )
    sky = bc.separate(ghi, "mueller", ghi_clear=clear["SISC"], dni_clear=clear["DNIC"])
    poa = bc.transpose(
        sky, [bc.Fixed(grids["tilt"]), "dual-axis"], albedo=grids["albedo"], parts=True
    )
    assert list(load(cube)) == ["dni", "gti", "gti_ground"]
    assert_packed_from(cube, sky.assign(poa))


@pytest.mark.parametrize(
    "inputs", ["dwd", "lsasaf-2013", "lsasaf-2025", "sarah2", "era5/ERA5*", "era5/surface*"]
)
def test_real_grids_keep_closure_and_the_limits_in_every_cell(shared, cube, inputs):
    sky = load(bc.run(shared / "grids" / inputs, cube, model="dirint", planes="30/equator"))
    zenith = bc.solar_position(sky)["solar_zenith"]
    assert_physical(sky, zenith, tolerance=0.151)  # Three roundings of 0.05.
    assert sky["dni"].max() > 100
    assert (sky["gti"].isnull() == sky["ghi"].isnull()).all()
    corner = zenith.isel(lat=0, lon=0)
    if sky["interval"].attrs["label"] == "instant":
        seen = corner.indexes["time"] + pd.Timedelta(seconds=float(corner["scan_delay"]))
        expected = spa(seen, float(corner["lat"]), float(corner["lon"]))["zenith"]
        np.testing.assert_allclose(corner, expected, atol=0.01)


def test_metadata_become_attributes_that_follow_the_cube_as_it_grows(archive, tmp_path, cube):
    config = tmp_path / "job.toml"
    table = 'title = "DNI"\ncreator = "An institute"\nlicence = "CC-BY-4.0"\ndoi = "10.1234/x"'
    config.write_text(f'inputs = "{archive}"\nmodel = "erbs"\n[metadata]\n{table}')
    bc.run(config, cube, end="2024-06-20")
    attrs = load(bc.run(archive, cube, end="2024-06-21")).attrs
    told = "title", "creator_name", "license", "id", "time_coverage_end", "geospatial_lat_max"
    expected = ["DNI", "An institute", "CC-BY-4.0", "10.1234/x", "2024-06-21T23:45:00Z", 70]
    assert [attrs[key] for key in told] == expected
    assert bc.aggregate(cube, "day").attrs["title"] == "DNI"
