"""Refuse a job that describes its data wrongly, and suggest the correction.

The filter would turn each of these mistakes into plausible but wrong results.
"""

from typing import Any

import numpy as np

from gravins.job.keys import Job
from gravins.read.imu.units import JobMismatchError
from ins.alignment.coarse import NO_HEADING
from ins.alignment.first_pass import FirstPass
from ins.alignment.stream_agreement import WindowResidual, clock_error, constant_heights, turn_ratio
from ins.alignment.trajectory import crab_angle
from ins.diagnostics import earth_rate_is_in_degrees, matching_permutation
from ins.estimation.priors import significant_error
from ins.inputs import Settings
from ins.sensor.gravity_checks import right_handed_axes
from ins.strapdown.preintegration import Recording
from models import frames, gpstime
from models.types import Array
from models.units import DEGREE, HOUR

_LONG_LEVER_ARM = 40.0  # m; few ships have more, and few vehicles less in centimetres
_MAX_RESIDUAL = 0.4  # m; correctly interpreted data stay below it
_RATIO_TOLERANCE = 0.25  # the rates of course and heading agree no better than this
_MIN_IMPROVEMENT = 3.0  # the factor by which another interpretation must reduce the residual


def _gyro_factor(job: Job, factor: float) -> tuple[str, dict[str, Any]]:
    rates = job.keys.imu.kind == "rates"
    if factor == DEGREE:
        unit = "deg/s" if rates else "deg"
        return f'the gyros seem to be in degrees: set gyro_unit = "{unit}"', {"gyro_unit": unit}
    if factor == 1 / DEGREE:
        unit = "rad/s" if rates else "rad"
        return f'the gyros seem to be in radians: set gyro_unit = "{unit}"', {"gyro_unit": unit}
    if factor == DEGREE / HOUR:
        return 'the gyros seem to be in deg/h: set gyro_unit = "deg/h"', {"gyro_unit": "deg/h"}
    kind = "increments" if rates else "rates"
    return (
        f"the gyros seem to hold {kind}, and the accelerometers {job.keys.imu.kind}: convert one",
        {},
    )


def _alternatives(
    job: Job, settings: Settings, interval: float
) -> list[tuple[dict[str, Any], str, dict[str, Any]]]:
    """Return other interpretations: arguments of `WindowResidual`, a message and a correction."""

    def mapped(matrix: Array) -> dict[str, Any]:
        def change(position: Array) -> Array:
            return settings.ellipsoid.to_earth(
                *matrix @ np.array(settings.ellipsoid.to_geodetic(position))
            )

        return {"fixes": change}

    alternatives: list[tuple[dict[str, Any], str, dict[str, Any]]] = [
        (
            mapped(np.eye(3)[[1, 0, 2]]),
            "latitude and longitude seem to be swapped in the GNSS file",
            {},
        ),
        (mapped(np.diag([1, 1, 0.3048])), "the GNSS heights seem to be in feet", {}),
    ]
    other_kind = 1 / interval if job.keys.imu.kind == "rates" else interval
    for factor in (DEGREE, 1 / DEGREE, DEGREE / HOUR, other_kind):
        alternatives.append(
            ({"imu": np.diag([factor] * 3 + [1.0] * 3)}, *_gyro_factor(job, factor))
        )
    mirrored = (
        "imu.axes seems wrong, or the data left-handed: one horizontal axis has the opposite sign. "
        "Or a southern latitude or western longitude lacks its minus"
    )
    for signs, message in (
        ([1, -1, 1, 1, -1, 1], mirrored),
        ([-1, 1, -1, 1, -1, 1], mirrored),
        (
            [1, 1, 1, 1, -1, 1],
            "the right accelerometer seems to have the opposite sign to its gyro's axis",
        ),
        (
            [1, 1, 1, -1, 1, 1],
            "the forward accelerometer seems to have the opposite sign to its gyro's axis",
        ),
        (
            [1, 1, -1, 1, 1, 1],
            "the down gyro seems to have the opposite sign: the data are left-handed",
        ),
        ([-1, 1, 1, 1, 1, 1], "the forward gyro seems to have the opposite sign"),
        ([1, -1, 1, 1, 1, 1], "the right gyro seems to have the opposite sign"),
        (
            [-1, -1, -1, 1, 1, 1],
            "the gyros seem to turn the left-handed way, or the accelerometers to have the "
            "opposite sign",
        ),
    ):
        alternatives.append(({"imu": np.diag(np.array(signs, float))}, message, {}))
    return alternatives


def _check_clock(job: Job, recording: Recording, settings: Settings) -> None:
    lag = clock_error(recording, settings)
    if lag is None or job.keys.imu.time_offset_s == "estimate":
        return
    leap = int(gpstime.leap_seconds(gpstime.to_calendar(recording.time[0], settings.gps_week)))
    lag = float(round(lag)) if abs(lag - round(lag)) < 0.2 or abs(lag) > 8 else round(lag, 2)
    offset = job.keys.imu.time_offset_s + lag
    advice = f"set time_offset_s = {offset:g} under [imu]" + ', or "estimate"' * bool(lag % 1)
    if abs(abs(lag) - leap) <= 1 and leap:
        stream = "imu" if lag > 0 else "gnss"
        in_utc = f'set time_system = "utc" under [{stream}]'
        advice = f"UTC is {leap} s behind GPS time: {in_utc}, or {advice}"
    raise JobMismatchError(
        f"{job.name}: the IMU's clock is {abs(lag):g} s {'behind' if lag > 0 else 'ahead of'} that "
        f"of GNSS: {advice}",
        {"time_offset_s": offset},
    )


