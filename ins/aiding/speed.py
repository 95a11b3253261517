"""Odometer speed, with the non-holonomic constraints of a wheeled vehicle."""

from typing import Any

from ins.measurement import Measurement, Parameter
from models.blocks import BODY_AXES
from models.units import DEGREE


class Speed(Measurement):
    """The forward speed of a wheeled vehicle, which neither slides sideways nor leaves the ground.

    `values` has shape (m,), in m/s and negative in reverse. `sd` has a column for the speed and one
    for each constraint. The parameters are the `boresight` of the vehicle's frame in the body
    frame, the `lever_arm` from the IMU to the axle that does not steer, the `scale` factor error
    (the reading is ``1 + scale`` times the speed) and the `latency`.
    """

    name = "speed"
    rows = {"speed": "mps", "right": "mps", "down": "mps"}
    default_sd = (0.1, 0.1, 0.1)
    parameters = {
        # A roll about the direction of travel changes nothing.
        "boresight": Parameter(
            sd=(0.0, 3 * DEGREE, 3 * DEGREE), unit="deg", components=("roll", "pitch", "yaw")
        ),
        "lever_arm": Parameter(sd=1.0, unit="m", components=BODY_AXES),
        "scale": Parameter(sd=0.03, unit="percent"),
        "latency": Parameter(sd=0.3, unit="s"),
    }

    def residual(
        self, state: Any, measured: Any, boresight: Any, lever_arm: Any, scale: Any
    ) -> Any:
        forward, right, down = state.sensor(lever_arm, boresight).velocity_body
        return measured[0] - (1 + scale) * forward, -right, -down
