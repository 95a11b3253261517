"""GNSS positions."""

from typing import Any

from ins.measurement import Measurement


class GnssPosition(Measurement):
    """The position of the GNSS antenna, which lies at the state's `lever_arm`.

    `values` has shape (m, 3): ECEF coordinates in m. `sd` is their white noise north, east and
    down. The state's `gnss_error` takes up their time-correlated error.
    """

    name = "position"
    rows = {"north": "m", "east": "m", "down": "m"}

    def residual(self, state: Any, measured: Any) -> Any:
        antenna = state.sensor(state.block("lever_arm")).position_ecef
        to_local = state.local_frame_at(measured).T
        return to_local * (measured - antenna) - state.block("gnss_error")
