"""Pre-integrate the IMU's samples into increments per filter step, in a single streaming pass."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ins.inputs import SHORTEST_TIE, GnssTrack, ImuChunk, Tie
from ins.measurement import Measurement
from ins.strapdown.epochs import Epochs, epoch_grid
from ins.strapdown.preintegration_kernel import integrate
from models import frames
from models.errors import InputError
from models.generated import layout
from models.series import ROWS_AT_ONCE, typical_interval, widen
from models.types import Array

FEWEST_FIXES = 10  # alignment fits a line and a rotation, and must tell an outlier
_STENCIL = 2  # samples to either side that go into the slope of a rate
_KEPT_INTERVAL = 0.04  # s; a vehicle's motion is slower, and the memory is 5 MB an hour
_TIME_TOLERANCE = 1e-6  # an epoch this close to the end of the samples counts as inside them


@dataclass(frozen=True)
class Gap:
    """A gap of the IMU after which it was aligned again.

    Attributes
    ----------
    start, end : float
        The epochs before and after it, in GPS seconds.
    attitude_walk : float
        How the true attitude deviates from the interpolated one, in rad per root s.
    """

    start: float
    end: float
    attitude_walk: float

    def attitude_variance(self, time: Array, *, smoothed: bool) -> Array:
        """Return that deviation's variance at each time. Smoothed, it is a Brownian bridge."""
        since, until = time - self.start, self.end - time
        variance = self.attitude_walk**2 * since * (until / (since + until) if smoothed else 1.0)
        return np.where((since > 0) & (until > 0), variance, 0.0)


@dataclass(frozen=True)
class Recording:
    """The IMU's increments and the fixes at n epochs. The first has a fix, or lies in a tie.

    Attributes
    ----------
    epochs : Epochs
    steps : ndarray, shape (n, STEP_SIZE)
        See `models.derivation.ROWS`. Row k ends at epoch k, and row 0 has zero duration.
    gnss : GnssTrack
    imu_span, imu_interval : (float, float), float
        The time span of all IMU samples, used or not, and their interval, in s.
    thermometer : ndarray, shape (m, 2)
        As in `ImuChunk`.
    temperature : ndarray of shape (n,), or None
        The IMU's smoothed temperature in degrees Celsius.
    every_epoch : Recording or None
        The recording at the full GNSS rate, if this one is decimated.
    samples : ImuChunk or None
        The IMU's rates averaged to about 25 Hz. They are kept only for aiding sensors.
    gaps : tuple of Gap
    """

    epochs: Epochs
    steps: Array
    gnss: GnssTrack
    imu_span: tuple[float, float]
    imu_interval: float
    thermometer: Array
    temperature: Array | None = None
    every_epoch: "Recording | None" = None
    samples: ImuChunk | None = None
    gaps: tuple[Gap, ...] = ()

    @property
    def time(self) -> Array:
        return self.epochs.time

    @property
    def has_fix(self) -> Array:
        return np.asarray(self.epochs.fix >= 0)

    def of_fixes(self, values: Array) -> Array:
        """Spread one row per fix over the epochs, with NaN where there is no fix."""
        return np.where(self.has_fix[:, None], values[self.epochs.fix], np.nan)

    @property
    def stated_sd(self) -> Array | None:
        """The stated sigmas of the typical fix."""
        sd = self.gnss.sd
        return None if sd is None else np.asarray(np.nanmedian(self.of_fixes(sd), axis=0))

    @property
    def unaided(self) -> Array:
        """True in outages: where there is no fix for several of their intervals to either side."""
        interval = max(typical_interval(self.time[self.has_fix]), 1.0)
        return ~widen(self.has_fix, round(3 * interval / typical_interval(self.time)))

    def without_velocities(self) -> "Recording":
        return replace(self, gnss=replace(self.gnss, velocity=None, velocity_sd=None))

    def __getitem__(self, part: slice) -> "Recording":
        """Return a run of epochs."""
        steps = self.steps[part]
        if part.start:
            steps = steps.copy()
            steps[0, : layout.STEP_MEAN_GYRO] = 0.0
        temperature = None if self.temperature is None else self.temperature[part]
        return replace(self, epochs=self.epochs[part], steps=steps, temperature=temperature)


@dataclass(frozen=True)
class Segment:
    """Whole steps from epoch `first` on, with the samples that they were made of."""

    first: int
    steps: Array
    edges: Array
    samples: ImuChunk
    trace: Array


