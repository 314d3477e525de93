"""The producer's own marks, and what is left out of a folder. All data here are synthetic."""

import shutil
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest
from sources.made import archive, lsasaf_file, lsasaf_files, lsasaf_hdf5, pixels, saved, scene

from beamcube import BeamcubeError, BeamcubeWarning

pytestmark = pytest.mark.filterwarnings("error::beamcube.BeamcubeWarning")

STATUS = {"flag_values": np.int8([0, 1, 2]), "flag_meanings": "ok void bad_quality"}


@pytest.mark.parametrize("attrs", [STATUS, {}])
@pytest.mark.parametrize("encoding", [{}, {"dtype": "i2", "_FillValue": -999}])
def test_records_that_are_not_ok_are_missing(tmp_path, attrs, encoding):
    data = scene().assign(record_status=("time", np.int8([0, 1, 2, 0]), attrs))
    opened = archive(saved(data, tmp_path / "ghi.nc", encoding={"ghi": encoding}))
    np.testing.assert_array_equal(pixels(opened), data.ghi.where(data.record_status == 0))
    assert "record_status" in opened.evidence["variable"]


def test_a_void_record_gives_way_to_a_sound_one(tmp_path):
    saved(scene(seed=1).assign(record_status=("time", [1] * 4, STATUS)), tmp_path / "a.nc")
    saved(scene(), tmp_path / "b.nc")
    np.testing.assert_array_equal(pixels(archive(tmp_path)), scene().ghi)


@pytest.mark.parametrize("name", ["quality", "ghi_confidence_level"])
def test_pixels_flagged_as_bad_are_missing(tmp_path, name):
    data = scene(ancillary_variables="quality absent")
    meanings = "unprocessed erroneous bad acceptable good missing_filled"
    data[name] = (scene(seed=2).ghi % 6).astype("i1").transpose("lon", "time", "lat")
    data[name].attrs = {"flag_values": np.arange(6, dtype="i1"), "flag_meanings": meanings}
    found = pixels(archive(saved(data, tmp_path / "ghi.nc")), slice(2, 7), slice(1, 4))
    np.testing.assert_array_equal(found, data.ghi.where(data[name] > 2)[:, 2:7, 1:4])


@pytest.mark.parametrize(
    "limits", [{}, {"valid_range": np.int16([-15000, 0])}, {"valid_min": 0.0, "valid_max": 1500.0}]
)
def test_a_scale_may_be_negative(tmp_path, limits):
    data = scene(**limits)
    data.ghi[0, 0, 0] = 2000
    packing = {"ghi": {"dtype": "i2", "scale_factor": -0.1, "_FillValue": -32768}}
    expected = data.ghi.where(data.ghi <= 1500) if limits else data.ghi
    found = pixels(archive(saved(data, tmp_path / "ghi.nc", encoding=packing)))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_files_without_an_extension_are_known_by_their_content(tmp_path):
    for prefix, minute in ("", "00"), ("S-LSA_-", "15"), ("renamed_", "30"):
        time = f"2021080215{minute}"
        name = f"{prefix}{'HDF5_' * (minute != '30')}LSASAF_MSG_MDSSFTD_MSG-Disk_{time}"
        lsasaf_hdf5(tmp_path / name, np.ones((3, 3)), offsets=(800, 0), time=time)
    (tmp_path / "README").write_text("not data")
    assert len(archive(tmp_path).origins) == 3


@pytest.mark.parametrize("name", ["SISfc2024060101_fc+18h-DE.nc", "sis_forecast.nc"])
def test_forecasts_are_not_mixed_with_observations(tmp_path, name):
    forecast = saved(scene("2024-06-01T01:00", name="SIS"), tmp_path / name)
    assert archive(tmp_path).times.size == 4
    saved(scene(name="SIS"), tmp_path / "seen.nc")
    with pytest.warns(BeamcubeWarning, match="Left out .* forecast"):
        assert str(forecast) not in archive(tmp_path).slots.paths


def pack(path, suffix):
    packed = path.with_name(f"order{suffix}")
    with zipfile.ZipFile(packed, "w") if suffix == ".zip" else tarfile.open(packed, "w") as file:
        (file.write if suffix == ".zip" else file.add)(path, path.name)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda path: shutil.copy(path, f"{path}.part"), "download has not finished"),
        (lambda path: shutil.copy(path, f"{path}.1"), "rename it"),
        (lambda path: pack(path, ".zip"), "Unpack it"),
        (lambda path: pack(path, ".tar"), "Unpack it"),
    ],
)
def test_a_slot_that_is_left_out_is_reported_but_a_copy_is_not(tmp_path, change, reason):
    last = lsasaf_files(tmp_path, 3)[-1]
    change(last)
    assert archive(tmp_path).times.size == 3
    last.unlink()
    with pytest.warns(BeamcubeWarning, match=f"Left out .*{reason}"):
        assert archive(tmp_path).times.size == 2


def test_other_data_are_reported_but_maps_documents_and_components_are_not(tmp_path):
    saved(scene(), tmp_path / "ghi.nc")
    saved(scene("2024-06-02", name="DNI"), tmp_path / "dni.nc")
    saved(scene(name="longwave"), tmp_path / "longwave.nc")
    (tmp_path / "terrain.tif").write_bytes(b"II*\0")
    (tmp_path / "other.nc.md5").write_text("0")
    archive(tmp_path)
    (tmp_path / "june.grb").write_bytes(b"GRIB")
    saved(scene("2024-06-02", name="global_v2"), tmp_path / "later.nc")
    scene("2024-06-03").to_zarr(tmp_path / "more.zarr", consolidated=False)
    with pytest.warns(BeamcubeWarning) as caught:
        archive(tmp_path)
    said = "".join(str(warning.message) for warning in caught)
    assert len(caught) == 3
    assert all(words in said for words in ("GRIB format", "global_v2 and not ghi", "more.zarr"))


@pytest.mark.parametrize("stray", ["1970-01-01", "2024-03-01T00:07", "2099-01-01"])
def test_a_stray_stamp_is_left_out_and_reported(tmp_path, stray):
    data = scene(count=9)
    times = data.time.values.copy()
    times[4] = np.datetime64(stray)
    with pytest.warns(BeamcubeWarning, match=f"ghi.nc has the stamp {stray[:10]}.*left out"):
        opened = archive(saved(data.assign(time=times), tmp_path / "ghi.nc"))
    np.testing.assert_array_equal(opened.times, data.time)
    np.testing.assert_array_equal(pixels(opened), data.ghi.drop_isel(time=4))


def test_a_distant_slot_is_kept_when_it_is_asked_for_or_has_company(tmp_path):
    lsasaf_files(tmp_path, 4)
    lsasaf_file(tmp_path, "2023-06-01")
    assert len(archive(tmp_path, start="2023").origins) == 5
    lsasaf_files(tmp_path, 3, "2023-06-01")
    assert len(archive(tmp_path).origins) == 7


def test_one_stamp_between_the_slots_does_not_set_the_step(tmp_path):
    times = pd.date_range("2024-06-01", periods=24, freq="1h").insert(
        13, pd.Timestamp("2024-06-01 12:30")
    )
    with pytest.raises(BeamcubeError, match="12:30 is not a whole number of steps of 1h"):
        archive(saved(scene(count=25).assign(time=times), tmp_path / "ghi.nc"))
