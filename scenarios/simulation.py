"""One seeded run of a scenario: the recordings, the truth, and settings that fit them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ins.inputs import ImuChunk, Settings, Tie
from models import frames
from models.earth import GRS80
from models.sensors import given_figures, imu_noise
from models.types import Array
from scenarios import route as routes
from scenarios.description import Scenario
from scenarios.instruments import record_gnss, record_imu
from scenarios.masses import bury_masses
from scenarios.motion import TrueMotion, draped


@dataclass(frozen=True)
class Truth:
    """The IMU's true state, on the axes of `ins.store.Estimate`. `line` is 0 between lines."""

    time: Array
    position: Array
    velocity: Array
    attitude: Array
    gravity: Array
    line: Array


class Simulation:
    """One seeded run of a scenario.

    Each part draws from a random stream of its own, so changing one leaves the others as they were.

    Parameters
    ----------
    scenario : Scenario
    seed : int
    track : tuple of ndarray, optional
        For a scenario that follows a recording: its (m,) times in s and (m, 3) Earth-frame
        positions in m.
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
        self.route = draped(route, scenario.motion, self.random("hills"))
        self.duration = float(self.route.time[-1])
        self.masses = bury_masses(scenario.field, self.route, self.random("field"))
        self.motion = TrueMotion(scenario, self.route, self.masses, self.random("motion"))
        self.elapsed = (
            np.arange(int(self.duration * scenario.gnss.rate_hz) + 1) / scenario.gnss.rate_hz
        )
        self.gnss = record_gnss(scenario, self.motion, self.elapsed, self.random("gnss"))

    def random(self, part: str) -> np.random.Generator:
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
        mat_ne = frames.transpose(frames.local_frame(*GRS80.to_geodetic(position)[:2]))
        knot = np.clip(np.round(elapsed / routes.KNOT).astype(int), 0, len(self.route.line) - 1)
        return Truth(
            time=self.scenario.start_s + elapsed,
            position=position,
            velocity=frames.rotate(mat_ne, velocity),
            attitude=frames.to_euler(mat_ne @ mat_eb),
            gravity=frames.rotate(mat_ne, self.motion.disturbance(elapsed)),
            line=self.route.line[knot],
        )

    def ties(self) -> tuple[Tie, ...]:
        spans = self.scenario.start_s + np.reshape(self.route.ties, (-1, 2))
        return tuple(
            Tie(start, end, float(self.truth(np.linspace(start, end, 50)).gravity[:, 2].mean()))
            for start, end in spans.tolist()
        )

    def taped_lever_arm(self) -> tuple[float, float, float]:
        """Return the lever arm as a user would have measured it."""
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
            lever_arm=self.taped_lever_arm(),
            given=given_figures(scenario.imu.noise.given()),
            ties=self.ties(),
            tides=scenario.field.tides,
        )
