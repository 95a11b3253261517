"""Statistical tests of a navigation solution and its inputs. `gravins.checks` words the results."""

import itertools

import numpy as np

from ins.estimation.priors import PRIOR_LIMIT_SIGMAS
from ins.kalman.gating import OUTLIER
from ins.store import Calibration, InnovationSeries, StateStore
from ins.strapdown.preintegration import Recording, vectors
from models.earth import EARTH_RATE
from models.generated import layout
from models.sensors import ImuNoise
from models.series import moving_mean, runs, typical_interval
from models.types import Array
from models.units import DEGREE, MGAL

_SIGNIFICANT = 4.0  # standard deviations
_MAX_LAG = 60  # fixes
_DIVERGENCE_WINDOW = 150.0  # s to either side
_DIVERGED_FRACTION = 0.7  # of the fixes in that window, which a diverged filter rejects
_MAX_DIVERGED = 0.05  # the fraction of the run in which the filter may have diverged
_MAX_REJECTED = 0.25  # the fraction of all fixes
_PERMUTATION_GAIN = 6.0  # the factor by which a permutation must reduce the lever arm's error


def mean_nis(store: StateStore) -> float:
    """Return the mean NIS of the fixes, with outliers capped. Its expected value is 3."""
    return float(np.minimum(store.innovations["position"].nis, OUTLIER).mean())


def normalised_innovations(store: StateStore) -> Array:
    """Return the (m, 3) position innovations divided by their sigmas, without the outliers."""
    fixes = store.innovations["position"]
    return np.asarray((fixes.value / fixes.sd)[fixes.weight == 1])


def autocorrelation(values: Array) -> Array:
    """Return the autocorrelation of each column, with a row for each lag from 1 to at most 60."""
    lags = range(1, min(_MAX_LAG, len(values) - 1) + 1)
    products = np.array([np.sum(values[lag:] * values[:-lag], axis=0) for lag in lags])
    return np.asarray(products / np.sum(values**2, axis=0))


def whiteness(values: Array) -> float:
    """Return the Box-Pierce statistic per degree of freedom, which is about 1 for white noise."""
    return float(len(values) * np.mean(autocorrelation(values) ** 2))


def position_steps(store: StateStore, threshold: float) -> Array:
    """Return the times of position steps and filter restarts larger than `threshold` in m."""
    jump = store.position_jump_sd
    peaks = [a + int(jump[a:b].argmax()) for a, b in runs(jump > 0) if jump[a:b].max() > threshold]
    return np.asarray(store.time[peaks])


def divergence_onset(fixes: InnovationSeries) -> float | None:
    """Return the time from which the filter rejects most fixes, or None if it has not diverged."""
    rejected = (fixes.weight == 0).astype(float)
    half = round(_DIVERGENCE_WINDOW / typical_interval(fixes.time))
    diverged = moving_mean(rejected, half) > _DIVERGED_FRACTION
    if diverged.mean() > _MAX_DIVERGED or rejected.mean() > _MAX_REJECTED:
        return float(fixes.time[np.argmax(diverged)])
    return None


def excessive_accel_bias(store: StateStore) -> float:
    """Return the largest mean accelerometer bias in m/s^2 if it far exceeds the model, else 0."""
    bias, imu = np.abs(store.smoothed.accel_bias.value.mean(axis=0)).max(), store.imu_noise
    return float(bias) if bias > 6 * max(imu.accel_bias, 10 * imu.accel_scale, 5 * MGAL) else 0.0


def significant_time_offset(store: StateStore) -> float:
    """Return the filter's correction to the IMU's timestamps in s if significant, else 0."""
    block = store.calibration.get("time_offset")
    if block and abs(block.value[0]) > _SIGNIFICANT * block.sd[0]:
        return float(block.value[0])
    return 0.0


def significant_misclosure(store: StateStore, imu: ImuNoise) -> tuple[float, float] | None:
    """Test the change of the vertical accelerometer bias between the ties, apart from tares.

    Parameters
    ----------
    store : StateStore
    imu : ImuNoise
        Its warm-up, drift and bias walk give the expected change.

    Returns
    -------
    (float, float) or None
        The change and its expected standard deviation in m/s^2, or None if it is insignificant.
    """
    if len(store.ties) < 2 or not store.smoothed.gravity:
        return None
    times = [(tie.start + tie.end) / 2 for tie in store.ties]
    increments = np.diff(store.smoothed.accel_bias.value[:, 2])
    for tare in store.tares:
        increments[np.diff(tare.probability(store.time)) > 0] = 0.0
    bias = np.interp(times, store.time[1:], np.cumsum(increments))
    change, span = np.ptp(bias), np.ptp(times)
    terms = [imu.accel_warm_up, imu.accel_drift * span, imu.accel_bias_walk * span**0.5]
    sd = float(np.linalg.norm(terms))
    return None if change < _SIGNIFICANT * sd else (float(change), sd)


def contradicts_prior(estimate: Calibration, prior_sd: Array) -> Array:
    """Return (k,) true for the estimated components that are inconsistent with `prior_sd`."""
    limit = PRIOR_LIMIT_SIGMAS * np.maximum(prior_sd, estimate.sd)
    return np.asarray((np.abs(estimate.value - estimate.prior) > limit) & (prior_sd > 0))


def variance_reduction(estimate: Calibration, component: int) -> float:
    """Return the fraction of a component's prior variance that the data removed."""
    return float(max(1 - (estimate.sd[component] / estimate.prior_sd[component]) ** 2, 0.0))


def earth_rate_is_in_degrees(recording: Recording, imu: ImuNoise) -> bool:
    """Tell whether the gyros of an initially parked vehicle read 57.3 times the Earth's rate."""
    rate = np.linalg.norm(vectors(recording.steps[:300], layout.STEP_MEAN_GYRO).mean(axis=0))
    if not (imu.gyro_bias < EARTH_RATE / 5 and abs(rate * DEGREE / EARTH_RATE - 1) < 0.1):
        return False
    early = recording.epochs.fix[:300][recording.has_fix[:300]]
    return bool(np.ptp(recording.gnss.position[early], axis=0).max() < 5)


def matching_permutation(lever_arm: Array, error: Array) -> Array | None:
    """Return the signed permutation of a (3,) lever arm that explains its `error`, if any does."""
    signs = np.array(list(itertools.product((1, -1), repeat=3)))
    candidates = np.vstack([signs * order for order in itertools.permutations(lever_arm)])
    residual = np.linalg.norm(candidates - lever_arm - error, axis=1)
    explained = residual.min() < np.linalg.norm(error) / _PERMUTATION_GAIN
    return candidates[residual.argmin()] if explained else None
