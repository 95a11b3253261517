"""Preprocessing of one receiver: single point positioning and cycle slip detection."""

from dataclasses import dataclass

import numpy as np

from gnss.adjustment import data_snooping
from gnss.geometry import SatelliteStates
from gnss.orbits import Product
from gnss.rinex.observations import Observations
from gnss.signals import Signals, codes_only
from models.errors import InputError
from models.series import interpolate, robust_sd, typical_interval
from models.types import Array
from models.units import DEGREE, LIGHT_SPEED

_SLIP_THRESHOLD = 0.035  # m in the geometry-free phase; one cycle on both bands gives 0.054
_IONOSPHERE_ACCELERATION = 5e-5  # m/s^2 added to that threshold, for long sampling intervals
_MAX_GAP = 60.0  # s without data, after which a slip could go undetected
_COARSE_CONVERGENCE = 1e3  # m; after a smaller update, elevations are good enough for weighting
_CONVERGED = 50.0  # m; after a smaller update, the linearization error is below a millimetre
_GOOD_FIT = 10.0  # m; with smaller pseudorange residuals, no other system is tried
_CODE_CUTOFF = 5 * DEGREE  # lower satellites suffer from multipath and the troposphere
_WINDOWS, _WINDOW_EPOCHS = 3, 20  # the sample of a file on which the pseudoranges are checked


@dataclass(frozen=True)
class Receiver:
    """A receiver's preprocessed observations.

    Attributes
    ----------
    signals : Signals
    states : SatelliteStates
    time : ndarray, shape (n,)
        The time tags corrected for the receiver clock offset, in GPS seconds.
    track : ndarray, shape (n, 3)
        ECEF single point positions, in m.
    phase : ndarray, shape (n, satellites)
        The first band or the ionosphere-free combination, in m.
    slip : ndarray of bool, shape (n, satellites)
        Where a cycle slip may have occurred since the previous epoch.
    """

    signals: Signals
    states: SatelliteStates
    time: Array
    track: Array
    phase: Array
    slip: Array


def _single_point(signals: Signals, states: SatelliteStates) -> tuple[Array, Array]:
    """Return (n, 3) single point positions in m, and the (n,) receiver clock offset in s."""
    centroid = np.nan_to_num(states.position).sum(axis=1) + 1.0  # start below the satellites
    track = 6.37e6 * centroid / np.linalg.norm(centroid, axis=1, keepdims=True)
    system = np.array([name[0] for name in signals.satellites])
    clock, step = np.zeros(len(track)), np.inf
    for _ in range(10):
        geometry, refining = states.lines_of_sight(track), step < _COARSE_CONVERGENCE
        prefit, weight = signals.code - geometry.range, np.ones_like(geometry.range)
        if refining:
            weight = np.sin(geometry.elevation) ** 2 * (geometry.elevation > _CODE_CUTOFF)
            for letter in set(system):  # remove the inter-system biases
                remainder = (prefit - clock[:, None])[:, system == letter]
                prefit[:, system == letter] -= (
                    np.median(remainder[np.isfinite(remainder)])
                    if np.isfinite(remainder).any()
                    else 0.0
                )
        solution = data_snooping(
            prefit[None], weight[None], geometry.direction, 2.0 if refining else 1e7
        )[0]
        clock, solved = solution.clock, np.isfinite(solution.rover[:, 0])
        if not solved.any():
            raise InputError(f"{signals.name}: no epoch has four satellites with orbits and clocks")
        track = interpolate(signals.time, signals.time[solved], (track + solution.rover)[solved])
        step = float(np.quantile(np.linalg.norm(solution.rover[solved], axis=1), 0.98))
        if refining and step < _CONVERGED:
            break
    nearest = np.flatnonzero(solved)[
        np.minimum(np.searchsorted(signals.time[solved], signals.time), solved.sum() - 1)
    ]
    return track, clock[nearest] / LIGHT_SPEED


