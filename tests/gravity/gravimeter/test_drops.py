"""Free-fall drops, at rest and under vibration."""

import numpy as np
import pytest

import gravins
from gravity.gravimeter import drops
from scenarios.description import Absolute
from scenarios.meters import drop_readings
from tests.gravity.gravimeter.flights import OVER_THE_IMU, errors, simulate, without_imu
from tests.helpers import (
    change_job,
    rms,
    simulation,
)


def quiet_drop_errors(gradient=3.086e-6):
    """Return the errors in mGal of drops at rest, fitted with this gradient in 1/s^2."""
    sim = simulation(
        legs=[{"kind": "rest", "duration_s": 60}], motion={"rocking_deg": 0}, field={"tides": False}
    )
    table, _ = drop_readings(
        sim, Absolute(duration_s=0.2, pairs=700, noise_nm=1.0, vibration=(), collision_fraction=0.0)
    )
    true = -sim.motion.local_force(np.array([30.0]), np.zeros(3))[0, 2]
    found = []
    for elapsed, distance in zip(
        *(table[k].reshape(-1, 700) for k in ("elapsed_s", "distance_m")), strict=True
    ):
        found.append(drops.fit(drops.Drop(0.0, elapsed, distance).design(gradient), distance)[0])
    return (np.array(found) - true) * 1e5


def test_a_quiet_drop():
    error = quiet_drop_errors()
    print("platform: quiet drop", rms(error))
    assert rms(error) < 0.003 and np.abs(error).max() < 0.01
    assert abs(quiet_drop_errors(gradient=0.0)[-1]) > 0.02


def shaken_drops(mirror, tmp_path):
    """Return the fit's figures, and errors and sigmas on the lines, under Baumann's vibration."""
    keys = (
        {"absolute": {}}
        if mirror == "accelerometer"
        else {"absolute": {"line_width_hz": 0.0}, "imu": {"rate_hz": 100}}
    )
    job = simulate(tmp_path, filter_length_s=11000 / 70, **keys, **OVER_THE_IMU)
    if mirror == "imu":
        job.write_text(job.read_text().replace('accelerometer = "mirror.csv"', ""))
    result = gravins.process(
        change_job(job, ties=[]) if mirror == "imu" else without_imu(job, ties=[])
    )
    return result.summary["gravity"]["gravimeter"], *errors(result, job, "absolute")


@pytest.mark.parametrize(("mirror", "residual_nm"), [("accelerometer", 29), ("imu", 12)])
@pytest.mark.study
def test_drops_under_baumanns_vibration(mirror, residual_nm, tmp_path):
    found, error, sd = shaken_drops(mirror, tmp_path)
    print("platform: drops", mirror, rms(error), rms(sd), found)
    assert found["plain_residual_nm"] > 150 * found["residual_nm"]
    assert found["residual_nm"] < residual_nm
    assert found["drops_rejected"] / found["drops"] == pytest.approx(0.05, abs=0.02)
    assert rms(error) < 1
    if mirror == "accelerometer":
        assert found["mirror_delay_s"] == pytest.approx(0.004, abs=2e-4)
        assert found["mirror_scale"] == pytest.approx(1.01, abs=2e-4)
