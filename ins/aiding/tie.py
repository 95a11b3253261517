"""Gravity ties: base readings as measurements of the gravity disturbance."""

from dataclasses import replace
from typing import Any

import numpy as np

from ins.inputs import SHORTEST_TIE, Tie
from ins.measurement import Measurement
from models.earth import FREE_AIR_GRADIENT, GRS80, Ellipsoid
from models.errors import InputError
from models.types import Array
from models.units import MGAL

_LARGEST_DISTURBANCE = 1000 * MGAL  # real disturbances stay within about half of this
_MOORING = 15.0  # m by which a moored ship may move


class GravityTie(Measurement):
    """The down component of the gravity disturbance at a base station.

    `values` has shape (m, 3): the disturbance in m/s^2, the ellipsoidal height in m at which that
    value holds, and its increase with height in 1/s^2. The gradient is that of normal gravity for a
    tie on absolute gravity, and otherwise zero. The rows north and east are empty.
    """

    name = "tie"
    rows = {"north": "mgal", "east": "mgal", "down": "mgal"}
    outliers = "keep"
    in_likelihood = False

    def residual(self, state: Any, measured: Any) -> Any:
        disturbance, height, gradient = measured
        return 0, 0, disturbance + gradient * (state.height - height) - state.block("gravity")[2]


def ties_as_disturbances(
    ties: tuple[Tie, ...], time: Array, position: Array, gnss_sd: float, ellipsoid: Ellipsoid
) -> tuple[Tie, ...]:
    """Check the ties against the track, cut them to the span of `time`, and convert absolute ones.

    `position` has shape (n, 3): the IMU's in the Earth frame, with a sigma of `gnss_sd` metres.
    """
    converted = []
    for number, tie in enumerate(ties, 1):
        name = f"ties[{number}] ({tie.start:.1f} to {tie.end:.1f} s)"
        start, end = max(tie.start, float(time[0])), min(tie.end, float(time[-1]))
        if end - start < max(SHORTEST_TIE, (tie.end - tie.start) / 2):
            raise InputError(
                f"{name}: lies mostly outside the data, which run from {time[0]:.1f} to "
                f"{time[-1]:.1f} s: give start and end in GPS seconds of the job's week"
            )
        rows = slice(*np.searchsorted(time, [start, end]))
        centre = np.median(position[rows], axis=0)
        distance = np.linalg.norm(position[rows] - centre, axis=1)
        if (away := distance > _MOORING + 5 * gnss_sd).any():
            raise InputError(
                f"{name}: the vehicle is moving, by {distance.max():.0f} m, between "
                f"{time[rows][away][0]:.0f} and {time[rows][away][-1]:.0f} s: "
                "a tie must lie within a base reading"
            )
        value = tie.value
        if tie.absolute:
            value -= float(
                np.median(np.linalg.norm(ellipsoid.normal_gravity(position[rows]), axis=1))
            )
        if abs(value) > _LARGEST_DISTURBANCE:
            raise InputError(
                f"{name}: is {value / MGAL:.0f} mGal from normal gravity: absolute gravity is "
                "gravity_mgal, and its difference from normal gravity is disturbance_mgal"
            )
        converted.append(replace(tie, start=start, end=end, value=value, absolute=False))
    return tuple(converted)


def tie_measurements(
    given: tuple[Tie, ...], converted: tuple[Tie, ...], time: Array, position: Array
) -> GravityTie:
    """Return one measurement in the middle of each tie, since gravity is constant throughout.

    `converted` are the ties as disturbances along the (n, 3) ECEF `position`. For a tie that was
    `given` as absolute gravity, the disturbance depends on the difference between the filter's
    height and that position.
    """
    epoch = np.searchsorted(time, [(tie.start + tie.end) / 2 for tie in converted])
    height = GRS80.to_geodetic(position[epoch])[2]
    gradient = [FREE_AIR_GRADIENT * tie.absolute for tie in given]
    values = np.column_stack([[tie.value for tie in converted], height, gradient])
    sd = np.reshape([[1.0, 1.0, tie.sd] for tie in converted], (-1, 3))
    return GravityTie(time[epoch], values, sd)
