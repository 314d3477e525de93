"""Runs with horizons, on terrain and with changing albedo. All inputs are synthetic."""

import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr
from landscapes import CENTRE, hills, landscape, profile, write_geotiff
from slot_files import load, shard_times

import beamcube as bc
from beamcube.cli.main import main

ONE_STEP = 0.051  # W m-2.
LAT, LON = np.linspace(46.6, 47, 9), np.linspace(10.7, 11.1, 9)
PLAIN = {"model": "erbs", "workers": 1}


def satellite(clearness=0.7, days=2, start="2024-01-31", lat=LAT, lon=LON):
    times = pd.date_range(start, periods=24 * days, freq="h")
    empty = xr.DataArray(np.zeros((len(times), len(lat), len(lon))), [times, lat, lon])
    empty = empty.rename(dim_0="time", dim_1="lat", dim_2="lon")
    return (
        (1400 * cos_zenith(empty).clip(0) * clearness)
        .drop_attrs()
        .assign_attrs(units="W m-2")
        .rename("ghi")
    )


def cos_zenith(data):
    return np.cos(np.radians(bc.solar_position(data)["solar_zenith"]))


def level(height=1000, **grid):
    return landscape(lambda east, _: height + 0 * east, **{"cell": 400, "cells": 41} | grid)


def assert_close(cube, expected):
    for name, values in expected.items():
        np.testing.assert_allclose(cube[name], values, atol=ONE_STEP, rtol=0, err_msg=name)


@pytest.mark.parametrize("kind", ["profile", "grid", "elevation"])
def test_a_shaded_run_is_what_separate_and_transpose_give(kind, cube, tmp_path):
    model = landscape(hills, cell=100, cells=71)
    ghi = satellite(lat=model["lat"].values, lon=model["lon"].values, days=1)
    planes = ["30/180", "single-axis"] + ["terrain"] * (kind != "profile")
    horizon = {"profile": profile(lambda a: a / 10), "grid": tmp_path / "h.nc", "elevation": model}
    bc.horizon(model, output=horizon["grid"])
    options = {"horizon": horizon[kind], "albedo": 0.5}
    names = "ghi,dni,dhi,flag,gti,unshaded_ghi,unshaded_dni"
    stored = bc.open_cube(bc.run(ghi, cube, planes=planes, variables=names, **options, **PLAIN))
    sky = bc.separate(ghi, "erbs", **options)
    assert_close(stored, sky.assign(bc.transpose(sky, planes, **options)))
    assert (stored["flag"] & bc.Flag.SHADED).any()


def test_a_shaded_cube_is_not_shaded_again_and_keeps_its_horizon(cube, tmp_path):
    ghi = satellite()
    stored = bc.open_cube(bc.run(ghi, cube, horizon=profile(20), **PLAIN))
    for again in (
        lambda: bc.run(cube, tmp_path / "other.zarr", horizon=profile(20)),
        lambda: bc.run(stored["ghi"], tmp_path / "other.zarr"),
        lambda: bc.transpose(stored, "30/180", horizon=profile(20)),
        lambda: bc.extract(cube, {"a": CENTRE}, horizon=profile(20)),
        lambda: bc.separate(bc.aggregate(stored, "hour")["ghi"]),
    ):
        with pytest.raises(bc.BeamcubeError, match="shaded by a horizon already"):
            again()
    for other in profile(21), None:
        with pytest.raises(bc.BeamcubeError, match=r"horizon is 20\.0 there"):
            bc.run(ghi, cube, horizon=other, **PLAIN)
    with pytest.warns(bc.BeamcubeWarning, match="Fill the unshaded GHI"):
        bc.fill_gaps(stored, "1h")


@pytest.mark.parametrize("key", ["horizon", "terrain"])
def test_slots_whose_files_are_gone_keep_their_shade(key, tmp_path, cube):
    ghi, folder = satellite(days=1), tmp_path / "slots"
    folder.mkdir()
    shade = {key: profile(20) if key == "horizon" else landscape(hills, cell=200, cells=31)}
    ghi[:12].to_netcdf(folder / "morning.nc")
    bc.run(folder, cube, **shade, **PLAIN)
    (folder / "morning.nc").unlink()
    ghi[12:].to_netcdf(folder / "evening.nc")
    bc.run(folder, cube, **shade, **PLAIN)
    xr.testing.assert_equal(load(cube), load(bc.run(ghi, tmp_path / "b.zarr", **shade, **PLAIN)))


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32632"])
def test_on_level_ground_clearness_is_interpolated_without_steps(crs, cube):
    def clearness(lat, lon):
        return 0.5 + 0.15 * np.sin(14 * lon) * np.cos(11 * lat)

    ghi = satellite(days=1)
    ghi = (ghi / 0.7 * clearness(ghi["lat"], ghi["lon"])).rename("ghi")
    stored = bc.open_cube(bc.run(ghi, cube, terrain=level(crs=crs), **PLAIN)).load()
    assert stored["ghi"].shape == (24, 41, 41)
    sun = cos_zenith(stored).clip(0)
    expected = 1400 * sun * clearness(stored["lat"], stored["lon"])
    assert abs(stored["ghi"] - expected).max() < 1.5  # Bilinear is 6 off, and nearest 25.
    np.testing.assert_allclose(stored["ghi"], stored["dhi"] + stored["dni"] * sun, atol=0.16)


