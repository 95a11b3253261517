"""GNSS velocities."""

from typing import Any

from ins.measurement import Measurement


class GnssVelocity(Measurement):
    """The velocity of the GNSS antenna, which lies at the state's `lever_arm`.

    `values` and `sd` are north, east and down in m/s, with shape (m, 3).
    """

    name = "velocity"
    rows = {"north": "mps", "east": "mps", "down": "mps"}

    def residual(self, state: Any, measured: Any) -> Any:
        antenna = state.sensor(state.block("lever_arm"))
        return measured - state.ned_to_ecef.T * antenna.velocity_ecef
