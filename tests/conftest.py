import os
from pathlib import Path
from uuid import uuid4

import mock_s3
import pytest
from hypothesis import HealthCheck, Phase, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real grids and station data, which is not part of the repository."""
    folder = Path(os.environ.get("BEAMCUBE_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no real data in {folder}; set BEAMCUBE_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def s3():
    with mock_s3.running() as server:
        yield server


@pytest.fixture
def bucket(s3, monkeypatch):
    """The address of a new bucket in the mock of S3, with the environment that leads there."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in s3.environment.items():
        monkeypatch.setenv(name, value)
    return s3.make_bucket(f"test-{uuid4().hex[:12]}")
