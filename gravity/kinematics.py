"""The two sides of the direct method: what GNSS shows of the motion, and what the IMU felt."""

import numpy as np

from gravity.low_pass import bell
from gravity.survey.quality import LARGE_JUMP, held_still, usable_fixes
from ins.aiding.rest import held_in_place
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

_LEVEL = 30.0  # s over which a line is fitted
_SETTLING = 15.0  # s that the attitude takes to settle after a large jump
_END = 10.0  # s over which the misfit at either end is averaged

DIFFERENTIATORS = {
    # Johann (2023), equations 4.1 to 4.4. Each formula is a first difference followed by these
    # weights. Used twice, the second time mirrored, it is the second difference, smoothed.
    "difference": (1.0,),
    "central": (1 / 2, 1 / 2),
    "cubic-midpoint": (-1 / 24, 26 / 24, -1 / 24),
    "cubic": (2 / 6, 5 / 6, -1 / 6),
}


def differentiator_weights(name: str) -> Array:
    """Return the weights that turn second differences into this differentiator's accelerations."""
    return np.convolve(DIFFERENTIATORS[name], DIFFERENTIATORS[name][::-1])


def lever_arm_e(store: StateStore) -> Array:
    """Return the vector from the IMU to the antenna at each epoch, in the Earth frame."""
    estimated = store.smoothed.lever_arm
    return frames.rotate(store.mat_eb, estimated.value if estimated else np.array(store.lever_arm))


def _misfit(store: StateStore) -> Array:
    """Return the fixes less the smoothed antenna. Gaps and outliers get the level around them."""
    misfit = store.antenna - store.smoothed.position.value - lever_arm_e(store)
    good = usable_fixes(store)
    if good.sum() < 2:
        return np.zeros_like(misfit)
    if not good.all():
        level = moving_mean(misfit[good], round(5 / typical_interval(store.time[good])))
        misfit[~good] = interpolate(store.time[~good], store.time[good], level)
    # A filter hangs on the last value, where noise has no neighbour to cancel it.
    count = min(round(_END / typical_interval(store.time)) + 1, len(misfit))
    weights = bell(2 * count)[count:] * 2
    misfit[0], misfit[-1] = weights @ misfit[:count], weights @ misfit[::-1][:count]
    return np.asarray(misfit + held_in_place(store.smoothed.position.value, held_still(store)))


def measured_position(store: StateStore) -> Array:
    """Return the IMU's position as GNSS alone has it, carried through gaps by the smoother."""
    return np.asarray(store.smoothed.position.value + _misfit(store))


def felt_force(store: StateStore) -> Array:
    """Return the specific force in the local frame, with one bias for the whole run taken out.

    The changes of bias that the filter found are put back: they rest on its model of gravity.
    """
    bias = store.smoothed.accel_bias.value
    changes = frames.rotate(store.mat_eb, bias - bias.mean(axis=0))
    return np.asarray(store.specific_force + frames.rotate_back(store.mat_en, changes))


def at_same_epochs(time: Array, other_time: Array, acceleration: Array) -> Array:
    """Return second differences at `time`: NaN unless taken over the same three epochs."""
    index = match_epochs(time, other_time)
    follows = (np.diff(index) == 1) & (index[:-1] >= 0)
    same = np.pad(follows[:-1] & follows[1:], 1)
    return np.where(same[:, None], acceleration[np.maximum(index, 0)], np.nan)


def _phase_excess(store: StateStore, left_out: Array) -> Array:
    """Return the carrier phase's acceleration less that of the smoothed antenna (Johann's 5.8).

    Zeros in its gaps would leave the noise at their ends as impulses. So it is summed twice to a
    displacement, whose stretches are joined such that each goes on along the line of the last.
    """
    if store.antenna_acceleration is None:
        raise InputError(
            'this solution has no phase accelerations: process it with acceleration = "phase"'
        )
    time, antenna = store.time, store.smoothed.position.value + lever_arm_e(store)
    excess = store.antenna_acceleration - second_difference(time, antenna)
    missing = np.isnan(excess[:, 0]) | left_out
    displacement, reach = np.zeros_like(excess), round(_LEVEL / typical_interval(time)) + 2
    lines, line, done = np.vander(time - time[0], 2), np.zeros((2, 3)), 0
    for start, stop in runs(~missing):
        rows = slice(start - 1, stop + 1)
        part = double_sum(time[rows], np.nan_to_num(excess[rows]))
        part += lines[rows] @ (line - np.linalg.lstsq(lines[rows][:reach], part[:reach])[0])
        displacement[done:start] = lines[done:start] @ line
        displacement[rows], done = part, stop + 1
        line = np.linalg.lstsq(lines[rows][-reach:], part[-reach:])[0]
    displacement[done:] = lines[done:] @ line
    return second_difference(time, displacement)


def needed_force(store: StateStore, source: str) -> Array:
    """Return the specific force that the GNSS track needs in normal gravity and the tide.

    It is that of the smoothed track plus the second difference of the fixes' misfit, which comes to
    the same as differencing the fixes, and carries across outages. Where the track jumps, the jump
    is left out.

    Parameters
    ----------
    store : StateStore
    source : {"positions", "phase"}
        Of the kinematic acceleration.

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
    needed = free_acceleration(time, store.smoothed.position.value, store.ellipsoid)
    needed = frames.rotate_back(store.mat_en, needed)
    jumps = (store.position_jump_sd > 0) | (store.velocity_jump_sd > 0)
    jumps[:-1] |= jumps[1:]
    jumps |= widen(store.velocity_jump_sd > LARGE_JUMP, round(_SETTLING / typical_interval(time)))
    if jumps.any() and not jumps.all():
        rest = (needed - store.specific_force)[~jumps]
        needed[jumps] = store.specific_force[jumps] + interpolate(time[jumps], time[~jumps], rest)
    excess = (
        _phase_excess(store, jumps)
        if source == "phase"
        else second_difference(time, _misfit(store))
    )
    needed += frames.rotate_back(store.mat_en, excess)
    needed[:, 2] -= store.tide
    return needed