def vectors(rows: Array, at: int) -> Array:
    """Return the three columns from `at` on, of steps or of states."""
    return rows[..., at : at + 3]


def matrices(steps: Array, at: int) -> Array:
    """Return the matrices that lie in `steps` from column `at` on."""
    return steps[:, at : at + 9].reshape(-1, 3, 3).swapaxes(1, 2)


def _join(kept: ImuChunk, start: int, chunk: ImuChunk) -> ImuChunk:
    """Return the samples of `kept` from `start` on, followed by `chunk` and its thermometer."""
    fill_variance = None
    if chunk.fill_variance is not None or (
        kept.fill_variance is not None and kept.fill_variance[start:].any()
    ):
        old, new = (
            np.zeros((len(c.time), 2)) if c.fill_variance is None else c.fill_variance
            for c in (kept, chunk)
        )
        fill_variance = np.concatenate([old[start:], new])
    time = np.concatenate([kept.time[start:], chunk.time])
    rates = np.concatenate([kept.rates[start:], chunk.rates])
    return ImuChunk(time, rates, fill_variance, chunk.thermometer)


def segments(chunks: Iterable[ImuChunk], time: Array, *, trace: bool = False) -> Iterator[Segment]:
    """Integrate `chunks` between those of the epochs at `time` that they cover."""
    samples = ImuChunk(np.empty(0), np.empty((0, 6), order="F"))
    keep, first, begin = 0, 0, None
    empty = samples
    for chunk in itertools.chain(chunks, [empty]):
        samples, keep = _join(samples, keep, chunk), 0
        if len(samples.time) <= _STENCIL:
            continue
        if begin is None:
            begin = 2 * samples.time[0] - samples.time[1]
            first = int(np.searchsorted(time, begin - _TIME_TOLERANCE))
        edges = np.concatenate([[begin], samples.time])
        ready = edges[-1 if chunk is empty else -1 - _STENCIL]
        last = max(int(np.searchsorted(time, ready + _TIME_TOLERANCE)) - 1, first)
        epochs = np.clip(time[first : last + 1], edges[0], edges[-1])
        steps = np.zeros((last - first, layout.STEP_SIZE))
        traced = np.zeros((len(samples.time) if trace else 0, 9))
        integrate(
            edges, np.ascontiguousarray(samples.rates.T), epochs[:-1], epochs[1:], steps, traced
        )
        if samples.fill_variance is not None and len(steps):
            total = np.cumsum(np.vstack([[0.0, 0.0], samples.fill_variance]), axis=0)
            at = layout.STEP_ANGLE_VARIANCE
            steps[:, at : at + 2] = np.diff(total[np.searchsorted(samples.time, epochs)], axis=0)
        yield Segment(first, steps, edges, samples, traced)
        # Keep the unfinished step, and the samples before it that the slopes need.
        first = last
        needed = np.searchsorted(edges, epochs[-1]) if len(epochs) else len(edges)
        keep = max(min(int(needed), len(samples.time)) - 1 - _STENCIL, 0)
        begin = edges[keep]


def _write_time_derivatives(steps: Array) -> None:
    """Write the derivatives of the increments with respect to the time offset.

    An offset extends the step at its start and shortens it at its end. The rates at the end of one
    step are used for the start of the next, so that their noise cancels between steps.
    """
    before, steps = steps[:-1], steps[1:]
    rotation = frames.from_rotation_vector(vectors(steps, layout.STEP_ROTATION))
    rate, force = (vectors(before, at) for at in (layout.STEP_END_GYRO, layout.STEP_END_ACCEL))
    end_rate = frames.rotate(rotation, vectors(steps, layout.STEP_END_GYRO))
    end_force = frames.rotate(rotation, vectors(steps, layout.STEP_END_ACCEL))
    velocity, position = (vectors(steps, at) for at in (layout.STEP_VELOCITY, layout.STEP_POSITION))
    vectors(steps, layout.STEP_ROTATION_BY_TIME)[:] = rate - end_rate
    vectors(steps, layout.STEP_VELOCITY_BY_TIME)[:] = np.cross(rate, velocity) + force - end_force
    vectors(steps, layout.STEP_POSITION_BY_TIME)[:] = (
        np.cross(rate, position) + force * steps[:, layout.STEP_DURATION, None] - velocity
    )


