"""A damaged solution.nc is refused."""

import shutil

import netCDF4
import pytest

import gravins
from models.errors import InputError


@pytest.fixture
def solution(hop_output, tmp_path):
    return shutil.copyfile(hop_output / "solution.nc", tmp_path / "solution.nc")


def wipe(path, start, count):
    with path.open("rb+") as file:
        file.seek(start)
        file.write(bytes(count))


def test_every_variable_has_a_checksum_for_any_reader(solution):
    with netCDF4.Dataset(solution) as file:
        assert all(variable.filters()["fletcher32"] for variable in file.variables.values())


@pytest.mark.parametrize("percent", [8, 30, 55, 90])
def test_a_wiped_block_is_refused(percent, solution):
    content = solution.read_bytes()
    start = len(content) * percent // 100
    while content.count(0, start, start + 4096) > 2048:  # zeros upon zeros are no damage
        start += 4096
    wipe(solution, start, 4096)
    with pytest.raises(InputError, match=r"solution\.nc: is damaged"):
        gravins.load(solution)


def test_a_variable_that_is_wiped_with_its_checksum_is_refused(solution, hop_result):
    stored = hop_result.store.tide.tobytes()
    wipe(solution, solution.read_bytes().index(stored), len(stored) + 4)
    with pytest.raises(InputError, match="tide does not match its checksum"):
        gravins.load(solution)


def test_a_wiped_heap_is_refused_and_does_not_hang(solution):
    wipe(solution, solution.read_bytes().index(b"GCOL") + 64, 512)
    with pytest.raises(InputError, match="is damaged"):
        gravins.load(solution)


def test_a_changed_record_is_refused(solution):
    with netCDF4.Dataset(solution, "a") as file:
        file.job = file.job.replace("2200", "2201")
    with pytest.raises(InputError, match="attributes do not match"):
        gravins.load(solution)
