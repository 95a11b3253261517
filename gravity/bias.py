"""A sensor's bias between ties (Johann 2023, section 5.4).

The bias follows the model of `models.bias`, and is known at the ties. This module interpolates
it between them, and gives what remains of an error after that interpolation has been subtracted.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gravity.error_budget import weighted_variance
from ins.alignment.trajectory import stationary_epochs
from ins.inputs import Tie
from ins.store import StateStore
from models.bias import DRIFT, THERMAL, WARM_UP, WARM_UP_SLOPE, bias_basis
from models.earth import FREE_AIR_GRADIENT
from models.sensors import WARM_UP_AXES
from models.series import typical_interval
from models.types import Array
from models.units import DAY, MGAL

_TAPER = 60.0  # s; with sharp ends, the GNSS noise of a single velocity would enter a tie's mean
_TIE_OUTLIER = 25.0  # normalised innovation squared: five standard deviations
_DIFFUSE = 1000 * MGAL  # the prior sd of the constant bias, which is effectively unlimited
_MAX_EPOCHS = 200_000  # outside the ties, at which the bias is evaluated, to limit memory use
_UNCONSTRAINED_DRIFT = 1.0 * MGAL  # the prior rms of a drift that the ties do not constrain
_TYPICAL_WARM_UP = 1800.0  # s; the time constant of a sensor about which nothing is known


@dataclass(frozen=True)
class Bias:
    """A sensor's bias, as `fit_bias` estimates it.

    Attributes
    ----------
    value, variance : ndarray, shape (n,)
        At the store's epochs, in m/s^2 and (m/s^2)^2.
    at_ties, tie_times : ndarray, shape (t,)
        The bias observed at each tie in m/s^2, and the tie's mean time in s.
    """

    value: Array
    variance: Array
    at_ties: Array
    tie_times: Array

    def figures(self) -> dict[str, object]:
        """Return the values for a run's summary."""
        figures: dict[str, object] = {
            "tie_bias_mgal": self.at_ties / MGAL,
            "bias_sd_mgal": np.sqrt(np.mean(self.variance)) / MGAL,
        }
        if len(self.at_ties) > 1 and (span := np.ptp(self.tie_times)):
            figures["drift_mgal_per_day"] = (self.at_ties[-1] - self.at_ties[0]) / span * DAY / MGAL
        return figures


def _tapered(time: Array, tie: Tie) -> Array:
    """Return tapered weights that sum to one, for the epochs within a tie."""
    ramp = min(_TAPER, (tie.end - tie.start) / 2)
    inside = np.clip(np.minimum(time - tie.start, tie.end - time) / ramp, 0.0, 1.0)
    weights = np.sin(np.pi / 2 * inside) ** 2 * np.gradient(time)
    return np.asarray(weights / weights.sum())


def tie_weights(time: Array, tie_times: Array, *, extrapolate: bool = True) -> Array:
    """Return the (n, t) weights that interpolate linearly between increasing `tie_times`.

    Beyond the outer ties the mean drift is extrapolated, for at most as long as it was observed.
    Without `extrapolate`, the values at the outer ties are held.
    """
    weights = np.column_stack([np.interp(time, tie_times, row) for row in np.eye(len(tie_times))])
    if extrapolate and (span := np.ptp(tie_times)):
        beyond = np.clip((time - np.clip(time, tie_times[0], tie_times[-1])) / span, -1.0, 1.0)
        weights[:, 0] -= beyond
        weights[:, -1] += beyond
    return weights


