"""One receiver made ready for differencing: its rough track, true times, and unbroken phases."""

from dataclasses import dataclass

import numpy as np

from gnss.adjustment import snoop
from gnss.geometry import Sky
from gnss.orbits import Product
from gnss.rinex import ObservationFile
from gnss.signals import Signals, codes_only
from models.errors import InputError
from models.series import interpolate, robust_sd, typical_interval
from models.types import Array
from models.units import DEGREE, LIGHT_SPEED

_SLIP = 0.035  # m in the geometry-free phase; one cycle on both bands gives 0.054
_IONOSPHERE_BEND = 5e-5  # m/s^2 allowed on top, which matters for slow data
_LONGEST_BREAK = 60.0  # s without data, after which a slip could pass unseen
_NEAR = 1e3  # m; after a smaller step, elevations are good enough for weights
_CONVERGED = 50.0  # m; after a smaller step, the linearisation errs by under a millimetre
_GOOD_FIT = 10.0  # m in the code, after which no other system need be tried
_CODE_CUTOFF = 5 * DEGREE  # lower satellites suffer from multipath and the troposphere


@dataclass(frozen=True)
class Receiver:
    """`time` is the true time of each stamp and `track` the single-point positions.

    `phase` is the chosen combination in metres; `broken` marks where it may have slipped since the
    epoch before.
    """

    signals: Signals
    sky: Sky
    time: Array
    track: Array
    phase: Array
    broken: Array


def _single_point(signals: Signals, sky: Sky) -> tuple[Array, Array]:
    """Return positions good to metres, and the receiver's clock in seconds."""
    above = np.nan_to_num(sky.position).sum(axis=1) + 1.0  # a first guess: below the satellites
    track = 6.37e6 * above / np.linalg.norm(above, axis=1, keepdims=True)
    system = np.array([name[0] for name in signals.satellites])
    clock, step = np.zeros(len(track)), np.inf
    for _ in range(10):
        view, near = sky.seen_from(track), step < _NEAR
        misfit, weight = signals.code - view.range, np.ones_like(view.range)
        if near:
            weight = np.sin(view.elevation) ** 2 * (view.elevation > _CODE_CUTOFF)
            for letter in set(system):  # each system has a delay of its own in the receiver
                left = (misfit - clock[:, None])[:, system == letter]
                misfit[:, system == letter] -= (
                    np.median(left[np.isfinite(left)]) if np.isfinite(left).any() else 0.0
                )
        solution = snoop(misfit[None], weight[None], view.direction, 2.0 if near else 1e7)[0]
        clock, solved = solution.clock, np.isfinite(solution.rover[:, 0])
        if not solved.any():
            raise InputError(f"{signals.name}: no epoch has four satellites with orbits and clocks")
        track = interpolate(signals.time, signals.time[solved], (track + solution.rover)[solved])
        step = float(np.quantile(np.linalg.norm(solution.rover[solved], axis=1), 0.98))
        if near and step < _CONVERGED:
            break
    nearest = np.flatnonzero(solved)[
        np.minimum(np.searchsorted(signals.time[solved], signals.time), solved.sum() - 1)
    ]
    return track, clock[nearest] / LIGHT_SPEED


def code_misfit(file: ObservationFile, systems: str, orbits: Product, clocks: Product) -> float:
    """Return the usual residual of the code ranges in m, in the system that they fit best.

    It is NaN if no system has satellites to spare.
    """
    misfits = [np.nan]
    for signals in (codes_only(file, system) for system in systems if file.satellites(system)):
        sky = Sky.over(signals, orbits, clocks)
        try:
            view = sky.seen_from(_single_point(signals, sky)[0])
        except InputError:
            continue
        misfit = (signals.code - view.range)[None]
        residual = snoop(misfit, np.ones_like(misfit), view.direction, 2.0)[0].residual
        if np.isfinite(residual).any():
            misfits.append(float(robust_sd(residual[np.isfinite(residual)])))
        if np.fmin.reduce(misfits) < _GOOD_FIT:
            break
    return float(np.fmin.reduce(misfits))


def _slipped(signals: Signals) -> Array:
    """Return where the geometry-free phase changes unlike it does in both neighbouring steps."""
    step = np.diff(signals.time, prepend=np.nan)[:, None]
    rate = np.diff(signals.phase[0] - signals.phase[1], axis=0, prepend=np.nan) / step
    padded = np.pad(rate, ((1, 1), (0, 0)), constant_values=np.nan)
    surprise = np.fmin(np.abs(rate - padded[:-2]), np.abs(rate - padded[2:])) * step
    return np.asarray(surprise > _SLIP + _IONOSPHERE_BEND * step**2)


def prepare_receiver(
    signals: Signals, orbits: Product, clocks: Product, ionosphere_free: bool
) -> Receiver:
    """Find a receiver's track and clock from its code, and the cycle slips in its phase.

    Parameters
    ----------
    signals : Signals
    orbits, clocks : Product
    ionosphere_free : bool
        Combine both bands, instead of taking the first alone.

    Returns
    -------
    Receiver
        With times in s, and the (n, 3) Earth-frame track and the phase in m.

    Raises
    ------
    InputError
        If no epoch has four satellites with orbits and clocks.
    """
    sky = Sky.over(signals, orbits, clocks)
    track, clock = _single_point(signals, sky)
    phase, broken = signals.phase[0], signals.lost[0] | _slipped(signals)
    if ionosphere_free:
        first, second = signals.frequency**2
        phase = phase + (phase - signals.phase[1]) * second / (first - second)
        broken = broken | signals.lost[1]
    steps = np.diff(signals.time, prepend=signals.time[0])
    if len(steps) > 1:
        broken[steps > max(_LONGEST_BREAK, 2.5 * typical_interval(signals.time))] = True
    return Receiver(signals, sky, signals.time - clock, track, phase, broken)
