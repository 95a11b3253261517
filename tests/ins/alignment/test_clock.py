"""The IMU's clock and a lever arm in the wrong unit, through `gravins.process`."""

import numpy as np
import pytest

import gravins
from gravins.job.toml_file import read_toml
from tests.helpers import change_job, real_data


def test_a_constant_offset_of_a_real_laser_imu_is_not_taken_for_a_drift(monkeypatch):
    """An independent batch fit, in the recording's SOURCE.md, has -0.463 s and no drift."""
    monkeypatch.chdir(real_data("xian-rlg-car"))
    job = read_toml(real_data("xian-rlg-car") / "job_phase.toml")
    job["imu"]["time_offset_s"] = "estimate"
    summary = gravins.process(job).summary
    assert summary["imu_time_offset_s"] == pytest.approx(-0.463, abs=0.015)
    assert summary["imu_time_drift_ppm"] == 0


@pytest.mark.parametrize("size", [0.01, pytest.param(0.0254, marks=pytest.mark.study)])
def test_a_lever_arm_in_centimetres_or_inches_is_refused(hop_job, size):
    arm = np.divide(read_toml(hop_job)["gnss"]["lever_arm_m"], size).tolist()
    with pytest.raises(gravins.InputError, match=r"lever_arm_m: .* probably given in centimetres"):
        gravins.process(change_job(hop_job, gnss={"lever_arm_m": arm}))
