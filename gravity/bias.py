"""Bias and drift from base readings (Johann 2023, section 5.4)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gravity.error_budget import weighted_variance
from ins.alignment.course import still_epochs
from ins.inputs import Tie
from ins.store import StateStore
from models.earth import FREE_AIR_GRADIENT
from models.sensors import WARM_UP_AXES, warm_up_shapes
from models.series import typical_interval
from models.types import Array
from models.units import DAY, MGAL

_TAPER = 60.0  # s; sharp ends would let in the GNSS noise of one velocity
_TIE_OUTLIER = 25.0  # normalised innovation squared: five sigmas
_ANY_LEVEL = 1000 * MGAL  # the prior of the bias's level, which is to say none
_MOST_EPOCHS = 200_000  # outside the ties, at which the bias is worked out; it bounds the memory


@dataclass(frozen=True)
class Bias:
    """The sensor's bias at each epoch with its variance, and its value and time at each tie."""

    value: Array
    variance: Array
    at_ties: Array
    tie_times: Array

    def figures(self) -> dict[str, object]:
        figures: dict[str, object] = {
            "tie_bias_mgal": self.at_ties / MGAL,
            "bias_sd_mgal": np.sqrt(np.mean(self.variance)) / MGAL,
        }
        if len(self.at_ties) > 1 and (span := np.ptp(self.tie_times)):
            figures["drift_mgal_per_day"] = (self.at_ties[-1] - self.at_ties[0]) / span * DAY / MGAL
        return figures


def _tapered(time: Array, tie: Tie) -> Array:
    """Return weights that sum to one, for epochs within the tie."""
    ramp = min(_TAPER, (tie.end - tie.start) / 2)
    inside = np.clip(np.minimum(time - tie.start, tie.end - time) / ramp, 0.0, 1.0)
    weights = np.sin(np.pi / 2 * inside) ** 2 * np.gradient(time)
    return np.asarray(weights / weights.sum())


def _shares(time: Array, tie_times: Array) -> Array:
    """Return the (n, ties) weights of straight lines from tie to tie.

    Beyond the outer ties the overall drift goes on, for at most as long as it was observed.
    """
    shares = np.column_stack([np.interp(time, tie_times, row) for row in np.eye(len(tie_times))])
    if span := np.ptp(tie_times):
        beyond = np.clip((time - np.clip(time, tie_times[0], tie_times[-1])) / span, -1.0, 1.0)
        shares[:, 0] -= beyond
        shares[:, -1] += beyond
    return shares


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
    """Fit a sensor's bias to the ties.

    Parameters
    ----------
    store : StateStore
    raw : ndarray, shape (n,)
        Unfiltered gravity in m/s^2.
    tilt : ndarray, shape (n,)
        The factor with which the bias appears in `raw`.
    noise : callable
        From frequencies in Hz to the two-sided density of the noise in `raw`, in (m/s^2)^2/Hz.
    walk, drift : float
        The sigmas of the bias's random walk, in m/s^2 per root s, and steady drift, in m/s^3.
    shapes : ndarray, shape (n, k), optional
        Curves that the bias may follow, each at its one-sigma size in m/s^2. They are fitted to the
        ties' means and the slopes within them. What is left runs straight from tie to tie.

    Returns
    -------
    Bias
        In m/s^2. Without ties it is zero, with the variance of its drift.

    References
    ----------
    Johann (2023), *Magnetic Calibration and GNSS Processing in Strapdown Dynamic Gravimetry*,
    section 5.4.
    """
    ties = sorted(store.ties, key=lambda tie: tie.start + tie.end)
    time, interval = store.time, typical_interval(store.time)
    elapsed, sd_up = time - time[0], store.smoothed.position.sd[:, 2]
    shapes = np.empty((len(raw), 0)) if shapes is None else shapes
    own = walk**2 * elapsed + (drift * elapsed) ** 2 + np.sum(shapes**2, axis=1)
    if not ties:
        return Bias(np.zeros_like(raw), own, np.empty(0), np.empty(0))

    kept = np.arange(len(time)) % (len(time) // _MOST_EPOCHS + 1) == 0
    kept |= still_epochs(time, time == time[-1], store.ties)
    time, elapsed, raw, tilt, shapes, own, sd_up = (
        series[kept] for series in (time, elapsed, raw, tilt, shapes, own, sd_up)
    )
    # Each tie gives two readings, its mean and its slope, as weights over the epochs.
    both, variance, known = np.zeros((2, len(ties), len(raw))), *np.zeros((2, 2, len(ties)))
    for i, tie in enumerate(ties):
        rows = slice(*np.searchsorted(time, [tie.start, tie.end]))
        mean = _tapered(time[rows], tie)
        slope = mean * (elapsed[rows] - mean @ elapsed[rows]) / (tie.end - tie.start)
        both[:, i, rows], known[0, i] = (mean, slope), tie.value
        variance[:, i] = [weighted_variance(w, interval, noise) for w in (mean, slope)]
        height_sd = np.nan_to_num(mean @ sd_up[rows]) * store.has_imu
        variance[0, i] += tie.sd**2 + (FREE_AIR_GRADIENT * height_sd) ** 2
    when, upright = both[0] @ elapsed, np.tile(both[0] @ tilt, 2)
    weights, used = both.reshape(2 * len(ties), -1), both.any(axis=(0, 1))
    readings = (weights[:, used] @ raw[used] - known.ravel()) / upright

    # The covariance of the bias at each epoch with the readings, and of those with each other.
    later = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]
    cross = walk**2 * np.cumsum(later * np.diff(elapsed, prepend=0.0), axis=1).T
    seen = weights @ shapes
    cross += drift**2 * np.outer(elapsed, weights @ elapsed) + shapes @ seen.T
    between = weights @ cross + np.diag(variance.ravel())
    level = weights.sum(axis=1)
    fitted = np.linalg.solve(between + _ANY_LEVEL**2 * np.outer(level, level), seen).T
    shares = np.pad(_shares(elapsed, when), ((0, 0), (0, len(ties))))
    shares += (shapes - shares @ seen) @ fitted
    left = own + np.sum(shares * (shares @ between - 2 * cross), axis=1)
    offset = readings[0]  # taken out, since a gravimeter's bias may be all of gravity
    value = offset + shares @ (readings - offset * level)
    value, left = (np.interp(store.time, time, one) for one in (value, np.maximum(left, 0.0)))
    return Bias(value, left, readings[: len(ties)], when + store.time[0])


