"""Check base readings against the track, and express them all as disturbances."""

from dataclasses import replace

import numpy as np

from ins.inputs import SHORTEST_TIE, Tie
from ins.kalman.state_space import Course, Measurements
from models import frames
from models.earth import FREE_AIR_GRADIENT, Ellipsoid
from models.errors import InputError
from models.generated import layout
from models.types import Array
from models.units import MGAL

_LARGEST_DISTURBANCE = 1000 * MGAL  # the Earth's own stay within about half of it
_MOORING = 15.0  # m that a ship may range at its berth


def settle_ties(
    ties: tuple[Tie, ...], time: Array, position: Array, gnss_sd: float, ellipsoid: Ellipsoid
) -> tuple[Tie, ...]:
    """Return the ties cut to the span of `time`. `position` is the IMU's, good to `gnss_sd`."""
    settled = []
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
        settled.append(replace(tie, start=start, end=end, value=value, absolute=False))
    return tuple(settled)


def tie_measurements(
    given: tuple[Tie, ...], settled: tuple[Tie, ...], time: Array, states: Array, course: Course
) -> Measurements:
    """One measurement in the middle of each tie, since the field stands still throughout.

    The ties were `settled` along `states`. Where absolute gravity was `given`, the disturbance
    depends on how far the height then turns out to differ; see `models.derivation.tie`.
    """
    epoch = np.searchsorted(time, [(tie.start + tie.end) / 2 for tie in settled])
    down = frames.local_frame(course.lat[epoch], course.lon[epoch])[:, :, 2]
    depth = np.sum(down * states[epoch, :3], axis=1)
    gradient = [FREE_AIR_GRADIENT * tie.absolute for tie in given]
    value = np.column_stack([depth, gradient, [tie.value for tie in settled]])
    sd = np.reshape([[1.0, 1.0, tie.sd] for tie in settled], (-1, 3))
    return Measurements(layout.KIND_TIE, epoch, value, sd)
