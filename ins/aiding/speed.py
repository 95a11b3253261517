"""Odometer speed, with the non-holonomic constraints of a wheeled vehicle."""

from typing import Any

from ins.measurement import Measurement, Parameter
from models.blocks import BODY_AXES
from models.units import DEGREE, STANDARD_GRAVITY


class Speed(Measurement):
    """The forward speed of a wheeled vehicle, which neither slides sideways nor leaves the ground.

    `values` has shape (m,), in m/s, with or without a sign in reverse. `sd` has a column for the
    speed and one for each constraint. The parameters are the `boresight` of the vehicle's frame in
    the body frame, the `lever_arm` from the IMU to the axle that does not steer, the `scale` factor
    error (the reading is ``1 + scale`` times the speed), the `compliance` of tyres and suspension
    (the sideslip and the pitch angle per unit of specific force) and the `latency`.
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
        "compliance": Parameter(
            sd=3 * DEGREE / STANDARD_GRAVITY, unit="deg_per_g", components=("slip", "pitch")
        ),
        "latency": Parameter(sd=0.3, unit="s"),
    }

    def residual(
        self, state: Any, measured: Any, boresight: Any, lever_arm: Any, scale: Any, compliance: Any
    ) -> Any:
        from sympy import Piecewise

        speed = (1 + scale) * state.sensor(lever_arm, boresight).velocity_body[0]
        unsigned_reverse = (measured[0] > 0) & (speed < -measured[0] / 2)
        # The constraints hold at any time, so they say nothing about the latency.
        axle = state.at_fixed_time.sensor(lever_arm, boresight)
        (forward, right, down), force = axle.velocity_body, axle.specific_force
        return (
            measured[0] - Piecewise((-speed, unsigned_reverse), (speed, True)),
            -right - forward * compliance[0] * force[1],
            -down + forward * compliance[1] * force[0],
        )
