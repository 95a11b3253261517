"""A simulated survey for each kind of aiding sensor, and its errors."""

import numpy as np

from models import frames
from tests.helpers import angle_error, simulation

VOYAGE = [
    {"kind": "tie", "duration_s": 200},
    {"kind": "transit", "duration_s": 120, "speed_mps": 5},
    {"kind": "line", "duration_s": 600},
    {"kind": "turn", "duration_s": 200, "turn_deg": 180},
    {"kind": "line", "duration_s": 600},
    {"kind": "transit", "duration_s": 120, "speed_mps": 0},
]
SENSORS = {
    "heading": {"sd_deg": 0.1, "boresight_deg": [0, 0, 1.5], "latency_s": 0.15},
    "speed": {
        "rate_hz": 5,
        "lever_arm_m": [-1.2, 0.2, 0.6],
        "boresight_deg": [0, 0.5, -1],
        "scale_percent": 1.0,
        "latency_s": 0.1,
    },
    "body_velocity": {
        "lever_arm_m": [5, 1, 4],
        "boresight_deg": [0.5, -1, 46.5],
        "scale_percent": 0.5,
        "latency_s": 0.2,
    },
}


def survey(kind, seed=1, **changes):
    """A tactical IMU in a car with a GNSS outage, or in a ship, which has two if it has a log."""
    aiding = [{"kind": kind} | SENSORS[kind] | changes]
    imu = {"sensor": "tactical", "scale_errors": True}
    if kind == "speed":
        return simulation("car", seed, imu=imu, aiding=aiding)
    gnss = {"outages_s": [[500, 300], [1200, 300]] * (kind == "body_velocity")}
    return simulation("ship", seed, legs=VOYAGE, imu=imu, gnss=gnss, aiding=aiding)


def errors_and_sigmas(store, truth):
    """Return (n, 9) of position, velocity and attitude."""
    best = store.smoothed
    errors = (
        frames.rotate_back(store.mat_en, best.position.value - truth.position),
        best.velocity.value - truth.velocity,
        angle_error(best.attitude.value, truth.attitude),
    )
    return np.hstack(errors), np.hstack([best.position.sd, best.velocity.sd, best.attitude.sd])