def fit_bias(
    store: StateStore,
    raw: Array,
    tilt: Array,
    noise: Callable[[Array], Array],
    *,
    walk: float,
    drift: float,
    shapes: Array | None = None,
) -> Bias:
    """Estimate a sensor's bias from the ties.

    Parameters
    ----------
    store : StateStore
    raw : ndarray, shape (n,)
        Unfiltered gravity in m/s^2.
    tilt : ndarray, shape (n,)
        The factor by which the bias enters `raw`.
    noise : callable
        Maps frequencies in Hz to the two-sided density of the noise in `raw`, in (m/s^2)^2/Hz.
    walk, drift : float
        The standard deviations of the bias's random walk in m/s^2 per root s, and of its linear
        drift in m/s^3.
    shapes : ndarray, shape (n, k), optional
        Basis functions of the bias, each scaled to one standard deviation in m/s^2. They are fitted
        to the mean and the slope of each tie. The remainder is interpolated linearly between ties.

    Returns
    -------
    Bias
        Without ties its value is zero, and its variance is that of the prior.

    References
    ----------
    Johann (2023), *Magnetic Calibration and GNSS Processing in Strapdown Dynamic Gravimetry*,
    section 5.4.
    """
    ties = sorted(store.ties, key=lambda tie: tie.start + tie.end)
    time, interval = store.time, typical_interval(store.time)
    elapsed, sd_up = time - time[0], store.smoothed.position.sd[:, 2]
    shapes = np.empty((len(raw), 0)) if shapes is None else shapes
    prior_variance = walk**2 * elapsed + (drift * elapsed) ** 2 + np.sum(shapes**2, axis=1)
    if not ties:
        return Bias(np.zeros_like(raw), prior_variance, np.empty(0), np.empty(0))

    kept = np.arange(len(time)) % (len(time) // _MAX_EPOCHS + 1) == 0
    kept |= stationary_epochs(time, time == time[-1], store.ties)
    time, elapsed, raw, tilt, shapes, prior_variance, sd_up = (
        series[kept] for series in (time, elapsed, raw, tilt, shapes, prior_variance, sd_up)
    )
    # Each tie gives two observations, its mean and its slope, as weighted sums over the epochs.
    functionals, variance, known = np.zeros((2, len(ties), len(raw))), *np.zeros((2, 2, len(ties)))
    for i, tie in enumerate(ties):
        rows = slice(*np.searchsorted(time, [tie.start, tie.end]))
        mean = _tapered(time[rows], tie)
        slope = mean * (elapsed[rows] - mean @ elapsed[rows]) / (tie.end - tie.start)
        functionals[:, i, rows], known[0, i] = (mean, slope), tie.value
        variance[:, i] = [weighted_variance(w, interval, noise) for w in (mean, slope)]
        height_sd = np.nan_to_num(mean @ sd_up[rows]) * store.has_imu
        variance[0, i] += tie.sd**2 + (FREE_AIR_GRADIENT * height_sd) ** 2
    tie_times, tilt_at_ties = functionals[0] @ elapsed, np.tile(functionals[0] @ tilt, 2)
    weights, used = functionals.reshape(2 * len(ties), -1), functionals.any(axis=(0, 1))
    observations = (weights[:, used] @ raw[used] - known.ravel()) / tilt_at_ties

    # The covariances of the bias at each epoch with the observations, and among the observations.
    later = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]
    cross = walk**2 * np.cumsum(later * np.diff(elapsed, prepend=0.0), axis=1).T
    observed_shapes = weights @ shapes
    cross += drift**2 * np.outer(elapsed, weights @ elapsed) + shapes @ observed_shapes.T
    covariance = weights @ cross + np.diag(variance.ravel())
    level = weights.sum(axis=1)
    fitted = np.linalg.solve(covariance + _DIFFUSE**2 * np.outer(level, level), observed_shapes).T
    gain = np.pad(tie_weights(elapsed, tie_times), ((0, 0), (0, len(ties))))
    gain += (shapes - gain @ observed_shapes) @ fitted
    error_variance = prior_variance + np.sum(gain * (gain @ covariance - 2 * cross), axis=1)
    # An offset is removed for precision, since a gravimeter's bias may be as large as g.
    offset = observations[0]
    value = offset + gain @ (observations - offset * level)
    value, error_variance = (
        np.interp(store.time, time, one) for one in (value, np.maximum(error_variance, 0.0))
    )
    return Bias(value, error_variance, observations[: len(ties)], tie_times + store.time[0])


def bias_shapes(store: StateStore) -> Array:
    """Return the IMU's (n, k) warm-up, tare and thermal terms at their prior sd, in m/s^2."""
    noise, temperature = store.imu_noise, store.temperature
    warming = 0.0 if temperature is None else temperature - temperature.mean()
    basis = bias_basis(store.time - store.time[0], noise.accel_warm_up_time, warming)
    warm_up = basis[:, [WARM_UP, WARM_UP_SLOPE]] * WARM_UP_AXES[2:] * noise.accel_warm_up
    thermal = [] if temperature is None else [noise.accel_thermal * basis[:, THERMAL]]
    tares = [tare.sd * tare.probability(store.time) for tare in store.tares]
    return np.column_stack([warm_up, *tares, *thermal])


def tare_variance(store: StateStore) -> Array:
    """Return the (n,) variance of the bias in m^2/s^4 that the uncertain times of tares leave."""
    occurred = ((tare.sd, tare.probability(store.time)) for tare in store.tares)
    return np.asarray(sum((sd**2 * p * (1 - p) for sd, p in occurred), np.zeros(len(store.time))))


