"""One seeded run of a scenario: the recordings, the truth, and settings that fit them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ins.aiding.sensors import SENSORS
from ins.inputs import ImuChunk, Settings, Tie
from models.sensors import given_parameters, imu_noise
from models.types import Array
from scenarios import route as routes
from scenarios.aiding import AidingRecord, record_aiding
from scenarios.coordinates import attitude_angles, ecef_to_ned
from scenarios.description import Aiding, Scenario
from scenarios.fixes import record_gnss
from scenarios.imu import record_imu
from scenarios.masses import place_masses
from scenarios.motion import TrueMotion
from scenarios.vehicle import drape


@dataclass(frozen=True)
class Truth:
    """The IMU's true state and the true gravity disturbance.

    Attributes
    ----------
    time : ndarray, shape (n,)
        GPS seconds.
    position : ndarray, shape (n, 3)
        ECEF, in m.
    velocity : ndarray, shape (n, 3)
        North, east and down, in m/s.
    attitude : ndarray, shape (n, 3)
        Roll, pitch and yaw, in rad.
    gravity : ndarray, shape (n, 3)
        The gravity disturbance north, east and down, in m/s^2.
    line : ndarray of int, shape (n,)
        The number of the survey line, from 1, and 0 between lines.
    """

    time: Array
    position: Array
    velocity: Array
    attitude: Array
    gravity: Array
    line: Array


def nominal_installation(keys: Aiding) -> dict[str, Any]:
    """Return the job's keys for what a user knows of an aiding sensor.

    That is its lever arm to 0.1 m, its boresight to 5 degrees and its latency to 0.5 s.
    """
    steps = {"lever_arm_m": 0.1, "boresight_deg": 5.0, "latency_s": 0.5}
    known = {
        key: np.round(np.divide(getattr(keys, key), step)) * step for key, step in steps.items()
    }
    return {key: (value + 0.0).round(1).tolist() for key, value in known.items() if value.any()}


class Simulation:
    """One seeded run of a scenario.

    Each part draws from a random stream of its own, so changing one leaves the others as they were.

    Parameters
    ----------
    scenario : Scenario
    seed : int
    track : tuple of ndarray, optional
        For a scenario that follows a recording: its (m,) times in s and (m, 3) ECEF positions in m.

    Attributes
    ----------
    duration : float
        In s.
    elapsed : ndarray, shape (n,)
        The GNSS epochs, those in outages included, in s since the start.
    gnss : GnssTrack
        The simulated GNSS solution.
    aiding : tuple of AidingRecord
        The readings of each ``[[aiding]]`` sensor, in the scenario's order.
    motion : TrueMotion
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        *,
        track: tuple[Array, Array] | None = None,
    ) -> None:
        self.scenario, self.seed = scenario, seed
        route = routes.from_track(*track) if track else routes.from_legs(scenario)
        self.route = drape(route, scenario.motion, self.random("hills"))
        self.duration = float(self.route.time[-1])
        self.masses = place_masses(scenario.field, self.route, self.random("field"))
        self.motion = TrueMotion(scenario, self.route, self.masses, self.random("motion"))
        self.elapsed = (
            np.arange(int(self.duration * scenario.gnss.rate_hz) + 1) / scenario.gnss.rate_hz
        )
        self.gnss = record_gnss(scenario, self.motion, self.elapsed, self.random("gnss"))
        self.aiding: tuple[AidingRecord, ...] = tuple(
            record_aiding(scenario, keys, self.motion, self.duration, self.random(name))
            for name, keys in zip(scenario.aiding_names, scenario.aiding, strict=True)
        )

    def random(self, part: str) -> np.random.Generator:
        """Return the random stream of one part of the simulation, from its beginning."""
        return np.random.default_rng([self.seed, *part.encode()])

    def imu_chunks(self) -> Iterator[ImuChunk]:
        """Yield the IMU's samples, the same ones each time."""
        return record_imu(self.scenario, self.motion, self.duration, self.random("imu"))

    def truth(self, time: Array | None = None) -> Truth:
        """Return the IMU's true state and the true disturbance.

        Parameters
        ----------
        time : ndarray, shape (n,), optional
            GPS seconds of the week; by default every GNSS epoch, with a fix or without.

        Returns
        -------
        Truth
            In SI units and radians, with vectors of shape (n, 3).
        """
        elapsed = self.elapsed if time is None else time - self.scenario.start_s
        position, velocity, mat_eb, _ = self.motion.state(elapsed)
        knot = np.clip(
            np.round(elapsed / routes.KNOT_SPACING).astype(int), 0, len(self.route.line) - 1
        )
        return Truth(
            time=self.scenario.start_s + elapsed,
            position=position,
            velocity=ecef_to_ned(velocity, position),
            attitude=attitude_angles(mat_eb, position),
            gravity=ecef_to_ned(self.motion.disturbance(elapsed), position),
            line=self.route.line[knot],
        )

    def ties(self) -> tuple[Tie, ...]:
        """Return the base readings, each with the mean true disturbance over its span."""
        spans = self.scenario.start_s + np.reshape(self.route.ties, (-1, 2))
        return tuple(
            Tie(start, end, float(self.truth(np.linspace(start, end, 50)).gravity[:, 2].mean()))
            for start, end in spans.tolist()
        )

    def measured_lever_arm(self) -> tuple[float, float, float]:
        """Return the lever arm in m as a user would have measured it, with its error."""
        gnss = self.scenario.gnss
        error = gnss.lever_arm_error_m * self.random("tape").normal(size=3)
        forward, right, down = (gnss.lever_arm_m + error.round(4)).tolist()
        return forward, right, down

    def settings(self) -> Settings:
        """Return what a user would know: the datasheet, the lever arm and the ties."""
        scenario = self.scenario
        return Settings(
            imu_noise=imu_noise(scenario.imu.sensor, **scenario.imu.noise.given()),
            gps_week=scenario.gps_week,
            lever_arm=self.measured_lever_arm(),
            given=given_parameters(scenario.imu.noise.given()),
            aiding=tuple(
                SENSORS[one.keys.kind].measurement(
                    one.time, one.values, one.sd, nominal_installation(one.keys) | {"name": name}
                )
                for name, one in zip(scenario.aiding_names, self.aiding, strict=True)
            ),
            ties=self.ties(),
            tides=scenario.field.tides,
        )
