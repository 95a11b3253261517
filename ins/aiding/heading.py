"""Heading from two GNSS antennas or a gyrocompass."""

from typing import Any

from ins.measurement import Measurement, Parameter
from models.units import DEGREE


class Heading(Measurement):
    """The azimuth of a sensor's forward axis, clockwise from true north.

    `values` has shape (m,), in radians. The parameters are the `boresight` (roll, pitch and yaw of
    the sensor's frame in the body frame) and the `latency`.
    """

    name = "heading"
    rows = {"heading": "deg"}
    default_sd = (0.5 * DEGREE,)
    parameters = {
        # A roll about the forward axis does not change its azimuth.
        "boresight": Parameter(
            sd=(0.0, 3 * DEGREE, 3 * DEGREE), unit="deg", components=("roll", "pitch", "yaw")
        ),
        "latency": Parameter(sd=0.3, unit="s"),
    }

    def residual(self, state: Any, measured: Any, boresight: Any) -> Any:
        from sympy import atan2, cos, sin

        difference = measured[0] - state.sensor(boresight=boresight).yaw
        return atan2(sin(difference), cos(difference))
