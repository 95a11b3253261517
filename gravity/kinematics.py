"""The two inputs of the direct method: GNSS kinematic acceleration, and IMU specific force."""

import numpy as np

from gravity.low_pass import sine_window
from gravity.survey.quality import LARGE_JUMP, stationary_without_gnss, usable_fixes
from ins.aiding.rest import stationary_correction
from ins.store import StateStore
from ins.strapdown.forces import free_acceleration
from models import frames
from models.errors import InputError
from models.series import (
    double_sum,
    interpolate,
    match_epochs,
    moving_mean,
    runs,
    second_difference,
    typical_interval,
    widen,
)
from models.types import Array

_LINE_FIT = 30.0  # s over which a straight line is fitted on each side of a gap
_SETTLING = 15.0  # s that the attitude takes to settle after a large jump
_LONGEST_INTERPOLATION = 30.0  # s over which gravity is taken as linear
_END = 10.0  # s over which the position residual is averaged at each end

DIFFERENTIATORS = {
    # Johann (2023), equations 4.1 to 4.4. Each formula is a first difference followed by these
    # weights. Applied twice, the second time mirrored, it gives a smoothed second difference.
    "difference": (1.0,),
    "central": (1 / 2, 1 / 2),
    "cubic-midpoint": (-1 / 24, 26 / 24, -1 / 24),
    "cubic": (2 / 6, 5 / 6, -1 / 6),
}


def differentiator_weights(name: str) -> Array:
    """Return the weights that turn second differences into this differentiator's accelerations."""
    return np.convolve(DIFFERENTIATORS[name], DIFFERENTIATORS[name][::-1])


def lever_arm_e(store: StateStore) -> Array:
    """Return the (n, 3) vector from the IMU to the antenna in the Earth frame, in m."""
    estimated = store.smoothed.lever_arm
    return frames.rotate(store.mat_eb, estimated.value if estimated else np.array(store.lever_arm))


def _position_residual(store: StateStore) -> Array:
    """Return the fixes minus the smoothed antenna position, interpolated over gaps and outliers."""
    residual = store.antenna - store.smoothed.position.value - lever_arm_e(store)
    good = usable_fixes(store)
    if good.sum() < 2:
        return np.zeros_like(residual)
    if not good.all():
        local_mean = moving_mean(residual[good], round(5 / typical_interval(store.time[good])))
        residual[~good] = interpolate(store.time[~good], store.time[good], local_mean)
    # The low-pass filter is sensitive to the end samples, whose noise no neighbour cancels.
    count = min(round(_END / typical_interval(store.time)) + 1, len(residual))
    weights = sine_window(2 * count)[count:] * 2
    residual[0], residual[-1] = weights @ residual[:count], weights @ residual[::-1][:count]
    return np.asarray(
        residual
        + stationary_correction(store.smoothed.position.value, stationary_without_gnss(store))
    )


def measured_position(store: StateStore) -> Array:
    """Return the IMU's (n, 3) Earth-frame position from GNSS, in m. The smoother fills gaps."""
    return np.asarray(store.smoothed.position.value + _position_residual(store))


def specific_force(store: StateStore) -> Array:
    """Return the (n, 3) specific force in the local frame in m/s^2, corrected for a constant bias.

    The variations of the estimated bias are restored, since they depend on the gravity model.
    """
    bias = store.smoothed.accel_bias.value
    changes = frames.rotate(store.mat_eb, bias - bias.mean(axis=0))
    return np.asarray(store.specific_force + frames.rotate_back(store.mat_en, changes))


def at_same_epochs(time: Array, other_time: Array, acceleration: Array) -> Array:
    """Return (m, 3) second differences at `time`; NaN unless they span the same three epochs."""
    index = match_epochs(time, other_time)
    follows = (np.diff(index) == 1) & (index[:-1] >= 0)
    same = np.pad(follows[:-1] & follows[1:], 1)
    return np.where(same[:, None], acceleration[np.maximum(index, 0)], np.nan)


def _phase_residual(store: StateStore, excluded: Array) -> Array:
    """Return the carrier-phase acceleration minus that of the smoothed antenna (Johann, 5.8).

    Filling its gaps with zeros would leave the noise at their edges as impulses. It is therefore
    integrated twice to a displacement, and each run is joined to the linear trend of the last.
    """
    if store.antenna_acceleration is None:
        raise InputError(
            'this solution has no phase accelerations: process it with acceleration = "phase"'
        )
    time, antenna = store.time, store.smoothed.position.value + lever_arm_e(store)
    residual = store.antenna_acceleration - second_difference(time, antenna)
    missing = np.isnan(residual[:, 0]) | excluded
    displacement, reach = np.zeros_like(residual), round(_LINE_FIT / typical_interval(time)) + 2
    lines, line, done = np.vander(time - time[0], 2), np.zeros((2, 3)), 0
    for start, stop in runs(~missing):
        rows = slice(start - 1, stop + 1)
        part = double_sum(time[rows], np.nan_to_num(residual[rows]))
        part += lines[rows] @ (line - np.linalg.lstsq(lines[rows][:reach], part[:reach])[0])
        displacement[done:start] = lines[done:start] @ line
        displacement[rows], done = part, stop + 1
        line = np.linalg.lstsq(lines[rows][-reach:], part[-reach:])[0]
    displacement[done:] = lines[done:] @ line
    return second_difference(time, displacement)


def isolated_jumps(store: StateStore) -> Array:
    """Return the epochs whose velocity jumps are removed by interpolating gravity across them.

    Where IMU samples are lost all the time, there is nothing to interpolate from. The errors of
    their repair then stay in the result as noise, except for those that stand out from the rest.
    """
    sd = store.velocity_jump_sd
    jumps = np.asarray(sd > 0)
    for start, stop in runs(widen(jumps, 1)):
        if store.time[stop - 1] - store.time[start] > _LONGEST_INTERPOLATION:
            typical = np.sqrt(np.mean(sd[start:stop] ** 2))
            jumps[start:stop] = sd[start:stop] > min(3 * typical, LARGE_JUMP)
    return jumps


def predicted_force(store: StateStore, source: str) -> Array:
    """Predict the specific force from the GNSS track, normal gravity and the tide.

    It is computed from the smoothed track plus the second difference of the position residuals.
    That is equivalent to differencing the fixes, and also bridges outages. Jumps of the track are
    excluded.

    Parameters
    ----------
    store : StateStore
    source : {"positions", "phase"}
        The source of the kinematic acceleration.

    Returns
    -------
    ndarray, shape (n, 3)
        North, east and down, in m/s^2.

    References
    ----------
    Johann (2023), *Magnetic Calibration and GNSS Processing in Strapdown Dynamic Gravimetry*,
    equations 2.23 and 5.8.
    """
    time = store.time
    predicted = free_acceleration(time, store.smoothed.position.value, store.ellipsoid)
    predicted = frames.rotate_back(store.mat_en, predicted)
    jumps = (store.position_jump_sd > 0) | isolated_jumps(store)
    jumps[:-1] |= jumps[1:]
    jumps |= widen(store.velocity_jump_sd > LARGE_JUMP, round(_SETTLING / typical_interval(time)))
    if jumps.any() and not jumps.all():
        gravity = (predicted - store.specific_force)[~jumps]
        predicted[jumps] = store.specific_force[jumps] + interpolate(
            time[jumps], time[~jumps], gravity
        )
    residual = (
        _phase_residual(store, jumps)
        if source == "phase"
        else second_difference(time, _position_residual(store))
    )
    predicted += frames.rotate_back(store.mat_en, residual)
    predicted[:, 2] -= store.tide
    return predicted
