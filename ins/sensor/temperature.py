"""Filter an IMU's temperature log, and model the accelerometer error that lags behind it.

A log has shape (m, 2): time in seconds and temperature in degrees Celsius.
"""

import numpy as np

from models.series import block_means, moving_mean, moving_median, typical_interval
from models.types import Array

_VALID_CELSIUS = (-70.0, 130.0)  # the range of an IMU's temperature sensor
_MAX_SPIKE = 5  # readings; a shorter excursion is a logging error
_THERMAL_TIME = 15.0  # s; an accelerometer does not follow faster changes of temperature
_QUANTIZATION_HALF_WIDTH = 5  # readings


def temperature_log(time: Array, celsius: Array, interval: float) -> Array:
    """Return the log of the valid samples, `interval` seconds apart, as means over about 1 s."""
    valid = (celsius > _VALID_CELSIUS[0]) & (celsius < _VALID_CELSIUS[1])
    rows = np.column_stack([time[valid], celsius[valid]])
    return block_means(rows, max(round(valid.mean() / interval), 1)) if len(rows) else rows


def filtered_temperature(time: Array, log: Array) -> Array | None:
    """Return the despiked, low-pass filtered temperature at `time`, or None if it never varies."""
    if not len(log):
        return None
    celsius = np.interp(time, log[:, 0], moving_median(log[:, 1], _MAX_SPIKE))
    half = round(_THERMAL_TIME / typical_interval(time))
    return moving_mean(moving_mean(celsius, half), half) if np.ptp(celsius) > 0 else None


def temperature_at(time: Array, log: Array) -> Array:
    """Interpolate the log to `time`, after smoothing out the sensor's quantization."""
    return np.asarray(np.interp(time, log[:, 0], moving_mean(log[:, 1], _QUANTIZATION_HALF_WIDTH)))


def lagged_error(
    time: Array, log: Array, sensitivity: float, lag: float, reference: float | None
) -> Array:
    """Return the error of the down accelerometer that is linear in an earlier temperature.

    Parameters
    ----------
    time : ndarray, shape (n,)
        Times in seconds.
    log : ndarray, shape (m, 2)
        The temperature log.
    sensitivity : float
        In m/s^2 per kelvin. Johann's equation 7.1 adds this term to gravity, and the reading of
        the down accelerometer has the opposite sign to gravity.
    lag : float
        The delay of the error behind the temperature, in seconds.
    reference : float or None
        The temperature at which the error is zero. By default it is the mean of the log.

    Returns
    -------
    ndarray, shape (n,)
        The error in m/s^2.
    """
    if reference is None:
        reference = moving_mean(log[:, 1], _QUANTIZATION_HALF_WIDTH).mean()
    return sensitivity * (temperature_at(time - lag, log) - reference)
