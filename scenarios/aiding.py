"""Simulated aiding sensors: heading, odometer speed and body velocity."""

from dataclasses import dataclass

import numpy as np

from models.types import Array
from models.units import DEGREE
from scenarios.coordinates import ecef_to_ned, euler_to_matrix
from scenarios.description import Aiding, Scenario
from scenarios.fixes import outside_outages
from scenarios.motion import TrueMotion


@dataclass(frozen=True)
class AidingRecord:
    """The readings of one aiding sensor.

    Attributes
    ----------
    keys : Aiding
        The sensor's table in the scenario, with its true installation and errors.
    time : ndarray, shape (n,)
        Time stamps in GPS seconds. A row describes the vehicle at ``time - keys.latency_s``.
    values : ndarray, shape (n, 1) or (n, 3)
        Heading in rad from 0 to 2 pi, forward speed in m/s, or the velocity forward, right and
        down on the sensor's axes in m/s.
    sd : float
        The standard deviation of the white noise, in rad or m/s.
    """

    keys: Aiding
    time: Array
    values: Array
    sd: float


def _true_values(keys: Aiding, motion: TrueMotion, elapsed: Array) -> Array:
    """Return what the sensor would read without noise, scale error or latency."""
    position, velocity, mat_eb, _ = motion.state(elapsed, keys.lever_arm_m)
    mat_es = mat_eb @ euler_to_matrix(np.radians(keys.boresight_deg))
    if keys.kind == "heading":
        north, east, _ = ecef_to_ned(mat_es[:, :, 0], position).T
        return np.asarray(np.arctan2(east, north)[:, None])
    velocity_s = np.einsum("nij,ni->nj", mat_es, velocity)
    return np.asarray(velocity_s[:, :1] if keys.kind == "speed" else velocity_s)


def record_aiding(
    scenario: Scenario, keys: Aiding, motion: TrueMotion, duration: float, rng: np.random.Generator
) -> AidingRecord:
    """Simulate one aiding sensor.

    Its samples have a random phase, so that they do not coincide with the GNSS epochs.

    Parameters
    ----------
    scenario : Scenario
    keys : Aiding
        The sensor's table in the scenario.
    motion : TrueMotion
    duration : float
        Of the survey, in s.
    rng : numpy.random.Generator

    Returns
    -------
    AidingRecord
    """
    sd = keys.sd_deg * DEGREE if keys.kind == "heading" else keys.sd_mps
    stamps = (np.arange(rng.uniform(0.1, 0.9), duration * keys.rate_hz) / keys.rate_hz).round(6)
    values = _true_values(keys, motion, np.clip(stamps - keys.latency_s, 0.0, duration))
    values *= 1 + keys.scale_percent / 100
    kept = outside_outages(stamps, keys.outages_s)
    kept &= (stamps >= keys.latency_s) & (stamps <= duration + keys.latency_s)
    if not scenario.perfect_sensors:
        values += sd * rng.normal(size=values.shape)
        rows = rng.permutation(np.flatnonzero(kept))[: keys.outliers]
        direction = rng.normal(size=(len(rows), values.shape[1]))
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        values[rows] += keys.outlier_sigmas * sd * direction
    if keys.kind == "heading":
        values %= 2 * np.pi
    return AidingRecord(keys, scenario.start_s + stamps[kept], values[kept], sd)
