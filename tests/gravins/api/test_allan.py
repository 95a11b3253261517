"""The allan command on simulated recordings."""

import pytest

import gravins
from gravins.job.toml_file import read_toml
from tests.helpers import invoke, write_scenario

ARW, VRW = "gyro_arw_deg_per_sqrt_h", "accel_vrw_mgal_per_sqrt_hz"


def test_allan_finds_the_simulated_noise(tmp_path):
    noise = {ARW: 0.05, VRW: 30.0, "accel_bias_walk_mgal_per_sqrt_s": 2.0}
    keys = {"legs": [{"kind": "rest", "duration_s": 6000}], "motion": {"rocking_deg": 0}}
    scenario = write_scenario(tmp_path / "s.toml", imu={"rate_hz": 10, "noise": noise}, **keys)
    said = invoke(
        "allan", gravins.simulate(scenario, tmp_path).with_name("imu.csv"), "--out", tmp_path
    )
    found = read_toml(tmp_path / "noise.toml")["imu"]["noise"]
    assert found[ARW] == pytest.approx(0.05, rel=0.03)
    assert found[VRW] == pytest.approx(30, rel=0.03)
    assert found["accel_bias_walk_mgal_per_sqrt_s"] == pytest.approx(2, rel=0.3)
    assert "gyro_bias_walk_deg_per_h_per_sqrt_h" not in found
    assert "seems to move" not in said


def test_allan_warns_of_motion(hop_folder, tmp_path):
    assert "seems to move" in invoke("allan", hop_folder / "imu.csv", "--out", tmp_path)
