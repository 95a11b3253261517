"""Estimate the IMU's clock: whole seconds by cross-correlation, and the rest with the filter."""

from collections.abc import Callable
from dataclasses import replace

from ins.alignment.clock import ClockError, refine_clock
from ins.alignment.stream_agreement import clock_error
from ins.estimation.noise_search import first_pass
from ins.inputs import Settings
from ins.strapdown.preintegration import Recording

_MAX_ITERATIONS = 8  # each reads the IMU again; two to four are usual


def synchronize(
    recording: Recording,
    clock: ClockError,
    settings: Settings,
    integrate: Callable[[ClockError], Recording],
    check: Callable[[Recording], None],
) -> tuple[Recording, ClockError, float]:
    """Estimate the offset and the drift of the IMU's clock from the motion.

    Parameters
    ----------
    recording : Recording
        The increments under `clock`.
    clock : ClockError
        The correction to start from.
    settings : Settings
    integrate : callable
        Returns the recording under another correction.
    check : callable
        Receives the coarsely synchronized recording, before any filter runs on it.

    Returns
    -------
    recording : Recording
        Under the estimated correction.
    clock : ClockError
    sd : float
        The standard deviation of the offset, in seconds.
    """
    given_drift = clock.drift
    if lag := clock_error(recording, settings):
        clock = replace(clock, offset=lag)
        recording = integrate(clock)
    check(recording)
    for _ in range(_MAX_ITERATIONS):
        first = first_pass(recording, settings)
        settings = replace(settings, imu_noise=first.imu)  # which spares the next pass the search
        refined, sd = refine_clock(recording, first, clock, given_drift)
        if refined is None:
            break
        recording, clock = integrate(refined), refined
    return recording, clock, sd
