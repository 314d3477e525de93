"""What the first release offered and wrote keeps working. `record.py` made the fixtures."""

import json
import tarfile

import numpy as np
import pytest
import xarray as xr
from released.record import DAYS, FITS, HERE, PLANE, interface
from slot_files import load, shard_times

import beamcube as bc
from beamcube.cli.main import main

THEN = json.loads((HERE / "interface.json").read_text())
ONE_STEP = 0.11  # W m-2. Another processor may round a value the other way.


@pytest.fixture(scope="module")
def now():
    return interface()


@pytest.fixture
def written(tmp_path):
    with tarfile.open(HERE / "written.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_every_call_that_was_valid_still_is(now):
    assert THEN["names"].keys() <= now["names"].keys()
    for name, old in THEN["names"].items():
        if old:
            new = now["names"][name]
            assert new["positional"][: len(old["positional"])] == old["positional"], name
            assert {*old["keyword"]} <= {*new["keyword"], *new["positional"]}, name
            assert {*new["required"]} <= {*old["required"]}, name


def test_commands_flags_config_keys_and_flag_bits_are_kept(now):
    for command, flags in THEN["commands"].items():
        assert {*flags} <= {*now["commands"][command]}, command
    assert {*THEN["config keys"]} <= {*now["config keys"]}
    assert THEN["flag bits"].items() <= now["flag bits"].items()


def test_an_old_cube_opens(written):
    cube = bc.open_cube(written / "two-days.zarr")
    xr.testing.assert_allclose(cube, load(written / "two-days.zarr"), atol=1e-3)
    assert cube.attrs["separation_model"].startswith("learned_satellite")
    assert bc.status(written / "two-days.zarr")["complete"]
    assert bc.aggregate(cube, "day")["dni"].notnull().all()


@pytest.mark.parametrize("inputs", ["days", f"days/{DAYS[1]}.nc"], ids=["all", "only the new"])
def test_an_old_cube_grows_as_it_would_have_then(written, inputs):
    cube, source = written / "one-day.zarr", xr.load_dataset(written / "days" / f"{DAYS[0]}.nc")
    before = load(cube)
    assert not np.isin(before["lon"], source["lon"]).all()  # They were rounded.
    assert main(["run", str(written / inputs), "-o", str(cube), "--plane", PLANE]) == 0
    xr.testing.assert_allclose(load(cube), load(written / "two-days.zarr"), rtol=0, atol=ONE_STEP)
    xr.testing.assert_identical(load(cube)["lon"], before["lon"])
    assert load(cube).attrs["separation_model"] == before.attrs["separation_model"]
    assert bc.status(cube)["complete"]
    assert sorted(shard_times(cube)) == ["0", "1"]


@pytest.mark.parametrize("form", FITS)
def test_an_old_model_file_gives_what_it_gave(written, form):
    then = load(written / f"{form}.zarr")
    sky = bc.separate(bc.open_ghi(written / "days"), written / f"{form}.json")
    np.testing.assert_allclose(sky["dni"], then["dni"], rtol=0, atol=ONE_STEP)
    assert sky.attrs["separation_model"] == then.attrs["separation_model"]


def test_an_old_cube_with_a_damaged_root_is_not_erased(written):
    (written / "one-day.zarr/zarr.json").write_text("")
    with pytest.raises(bc.BeamcubeError, match="missing or damaged"):
        bc.run(written / f"days/{DAYS[1]}.nc", written / "one-day.zarr", planes=PLANE)
    assert (written / "one-day.zarr/dni/c/0/0/0").exists()


@pytest.mark.parametrize("name", ["scan_delay/c/0/0", "dni/c/0/0/0"])
def test_an_old_cube_is_verified_and_repaired(written, name):
    cube = written / "one-day.zarr"
    (cube / name).write_bytes(bytes((cube / name).stat().st_size))
    assert f"Damaged: {name}." in bc.status(cube, verify=True)["notes"]
    bc.run(written / "days", cube, planes=PLANE)
    then = load(written / "two-days.zarr")
    np.testing.assert_allclose(load(cube)["dni"], then["dni"], rtol=0, atol=ONE_STEP)
