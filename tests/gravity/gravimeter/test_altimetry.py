"""Gravity with heights from radar and pressure altimeters."""

import numpy as np
import pytest

import gravins
from tests.gravity.gravimeter.flights import errors, without_imu
from tests.helpers import (
    rms,
)


def with_altimeter(job, **keys):
    return gravins.process(without_imu(job, altimeter={"path": "altimeter.csv", **keys}))


def one_mbar_too_high(job):
    """Return the result with a sea-level pressure 1 mbar too high, and its shift in mGal."""
    span = {"start": 302700.0, "end": 304300.0, "source": "pressure"}
    right, wrong = (
        with_altimeter(job, source="gnss", spans=[span], sea_level_pressure_mbar=p)
        for p in (1013.25, 1014.25)
    )
    return wrong, np.median(errors(wrong, job)[0] - errors(right, job)[0])


@pytest.mark.parametrize("name", ["altimeter", "gravimeter"])
def test_excluded_rows_are_a_gap(platform_job, name):
    tables = {"altimeter": {"path": "altimeter.csv"}, "gravimeter": {}}
    tables[name]["exclude"] = [[303400.0, 303420.0]]
    result = gravins.process(without_imu(platform_job, **tables))
    assert any(text.startswith(f"{name}.exclude: ") for text in result.warnings)
    assert result.gravity["flag_gap"][np.searchsorted(result.gravity["time"], 303410.0)]


def test_altimeters(platform_job):
    for keys, limit in (
        ({}, 0.47),
        ({"source": "pressure"}, 0.95),
        ({"source": "pressure", "sea_level_pressure_mbar": "segments"}, 1),
    ):
        result = with_altimeter(platform_job, **keys)
        print("platform: altimeter", keys, rms(errors(result, platform_job)[0]), result.warnings)
        assert rms(errors(result, platform_job)[0]) < limit
    assert "spikes of radar_m were removed: 10" in result.warnings[0]

    wrong, shift = one_mbar_too_high(platform_job)
    print("platform: 1 mbar", shift)
    assert shift == pytest.approx(2.6, abs=0.1)
    assert list(wrong.gravity["height_source"][[100, 1000]]) == [0, 2]
