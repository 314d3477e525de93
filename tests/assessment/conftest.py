import pytest

import beamcube as bc
from beamcube.demo.record import record

ISPRA = 45.812, 8.628


@pytest.fixture(scope="session")
def grids():
    """Four synthetic years of GHI and weather around 39.5 N, 3.2 W."""
    return record(39.5, -3.2, range(2019, 2023))


@pytest.fixture(scope="session")
def series(grids):
    return bc.extract(grids["ghi"], {"a": (39.5, -3.2)}, model="erbs")


@pytest.fixture(scope="session")
def ispra(shared, tmp_path_factory):
    """The assessment of the 16 real years, and its folder."""
    folder = tmp_path_factory.mktemp("ispra")
    with pytest.warns(bc.BeamcubeWarning, match="wind at 2 m"):
        result = bc.site(
            shared / "ispra" / "sarah2_sis_over_esti_jrc.nc",
            ISPRA,
            weather=shared / "ispra" / "era5_*.nc",
            planes="30/180",
            output=folder,
            variable="sarah2_sis",
            units="W m-2",
            scan_delay=480,
        )
    return result, folder
