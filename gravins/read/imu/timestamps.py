"""Check an IMU's sample rate, and report the repair of its timestamps."""

import numpy as np

from gravins.notes import Notes
from gravins.read.imu.files import Samples
from gravins.read.time.counts import unit_advice
from ins.sensor import arrival_times, sample_clock
from ins.sensor.sample_clock import LOWEST_RATE, RATE_TOLERANCE
from models.errors import InputError
from models.types import Array

HIGHEST_RATE = 4000.0  # Hz
LOWEST_RATE_AT_REST = 0.1  # Hz
_FAULTS = {
    "jitter": "its timestamps jitter or are rounded",
    "delay": "its samples were stamped on arrival, late or in bursts",
}


def nominal_interval(samples: Samples, lowest_rate: float = LOWEST_RATE) -> float:
    """Return the sample interval in seconds, or refuse a rate outside the supported range."""
    if len(samples) < 3:
        raise InputError(f"{samples.tables[0].source}: has fewer than three usable rows")
    interval = sample_clock.estimate_interval(samples.time)
    if not 1 / HIGHEST_RATE <= interval <= RATE_TOLERANCE / lowest_rate:
        raise InputError(
            f"{samples.where(1)}: the timestamps are {interval:.6g} s apart, but the rate must be "
            f"from {lowest_rate:g} to {HIGHEST_RATE:g} Hz: {unit_advice(samples.time[0])}"
        )
    return interval


def repair_timestamps(
    samples: Samples, interval: float, previous: float | None, increments: bool, notes: Notes
) -> tuple[Array, bool]:
    """Return the sample times to use, and whether they lie on a uniform clock.

    `previous` is the time that was used for the sample before these.
    """
    velocity = samples.values[:, 3:6] if increments else None
    fit = sample_clock.fit_sample_clock(samples.time, interval, previous, velocity)
    source = samples.tables[samples.origin[0, 0]].source
    for fault in fit.faults:
        notes.add(f"{source}: {_FAULTS[fault]}; a steady clock was fitted")
    if fit.failed:
        time = samples.time[fit.failed]
        if increments or (np.diff(time) <= 0).any() or arrival_times.burst_interval(time):
            worst = fit.failed.start + 1 + np.argmax(sample_clock.step_errors(time, interval))
            bursts = arrival_times.has_bursts(np.diff(samples.time), interval)
            raise InputError(
                f"{samples.where(worst)}: the timestamps around here "
                f"{'come in bursts and ' * bursts}fit no steady rate of "
                f"{1 / interval:.6g} Hz: split the recording where its rate or clock changes"
            )
        notes.add(f"{source}: its timestamps fit no steady rate and were used unchanged")
    return fit.time, fit.uniform