def residual_bias_shapes(time: Array, start: float, ties: Sequence[float], sd: float) -> Array:
    """Return basis functions for the bias that remains in a flight after its ties were applied.

    Parameters
    ----------
    time : ndarray, shape (n,)
        In s.
    start : float
        The time at which the sensor began to warm up, in s.
    ties : sequence of float
        The times of the ties, in s.
    sd : float
        The rms of the remaining bias, in m/s^2. With fewer than two ties it is at least 1 mGal.

    Returns
    -------
    ndarray, shape (n, 7)
        Drift, two warm-up terms, and the first four Karhunen-Loève terms of a Brownian bridge, in
        m/s^2. They are zero at the ties, or have zero mean if there are none.
    """
    tie_times = np.sort(ties)
    at = np.append(time, tie_times)
    elapsed = at - min(start, at.min())
    duration, basis = max(elapsed.max(), 1.0), bias_basis(elapsed, _TYPICAL_WARM_UP)
    fraction = basis[:, DRIFT] / duration
    walk = [np.sqrt(2) / (np.pi * k) * np.sin(np.pi * k * fraction) for k in range(1, 5)]
    shapes = np.column_stack([fraction, 2 * basis[:, WARM_UP], basis[:, WARM_UP_SLOPE], *walk])
    shapes, at_ties = np.split(shapes, [len(time)])
    if len(tie_times):
        shapes -= tie_weights(time, tie_times, extrapolate=False) @ at_ties
    else:
        shapes -= shapes.mean(axis=0)
    sd = sd if len(tie_times) > 1 else max(sd, _UNCONSTRAINED_DRIFT)
    return np.asarray(shapes * sd / max(np.sqrt(np.mean(np.sum(shapes**2, axis=1))), 1e-9))


def untied_variance(store: StateStore) -> Array:
    """Return the (n,) variance of the down specific force due to bias and calibration errors."""
    if store.force_errors is None:
        return np.asarray(store.smoothed.accel_bias.sd[:, 2] ** 2)
    return np.asarray(np.sum(store.force_errors**2, axis=1))


def residual_after_ties(store: StateStore, errors: Array) -> Array:
    """Return (n, k) slowly varying errors minus their linear interpolation between the ties."""
    ties = sorted(store.ties, key=lambda tie: tie.start + tie.end)
    spans = [slice(*np.searchsorted(store.time, [tie.start, tie.end])) for tie in ties]
    if not spans:
        return errors
    tie_times = np.array([store.time[span].mean() for span in spans])
    weights = tie_weights(store.time, tie_times)
    return np.asarray(errors - weights @ [errors[span].mean(axis=0) for span in spans])


def tie_warnings(store: StateStore) -> list[str]:
    """Warn if the ties leave the level or the drift undetermined, or contradict the bias model."""
    texts, ties = _undetermined(store), store.innovations.get("tie")
    if ties and ties.nis.max() > _TIE_OUTLIER:
        misfits = ", ".join(
            f"{v / MGAL:+.2f} (sd {sd / MGAL:.2f})"
            for v, sd in zip(ties.value[:, 2], ties.sd[:, 2], strict=True)
        )
        texts.append(
            "the ties disagree with each other or with the sensor's model: in chronological order "
            f"they differ from its prediction by {misfits} mGal. Check their values and signs, or "
            "increase the accelerometer's bias or drift under [imu.noise]"
        )
    return texts


def _undetermined(store: StateStore) -> list[str]:
    """Return a warning if there are too few ties, or they cover too little of the recording."""
    ties, noise, duration = store.ties, store.imu_noise, store.time[-1] - store.time[0]
    if not ties:
        return [
            "there is no tie, so the level and the drift of gravity are undetermined: the values "
            "include the part of the accelerometer's bias that manoeuvres do not reveal (sd "
            f"{np.sqrt(untied_variance(store).mean()) / MGAL:.2g} mGal), and its drift"
        ]
    centres = [(tie.start + tie.end) / 2 for tie in ties]
    untied_time = max(min(centres) - store.time[0], store.time[-1] - max(centres))
    if len(ties) > 1 and untied_time < duration / 2:
        return []
    parts = (
        noise.accel_drift * untied_time,
        noise.accel_bias_walk * np.sqrt(untied_time),
        noise.accel_warm_up,
    )
    sd = np.linalg.norm(parts)
    which = "there is one tie only" if len(ties) == 1 else "the ties lie close together"
    return [
        f"{which}, so the level of gravity is fixed there but its drift is undetermined: by the "
        f"sensor's model it reaches an sd of up to {sd / MGAL:.2g} mGal"
    ]
