import shutil
from pathlib import Path

import pytest

import gravins

V1 = Path(__file__).parent / "v1"


@pytest.fixture(scope="session")
def released_flight(tmp_path_factory):
    """The release's scenario as simulated today, with the release's job beside it."""
    folder = gravins.simulate(V1 / "scenario.toml", tmp_path_factory.mktemp("released")).parent
    shutil.copy(V1 / "job.toml", folder)
    return folder
