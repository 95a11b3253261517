"""Simulated GNSS positions and velocities, with their errors."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import solve_banded

from ins.inputs import GnssTrack
from models.types import Array
from scenarios.coordinates import ecef_to_ned, ned_to_ecef
from scenarios.description import Scenario
from scenarios.motion import TrueMotion


def outside_outages(elapsed: Array, outages: Iterable[tuple[float, float]]) -> Array:
    """Return a mask of the times that lie in none of the (start, duration) spans, all in s."""
    available = np.ones(len(elapsed), bool)
    for start, duration in outages:
        available &= (elapsed < start) | (elapsed >= start + duration)
    return available


def _gauss_markov(rng: np.random.Generator, count: int, correlation: float) -> Array:
    """Return (count, 3) first-order processes of unit variance and this lag-one correlation."""
    driving_noise = rng.normal(size=(count, 3))
    driving_noise[1:] *= np.sqrt(1 - correlation**2)
    recursion = [np.ones(count), np.full(count, -correlation)]
    return np.asarray(solve_banded((1, 0), recursion, driving_noise))


def record_gnss(
    scenario: Scenario, motion: TrueMotion, time: Array, rng: np.random.Generator
) -> GnssTrack:
    """Simulate the GNSS solution for the antenna.

    Its formal standard deviations do not include multipath and steps.

    Parameters
    ----------
    scenario : Scenario
    motion : TrueMotion
    time : ndarray, shape (n,)
        Elapsed time in s.
    rng : numpy.random.Generator

    Returns
    -------
    GnssTrack
        With ECEF positions in m, and without the epochs in outages.
    """
    gnss, count = scenario.gnss, len(time)
    position, velocity, _, _ = motion.state(time, gnss.lever_arm_m)
    velocity = ecef_to_ned(velocity, position)
    if not scenario.perfect_sensors:
        correlation = np.exp(-1 / (gnss.rate_hz * gnss.correlation_time_s))
        error = gnss.white_sd_m * rng.normal(size=(count, 3))
        error += gnss.correlated_sd_m * _gauss_markov(rng, count, correlation)
        outliers = rng.normal(size=(min(gnss.outliers, count), 3))
        outliers *= gnss.outlier_m / np.linalg.norm(outliers, axis=1, keepdims=True)
        error[rng.choice(count, len(outliers), replace=False)] += outliers
        velocity += (gnss.velocity_sd_mps or 0.0) * rng.normal(size=(count, 3))
        correlation = np.exp(-1 / (gnss.rate_hz * gnss.multipath_time_s))
        error += gnss.multipath_sd_m * _gauss_markov(rng, count, correlation)
        steps = rng.uniform(size=(count, 1)) < 1 / (gnss.rate_hz * gnss.step_interval_s)
        error += gnss.step_sd_m * np.cumsum(steps * rng.normal(size=(count, 3)), axis=0)
        position += ned_to_ecef(error, position)
    available = outside_outages(time, gnss.outages_s)
    ones = np.ones((np.count_nonzero(available), 3))
    return GnssTrack(
        time=scenario.start_s + time[available],
        position=position[available],
        sd=ones * np.maximum(np.hypot(gnss.white_sd_m, gnss.correlated_sd_m), 0.001),
        velocity=velocity[available] if gnss.velocity_sd_mps else None,
        velocity_sd=ones * gnss.velocity_sd_mps if gnss.velocity_sd_mps else None,
    )
