import shutil

import pytest

import gravins
from tests.helpers import invoke
from tests.release.releases import V1, V2, unpack


@pytest.fixture(scope="session")
def released_flight(tmp_path_factory):
    """The scenario of 0.1.0 as simulated today, with that release's job beside it."""
    folder = gravins.simulate(V1 / "scenario.toml", tmp_path_factory.mktemp("released")).parent
    shutil.copy(V1 / "job.toml", folder)
    return folder


@pytest.fixture(scope="session")
def v2(tmp_path_factory):
    """The unpacked files of 0.3.0."""
    return unpack(V2, tmp_path_factory.mktemp("v2"))


@pytest.fixture(scope="session")
def lines(v2):
    return gravins.read_lines(v2 / "lines.nc")


@pytest.fixture(scope="session")
def surveyed(tmp_path_factory):
    """The results of the survey file of 0.3.0, on its flight as simulated today."""
    folder = tmp_path_factory.mktemp("surveyed")
    gravins.simulate(V2 / "block.toml", folder / "block")
    survey = shutil.copy(V2 / "survey.toml", folder)
    invoke("survey", survey, "--workers", 1, "--out", folder / "survey")
    return folder / "survey"
