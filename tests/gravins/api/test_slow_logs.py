"""Logs at rest, down to 0.1 Hz, of a sensor whose noise and thermal error are known."""

import re

import numpy as np
import pytest

import gravins
from gravins.job.toml_file import read_toml
from tests.helpers import invoke, read_csv

HEADER = "time,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z,temperature_c"
MGAL, FOOT = 1e-5, 0.3048
ARW, VRW = 0.002, 2.0  # deg per root hour, mGal per root Hz
ROWS = 6000


def thermal_error(temperature):
    return -(temperature - 55) - 0.06 * (temperature - 55) ** 2


def log(rate, kind="rates", count=ROWS, warming=False, unevenness=0.0):
    """Return the rows of a level IMU."""
    rng = np.random.default_rng(0)
    steps = (1 + unevenness * rng.uniform(-1, 1, (count, 1))) / rate
    elapsed = steps.cumsum()
    temperature = 55 - 25 * np.exp(-elapsed / 3000) * warming
    density = np.repeat([np.radians(ARW) / 60, VRW * MGAL], 3)
    values = [5e-5, 0, -5e-5, 0, 0, -9.81] + density * rng.normal(size=(count, 6)) / steps**0.5
    values[:, 5] += thermal_error(temperature) * MGAL
    values *= steps if kind == "increments" else 1
    return np.column_stack([100_000 + elapsed, values, temperature])


def write(path, rows):
    np.savetxt(path, rows, "%.15g", ",", header=HEADER, comments="")
    return path


def spoilt(rows, rate, jitter=0.1):
    """Jitter the stamps, and lose one row in fifty and two longer stretches."""
    rng = np.random.default_rng(1)
    rows[:, 0] = (rows[:, 0] + rng.uniform(-jitter, jitter, len(rows)) / rate).round(6)
    kept = rng.random(len(rows)) > 0.02
    kept[300:307] = kept[1000:1100] = False
    return rows[kept]


def allan(folder, rows, *options):
    said = invoke("allan", write(folder / "imu.csv", rows), "--out", folder, *options)
    return " ".join(said.split())


def assert_true_noise(folder, rate):
    found = read_toml(folder / "noise.toml")["imu"]["noise"]
    assert found == {
        "gyro_arw_deg_per_sqrt_h": pytest.approx(ARW, rel=0.05),
        "accel_vrw_mgal_per_sqrt_hz": pytest.approx(VRW, rel=0.05),
    }
    curve = read_csv(folder / "allan.csv")
    assert curve["tau_s"][0] == pytest.approx(1 / rate, rel=1e-3)
    curve = curve[curve["tau_s"] <= 100 / rate]
    np.testing.assert_allclose(curve["accel_z_mgal"], VRW / curve["tau_s"] ** 0.5, rtol=0.25)


@pytest.mark.parametrize("faults", [False, True])
@pytest.mark.parametrize("kind", ["rates", "increments"])
@pytest.mark.parametrize("rate", [1.0, 0.1])
def test_allan_finds_the_noise(rate, kind, faults, tmp_path):
    rows = log(rate, kind)
    said = allan(tmp_path, spoilt(rows, rate) if faults else rows)
    assert_true_noise(tmp_path, rate)
    assert f"at {rate:g} Hz" in said
    assert ("warning" in said) == ("steady clock" in said) == faults
    assert said.count("was bridged") == faults


@pytest.mark.parametrize("faults", [False, True])
@pytest.mark.parametrize("kind", ["rates", "increments"])
@pytest.mark.parametrize("rate", [1.0, 0.1])
def test_eight_hours_give_the_thermal_curve(rate, kind, faults, tmp_path):
    rows = log(rate, kind, round(8 * 3600 * rate), warming=True)
    if faults:
        rows = np.delete(spoilt(rows, rate), slice(100, 160), axis=0)
    path = write(tmp_path / "imu.csv", rows)
    invoke("calibrate", "thermal", path, "--kind", kind, "--out", tmp_path / "thermal.toml")
    table = read_toml(tmp_path / "thermal.toml")
    temperature = np.array(table["temperature_c"])
    assert temperature[[0, -1]] == pytest.approx([30, 55], abs=0.2)
    np.testing.assert_allclose(table["accel_down_mgal"], thermal_error(temperature), atol=0.5)


@pytest.mark.parametrize("rate", [1.0, 0.1])
def test_increments_over_intervals_that_really_are_uneven(rate, tmp_path):
    allan(tmp_path, spoilt(log(rate, "increments", unevenness=0.05), rate, jitter=0))
    assert_true_noise(tmp_path, rate)


