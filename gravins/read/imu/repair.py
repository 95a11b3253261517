"""Turn raw IMU rows into the gap-free stream of rates that the engine needs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gravins.job.keys import Imu
from gravins.notes import Notes
from gravins.read.imu.files import Samples
from gravins.read.imu.order import NO_SPANS, segments
from gravins.read.imu.timestamps import nominal_interval, repair_timestamps
from ins.sensor.gap_filling import fill
from ins.sensor.reading_faults import repeated_samples, saturation_limits, spanning_increments
from ins.sensor.sample_clock import LOWEST_RATE, is_slow, static_rates, time_scale
from models.errors import InputError
from models.frames import sensor_axes
from models.types import Array

LONGEST_GAP = 120.0  # s
_CONTEXT = 2000  # samples carried over to fill a gap at the start of a segment
_STAMP_TO_END = {"start": 1.0, "middle": 0.5, "end": 0.0}


@dataclass(frozen=True)
class Stream:
    """A segment of IMU samples without gaps.

    Attributes
    ----------
    time : ndarray, shape (n,)
        The end of each sample's interval, in seconds.
    rates : ndarray, shape (n, 6) or (n, 7)
        Mean angular rates (rad/s) and specific forces (m/s^2) in body axes, and temperature (°C).
    measured : ndarray of bool, shape (n,)
        False for the samples that were filled in, on any axis.
    fill_variance : ndarray, shape (n, 2), or None
        Variance of the filled angle (rad^2) and velocity (m^2/s^2) increments, if there are any.
    interval : float
        The nominal sample interval in seconds.
    done : float
        The fraction of the input that has been read.
    """

    time: Array
    rates: Array
    measured: Array
    fill_variance: Array | None
    interval: float
    done: float


def _check_gaps(samples: Samples, steps: Array, counts: Array, interval: float) -> None:
    """Refuse a gap that is too long to interpolate, and a drop in the sample rate."""
    if steps.max() > (longest := LONGEST_GAP * time_scale(interval)):
        raise InputError(
            f"{samples.where(np.argmax(steps))}: {steps.max():.1f} s of samples are missing before "
            f"this row. Gaps over {longest:.0f} s cannot be bridged: process each part on its own"
        )
    window = min(len(counts), 2000)
    gaps = np.convolve(counts > 1, np.ones(window), "valid") if np.sum(counts > 1) > 50 else [0]
    if max(gaps) > 0.3 * window:
        raise InputError(
            f"{samples.where(np.argmax(gaps) + window // 2)}: the rate around here is well below "
            f"the {1 / interval:.6g} Hz of the first rows: split the recording where it changes"
        )


def _saturated(
    samples: Samples, limits: dict[tuple[int, int], float], imu: Imu, interval: float, notes: Notes
) -> Array | None:
    """Return 1 or -1 for the (n, 6) readings at a limit, or None. `limits` gains the new ones."""
    readings, saturated = samples.values[:, :6], None
    limits |= saturation_limits(readings)
    for (channel, side), limit in limits.items():
        series = readings[:, channel]
        if (side * series).max() != side * limit:
            continue
        if saturated is None:
            saturated = np.zeros(readings.shape, np.int8)
        saturated[rows := np.flatnonzero(series == limit), channel] = side
        direction = sensor_axes(imu.axes)[channel % 3]
        sensor, unit = ("gyro", "rad/s") if channel < 3 else ("accel", "m/s^2")
        rate = limit * direction.sum() / (interval if imu.kind == "increments" else 1.0)
        fault = f"{sensor}_{'xyz'[np.abs(direction).argmax()]} saturates at {rate:.4g} {unit}"
        samples.note(notes, f"{fault}, and the clipped samples were estimated", rows)
    return saturated


def _note_gaps(samples: Samples, steps: Array, lost: Array, interval: float, notes: Notes) -> None:
    """Note the `lost` samples before each row, and the duration of the long gaps."""
    after = np.flatnonzero(lost)
    samples.note(notes, "missing samples were filled in", after, lost[after])
    for row in after[steps[after] > (10 * interval if is_slow(interval) else 0.5)]:
        notes.add(f"{samples.where(row)}: a gap of {steps[row]:.1f} s before it was bridged")


def repair_samples(
    blocks: Iterable[Samples],
    imu: Imu,
    notes: Notes,
    lowest_rate: float = LOWEST_RATE,
    excluded: Array = NO_SPANS,
) -> Iterator[Stream]:
    """Sort raw IMU rows, regularize their timestamps, convert them to rates and fill their gaps.

    Repeated samples count as missing, and saturated ones as known only to exceed the limit.

    Parameters
    ----------
    blocks : iterable of Samples
        Raw rows in the order of the files.
    imu : Imu
        The job's [imu] keys, which say what the rows hold and what their timestamps refer to.
    notes : Notes
        Receives a warning for each repair.
    lowest_rate : float
        The lowest sample rate that is accepted, in Hz.
    excluded : ndarray, shape (m, 2)
        Spans of timestamps whose rows were left out on purpose, in seconds.

    Yields
    ------
    Stream
        Consecutive segments of about ten minutes.
    """
    interval, before, context = 0.0, None, np.empty((0, 0))
    limits: dict[tuple[int, int], float] = {}
    for samples in segments(blocks, notes, lowest_rate, excluded):
        if before is None:
            interval, context = nominal_interval(samples, lowest_rate), samples.values[:0]
        time, uniform = repair_timestamps(
            samples, interval, before, imu.kind == "increments", notes
        )
        steps = np.diff(time, prepend=time[0] - interval if before is None else before)
        counts = np.maximum(np.rint(steps / interval - (0.0 if uniform else 0.4)), 1).astype(
            np.int64
        )
        duration, rates, fill_variance = steps / counts, samples.values, None
        saturated = _saturated(samples, limits, imu, interval, notes)
        invalid, lost = repeated_samples(rates[:, :6]), counts - 1
        fault = "repeated samples, equal to the previous row, were treated as missing"
        samples.note(notes, fault, np.flatnonzero(invalid))
        if imu.kind == "increments" and not is_slow(interval) and lost.any():
            spanning, doubtful = spanning_increments(rates[:, 3:6], counts)
            samples.note(notes, "increments that cover several intervals were divided", spanning)
            samples.note(notes, "increments of unknown duration were left out", doubtful)
            rates[spanning, :6] /= counts[spanning, None]
            lost[spanning], invalid[doubtful] = 0, True
        measured = np.ones(len(time), bool)
        if imu.kind == "increments" and is_slow(interval):
            rates[:, :6] = static_rates(rates[:, :6], steps, interval, uniform)
        elif imu.kind == "increments":
            # The rounding error of large timestamps must not scale the rates.
            rounded = np.abs(duration - interval) < 2 * np.spacing(time[-1])
            rates[:, :6] /= np.where(rounded, interval, duration)[:, None]
        if counts.max() > 1 or invalid.any() or saturated is not None:
            _check_gaps(samples, steps, lost + 1, interval)
            _note_gaps(samples, steps, lost, interval, notes)
            present = np.cumsum(counts) - 1
            remaining = np.repeat(present, counts) - np.arange(present[-1] + 1)
            time = np.repeat(time, counts) - remaining * np.repeat(duration, counts)
            rates = np.vstack([context, np.repeat(rates, counts, axis=0)])
            missing = np.repeat(invalid, counts) | (remaining > 0) & np.repeat(lost > 0, counts)
            sides, old = np.zeros((len(rates), 6), np.int8), len(context)
            sides[old + present] = 0 if saturated is None else saturated
            fill_variance = fill(rates, np.pad(missing, (old, 0)), interval, sides)[old:]
            rates, measured = rates[old:], ~(missing | sides[old:].any(axis=1))
        before, context = float(time[-1]), rates[-_CONTEXT:].copy()
        ends = time + _STAMP_TO_END[imu.stamp] * interval
        yield Stream(ends, rates, measured, fill_variance, interval, samples.done)