def complete_steps(steps: Array) -> None:
    """Write the first row, which has only rates, and the derivatives by time."""
    steps[0] = 0.0
    rates = slice(layout.STEP_MEAN_GYRO, layout.STEP_END_ACCEL + 3)
    steps[0, rates] = steps[1, rates]
    # At the first epoch the rates go back along the line from the step's end through its mean.
    means, ends = np.split(steps[0, rates], 2)
    ends[:] = 2 * means - ends
    for start in range(0, len(steps), ROWS_AT_ONCE):
        _write_time_derivatives(steps[start : start + ROWS_AT_ONCE + 1])


def _averaged(chunks: Iterable[ImuChunk], kept: list[ImuChunk]) -> Iterator[ImuChunk]:
    """Pass the chunks on, and append to `kept` their means over about `_KEPT_INTERVAL`."""
    for chunk in chunks:
        if len(time := chunk.time) > 1:
            interval = typical_interval(time)
            dt = np.diff(time, prepend=kept[-1].time[-1] if kept else time[0] - interval)
            starts = np.arange(0, len(time), max(int(_KEPT_INTERVAL / interval + 0.01), 1))
            sums, spans = (np.add.reduceat(x, starts) for x in (chunk.rates * dt[:, None], dt))
            kept.append(ImuChunk(time[np.r_[starts[1:], 0] - 1], sums / spans[:, None]))
        yield chunk


def preintegrate(
    chunks: Iterable[ImuChunk],
    gnss: GnssTrack,
    ties: Iterable[Tie] = (),
    aiding: Sequence[Measurement] = (),
) -> Recording:
    """Integrate the IMU's samples, in one pass, into increments between the epochs of GNSS.

    Parameters
    ----------
    chunks : iterable of ImuChunk
        Consecutive samples, in rad/s and m/s^2 in the body frame.
    gnss : GnssTrack
    ties : iterable of Tie
        The epochs reach to these, even beyond the fixes.
    aiding : sequence of Measurement
        The epochs reach to the last of these too, and the recording keeps the `samples` for them.

    Returns
    -------
    Recording
        From the first fix that the IMU covers, or from a tie before it.
    """
    spans = [(tie.start, tie.end) for tie in ties]
    epochs = epoch_grid(gnss.time, spans, max((m.time.max(initial=0) for m in aiding), default=0))
    kept: list[ImuChunk] = []
    parts, start, span = [np.zeros((1, layout.STEP_SIZE))], 0, list[float]()
    thermometer, interval = [np.empty((0, 2))], 0.0
    for segment in segments(_averaged(chunks, kept) if aiding else chunks, epochs.time):
        if not span:
            start, span = segment.first, [float(segment.edges[0]), 0.0]
            interval = typical_interval(segment.edges)
        if segment.samples.thermometer is not None:
            thermometer.append(segment.samples.thermometer)
        span[1] = float(segment.edges[-1])
        parts.append(segment.steps)
    if not span:
        raise InputError("the IMU data have fewer than three samples")
    steps = np.concatenate(parts)
    epochs = epochs[start : start + len(steps)]
    fixes = np.flatnonzero(epochs.fix >= 0)
    if len(fixes) < FEWEST_FIXES:
        raise InputError(
            f"the IMU ({span[0]:.1f} to {span[1]:.1f} s) and GNSS ({gnss.time[0]:.1f} to "
            f"{gnss.time[-1]:.1f} s) overlap in {len(fixes)} fixes, and {FEWEST_FIXES} are needed: "
            "check that the files belong together, and gps_week and the time system of each"
        )
    first = min([fixes[0], *(k for a, b in spans if (k := _lead_in(epochs, a, b)) is not None)])
    steps = steps[first:]
    complete_steps(steps)
    recording = Recording(
        epochs[first:], steps, gnss, (span[0], span[1]), interval, np.vstack(thermometer)
    )
    if not kept:
        return recording
    samples = ImuChunk(np.hstack([c.time for c in kept]), np.vstack([c.rates for c in kept]))
    return replace(recording, samples=samples)


def _lead_in(epochs: Epochs, start: float, end: float) -> int | None:
    """Return a tie's first epoch, if the IMU covers enough of it before the first fix."""
    first_fix = epochs.time[np.argmax(epochs.fix >= 0)]
    covered = min(end, first_fix) - max(start, epochs.time[0])
    return int(np.searchsorted(epochs.time, start)) if covered >= SHORTEST_TIE else None
