"""Means of the fixes around each second, moved to it along the IMU's path."""

from dataclasses import dataclass, replace

import numpy as np

from ins.alignment.first_pass import FirstPass, relative_sigmas
from ins.fast_gnss.long_steps import carried, with_short_steps
from ins.fast_gnss.step_kernel import ANTENNA
from ins.strapdown.preintegration import Recording, vectors
from models import frames
from models.generated import layout
from models.types import Array

_STRAY = 7.0  # times the usual distance of a fix from its second's median, which is about a sigma
_LEAST_DISTANCE = 0.002  # m; no carrier-phase solution is better


@dataclass(frozen=True)
class NormalPoints:
    """At each of all m epochs.

    Attributes
    ----------
    point : (m,) the filter's epoch to which it belongs.
    relative_sd : (m, 3) its fix's sigma over the typical one.
    stray : (m,) whether that fix was left out as far from the others.
    """

    point: Array
    relative_sd: Array
    stray: Array


def _medians(values: Array) -> Array:
    """Return the lower medians along the second axis, whose NaN do not count."""
    middle = np.maximum(np.isfinite(values).sum(axis=1, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(np.sort(values, axis=1), middle, axis=1)


def with_normal_points(
    recording: Recording, first: FirstPass
) -> tuple[Recording, Array, NormalPoints]:
    """Replace the single fixes at the filter's epochs by means, with their relative sigmas."""
    short, states = with_short_steps(recording), first.smoothed
    at, epochs = np.searchsorted(short.time, recording.time), np.arange(len(short.time))
    point = np.searchsorted((at[1:] + at[:-1]) / 2, epochs, side="right")
    antenna = vectors(carried(recording, first.filtered.problem, states, closed=False), ANTENNA)
    mat_eb = frames.from_rotation_vector(vectors(states, layout.ATTITUDE))
    leaving = states[:, :3] + frames.rotate(mat_eb, vectors(states, layout.LEVER_ARM))
    way = antenna - np.where((epochs > at[point])[:, None], leaving[point], antenna[at][point])

    starts = np.searchsorted(point, np.arange(len(at)))
    cell, width = (point, epochs - starts[point]), np.diff(starts, append=len(point)).max()
    moved = short.of_fixes(short.gnss.position) - way
    table = np.full((len(at), width, 3), np.nan)
    table[cell] = moved
    middle = _medians(table)
    distance = np.linalg.norm(table - middle, axis=2)
    usual = _medians(distance)
    stray = (distance > _STRAY * usual.clip(min=max(np.nanmedian(usual), _LEAST_DISTANCE)))[cell]

    relative_sd = relative_sigmas(short, recording.stated_sd, first.sd)
    weight = np.where((short.has_fix & ~stray)[:, None], relative_sd**-2.0, 0.0)
    has_fix, position = recording.has_fix, recording.gnss.position.copy()
    total = np.add.reduceat(weight, starts)[has_fix]
    sums = np.add.reduceat(np.nan_to_num(moved - middle[point, 0]) * weight[:, 2:], starts)
    position[recording.epochs.fix[has_fix]] = middle[has_fix, 0] + sums[has_fix] / total[:, 2:]
    of_means = first.relative_sd.copy()
    of_means[has_fix] = total**-0.5
    return (
        replace(recording, gnss=replace(recording.gnss, position=position)),
        of_means,
        NormalPoints(point, relative_sd, stray),
    )
