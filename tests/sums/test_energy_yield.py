import numpy as np
import pytest
from campaigns import measurements
from skies import cloudy, forbid_computing

import beamcube as bc


@pytest.fixture(scope="module")
def sky():
    return bc.separate(cloudy(lat=(-40.0, 5.0, 40.0), start="2020-03-10", periods=288), "erbs")


@pytest.mark.parametrize("upper", [None, 700])
def test_a_plant_takes_what_lies_between_its_limits(sky, upper):
    dni = sky["dni"].to_numpy()
    expected = (np.minimum(dni, upper or np.inf) - 200).clip(0).sum(axis=0) / 4
    np.testing.assert_allclose(bc.plant_yield(sky, upper=upper)[0], expected, rtol=1e-5)


def test_a_gap_costs_a_plant_no_yield(sky):
    holed = bc.plant_yield(sky.where(sky["time"].dt.minute != 15))
    np.testing.assert_allclose(holed, bc.plant_yield(sky), rtol=0.1)


def test_the_best_plane_is_the_fixed_one_with_the_largest_sum(sky):
    tilts = np.array([0, 20, 40, 60])
    planes = [f"{tilt}/equator" for tilt in tilts]
    sums = bc.transpose(sky, planes)["gti"].sum("time")
    cube = sky.assign(bc.transpose(sky, [*planes, "dual-axis"])).chunk(time=96)
    with forbid_computing():
        own = bc.best_plane(cube)
    for best in own.isel(time=0), bc.best_plane(sky, planes=planes).isel(time=0):
        np.testing.assert_array_equal(best["tilt"], tilts[sums.argmax("plane")])
        assert best["azimuth"].values.ravel().tolist() == [0, 180, 180]
        gain = 100 * (sums.max("plane") / sky["ghi"].sum("time") - 1)
        np.testing.assert_allclose(best["gain"], gain, atol=0.01)


def test_without_a_sum_there_is_no_best_plane(sky):
    assert bc.best_plane(sky, "year", planes=["10/180", "latitude/180"])["tilt"].isnull().all()


def test_mistakes_are_named(sky):
    with pytest.raises(bc.BeamcubeError, match="lower < upper"):
        bc.plant_yield(sky, lower=900, upper=200)
    for function in bc.plant_yield, bc.best_plane:
        with pytest.raises(bc.BeamcubeError, match="Did you mean 'timezone'"):
            function(sky, timzone="UTC")
    with pytest.raises(bc.BeamcubeError, match="single-axis is not"):
        bc.best_plane(sky, planes=["30/180", "single-axis"])


def test_the_best_plane_knows_the_named_planes_and_the_albedo_of_a_run(tmp_path):
    ghi = cloudy(lat=(46.0, 47.0), lon=(6.0, 7.0)).rename("ghi").assign_attrs(units="W m-2")
    ghi.to_netcdf(tmp_path / "ghi.nc")
    planes = [bc.Fixed(90, 0, name="wall"), bc.Fixed(23, 170, name="roof")]
    options = {"model": "erbs", "planes": planes, "transposition": "isotropic", "albedo": 0.8}
    path = bc.run(tmp_path / "ghi.nc", tmp_path / "cube.zarr", **options)
    assert (bc.best_plane(path)["tilt"] == 23).all()
    sums = bc.open_cube(path).sum("time") / 4
    facing_down = bc.best_plane(path, planes="180/0")["gti"][0]  # Sees nothing but the ground.
    np.testing.assert_allclose(facing_down, 0.8 * sums["ghi"], rtol=1e-3)


def test_tables_tell_their_units():
    table = measurements(days=2)
    for function in bc.plant_yield, bc.best_plane:
        assert function(table, "day", units="kWh").attrs["units"] == "kW h m-2"
