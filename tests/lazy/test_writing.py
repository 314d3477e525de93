"""xarray's own `to_zarr` and `to_netcdf`, on every kind of lazy result."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from skies import cloudy, forbid_computing

import beamcube as bc

HALF_A_STEP = 0.0501
STEPS = {
    "open_ghi": lambda ghi: ghi.to_dataset(),
    "separate": lambda ghi: bc.separate(ghi, "dirint"),
    "transpose": lambda ghi: bc.transpose(bc.separate(ghi, "erbs"), ["30/180", "dual-axis"]),
    "fill_gaps": bc.fill_gaps,
    "hours": lambda ghi: bc.aggregate(ghi.to_dataset(), "hour"),
    "days": lambda ghi: bc.aggregate(ghi.to_dataset(), "day"),
}


@pytest.fixture(scope="module")
def ghi():
    ghi = cloudy((-35.1, 0.1, 20.1, 40.1, 60.1), (-170.1, -70.1, 10.1), periods=150, step="30min")
    ghi = ghi.where(np.random.default_rng(1).random(ghi.shape) > 0.05).assign_attrs(units="W m-2")
    return ghi.assign_coords(lat=ghi["lat"].astype("f4"), lon=ghi["lon"].astype("f4"))


@pytest.fixture(scope="module")
def source(ghi, tmp_path_factory):
    ghi.to_netcdf(path := tmp_path_factory.mktemp("source") / "ghi.nc")
    return path


def written(result, path, **options):
    if path.suffix == ".nc":
        result.to_netcdf(path)
        return xr.load_dataset(path)
    result.to_zarr(path, consolidated=False, **options)
    return xr.open_zarr(path, consolidated=False).load()


def assert_stored(stored, expected):
    for name, values in expected.data_vars.items():
        found = stored[name].reset_coords(drop=True)
        xr.testing.assert_allclose(found, values.reset_coords(drop=True), atol=HALF_A_STEP)


def picks(size):
    ends = st.integers(0, size - 1)
    runs = st.builds(
        lambda a, b, step: slice(min(a, b), max(a, b) + 1, step),
        ends,
        ends,
        st.sampled_from([1, 1, 2]),
    )
    return st.just(slice(None)) | runs | ends | st.lists(ends, min_size=1, max_size=3, unique=True)


@settings(max_examples=12)
@given(
    chunks=st.tuples(st.integers(20, 150), st.integers(2, 5), st.integers(2, 3)),
    selection=st.tuples(picks(120), picks(5), picks(3)),
    start=st.integers(0, 30),
    order=st.permutations(["time", "lat", "lon"]),
    model=st.sampled_from(["erbs", "dirint", "brl", "learned_satellite"]),
    from_files=st.booleans(),
)
def test_any_lazy_result_is_stored_as_numpy_computes_it(
    ghi, source, tmp_path_factory, chunks, selection, start, order, model, from_files
):
    def chain(ghi):
        sky = bc.separate(ghi.transpose(*order).isel(time=slice(start, None)), model)
        return sky.assign(bc.transpose(sky, ["30/equator", "single-axis"]))

    sizes, selection = (dict(zip(ghi.dims, values, strict=True)) for values in (chunks, selection))
    with forbid_computing():
        lazy = bc.open_ghi(source, chunks=sizes) if from_files else ghi.chunk(sizes)
        result = chain(lazy).isel(selection)
    expected = chain(ghi).isel(selection)
    assert_stored(written(result, tmp_path_factory.mktemp("any") / "sky.zarr"), expected)


@pytest.mark.parametrize("name", ["result.zarr", "result.nc"])
@pytest.mark.parametrize("step", STEPS)
def test_every_result_is_stored_packed_after_a_selection(source, step, name, tmp_path):
    part = {"time": slice(1, None), "lat": slice(1, None)}
    lazy = bc.open_ghi(source, chunks={"time": 48, "lat": 2})
    stored = written(STEPS[step](lazy).isel(part), tmp_path / name)
    assert_stored(stored, STEPS[step](lazy.compute()).isel(part))
    for values in stored.data_vars.values():
        assert ("scale_factor" in values.encoding) == (values.attrs.get("units") == "W m-2")
    assert stored["lat"].values.tobytes() == np.float32([0.1, 20.1, 40.1, 60.1]).tobytes()


def test_a_cube_is_stored_again_after_a_selection(source, tmp_path):
    cube = bc.open_cube(bc.run(source, tmp_path / "cube.zarr", model="erbs", workers=1))
    part = cube.isel(time=slice(7, None))
    stored = written(part, tmp_path / "part.zarr")
    assert stored["dni"].encoding["dtype"] == "int16"
    assert_stored(stored, xr.open_zarr(tmp_path / "cube.zarr").isel(time=slice(7, None)))


@pytest.mark.filterwarnings("ignore:The ioos_sos checker")
def test_netcdf_passes_the_cf_checker(source, tmp_path):
    runner = pytest.importorskip("compliance_checker.runner", reason="no CF checker is installed")
    path, report = tmp_path / "sky.nc", tmp_path / "report"
    bc.separate(bc.open_ghi(source), "erbs").to_netcdf(path)
    runner.CheckSuite.load_all_available_checkers()
    check = runner.ComplianceChecker.run_checker
    passed, crashed = check(str(path), ["cf:1.11"], 0, "normal", output_filename=str(report))
    assert passed and not crashed, report.read_text()


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_unwritten_chunks_are_missing_and_appended_stamps_right(ghi, zarr_format, tmp_path):
    sky, options = bc.separate(ghi.chunk(time=1), "erbs"), {"consolidated": False}
    path = tmp_path / "sky.zarr"
    sky.isel(time=[0]).to_zarr(path, zarr_format=zarr_format, compute=False, **options)
    stored = written(sky.isel(time=[1]), path, append_dim="time")
    assert stored.indexes["time"].equals(ghi.indexes["time"][:2])
    assert stored["dni"][0].isnull().all() and stored["dni"][1].notnull().any()
    assert "blosc" in repr(zarr.open_array(path / "dni").compressors).lower()


def test_no_value_wraps_around(ghi, tmp_path):
    narrow = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -1}
    dim = (ghi / 4).assign_attrs(ghi.attrs)
    dim.to_netcdf(tmp_path / "dim.nc", encoding={"ghi": narrow, "time": {"dtype": "int32"}})
    inherited = xr.open_dataarray(tmp_path / "dim.nc")
    bright = inherited.copy(data=4 * inherited.values)
    assert written(bc.separate(bright, "erbs"), tmp_path / "sky.nc")["ghi"].max() > 1000
    ghi.fillna(9999).to_netcdf(tmp_path / "junk.nc")
    assert written(bc.open_ghi(tmp_path / "junk.nc"), tmp_path / "copy.zarr")["ghi"].max() == 9999
    later = ghi.assign_coords(time=ghi.indexes["time"] + pd.Timedelta(days=40_000))
    assert written(bc.separate(later, "erbs"), tmp_path / "later.nc")["time"].equals(later["time"])