def _check_parked_gyros(job: Job, recording: Recording, settings: Settings) -> None:
    if earth_rate_is_in_degrees(recording, settings.imu_noise):
        message, fix = _gyro_factor(job, DEGREE)
        raise JobMismatchError(f"{job.name}: {message}", fix)


def _check_turns(job: Job, recording: Recording, settings: Settings) -> None:
    """Check the gyros' unit in turns, which works even if their biases are large."""
    ratio = turn_ratio(recording, settings)
    for factor in (DEGREE, 1 / DEGREE, DEGREE / HOUR) if ratio else ():
        if ratio and abs(ratio * factor - 1) < _RATIO_TOLERANCE:
            message, fix = _gyro_factor(job, factor)
            turn = f"the gyros turn {ratio:.3g} times as fast as the course"
            raise JobMismatchError(f"{job.name}: {turn}: {message}", fix)


def _check_heights(job: Job, recording: Recording, settings: Settings) -> None:
    height = settings.ellipsoid.to_geodetic(recording.gnss.position)[2].round(6)
    if span := constant_heights(recording, height, settings):
        constant = height[np.searchsorted(recording.gnss.time, span[0])] + 0.0
        raise JobMismatchError(
            f"{job.name}: the GNSS heights are constant, {constant:g} m from {span[0]:.0f} to "
            f"{span[1]:.0f} s, while the IMU senses vertical motion: export the ellipsoidal "
            "heights, or name their column under [gnss.columns]"
        )


def _check_lever_arm(job: Job, first: FirstPass, settings: Settings) -> None:
    """Refuse a lever arm whose components are right, but in another unit or on other axes."""
    given = np.array(job.keys.gnss.lever_arm_m)
    error = significant_error(first, settings, "lever_arm")
    if job.keys.gnss.lever_arm_sd_m is not None or np.linalg.norm(error) < _MAX_RESIDUAL:
        return
    if (permuted := matching_permutation(given, error)) is not None:
        raise JobMismatchError(
            f"{job.name}: gnss.lever_arm_m: the motion shows a lever arm of "
            f"{np.round(given + error, 2).tolist()} m, so it is probably "
            f"{(permuted + 0.0).tolist()}. It runs from the IMU to the antenna: "
            "forward, right, down"
        )
    # So far from its prior, the estimate gets only part of the way to the true lever arm.
    length, found = np.linalg.norm(given), np.linalg.norm(given + error)
    if length > _LONG_LEVER_ARM and found < 0.75 * length:
        raise JobMismatchError(
            f"{job.name}: gnss.lever_arm_m: is {length:.0f} m long, but the motion shows a far "
            "shorter one, so it is probably given in centimetres or inches: give it in metres"
        )


def check_streams(job: Job, recording: Recording, settings: Settings) -> None:
    """Check the units, axes and clocks of the IMU and GNSS against each other, without a filter."""
    _check_parked_gyros(job, recording, settings)
    _check_turns(job, recording, settings)
    _check_heights(job, recording, settings)
    _check_clock(job, recording, settings)
    residual = WindowResidual(recording, settings)
    as_given = residual()
    if as_given < _MAX_RESIDUAL:
        return
    alternatives = _alternatives(job, settings, recording.imu_interval)
    residuals = [residual(**arguments) for arguments, _, _ in alternatives]
    best = int(np.argmin(residuals))
    # Scaling down poor gyros also reduces the residual on a straight path, but no more than
    # ignoring them does.
    without_gyros = residual(imu=np.diag([0.0] * 3 + [1.0] * 3))
    if residuals[best] * _MIN_IMPROVEMENT < as_given and residuals[best] * 2 < without_gyros:
        _, message, fix = alternatives[best]
        raise JobMismatchError(
            f"{job.name}: the inertial path deviates from the GNSS track by {as_given:.1f} m in a "
            f"minute: {message}",
            fix,
        )


def check_first_pass(job: Job, first: FirstPass, settings: Settings) -> None:
    """Check the IMU's axes and the lever arm against the estimates of the first pass."""
    imu, crab = job.keys.imu, None if first.alignment == NO_HEADING else crab_angle(first.smoothed)
    if imu.check_axes and crab is not None and abs(crab) > 60 * DEGREE:
        rotated = frames.about_z(-round(crab / (np.pi / 2)) * np.pi / 2) @ frames.sensor_axes(
            imu.axes
        )
        axes = next(a for a in right_handed_axes() if np.allclose(frames.sensor_axes(a), rotated))
        raise JobMismatchError(
            f'{job.name}: with axes = "{imu.axes}" the vehicle moves {abs(crab) / DEGREE:.0f} '
            f'deg off its forward axis: imu.axes is probably "{axes}". If it does move so, set '
            "check_axes = false",
            {"axes": axes},
        )
    _check_lever_arm(job, first, settings)
