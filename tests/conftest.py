import os
import shutil

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def hop_folder(tmp_path_factory):
    """The files of the short flight. Do not change them: `hop_job` gives a copy."""
    from gravins.api.simulate import write_simulation
    from tests.helpers import hop

    return write_simulation(hop()[0], tmp_path_factory.mktemp("hop")).parent


@pytest.fixture
def hop_job(hop_folder, tmp_path):
    return shutil.copytree(hop_folder, tmp_path / "hop") / "job.toml"


@pytest.fixture(scope="session")
def hop_result(hop_folder):
    import gravins

    return gravins.process(hop_folder / "job.toml")


@pytest.fixture(scope="session")
def hop_output(hop_result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    hop_result.save(folder)
    return folder


@pytest.fixture(scope="session")
def platform_job(tmp_path_factory):
    """The job of a flight with a platform gravimeter. Tests add their own files beside it."""
    from tests.gravity.gravimeter.flights import PLAIN, simulate

    return simulate(tmp_path_factory.mktemp("platform"), **PLAIN)
