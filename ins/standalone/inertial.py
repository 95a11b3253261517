"""IMU arrays, and their free-inertial mechanization."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ins.fast_gnss.step_kernel import PROPAGATED_SIZE, propagate_states
from ins.inputs import ImuChunk
from ins.standalone.state import State, finite_array, single
from ins.strapdown.epochs import LONGEST_STEP
from ins.strapdown.preintegration import complete_steps
from ins.strapdown.preintegration_kernel import integrate
from models.earth import ELLIPSOIDS
from models.errors import InputError
from models.generated import layout
from models.series import ROWS_AT_ONCE, typical_interval
from models.types import Array

_SLACK = 1e-6  # s by which a time may lie outside the samples, through rounding
_GAP = 1.75  # an interval over the typical one, beyond which a sample is missing


class Imu:
    """Consecutive IMU samples in the body frame: forward, right and down.

    Each sample covers the interval that ends at its stamp. The first interval is taken to be as
    long as the second. Nothing is repaired here, unlike in `gravins.process`.

    Parameters
    ----------
    time : array_like, shape (n,)
        Increasing stamps in seconds, without gaps.
    gyro, accel : array_like, shape (n, 3)
        Mean angular rates in rad/s and specific forces in m/s^2, or their increments in rad and
        m/s.
    kind : {"rates", "increments"}

    Attributes
    ----------
    time : ndarray, shape (n,)
    gyro, accel : ndarray, shape (n, 3)
        The rates, in rad/s and m/s^2.
    start : float
        The beginning of the first sample's interval.

    Raises
    ------
    InputError
        If the shapes differ, a value is not finite, or the stamps do not increase or have a gap.
    """

    def __init__(
        self,
        time: ArrayLike,
        gyro: ArrayLike,
        accel: ArrayLike,
        *,
        kind: Literal["rates", "increments"],
    ) -> None:
        self.time = finite_array("time", time, (None,))
        if kind not in ("rates", "increments"):
            raise InputError(f"kind: must be 'rates' or 'increments', not {kind!r}")
        if len(self.time) < 3:
            raise InputError("time: three samples or more are needed")
        self.start = float(2 * self.time[0] - self.time[1])
        self._edges = np.r_[self.start, self.time]
        dt = np.diff(self._edges)
        for wrong, cause in (
            (dt <= 0, "does not increase"),
            (dt > _GAP * typical_interval(self.time), "has a gap"),
        ):
            if wrong[1:].any():
                raise InputError(f"time: {cause} before row {np.argmax(wrong[1:]) + 1}")
        triads = (finite_array(n, x, (len(dt), 3)) for n, x in (("gyro", gyro), ("accel", accel)))
        rates = np.hstack(list(triads)).T / (dt if kind == "increments" else 1.0)
        self._rates = np.ascontiguousarray(rates)
        self.gyro, self.accel = self._rates[:3].T, self._rates[3:].T

    def __repr__(self) -> str:
        return f"Imu({len(self.time)} samples, {self.start:.3f} to {self.time[-1]:.3f} s)"


def samples_of(imu: Imu) -> ImuChunk:
    return ImuChunk(imu.time, imu._rates.T)


def steps_between(imu: Imu, epochs: Array) -> Array:
    """Return the rows of pre-integrated increments that end at each of these increasing epochs."""
    if epochs[0] < imu.start - _SLACK or epochs[-1] > imu.time[-1] + _SLACK:
        raise InputError(
            f"the times from {epochs[0]:.3f} to {epochs[-1]:.3f} s are not within the IMU's "
            f"samples, which run from {imu.start:.3f} to {imu.time[-1]:.3f} s"
        )
    epochs = np.clip(epochs, imu.start, imu.time[-1])
    steps = np.zeros((len(epochs), layout.STEP_SIZE))
    first = max(int(np.searchsorted(imu._edges, epochs[0])) - 3, 0)
    last = int(np.searchsorted(imu._edges, epochs[-1])) + 3
    edges, rates = imu._edges[first : last + 1], np.ascontiguousarray(imu._rates[:, first:last])
    integrate(edges, rates, epochs[:-1], epochs[1:], steps[1:], np.zeros((0, 9)))
    complete_steps(steps)
    return steps


def _mechanized(imu: Imu, state: Array, epochs: Array, earth: Array) -> Iterator[Array]:
    """Yield position, velocity and attitude at the epochs after the first, a few at a time."""
    states, work = np.tile(state, (2, 1)), np.zeros((3, layout.STATE_SIZE))
    states[:, layout.GRAVITY : layout.GRAVITY_MEAN + 3] = 0.0
    places = np.zeros((2, layout.PLACE_SIZE))
    for first in range(0, len(epochs) - 1, ROWS_AT_ONCE):
        steps = steps_between(imu, epochs[first : first + ROWS_AT_ONCE + 1])
        rows = np.zeros((len(steps), PROPAGATED_SIZE))
        propagate_states(
            states, places, earth, steps, np.array([0, len(steps) - 1]), False, rows, work
        )
        states[0, :9] = rows[-1, :9]
        yield rows[1:, :9]


def mechanize(imu: Imu, start: State, times: ArrayLike | None = None) -> State:
    """Integrate the strapdown equations from a start state, without any aiding.

    The equations are solved in ECEF, with coning and sculling corrections, in the normal gravity
    field. The start's biases, scale factors, misalignments and time offset are taken out of the
    samples. Its gravity states are not used.

    Parameters
    ----------
    imu : Imu
    start : State
        At a time within the samples, such as ``imu.start``.
    times : array_like, shape (n,), optional
        Increasing times in seconds, from the start's on. By default these are the start's time and
        every stamp after it.

    Returns
    -------
    State
        At those times. Only position, velocity and attitude change.

    Raises
    ------
    InputError
        If a time lies before the start or outside the samples.
    """
    state, begin = single("start", start), start.time
    if times is None:
        times = np.r_[begin, imu.time[imu.time > begin + _SLACK]]
    wanted = finite_array("times", np.atleast_1d(times), (None,))
    if not len(wanted) or wanted[0] < begin or (np.diff(wanted) <= 0).any():
        raise InputError(f"times: must increase, from the start's time of {begin:.3f} s on")
    # A step treats gravity as nearly constant, so long intervals are divided.
    corners = np.union1d(begin, np.clip(wanted, None, imu.time[-1] + 2 * _SLACK))
    counts = np.r_[0, np.cumsum(np.ceil(np.diff(corners) / LONGEST_STEP))]
    epochs = np.interp(np.arange(counts[-1] + 1), counts, corners)
    rows = np.vstack(
        [state[:9], *_mechanized(imu, state, epochs, ELLIPSOIDS[start.ellipsoid].constants)]
    )
    vector = np.tile(state, (len(wanted), 1))
    vector[:, :9] = rows[counts[-len(wanted) :].astype(int)]
    return State(wanted, vector, start.ellipsoid)
