"""Normal points: means of the fixes around each second, reduced to it along the inertial path."""

from dataclasses import dataclass, replace

import numpy as np

from ins.alignment.first_pass import FirstPass, relative_sigmas
from ins.fast_gnss.long_steps import propagated, with_short_steps
from ins.fast_gnss.step_kernel import ANTENNA
from ins.strapdown.preintegration import Recording, vectors
from models import frames
from models.generated import layout
from models.types import Array

_OUTLIER_FACTOR = 7.0  # times the median distance of a fix from its normal point
_MIN_DISTANCE = 0.002  # m; no carrier-phase solution is better


@dataclass(frozen=True)
class NormalPoints:
    """The assignment of all m high-rate epochs to normal points.

    Attributes
    ----------
    point : ndarray of int, shape (m,)
        The filter epoch to which each belongs.
    relative_sd : ndarray, shape (m, 3)
        The ratio of its fix's standard deviation to the typical one.
    outlier : ndarray of bool, shape (m,)
        Whether that fix was rejected.
    """

    point: Array
    relative_sd: Array
    outlier: Array


def _medians(values: Array) -> Array:
    """Return the lower medians along the second axis, ignoring NaN."""
    middle = np.maximum(np.isfinite(values).sum(axis=1, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(np.sort(values, axis=1), middle, axis=1)


def with_normal_points(
    recording: Recording, first: FirstPass
) -> tuple[Recording, Array, NormalPoints]:
    """Replace the single fixes at the filter's epochs by means, with their relative sigmas."""
    short, states = with_short_steps(recording), first.smoothed
    at, epochs = np.searchsorted(short.time, recording.time), np.arange(len(short.time))
    point = np.searchsorted((at[1:] + at[:-1]) / 2, epochs, side="right")
    antenna = vectors(propagated(recording, first.filtered.problem, states, closed=False), ANTENNA)
    mat_eb = frames.from_rotation_vector(vectors(states, layout.ATTITUDE))
    updated_antenna = states[:, :3] + frames.rotate(mat_eb, vectors(states, layout.LEVER_ARM))
    offset = antenna - np.where(
        (epochs > at[point])[:, None], updated_antenna[point], antenna[at][point]
    )

    starts = np.searchsorted(point, np.arange(len(at)))
    cell, width = (point, epochs - starts[point]), np.diff(starts, append=len(point)).max()
    reduced = short.of_fixes(short.gnss.position) - offset
    table = np.full((len(at), width, 3), np.nan)
    table[cell] = reduced
    middle = _medians(table)
    distance = np.linalg.norm(table - middle, axis=2)
    typical = _medians(distance)
    outlier = (
        distance > _OUTLIER_FACTOR * typical.clip(min=max(np.nanmedian(typical), _MIN_DISTANCE))
    )[cell]

    relative_sd = relative_sigmas(short, recording.stated_sd, first.sd)
    weight = np.where((short.has_fix & ~outlier)[:, None], relative_sd**-2.0, 0.0)
    has_fix, position = recording.has_fix, recording.gnss.position.copy()
    total = np.add.reduceat(weight, starts)[has_fix]
    sums = np.add.reduceat(np.nan_to_num(reduced - middle[point, 0]) * weight[:, 2:], starts)
    position[recording.epochs.fix[has_fix]] = middle[has_fix, 0] + sums[has_fix] / total[:, 2:]
    of_means = first.relative_sd.copy()
    of_means[has_fix] = total**-0.5
    return (
        replace(recording, gnss=replace(recording.gnss, position=position)),
        of_means,
        NormalPoints(point, relative_sd, outlier),
    )
