"""Make the first pass, and raise the noise of the IMU or of the fixes until it holds the track."""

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
    charged_cost,
    posed_by_count,
    relative_sigmas,
    wide_model,
)
from ins.inputs import Settings
from ins.kalman.state_space import Start
from ins.restarts import filter_with_restarts
from ins.strapdown.preintegration import Recording
from models.errors import InputError
from models.sensors import GnssNoise, ImuNoise, is_code, noisier
from models.series import interpolate, typical_interval

Powers = tuple[int, ...]

_LEAST_SD = 0.05  # m; of the fixes here, well above what the pass leaves unmodelled
_WORST_SD = 10.0  # m; no receiver is worse, so beyond it the streams do not belong together
_MOST_OUTLIERS = 0.01  # their share under a noise model that fits
_HOPELESS = 0.25  # their share when the filter has lost the track
_NOISE_WINDOW = 1800.0  # s after the departure, in which the IMU's noise is judged
_COAST = 5.0  # s between the fixes that judge it: long enough for its errors to outgrow theirs
_NOISIEST_FIXES = 8  # as a power of two, which reaches `_WORST_SD`
_DECISIVE = 20.0  # in log-likelihood, to overrule the preset
# No IMU that is sold is noisier than this: 30 deg/sqrt(h) and 0.1 m/s^2/sqrt(Hz).
_WHITE_NOISES = {"gyro_arw": 0.009, "accel_vrw": 0.1}


def _descend(cost: Callable[[Powers], float], start: Powers, limits: Powers) -> Powers:
    """Return a local minimum of `cost`, by changing one whole number at a time."""
    steps = np.vstack([np.eye(len(start), dtype=int) * size for size in (-1, 1, -3, 3)])
    while True:
        best = min(map(tuple, np.clip(start + steps, 0, limits).tolist()), key=cost)
        if cost(best) >= cost(start):
            return start
        start = best


def _likeliest_imu(recording: Recording, first: FirstPass, settings: Settings) -> ImuNoise:
    """Return the settings' IMU noise, raised if that explains the misfit far better than GNSS can.

    The filter coasts between the fixes that it is given here. An IMU's errors grow faster and
    faster meanwhile, while those of GNSS are white or a random walk. The unknowns are powers of
    two: for the gyros, the accelerometers, and the fixes' level noise, height noise and walk.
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
    # Poor gyros need another alignment, which would be unfair to good ones.
    generous = raised((max(gyro - 3, 0), max(accel - 3, 0)))
    realigned = aligned_pass(recording, relative_sd, sd, generous, settings)
    track = interpolate(recording.time, recording.gnss.time, recording.gnss.position)
    fixes = automatic_observations(recording, relative_sd * sd, realigned.rest_sd, generous)[0]
    every = slice(None, None, max(round(_COAST / typical_interval(fixes.time)), 1))
    fixes = replace(
        fixes, **{n: getattr(fixes, n)[every] for n in ("time", "epoch", "inputs", "sd")}
    )

    @cache
    def cost(powers: Powers) -> float:
        aligned, model = realigned if powers[0] else first, wide_model(raised(powers), settings)
        walk = GnssNoise(white=(0, 0, 0), correlated=tuple(sd * (2.0 ** powers[4] - 1)))
        model = replace(model, gnss=walk, fixed_blocks=model.fixed_blocks | FINE_BLOCKS)
        start = Start(aligned.state, model.prior(aligned.navigation_covariance))
        noisy = [replace(fixes, sd=fixes.sd * 2.0 ** np.array(powers)[[2, 2, 3]])]
        problem = posed_by_count(recording, track, noisy, settings)(end, start, model)
        # Each power costs a little, so that noise is not raised where it makes no difference.
        return charged_cost(filter_with_restarts(problem, start)) + sum(powers) / 2

    by_fixes: Powers = min(((0, 0, n, n, 0) for n in range(0, _NOISIEST_FIXES, 2)), key=cost)
    by_fixes = _descend(cost, by_fixes, (0, 0, *[_NOISIEST_FIXES] * 3))
    ladder = [(max(gyro - n, 0), max(accel - n, 0), 0, 0, 0) for n in range(0, max(gyro, accel), 2)]
    best = _descend(cost, min(ladder, key=cost), (gyro, accel, *[_NOISIEST_FIXES] * 3))
    plain = cost(best) < cost(by_fixes) - _DECISIVE and max(best[:2]) > 1
    return raised(best) if plain else preset


def first_pass(recording: Recording, settings: Settings) -> FirstPass:
    """Align and filter. Noise that is plainly optimistic is raised, of the IMU or of the fixes.

    Raises
    ------
    InputError
        If no plausible noise lets the IMU hold the track.
    """
    stated, imu = recording.stated_sd, settings.imu_noise
    given = settings.gnss_noise.white if settings.gnss_noise else stated
    least = np.maximum(0.0 if given is None else given, np.full(3, _LEAST_SD))
    relative_sd = relative_sigmas(recording, stated, least)
    if precise := not is_code(least):
        # Such positions need no help from the velocities, and can then test them.
        recording = recording.without_velocities()
    first = aligned_pass(recording, relative_sd, least, imu, settings)
    if precise and first.outliers > _MOST_OUTLIERS:  # the wander of others would pass for the IMU's
        imu = _likeliest_imu(recording, first, settings)
        if imu != first.imu:
            first = aligned_pass(recording, relative_sd, least, imu, settings)
    while first.outliers > _MOST_OUTLIERS and first.sd.max() < _WORST_SD:
        sd = np.where(first.too_wide, 3, 1) * first.sd
        wider = aligned_pass(recording, relative_sd, sd, imu, settings)
        if (
            charged_cost(wider.filtered) > charged_cost(first.filtered)
            and first.outliers < _HOPELESS
        ):
            break
        first = wider
    if first.outliers > _HOPELESS or first.sd.min() > _WORST_SD > least.min():
        raise InputError(
            "the IMU and GNSS do not describe the same motion: it takes sigmas of "
            f"{first.sd.min():.0f} m to fit {1 - first.outliers:.0%} of the fixes. Check that the "
            "files belong together, and the IMU's sensor, axes, units and clock"
        )
    return first
