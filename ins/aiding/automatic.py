"""The measurements that the engine makes itself: GNSS positions and velocities, rest and ties."""

import numpy as np

from ins.aiding.gnss_position import GnssPosition
from ins.aiding.gnss_velocity import GnssVelocity
from ins.aiding.placement import place
from ins.aiding.rest import ZeroRotation, ZeroVelocity, rest_updates
from ins.aiding.tie import GravityTie
from ins.kalman.state_space import Observations
from ins.measurement import Measurement
from ins.strapdown.preintegration import Recording
from models.sensors import ImuNoise
from models.types import Array

AUTOMATIC = (GnssPosition, GnssVelocity, ZeroVelocity, ZeroRotation, GravityTie)
"""Each has three values, and lies on the filter's epochs."""


def automatic_observations(
    recording: Recording, fix_sd: Array, rest_sd: Array, imu: ImuNoise
) -> list[Observations]:
    """Return the GNSS positions, the GNSS velocities if any, and the stationary updates.

    Parameters
    ----------
    recording : Recording
        The n epochs and their fixes.
    fix_sd : ndarray, shape (n, 3)
        The standard deviations of the fixes north, east and down, in m.
    rest_sd : ndarray, shape (n,)
        The noise density of the zero-velocity update in m/s per root Hz; infinite where the vehicle
        moves.
    imu : ImuNoise
        It decides whether zero-rotation updates are made.

    Returns
    -------
    list of Observations
        The positions come first.
    """
    gnss, has_fix = recording.gnss, recording.has_fix
    time, fix = recording.time[has_fix], recording.epochs.fix[has_fix]
    sources: list[Measurement] = [GnssPosition(time, gnss.position[fix], fix_sd[has_fix])]
    if gnss.velocity is not None and gnss.velocity_sd is not None:
        velocity, sd = gnss.velocity[fix], gnss.velocity_sd[fix]
        known = np.isfinite(velocity + sd).all(axis=1)
        sources.append(GnssVelocity(time[known], velocity[known], sd[known]))
    sources += rest_updates(recording, rest_sd, imu)
    return [place(source, recording.time, recording.steps) for source in sources]