def test_a_missing_pixel_is_missing_in_its_own_cells_only(cube):
    ghi = satellite(days=1)
    ghi[11, 4, 4] = np.nan
    noon = bc.open_cube(bc.run(ghi, cube, terrain=level(), **PLAIN)).isel(time=11).load()
    within = (abs(noon["lat"] - LAT[4]) < 0.025) & (abs(noon["lon"] - LON[4]) < 0.025)
    np.testing.assert_array_equal(noon["ghi"].isnull(), within)
    assert abs(noon["ghi"] / (1400 * 0.7 * cos_zenith(noon)) - 1).max() < 0.001


def test_each_cell_has_its_own_altitude_horizon_and_slope(cube):
    """Under one pixel, so that its mean altitude is that of the whole model."""
    model = landscape(hills, cell=100, cells=45)
    ghi = satellite(lat=np.array([46.5, 46.8, 47.1]), lon=np.array([10.6, 10.9, 11.2]), days=1)
    names = "ghi,dni,dhi,flag,gti,unshaded_ghi"
    smooth = {"model": "disc", "transposition": "hay"}  # Perez's classes would magnify rounding.
    stored = bc.run(ghi, cube, terrain=model, planes="terrain", variables=names, **smooth)
    stored, horizons = bc.open_cube(stored).load(), bc.horizon(model)
    for name in "altitude", "slope", "aspect", "sky_view":
        np.testing.assert_array_equal(stored[name], horizons[name])
    noon = stored.isel(time=11)

    def clear(altitude):
        zenith = np.degrees(np.arccos(cos_zenith(noon).values))
        airmass = pvlib.atmosphere.alt2pres(altitude) / 101325 / cos_zenith(noon).values
        return pvlib.clearsky.ineichen(zenith, airmass, 3, altitude)["ghi"]

    gain = clear(model.values) / clear(model.values.mean())
    assert gain.max() - gain.min() > 0.1
    np.testing.assert_allclose(noon["unshaded_ghi"], 980 * cos_zenith(noon) * gain, rtol=1e-3)
    sky = bc.separate(stored["unshaded_ghi"], "disc", horizon=horizons)
    expected = bc.transpose(sky, "terrain", "hay", horizon=horizons)["gti"]
    np.testing.assert_allclose(stored["gti"], expected, atol=1.5)  # From GHI that was rounded.


def test_a_mountain_atlas_is_one_command_and_comes_in_parts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_geotiff(landscape(hills, "EPSG:32632", 100, 51), "dem.tif", "EPSG:32632")
    satellite(days=4).to_netcdf("ghi.nc")
    run = ["run", "ghi.nc", "--terrain", "dem.tif", "--plane", "terrain", "--workers", "1"]
    assert main([*run, "-o", "cube.zarr"]) == 0
    for part in "2/2", "1/2":
        assert main([*run, "-o", "atlas.zarr", "--period", "total", "--part", part]) == 0
    assert bc.status("atlas.zarr", verify=True)["complete"]
    expected = bc.aggregate("cube.zarr", "total")
    np.testing.assert_allclose(
        bc.open_cube("atlas.zarr")["gti"], expected["gti"], atol=40 * ONE_STEP
    )
    assert main([*run, "-o", "part.zarr", "--bbox", "10.89,46.79,10.91,46.81"]) == 0
    part = load("part.zarr")
    assert part["gti"].size < load("cube.zarr")["gti"].size / 4
    assert_close(part, load("cube.zarr").sel(x=part["x"], y=part["y"])[["dni", "gti"]])
    next((tmp_path / "cube.zarr" / "_ledger" / "horizon").rglob("0/0")).write_bytes(b"")
    assert not bc.status("cube.zarr", verify=True)["complete"]
    assert main([*run, "-o", "cube.zarr"]) == 0
    assert bc.status("cube.zarr", verify=True)["complete"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"planes": "terrain"}, "needs the slope"),
        ({"planes": "terrain", "horizon": profile(5)}, "needs the slope"),
        ({"terrain": level(), "altitude": 5}, "Do not set horizon"),
        ({"terrain": level(cell=2000)}, "reaches beyond the irradiance"),
        ({"terrain": level(centre=(10, 10))}, "reaches beyond the irradiance"),
        ({"terrain": "nowhere.tif"}, "There is no file"),
    ],
)
def test_what_cannot_be_done_is_refused_before_anything_is_written(settings, message, cube):
    with pytest.raises(bc.BeamcubeError, match=message):
        bc.run(satellite(days=1), cube, **settings)
    assert not cube.exists()


