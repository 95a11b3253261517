"""Maximum-likelihood tuning of a job's noise."""

import json

import numpy as np
import pytest

import gravins
from gravins.job.toml_file import read_toml
from tests.helpers import HOP, change_job, invoke, read_csv, rms, write_scenario

ARW, VRW = "gyro_arw_deg_per_sqrt_h", "accel_vrw_mgal_per_sqrt_hz"


@pytest.mark.parametrize("factor", [0.1, 10])
@pytest.mark.study
def test_tuning_recovers_the_noise_from_a_wrong_start(factor, tmp_path):
    """A noisier accelerometer than the preset's, so that 23 minutes determine it."""
    scenario = write_scenario(tmp_path / "s.toml", legs=HOP, imu={"noise": {VRW: 20.0, ARW: 0.01}})
    job = gravins.simulate(scenario, tmp_path / "data")
    truth = read_csv(job.with_name("truth.csv"))

    def error(path):
        return rms(
            (gravins.process(path).gravity["indirect_mgal"] - truth["disturbance_mgal"])[
                truth["line"] > 0
            ]
        )

    with_true_noise = error(job)
    change_job(job, imu={"noise": {VRW: 20 * factor, ARW: 0.01 * factor}})
    invoke("tune", job, "--out", tmp_path / "fit")
    fit, tuned = (
        json.loads((tmp_path / "fit" / "tuning.json").read_text()),
        tmp_path / "fit" / "tuned.toml",
    )
    for key, true in ((ARW, 0.01), (VRW, 20.0)):
        assert fit["parameters"][key]["status"] == "fitted"
        assert read_toml(tuned)["imu"]["noise"][key] == pytest.approx(true, rel=0.3)
    assert all(p["low"] <= p["value"] <= (p["high"] or np.inf) for p in fit["parameters"].values())
    walk = fit["parameters"]["gyro_bias_walk_deg_per_h_per_sqrt_h"]
    assert (walk["status"], walk["value"]) == ("undetermined", walk["start"])
    assert fit["after"]["whiteness"] < 1.3 < fit["before"]["whiteness"]
    assert error(tuned) < 1.1 * with_true_noise
