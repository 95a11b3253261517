"""Platform gravimeters on simulated flights, with faults in their data."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

import gravins
from gravins.job.toml_file import read_toml
from gravins.write.output import write_csv
from gravity.gravimeter import reduction, vertical
from gravity.low_pass import LowPass
from gravity.methods.platform import platform, platform_kalman
from tests.gravity.gravimeter.flights import LACOSTE, columns, errors, simulate, without_imu
from tests.helpers import (
    change_job,
    invoke,
    rms,
)


def test_a_platform_meter_without_an_imu(platform_job, tmp_path):
    job = without_imu(platform_job)
    result = gravins.process(job)
    assert result.warnings == []
    for method in ("platform", "platform_kalman"):
        error, sd = errors(result, platform_job, method)
        print("platform:", method, rms(error), rms(sd))
        assert rms(error) < 0.5 and 0.4 < rms(error / sd) < 1.6
    result.save(tmp_path)
    again = gravins.reprocess(tmp_path / "solution.nc")
    np.testing.assert_array_equal(again.gravity["platform_mgal"], result.gravity["platform_mgal"])
    assert "Gravimeter: " in invoke("check", job)


def test_a_lacoste_meter_beside_an_imu(tmp_path):
    job = simulate(tmp_path, platform=LACOSTE)
    result = gravins.process(job)
    found, error = result.summary["gravity"]["gravimeter"], rms(errors(result, job)[0])
    print("platform: lacoste", error, found, result.warnings)
    assert error < 0.9
    assert found["k_factor"] == pytest.approx(30, rel=2e-3)
    assert found["time_offset_s"] == pytest.approx(2.3, abs=0.005)
    assert found["vcc_factor"] == pytest.approx(3000, rel=0.1)
    tilted = gravins.process(change_job(job, gravimeter={"off_level": False, "time_offset_s": 2.3}))
    assert rms(errors(tilted, job)[0]) > 3 * error


def test_bad_records_and_gaps_are_left_out(platform_job):
    table = columns(platform_job.with_name("gravimeter.csv"))
    table["reading_mgal"][[600, 1400]] += [1e7, 5000]
    table["reading_mgal"][800] = np.nan
    write_csv(
        platform_job.with_name("bad.csv"),
        {k: np.delete(v, slice(1650, 1660)) for k, v in table.items()},
    )
    result = gravins.process(without_imu(platform_job, gravimeter={"path": "bad.csv"}))
    print("platform: bad", result.warnings, rms(errors(result, platform_job)[0]))
    assert "outages of the readings: 1, the longest 11 s" in result.warnings[0]
    assert "left out at 2 places" in result.warnings[1]
    assert result.gravity["flag_gap"][[600, 800, 1400, 1655]].all()
    assert rms(errors(result, platform_job)[0]) < 1


def test_frozen_readings_and_wrong_units(platform_job):
    table = columns(platform_job.with_name("gravimeter.csv"))
    job = without_imu(platform_job, gravimeter={"path": "odd.csv"})
    write_csv(platform_job.with_name("odd.csv"), table | {"reading_mgal": -table["reading_mgal"]})
    with pytest.raises(gravins.InputError, match="check that these are upward"):
        gravins.process(job)
    table["reading_mgal"][600:700] = 0.0
    write_csv(platform_job.with_name("odd.csv"), table)
    result = gravins.process(job)
    assert "frozen readings were left out: 100" in result.warnings[0]
    assert rms(errors(result, platform_job)[0]) < 1


def test_a_wrong_clock_and_relative_readings_are_reported(platform_job):
    job = without_imu(platform_job, ties=[], gravimeter={"time_offset_s": 18.0})
    warnings = " ".join(gravins.process(job).warnings)
    assert "needed a correction of -18.0" in warnings and "not absolute" in warnings


def test_bell_counts_with_a_loggers_jitter(platform_job):
    table, rng = columns(platform_job.with_name("gravimeter.csv")), np.random.default_rng(1)
    total = np.round(np.cumsum((table["reading_mgal"] + 1.2e6) / 5))  # a counter loses nothing
    stamps = 315964800 + 2200 * 604800 - 18 + table["time"] + rng.normal(0, 0.01, len(total))
    lines = (
        f"{t:.3f} 04:{count:06.0f} 00\n"
        for t, count in zip(stamps, np.diff(total, prepend=0), strict=True)
    )
    platform_job.with_name("bell.log").write_text("".join(lines))
    keys = {"path": "bell.log", "off_level": False}
    with pytest.raises(gravins.InputError, match=r"gravimeter\.scale: is missing"):
        gravins.process(without_imu(platform_job, gravimeter=keys))
    counted = gravins.process(without_imu(platform_job, gravimeter=keys | {"scale": 5.0}))
    read = gravins.process(without_imu(platform_job, gravimeter={"off_level": False}))
    print("platform: bell", rms(errors(counted, platform_job)[0] - errors(read, platform_job)[0]))
    assert rms(errors(counted, platform_job)[0] - errors(read, platform_job)[0]) < 0.5


def test_methods_share_a_reduction_of_the_same_store_only(platform_job, monkeypatch):
    store = gravins.process(without_imu(platform_job)).store
    raised = replace(store.gravimeter, force=store.gravimeter.force + 1e-5)
    store, options = replace(store, ties=()), gravins.GravityOptions(low_pass=LowPass(100.0))
    monkeypatch.setattr(reduction, "fit_segments", fit := Mock(wraps=vertical.fit_segments))
    before = platform(store, options).down
    platform_kalman(store, options)
    assert fit.call_count == 1
    after = platform(replace(store, gravimeter=raised), options).down
    assert np.nanmedian(after - before) == pytest.approx(1e-5, rel=1e-3)


@pytest.mark.parametrize(
    ("off_level", "channels", "warning"),
    [
        (None, True, "was corrected"),
        (False, True, "off_level = true corrects it"),
        (None, False, "like a pendulum of"),
    ],
)
def test_an_off_level_error_is_corrected_or_quantified(platform_job, off_level, channels, warning):
    table = columns(platform_job.with_name("gravimeter.csv"))
    write_csv(
        platform_job.with_name("two.csv"), table if channels else dict(list(table.items())[:2])
    )
    keys = read_toml(without_imu(platform_job))
    keys["gnss"]["path"] = str(platform_job.with_name("gnss.csv"))
    keys["gravimeter"] = {"path": str(platform_job.with_name("two.csv")), "off_level": off_level}
    result = gravins.process(keys)
    assert warning in result.warnings[0]
    for method in ("platform", "platform_kalman"):
        error, sd = errors(result, platform_job, method)
        assert (rms(error) < 0.5) == (warning == "was corrected")
        assert 0.4 < rms(error / sd) < 1.4 and np.abs(error / sd).max() < 4
    if not channels:
        period = float(result.warnings[0].split("pendulum of ")[1].split()[0])
        assert period == pytest.approx(5060, rel=0.15)


def test_a_height_step_is_removed(platform_job):
    table = columns(platform_job.with_name("gnss.csv"))
    clean = gravins.process(without_imu(platform_job))
    on_line = np.flatnonzero(clean.gravity["line"] == 1)
    table["height_m"][on_line[len(on_line) // 2] :] += 0.1
    write_csv(platform_job.with_name("step.csv"), table)
    stepped = gravins.process(without_imu(platform_job, gnss={"path": "step.csv"}))
    change = (stepped.gravity["platform_mgal"] - clean.gravity["platform_mgal"])[on_line]
    weights = LowPass(clean.summary["gravity"]["filter_length_s"]).weights(1.0)
    if_left_in = 0.1 * np.abs(np.diff(weights)).max() * 1e5
    assert np.nanmax(np.abs(change)) < if_left_in / 2


def test_an_aircraft_needs_heights(platform_job):
    table = columns(platform_job.with_name("gnss.csv"))
    write_csv(platform_job.with_name("flat.csv"), dict(list(table.items())[:3]))
    with pytest.raises(gravins.InputError, match=r"no column 'height_m'.*aircraft's heights"):
        gravins.process(without_imu(platform_job, gnss={"path": "flat.csv"}))
