"""Gravins installs where RTKLIB has no wheel, and runs where nothing can be cached."""

import tomllib

import pytest
from numba.core import caching
from packaging.requirements import Requirement

from models import compiled
from tests.helpers import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize(
    ("python", "machine", "has_wheel"),
    [
        ("3.11", "x86_64", True),
        ("3.13", "x86_64", True),
        ("3.14", "x86_64", False),
        ("3.12", "aarch64", False),
    ],
)
def test_rtklib_is_asked_for_only_where_it_has_a_wheel(python, machine, has_wheel):
    place = {"python_version": python, "platform_machine": machine, "sys_platform": "linux"}
    for texts in (PROJECT["dependencies"], PROJECT["optional-dependencies"]["rtklib"]):
        (rtklib,) = (Requirement(text) for text in texts if text.startswith("pyrtklib5"))
        assert rtklib.marker.evaluate(place) == has_wheel


def test_every_dependency_has_a_lowest_version_for_ci_to_try():
    for text in PROJECT["dependencies"]:
        assert [bound.operator for bound in Requirement(text).specifier] == [">="], text


def test_a_kernel_runs_where_no_folder_can_be_written(monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError

    monkeypatch.setattr(caching.os, "makedirs", refuse)
    double = compiled.kernel(lambda x: 2 * x)
    assert double(21) == 42
    assert double.stats.cache_path is None
