import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr
from skies import assert_physical, cloudy, forbid_computing, zenith_of

import beamcube as bc
from beamcube.cli.main import main

SLOT = "2020-06-20T10:00"


def filled(data):
    return data["flag"] & int(bc.Flag.FILLED) > 0


def test_only_the_absent_slot_is_filled_not_the_absent_day(tmp_path, capsys):
    ghi = cloudy(lat=(46.0, 47.0), lon=(6.0, 7.0), periods=3 * 96).assign_attrs(units="W m-2")
    holed = ghi.drop_sel(time=[np.datetime64(SLOT), *ghi["time"].sel(time="2020-06-21").values])
    holed.to_netcdf(tmp_path / "ghi.nc")
    for data in holed, bc.open_ghi(tmp_path / "ghi.nc"):
        result = bc.fill_gaps(data, "30min").compute()
        assert list(result["time"][filled(result).any(["lat", "lon"])]) == [np.datetime64(SLOT)]
        assert (result["flag"].sel(time=SLOT) == bc.Flag.FILLED).all()
        noon = result.sel(time="2020-06-21T12:00")
        assert noon["ghi"].isnull().all() and (noon["flag"] == bc.Flag.MISSING).all()
        np.testing.assert_array_equal(result["ghi"].sel(time=holed["time"]), holed)
    main(["inspect", str(tmp_path / "ghi.nc")])
    listed = capsys.readouterr().out.replace("T", " ")
    assert "2020-06-20 10:00" in listed and "2020-06-21 00:00" in listed


def test_the_clear_sky_index_is_interpolated_in_a_table():
    times = pd.date_range("2020-06-20 06:00", periods=4, freq="15min", tz="UTC")
    clear = pvlib.location.Location(46.8, 6.9, altitude=0).get_clearsky(times)["ghi"]
    table = (clear * [0.3, np.nan, np.nan, 0.9]).to_frame("ghi")
    table.attrs = {"latitude": 46.8, "longitude": 6.9, "altitude": 0}
    result = bc.fill_gaps(table)
    np.testing.assert_allclose(result["ghi"] / clear, [0.3, 0.5, 0.7, 0.9], rtol=2e-3)
    assert list(filled(result)) == [False, True, True, False]
    assert bc.fill_gaps(table, "15min")["ghi"].isna().sum() == 2


def test_no_gap_is_bridged_across_a_night():
    ghi = cloudy(periods=192)
    ghi.loc["2020-06-20T18:00":"2020-06-21T05:00"] = np.nan
    assert not filled(bc.fill_gaps(ghi, "24h")).any()


@pytest.fixture(scope="module")
def holed():
    ghi = cloudy(lat=(-30.0, 46.8), lon=(6.9, 40.0), periods=192)
    return ghi.where(np.random.default_rng(0).random(ghi.shape) > 0.2)


def test_separation_of_filled_ghi_closes_and_keeps_the_flag(holed):
    ghi = bc.fill_gaps(holed)
    sky = bc.separate(ghi, "erbs")
    assert filled(ghi).sum() > 30 and (filled(sky) == filled(ghi)).all()
    assert sky["dni"].where(filled(sky), 0).notnull().all()
    assert_physical(sky, zenith_of(holed))


def test_a_cube_is_filled_lazily_in_every_variable_with_closure(holed):
    sky = bc.separate(holed, "erbs")
    cube = sky.assign(bc.transpose(sky, ["30/equator", "dual-axis"]))
    with forbid_computing():
        lazy = bc.fill_gaps(cube.chunk(time=7, lat=1))
    result = bc.fill_gaps(cube)
    xr.testing.assert_allclose(lazy.compute(), result)
    assert_physical(result[["ghi", "dni", "dhi"]], zenith_of(holed))
    assert (filled(result) == (cube["gti"].isnull() & result["gti"].notnull())).all()
    assert (result["flag"] == cube["flag"]).where(~filled(result), True).all()


def test_a_named_plane_is_filled_like_the_same_plane_without_a_name(tmp_path):
    ghi = cloudy(lat=(46.0, 47.0), lon=(6.0, 7.0)).assign_attrs(units="W m-2")
    ghi.drop_sel(time=[np.datetime64(SLOT)]).to_netcdf(tmp_path / "ghi.nc")
    planes = ["90/90", bc.Fixed(90, 90, name="wall")]
    cube = bc.run(tmp_path / "ghi.nc", tmp_path / "cube.zarr", model="erbs", planes=planes)
    plain, named = bc.fill_gaps(cube)["gti"].sel(time=SLOT).values
    assert (plain > 0).all() and (plain == named).all()


def test_filled_cells_count_as_covered(holed):
    plain, after = (bc.aggregate(holed, "total", fill_gaps=limit) for limit in (None, "1h"))
    assert (plain["coverage"] < 0.9).all() and (after["coverage"] > 0.97).all()


def test_a_limit_below_one_slot_is_refused(holed):
    with pytest.raises(bc.BeamcubeError, match="one slot lasts 15min"):
        bc.fill_gaps(holed, "5min")
