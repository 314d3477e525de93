import shutil
from functools import cache

import pytest
from slot_files import TIMES, write_slot

import beamcube as bc


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """Three days of slot files, not to be changed."""
    folder = tmp_path_factory.mktemp("archive")
    for time in TIMES:
        write_slot(folder, time)
    return folder


@pytest.fixture
def slots(archive, tmp_path):
    """A copy of the archive to change."""
    return shutil.copytree(archive, tmp_path / "slots")


@pytest.fixture
def cube(tmp_path):
    return tmp_path / "cube.zarr"


@pytest.fixture(scope="session")
def clean(archive, tmp_path_factory):
    """The cube of one plain run of the archive, for a model."""

    @cache
    def made_with(model):
        output = tmp_path_factory.mktemp("clean") / "cube.zarr"
        return bc.run(archive, output, model=model, planes="30/equator", workers=1)

    return made_with