def bias_shapes(store: StateStore) -> Array:
    """Return the curves of warm-up and temperature that the filter allowed the bias, or would."""
    noise, elapsed = store.imu_noise, store.time - store.time[0]
    shapes = (
        warm_up_shapes(elapsed, noise.accel_warm_up_time) * WARM_UP_AXES[2:] * noise.accel_warm_up
    )
    if store.temperature is None:
        return np.asarray(shapes)
    return np.column_stack(
        [shapes, noise.accel_thermal * (store.temperature - store.temperature.mean())]
    )


def untied_variance(store: StateStore) -> Array:
    """Return the variance of the down specific force that bias and calibration leave."""
    if store.force_errors is None:
        return np.asarray(store.smoothed.accel_bias.sd[:, 2] ** 2)
    return np.asarray(np.sum(store.force_errors**2, axis=1))


def tied(store: StateStore, errors: Array) -> Array:
    """Return what the ties leave of (n, k) slow errors."""
    ties = sorted(store.ties, key=lambda tie: tie.start + tie.end)
    spans = [slice(*np.searchsorted(store.time, [tie.start, tie.end])) for tie in ties]
    if not spans:
        return errors
    shares = _shares(store.time, np.array([store.time[span].mean() for span in spans]))
    return np.asarray(errors - shares @ [errors[span].mean(axis=0) for span in spans])


def tie_warnings(store: StateStore) -> list[str]:
    """Say what the ties leave open, and whether they fit the sensor's model."""
    texts, ties = _undetermined(store), store.innovations.get("tie")
    if ties and ties.nis.max() > _TIE_OUTLIER:
        misfits = ", ".join(
            f"{v / MGAL:+.2f} (sd {sd / MGAL:.2f})"
            for v, sd in zip(ties.value[:, 2], ties.sd[:, 2], strict=True)
        )
        texts.append(
            "the ties disagree with each other or with the sensor's model: in the order of time "
            f"they miss its prediction by {misfits} mGal. Check their values and signs, or raise "
            "the accelerometer's bias or drift under [imu.noise]"
        )
    return texts


def _undetermined(store: StateStore) -> list[str]:
    ties, noise, duration = store.ties, store.imu_noise, store.time[-1] - store.time[0]
    if not ties:
        return [
            "there is no tie, so the level and the drift of gravity are undetermined: the values "
            "hold what manoeuvres do not reveal of the accelerometer's bias (sd "
            f"{np.sqrt(untied_variance(store).mean()) / MGAL:.2g} mGal), and its drift"
        ]
    centres = [(tie.start + tie.end) / 2 for tie in ties]
    loose = max(min(centres) - store.time[0], store.time[-1] - max(centres))
    if len(ties) > 1 and loose < duration / 2:
        return []
    parts = noise.accel_drift * loose, noise.accel_bias_walk * np.sqrt(loose), noise.accel_warm_up
    sd = np.linalg.norm(parts)
    which = "there is one tie only" if len(ties) == 1 else "the ties lie close together"
    return [
        f"{which}, so the level of gravity is fixed there but its drift is undetermined: by the "
        f"sensor's model it reaches an sd of up to {sd / MGAL:.2g} mGal"
    ]