def test_a_jittering_log_in_many_short_files(tmp_path):
    parts = np.array_split(spoilt(log(0.1, "increments", 10_000), 0.1), 100)
    files = [write(tmp_path / f"{i}.csv", part) for i, part in enumerate(parts)]
    invoke("allan", *files, "--out", tmp_path)
    assert_true_noise(tmp_path, 0.1)


@pytest.mark.parametrize("rate", [1.0, 0.1])
def test_outlying_time_stamps_and_frozen_readings_are_rejected(rate, tmp_path):
    rows = log(rate)
    rows[2000, 0] = 0
    rows[3000:3040, 1:] = rows[2999, 1:]
    said = allan(tmp_path, np.delete(rows, 2001, axis=0))
    assert "outlying timestamp were left out: 1," in said
    assert "frozen readings were left out: 40," in said
    assert_true_noise(tmp_path, rate)


@pytest.mark.parametrize("rate", [1.0, 0.1])
def test_the_longest_gap_is_600_intervals(rate, tmp_path):
    allan(tmp_path, log(rate))
    whole = read_csv(tmp_path / "allan.csv")
    said = allan(tmp_path, np.delete(log(rate), slice(2000, 2590), axis=0))
    assert "10% of the samples were filled in" in said
    curve = read_csv(tmp_path / "allan.csv")
    ten_clusters = curve["tau_s"] * rate <= ROWS / 10
    for name in ("accel_x_mgal", "accel_y_mgal", "accel_z_mgal"):
        assert (curve[name] / whole[name])[ten_clusters] == pytest.approx(1, abs=0.3)
    with pytest.raises(gravins.InputError, match=f"Gaps over {600 / rate:.0f} s"):
        allan(tmp_path, np.delete(log(rate), slice(2000, 2610), axis=0))


@pytest.mark.parametrize(
    ("rate", "kind", "unit", "options"),
    [
        (1.0, "rates", 9.80665, ()),
        (1.0, "rates", 9.80665, ("--accel-unit", "g")),
        (1.0, "rates", 1.0, ("--gyro-unit", "rad/s")),
        (1.0, "increments", FOOT, ()),
        (0.9, "rates", 1.0, ()),
        (0.9, "increments", 1.0, ()),
        (0.1, "rates", 0.01, ()),
        (0.1, "increments", FOOT, ()),
    ],
)
def test_kind_and_unit_are_inferred_from_gravity(rate, kind, unit, options, tmp_path):
    rows = log(rate, kind)
    rows[:, 4:7] /= unit
    allan(tmp_path, rows, *options)
    assert_true_noise(tmp_path, rate)


def test_an_ambiguous_reading_needs_its_kind(tmp_path):
    rows = log(FOOT, "increments")
    with pytest.raises(gravins.InputError, match=re.escape("in m/s and as rates in ft/s^2: say")):
        allan(tmp_path, rows)
    allan(tmp_path, rows, "--kind", "increments")
    assert_true_noise(tmp_path, FOOT)


def test_the_advice_on_a_wrong_unit_keeps_the_given_kind(tmp_path):
    rows = log(1.0)
    rows[:, 4:7] /= FOOT
    with pytest.raises(gravins.InputError, match=re.escape('set accel_unit = "ft/s^2" under')):
        allan(tmp_path, rows, "--kind", "rates")


def test_a_warm_up_needs_ten_minutes_at_any_rate(tmp_path):
    path = write(tmp_path / "imu.csv", log(1 / 7, count=70, warming=True))
    with pytest.raises(gravins.InputError, match="under ten minutes"):
        invoke("calibrate", "thermal", path, "--out", tmp_path / "thermal.toml")


def test_the_lowest_rates(tmp_path):
    with pytest.raises(gravins.InputError, match=r"must be from 0\.1 to 4000 Hz"):
        allan(tmp_path, log(0.09))
    rows = log(1.0, count=100)
    imu, fixes = write(tmp_path / "imu.csv", rows), tmp_path / "gnss.csv"
    fixes.write_text(
        "time,lat_deg,lon_deg,height_m\n" + "".join(f"{t},50.0,9.0,100.0\n" for t in rows[:, 0])
    )
    job = {"imu": {"path": str(imu), "kind": "rates"}, "gnss": {"path": str(fixes)}}
    with pytest.raises(gravins.InputError, match="must be from 5 to 4000 Hz"):
        gravins.process(job | {"gps_week": 2200})
    with pytest.raises(gravins.InputError, match="must be from 5 to 4000 Hz"):
        invoke("init", imu, fixes, "--gps-week", 2200, "--out", tmp_path / "job.toml")
