"""Refuse a job that describes its data wrongly, and name the likely fix.

A filter would turn each of these into plausible numbers.
"""

import itertools
from typing import Any

import numpy as np

from gravins.job.keys import Job
from gravins.read.imu.units import JobMismatchError
from ins.alignment.coarse import NO_HEADING
from ins.alignment.first_pass import FirstPass
from ins.alignment.stream_agreement import WindowResidual, clock_error, constant_heights, turn_ratio
from ins.alignment.trajectory import crab_angle
from ins.estimation.priors import significant_error
from ins.inputs import Settings
from ins.sensor.gravity_checks import right_handed_axes
from ins.strapdown.preintegration import Recording, vectors
from models import frames, gpstime
from models.earth import EARTH_RATE
from models.generated import layout
from models.types import Array
from models.units import DEGREE, HOUR

_PLAIN_MISFIT = 0.4  # m; data that are read rightly stay below it
_SAME_RATIO = 0.25  # a course follows the heading no better than this
_BETTER = 3.0  # how many times better another reading of the data must fit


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
    held = "increments" if rates else "rates"
    return (
        f"the gyros seem to hold {held}, and the accelerometers {job.keys.imu.kind}: convert one",
        {},
    )


def _other_readings(
    job: Job, settings: Settings, interval: float
) -> list[tuple[dict[str, Any], str, dict[str, Any]]]:
    """Return other interpretations: arguments of `WindowResidual`, a message and a correction."""

    def mapped(matrix: Array) -> dict[str, Any]:
        def change(position: Array) -> Array:
            return settings.ellipsoid.to_earth(
                *matrix @ np.array(settings.ellipsoid.to_geodetic(position))
            )

        return {"fixes": change}

    readings: list[tuple[dict[str, Any], str, dict[str, Any]]] = [
        (
            mapped(np.eye(3)[[1, 0, 2]]),
            "latitude and longitude seem to be swapped in the GNSS file",
            {},
        ),
        (mapped(np.diag([1, 1, 0.3048])), "the GNSS heights seem to be in feet", {}),
    ]
    other_kind = 1 / interval if job.keys.imu.kind == "rates" else interval
    for factor in (DEGREE, 1 / DEGREE, DEGREE / HOUR, other_kind):
        readings.append(({"imu": np.diag([factor] * 3 + [1.0] * 3)}, *_gyro_factor(job, factor)))
    mirrored = (
        "imu.axes seems wrong, or the data left-handed: one level axis has the opposite sign. Or a "
        "southern latitude or western longitude lacks its minus"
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
        readings.append(({"imu": np.diag(np.array(signs, float))}, message, {}))
    return readings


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
    """A vehicle that never moves shows gyros in degrees only by 57 times the Earth's rate."""
    rate = float(np.linalg.norm(vectors(recording.steps[:300], layout.STEP_MEAN_GYRO).mean(axis=0)))
    if settings.imu_noise.gyro_bias < EARTH_RATE / 5 and abs(rate * DEGREE / EARTH_RATE - 1) < 0.1:
        early = recording.epochs.fix[:300][recording.has_fix[:300]]
        parked = np.ptp(recording.gnss.position[early], axis=0).max() < 5
        if parked:
            message, fix = _gyro_factor(job, DEGREE)
            raise JobMismatchError(f"{job.name}: {message}", fix)


def _check_turns(job: Job, recording: Recording, settings: Settings) -> None:
    """Turns show the gyros' unit even where their biases are too large for a fit of the path."""
    ratio = turn_ratio(recording, settings)
    for factor in (DEGREE, 1 / DEGREE, DEGREE / HOUR) if ratio else ():
        if ratio and abs(ratio * factor - 1) < _SAME_RATIO:
            message, fix = _gyro_factor(job, factor)
            turn = f"the gyros turn {ratio:.3g} times as fast as the course"
            raise JobMismatchError(f"{job.name}: {turn}: {message}", fix)


def _check_heights(job: Job, recording: Recording, settings: Settings) -> None:
    height = settings.ellipsoid.to_geodetic(recording.gnss.position)[2].round(6)
    if span := constant_heights(recording, height, settings):
        level = height[np.searchsorted(recording.gnss.time, span[0])] + 0.0
        raise JobMismatchError(
            f"{job.name}: the GNSS heights are constant, {level:g} m from {span[0]:.0f} to "
            f"{span[1]:.0f} s, while the IMU climbs and sinks: export the ellipsoidal heights, or "
            "name their column under [gnss.columns]"
        )


def _check_lever_arm(job: Job, first: FirstPass, settings: Settings) -> None:
    """Refuse a lever arm that was measured well, but typed on other axes."""
    given = np.array(job.keys.gnss.lever_arm_m)
    error = significant_error(first, settings, "lever_arm")
    if job.keys.gnss.lever_arm_sd_m is not None or np.linalg.norm(error) < _PLAIN_MISFIT:
        return
    signs = np.array(list(itertools.product((1, -1), repeat=3)))
    retyped = np.vstack([signs * order for order in itertools.permutations(given)])
    misfit = np.linalg.norm(retyped - given - error, axis=1)
    if misfit.min() < np.linalg.norm(error) / (2 * _BETTER):
        raise JobMismatchError(
            f"{job.name}: gnss.lever_arm_m: the motion shows a lever arm of "
            f"{np.round(given + error, 2).tolist()} m, so it is probably "
            f"{(retyped[misfit.argmin()] + 0.0).tolist()}. It runs from the IMU to the antenna: "
            "forward, right, down"
        )


def check_streams(job: Job, recording: Recording, settings: Settings) -> None:
    """Check before the filter runs."""
    _check_parked_gyros(job, recording, settings)
    _check_turns(job, recording, settings)
    _check_heights(job, recording, settings)
    _check_clock(job, recording, settings)
    misfit = WindowResidual(recording, settings)
    as_given = misfit()
    if as_given < _PLAIN_MISFIT:
        return
    readings = _other_readings(job, settings, recording.imu_interval)
    misfits = [misfit(**arguments) for arguments, _, _ in readings]
    best = int(np.argmin(misfits))
    # Scaling down poor gyros also helps where nothing turns, but no more than having none.
    without_gyros = misfit(imu=np.diag([0.0] * 3 + [1.0] * 3))
    if misfits[best] * _BETTER < as_given and misfits[best] * 2 < without_gyros:
        _, message, fix = readings[best]
        raise JobMismatchError(
            f"{job.name}: the IMU misses the GNSS track by {as_given:.1f} m in a minute: {message}",
            fix,
        )


def check_first_pass(job: Job, first: FirstPass, settings: Settings) -> None:
    """Check what the filter's first pass found."""
    imu, crab = job.keys.imu, None if first.alignment == NO_HEADING else crab_angle(first.smoothed)
    if imu.check_axes and crab is not None and abs(crab) > 60 * DEGREE:
        turned = frames.about_z(-round(crab / (np.pi / 2)) * np.pi / 2) @ frames.sensor_axes(
            imu.axes
        )
        axes = next(a for a in right_handed_axes() if np.allclose(frames.sensor_axes(a), turned))
        raise JobMismatchError(
            f'{job.name}: with axes = "{imu.axes}" the vehicle moves {abs(crab) / DEGREE:.0f} '
            f'deg off its forward axis: imu.axes is probably "{axes}". If it does move so, set '
            "check_axes = false",
            {"axes": axes},
        )
    _check_lever_arm(job, first, settings)
