"""Run the first pass, and inflate the IMU's or the GNSS noise until the filter is consistent."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ins.aiding.automatic import automatic_observations
from ins.alignment.coarse import departure
from ins.alignment.first_pass import (
    FINE_BLOCKS,
    FirstPass,
    aligned_pass,
    first_pass_model,
    penalized_cost,
    problem_builder,
    relative_sigmas,
)
from ins.inputs import Settings
from ins.kalman.state_space import Start
from ins.restarts import filter_with_restarts
from ins.strapdown.preintegration import Recording
from models.errors import InputError
from models.sensors import GnssNoise, ImuNoise, is_code, noisier
from models.series import interpolate, typical_interval

Powers = tuple[int, ...]

_MIN_SD = 0.05  # m; a floor for the fixes, well above this pass's unmodelled errors
_MAX_SD = 10.0  # m; no receiver is worse, so beyond it the streams do not belong together
_MAX_OUTLIER_FRACTION = 0.01  # under a noise model that fits
_DIVERGED_FRACTION = 0.25  # the outlier fraction of a filter that has diverged
_NOISE_WINDOW = 1800.0  # s after the departure, in which the IMU's noise is judged
_COASTING_TIME = 5.0  # s between the fixes used for that, so that inertial errors dominate
_MAX_GNSS_POWER = 8  # as a power of two, which reaches `_MAX_SD`
_MIN_LOG_ODDS = 20.0  # in log-likelihood, to overrule the preset
# No IMU that is sold is noisier than this: 30 deg/sqrt(h) and 0.1 m/s^2/sqrt(Hz).
_WHITE_NOISES = {"gyro_arw": 0.009, "accel_vrw": 0.1}


def _coordinate_descent(cost: Callable[[Powers], float], start: Powers, limits: Powers) -> Powers:
    """Return a local minimum of `cost`, by changing one whole number at a time."""
    steps = np.vstack([np.eye(len(start), dtype=int) * size for size in (-1, 1, -3, 3)])
    while True:
        best = min(map(tuple, np.clip(start + steps, 0, limits).tolist()), key=cost)
        if cost(best) >= cost(start):
            return start
        start = best


def _most_likely_imu_noise(recording: Recording, first: FirstPass, settings: Settings) -> ImuNoise:
    """Return the IMU's noise, inflated if that explains the innovations better than GNSS errors.

    The fixes are decimated, so that the filter coasts between them. Inertial errors then grow
    faster than linearly, whereas GNSS errors are white or a random walk. The unknowns are powers of
    two that scale the gyro noise, the accelerometer noise, and the horizontal noise, vertical noise
    and random walk of the fixes.
    """
    preset, time, sd = settings.imu_noise, recording.time, first.sd
    end = int(np.searchsorted(time, departure(recording, float(sd.max())) + _NOISE_WINDOW))
    recording, relative_sd = recording[:end], first.relative_sd[:end]

    def raised(powers: Powers) -> ImuNoise:
        imu = preset
        for white, power in zip(_WHITE_NOISES, powers, strict=False):
            imu = noisier(imu, white, 2.0**power) if power else imu
        return replace(imu, **{name: getattr(preset, name) for name in settings.given})

    gyro, accel = (
        int(np.log2(max(worst / max(getattr(preset, name), 1e-12), 1)))
        * (name not in settings.given)
        for name, worst in _WHITE_NOISES.items()
    )
    if not gyro + accel:
        return preset
    # Poor gyros need a different alignment, which would penalise the hypothesis of good ones.
    inflated = raised((max(gyro - 3, 0), max(accel - 3, 0)))
    realigned = aligned_pass(recording, relative_sd, sd, inflated, settings)
    track = interpolate(recording.time, recording.gnss.time, recording.gnss.position)
    fixes = automatic_observations(recording, relative_sd * sd, realigned.rest_sd, inflated)[0]
    every = slice(None, None, max(round(_COASTING_TIME / typical_interval(fixes.time)), 1))
    fixes = replace(
        fixes,
        **{n: getattr(fixes, n)[every] for n in ("time", "epoch", "inputs", "sd", "rejected")},
    )

    @cache
    def cost(powers: Powers) -> float:
        aligned, model = (
            realigned if powers[0] else first,
            first_pass_model(raised(powers), settings),
        )
        walk = GnssNoise(white=(0, 0, 0), correlated=tuple(sd * (2.0 ** powers[4] - 1)))
        model = replace(model, gnss=walk, fixed_blocks=model.fixed_blocks | FINE_BLOCKS)
        start = Start(aligned.state, model.prior(aligned.navigation_covariance))
        noisy = [replace(fixes, sd=fixes.sd * 2.0 ** np.array(powers)[[2, 2, 3]])]
        problem = problem_builder(recording, track, noisy, settings)(end, start, model)
        # Each power costs a little, so that noise is not raised where it makes no difference.
        return penalized_cost(filter_with_restarts(problem, start)) + sum(powers) / 2

    gnss_only: Powers = min(((0, 0, n, n, 0) for n in range(0, _MAX_GNSS_POWER, 2)), key=cost)
    gnss_only = _coordinate_descent(cost, gnss_only, (0, 0, *[_MAX_GNSS_POWER] * 3))
    candidates = [
        (max(gyro - n, 0), max(accel - n, 0), 0, 0, 0) for n in range(0, max(gyro, accel), 2)
    ]
    best = _coordinate_descent(
        cost, min(candidates, key=cost), (gyro, accel, *[_MAX_GNSS_POWER] * 3)
    )
    significant = cost(best) < cost(gnss_only) - _MIN_LOG_ODDS and max(best[:2]) > 1
    return raised(best) if significant else preset


def first_pass(recording: Recording, settings: Settings) -> FirstPass:
    """Align and filter, inflating the noise of the IMU or of the fixes if it is optimistic.

    Parameters
    ----------
    recording : Recording
    settings : Settings

    Returns
    -------
    FirstPass
        The pass, and the noise with which it was run.

    Raises
    ------
    InputError
        If the filter diverges with every plausible noise model.
    """
    stated, imu = recording.stated_sd, settings.imu_noise
    given = settings.gnss_noise.get("white", stated)
    floor = np.maximum(0.0 if given is None else given, np.full(3, _MIN_SD))
    relative_sd = relative_sigmas(recording, stated, floor)
    if precise := not is_code(floor):
        # Such positions need no help from the velocities, and can then test them.
        recording = recording.without_velocities()
    first = aligned_pass(recording, relative_sd, floor, imu, settings)
    if precise and first.outliers > _MAX_OUTLIER_FRACTION:  # code errors would mimic IMU noise
        imu = _most_likely_imu_noise(recording, first, settings)
        if imu != first.imu:
            first = aligned_pass(recording, relative_sd, floor, imu, settings)
    while first.outliers > _MAX_OUTLIER_FRACTION and first.sd.max() < _MAX_SD:
        sd = np.where(first.outlier_axes, 3, 1) * first.sd
        wider = aligned_pass(recording, relative_sd, sd, imu, settings)
        if (
            penalized_cost(wider.filtered) > penalized_cost(first.filtered)
            and first.outliers < _DIVERGED_FRACTION
        ):
            break
        first = wider
    if first.outliers > _DIVERGED_FRACTION or first.sd.min() > _MAX_SD > floor.min():
        raise InputError(
            "the IMU and GNSS do not describe the same motion: it takes sigmas of "
            f"{first.sd.min():.0f} m to fit {1 - first.outliers:.0%} of the fixes. Check that the "
            "files belong together, and the IMU's sensor, axes, units and clock"
        )
    return first
