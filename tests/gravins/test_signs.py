"""Small corrections, each on a survey where the wrong sign stands far out of the noise."""

import numpy as np
import pytest
import tomli_w

import gravins
from gravins.job.toml_file import read_toml
from tests.helpers import change_job, merged, read_csv

CALM_SHIP = {
    "perfect_sensors": True,
    "filter_length_s": 100,
    "origin": {"lat_deg": 0.0, "lon_deg": 100.0, "height_m": 20.0},
    "motion": {"vehicle": "ship"},
    "field": {"gradient_mgal_per_km": 0.0, "regional_mgal": 25.0},
    "imu": {"rate_hz": 10},
    "gnss": {"lever_arm_m": [0.0, 0.0, 0.0]},
    "platform": {
        "noise_mgal_per_sqrt_hz": 0.0,
        "bias_mgal": 0.0,
        "drift_mgal_per_day": 0.0,
        "period_s": 1e6,
    },
}
# With these the filter cannot take an error of gravity for one of the accelerometers.
TRUSTED = {
    "accel_bias_mgal": 0.001,
    "accel_bias_walk_mgal_per_sqrt_s": 0.0,
    "accel_drift_mgal_per_day": 0.0,
    "accel_scale_ppm": 0.0,
}
LINE = {"kind": "line", "duration_s": 400, "speed_mps": 5}
TIE = {"kind": "tie", "duration_s": 300}
START, STOP = ({"kind": "transit", "duration_s": 100, "speed_mps": speed} for speed in (5, 0))
UNDER_WAY = [LINE, {"kind": "turn", "duration_s": 200, "turn_deg": 90}, LINE | {"duration_s": 900}]


def simulate(folder, legs, **changes):
    scenario = folder / "scenario.toml"
    scenario.write_text(tomli_w.dumps(merged(CALM_SHIP, changes | {"legs": legs})))
    return gravins.simulate(scenario, folder)


def without_imu(job):
    keys = read_toml(job)
    del keys["imu"]
    job.write_text(tomli_w.dumps(merged(keys, {"gravity": {"methods": ["platform"]}})))
    return job


def line_errors(table, job, method):
    """Return the mean error of each line, in mGal."""
    truth = read_csv(job.with_name("truth.csv"))
    error = np.interp(truth["time"], table["time"], table[f"{method}_mgal"])
    error -= truth["disturbance_mgal"]
    return np.array([error[truth["line"] == n].mean() for n in range(1, truth["line"].max() + 1)])


@pytest.fixture(scope="module")
def spring_tide(tmp_path_factory):
    """The Moon and the Sun overhead. Neither a tie nor a rest could take up the tide."""
    job = simulate(tmp_path_factory.mktemp("tide"), UNDER_WAY, gps_week=2199, start_s=278000.0)
    return job, gravins.process(change_job(job, imu={"noise": TRUSTED})).gravity


@pytest.mark.parametrize("method", ["indirect", "direct", "platform", "platform_kalman"])
def test_the_tide_is_taken_out(spring_tide, method):
    job, table = spring_tide
    assert table["tide_mgal"].max() < -0.15
    assert np.abs(line_errors(table, job, method)).max() < 0.05


def test_a_drift_goes_on_before_the_first_tie_and_after_the_last(tmp_path):
    """The meter gains 1 mGal in 100 s, and the outer lines are 450 s from the ties."""
    legs = [LINE, STOP, TIE, START, LINE, STOP, TIE, START, LINE]
    job = simulate(tmp_path, legs, platform={"bias_mgal": 500.0, "drift_mgal_per_day": 864.0})
    errors = line_errors(gravins.process(without_imu(job)).gravity, job, "platform")
    assert errors == pytest.approx([0, 0, 0], abs=0.2)


def test_the_direct_method_continues_a_drift_that_the_filter_does_not_expect(tmp_path):
    job = simulate(tmp_path, [LINE, STOP, TIE, START, LINE, STOP, TIE, START, LINE])
    rows = read_csv(job.with_name("imu.csv"))
    imu = {name: rows[name] for name in rows.dtype.names}
    drift_mgal = (imu["time"] - imu["time"][0]) / 500
    imu["accel_z"] = imu["accel_z"] - drift_mgal * 1e-5 / CALM_SHIP["imu"]["rate_hz"]
    change_job(job, imu={"noise": TRUSTED}, gravity={"methods": ["direct"]})
    errors = line_errors(gravins.process(job, imu=imu).gravity, job, "direct")
    assert errors == pytest.approx([0, 0, 0], abs=0.2)


@pytest.mark.parametrize(("antenna", "meter"), [(-12.0, 0.0), (0.0, 3.0)])
def test_without_an_imu_the_meter_lies_below_the_antenna(antenna, meter, tmp_path):
    """No tie hides the level, and each metre is 0.3086 mGal."""
    job = simulate(
        tmp_path,
        [LINE],
        gnss={"lever_arm_m": [0.0, 0.0, antenna]},
        platform={"lever_arm_m": [0.0, 0.0, meter]},
    )
    errors = line_errors(gravins.process(without_imu(job)).gravity, job, "platform")
    assert errors == pytest.approx([0], abs=0.1)


def test_a_tie_on_a_mark_below_the_imu(tmp_path):
    """On the equator, GRS80 has 978032.67715 mGal, less 0.30877 for each metre of height."""
    job, below = simulate(tmp_path, [TIE, START, LINE]), 4.0
    (tie,) = read_toml(job)["ties"]
    normal = 978032.67715 - 0.30877 * (CALM_SHIP["origin"]["height_m"] - below)
    tie |= {"gravity_mgal": normal + tie.pop("disturbance_mgal"), "below_imu_m": below}
    table = gravins.process(change_job(job, ties=[tie])).gravity
    for method in ("indirect", "direct", "platform"):
        assert line_errors(table, job, method) == pytest.approx([0], abs=0.2), method