def _code_residual_sd(file: Observations, systems: str, orbits: Product, clocks: Product) -> float:
    """Return the robust standard deviation in m of the best-fitting system's pseudoranges.

    It is NaN if no system has redundant satellites.
    """
    sds = [np.nan]
    for signals in (codes_only(file, system) for system in systems if file.satellites(system)):
        states = SatelliteStates.at_transmission(signals, orbits, clocks)
        try:
            geometry = states.lines_of_sight(_single_point(signals, states)[0])
        except InputError:
            continue
        prefit = (signals.code - geometry.range)[None]
        residual = data_snooping(prefit, np.ones_like(prefit), geometry.direction, 2.0)[0].residual
        if np.isfinite(residual).any():
            sds.append(float(robust_sd(residual[np.isfinite(residual)])))
        if np.fmin.reduce(sds) < _GOOD_FIT:
            break
    return float(np.fmin.reduce(sds))


def pseudorange_misfit(
    file: Observations,
    span: tuple[float, float],
    systems: str,
    orbits: Product,
    clocks: Product,
    tolerance: float,
) -> float:
    """Measure how well pseudoranges fit the orbits, on a few short windows of a file.

    Parameters
    ----------
    file : Observations
    span : tuple of 2 float
        The GPS seconds between which the windows are taken.
    systems : str
        The RINEX letters of the satellite systems to try.
    orbits, clocks : Product
    tolerance : float
        In m. The first window that fits this well ends the search.

    Returns
    -------
    float
        The robust standard deviation of the residuals in the best window, in m. It is NaN if no
        window has redundant satellites.
    """
    time, best = file.time[(file.time >= span[0]) & (file.time <= span[1])], np.nan
    for part in (part for part in np.array_split(time, _WINDOWS) if len(part) > 1):
        window = file.between(part[0], part[:_WINDOW_EPOCHS][-1])
        best = np.fmin(best, _code_residual_sd(window, systems, orbits, clocks))
        if best <= tolerance:
            break
    return float(best)


def _geometry_free_slips(signals: Signals) -> Array:
    """Return where the geometry-free phase changes differently from both adjacent intervals."""
    step = np.diff(signals.time, prepend=np.nan)[:, None]
    rate = np.diff(signals.phase[0] - signals.phase[1], axis=0, prepend=np.nan) / step
    padded = np.pad(rate, ((1, 1), (0, 0)), constant_values=np.nan)
    jump = np.fmin(np.abs(rate - padded[:-2]), np.abs(rate - padded[2:])) * step
    return np.asarray(jump > _SLIP_THRESHOLD + _IONOSPHERE_ACCELERATION * step**2)


def prepare_receiver(
    signals: Signals, orbits: Product, clocks: Product, ionosphere_free: bool
) -> Receiver:
    """Estimate a receiver's positions and clock offsets from pseudoranges, and detect cycle slips.

    Parameters
    ----------
    signals : Signals
    orbits, clocks : Product
    ionosphere_free : bool
        Combine both bands, instead of taking the first alone.

    Returns
    -------
    Receiver
        With times in s, and the (n, 3) ECEF track and the phase in m.

    Raises
    ------
    InputError
        If no epoch has four satellites with orbits and clocks.
    """
    states = SatelliteStates.at_transmission(signals, orbits, clocks)
    track, clock = _single_point(signals, states)
    phase, slip = signals.phase[0], signals.loss_of_lock[0] | _geometry_free_slips(signals)
    if ionosphere_free:
        first, second = signals.frequency**2
        phase = phase + (phase - signals.phase[1]) * second / (first - second)
        slip = slip | signals.loss_of_lock[1]
    steps = np.diff(signals.time, prepend=signals.time[0])
    if len(steps) > 1:
        slip[steps > max(_MAX_GAP, 2.5 * typical_interval(signals.time))] = True
    return Receiver(signals, states, signals.time - clock, track, phase, slip)
