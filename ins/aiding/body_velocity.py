"""Velocity in the body frame, as from a Doppler log."""

from typing import Any

from ins.measurement import Measurement, Parameter
from models.blocks import BODY_AXES
from models.units import DEGREE


class BodyVelocity(Measurement):
    """A sensor's velocity over the ground, on its own axes.

    `values` has shape (m, 3): forward, right and down in m/s. The parameters are the `boresight`
    of the sensor's frame in the body frame, the `lever_arm` from the IMU to the sensor, the `scale`
    factor error (the reading is ``1 + scale`` times the velocity) and the `latency`.
    """

    name = "body_velocity"
    rows = {"forward": "mps", "right": "mps", "down": "mps"}
    default_sd = (0.05, 0.05, 0.05)
    parameters = {
        "boresight": Parameter(sd=3 * DEGREE, unit="deg", components=("roll", "pitch", "yaw")),
        "lever_arm": Parameter(sd=1.0, unit="m", components=BODY_AXES),
        "scale": Parameter(sd=0.03, unit="percent"),
        "latency": Parameter(sd=0.3, unit="s"),
    }

    def residual(
        self, state: Any, measured: Any, boresight: Any, lever_arm: Any, scale: Any
    ) -> Any:
        return measured - (1 + scale) * state.sensor(lever_arm, boresight).velocity_body