def albedo_maps(values, **along):
    """On a coarser grid, like ERA5's. The eastern half is brighter by 0.1."""
    lon = xr.DataArray(lon := np.arange(10.025, 12, 0.25), {"lon": lon})
    maps = xr.DataArray(values, along) + 0.1 * (lon > 10.9 + 0.01)
    return maps.expand_dims(lat=np.arange(48, 45.9, -0.25), axis=1).rename("fal")


@pytest.mark.parametrize("kind", ["hourly", "daily", "named", "monthly", "climatology", "bands"])
def test_albedo_follows_the_time(kind, tmp_path, cube):
    ghi, spec = satellite(lon=np.array([10.7, 10.8, 11.0, 11.1])), tmp_path / "albedo.nc"
    by_month = np.array([0.7, 0.3, *[0.1] * 10])
    by_slot = by_month[:2].repeat(24)
    if kind == "hourly":
        by_slot = np.linspace(0.8, 0.1, 48)
        albedo_maps(by_slot, valid_time=ghi["time"].values).to_netcdf(spec)
    elif kind == "daily":
        albedo_maps(by_month[:3], time=pd.date_range("2024-01-31", periods=3)).to_netcdf(spec)
    elif kind == "monthly":
        albedo_maps(by_month[:3], time=pd.date_range("2024", periods=3, freq="MS")).to_netcdf(spec)
    elif kind == "climatology":
        albedo_maps(by_month, month=range(1, 13))[::-1].to_netcdf(spec)
    elif kind == "bands":
        pytest.importorskip("rioxarray")
        maps = albedo_maps(by_month, band=range(1, 13)).rename(lat="y", lon="x")
        maps.rio.write_crs(4326).rio.to_raster(spec := tmp_path / "albedo.tif")
    else:
        for one in albedo_maps(by_month[:2], day=["20240131", "20240201"]):
            one.drop_vars("day").to_netcdf(tmp_path / f"albedo_{one['day'].item()}.nc")
        spec = f"{tmp_path}/albedo_*.nc:fal"
    stored = load(bc.run(ghi, cube, albedo=spec, planes="90/180", variables="gti_ground", **PLAIN))
    albedo = by_slot[:, None, None] + 0.1 * (ghi["lon"].values > 10.9)
    np.testing.assert_allclose(stored["gti_ground"][0], ghi * albedo / 2, atol=ONE_STEP)


def test_albedo_that_changes_ends_or_has_gaps_is_noticed(tmp_path, cube):
    satellite().to_netcdf(source := tmp_path / "ghi.nc")
    config = tmp_path / "job.toml"
    config.write_text('inputs = "ghi.nc"\nalbedo = "snow/*.nc"\nplanes = "90/180"\nmodel = "erbs"')
    (tmp_path / "snow").mkdir()

    def write(day, value):
        albedo_maps([value], time=[np.datetime64(day, "ns")]).to_netcdf(tmp_path / f"snow/{day}.nc")

    write("2024-01-20", 0.5), write("2024-01-21", 0.5)
    with pytest.raises(bc.BeamcubeError, match="no map near 2024-01-31"):
        bc.run(config, cube)
    write("2024-01-31", 0.5), write("2024-02-01", 0.5), write("2024-02-02", 0.5)
    before = shard_times(bc.run(config, cube, workers=1))
    write("2024-02-01", np.nan)
    assert [day["state"] for day in bc.status(cube)["days"]] == ["done", "stale"]
    with pytest.warns(bc.BeamcubeWarning, match="albedo has gaps"):
        after = shard_times(bc.run(config, cube, workers=1))
    assert (after["0"] == before["0"], after["1"] == before["1"]) == (True, False)
    usual = load(bc.run(source, tmp_path / "usual.zarr", planes="90/180", **PLAIN))
    np.testing.assert_array_equal(load(cube)["gti"][0, 24:], usual["gti"][0, 24:])


def test_a_scan_delay_that_changes_reaches_every_cell(tmp_path):
    ghi = satellite(days=2)
    change = ghi["time"].values[24].astype("datetime64[D]")
    ghi.to_netcdf(source := tmp_path / "ghi.nc")
    both, early, late = (
        load(bc.run(source, tmp_path / f"{n}.zarr", terrain=level(), scan_delay=delay, **PLAIN))
        for n, delay in enumerate([f"900,{change}=0", 900, 0])
    )
    np.testing.assert_array_equal(both["dni"][:24], early["dni"][:24])
    np.testing.assert_array_equal(both["dni"][24:], late["dni"][24:])
    assert abs(early["dni"] - late["dni"]).max() > 50
