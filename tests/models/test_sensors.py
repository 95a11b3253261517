import numpy as np
import pytest

from models.sensors import imu_noise, to_datasheet


def test_datasheet_units():
    noise = imu_noise("navigation", gyro_arw_deg_per_sqrt_h=60 * 180 / np.pi)
    assert noise.gyro_arw == pytest.approx(1.0)
    assert noise.accel_vrw == pytest.approx(2e-5)
    assert to_datasheet(noise)["accel_drift_mgal_per_day"] == pytest.approx(3)
