"""Bias and drift from base readings (Johann 2023, section 5.4)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gravity.error_budget import weighted_variance
from ins.inputs import Tie
from ins.store import StateStore
from models.series import typical_interval
from models.types import Array
from models.units import DAY, MGAL

_TAPER = 60.0  # s; sharp ends would let in the GNSS noise of one velocity


@dataclass(frozen=True)
class Bias:
    """The sensor's bias at each epoch with its variance, and its value and time at each tie."""

    value: Array
    variance: Array
    at_ties: Array
    tie_times: Array

    def figures(self) -> dict[str, object]:
        figures: dict[str, object] = {"tie_bias_mgal": self.at_ties / MGAL}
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
) -> Bias:
    """Fit the bias of unfiltered gravity `raw`, in which it appears multiplied by `tilt`.

    `noise` is the density of that in `raw`, and `walk` and `drift` are the sigmas of the bias's.
    """
    ties = sorted(store.ties, key=lambda tie: tie.start + tie.end)
    elapsed, interval = store.time - store.time[0], typical_interval(store.time)

    def covariance(a: Array, b: Array) -> Array:
        return np.asarray(walk**2 * np.minimum(a, b) + drift**2 * a * b)

    if not ties:
        return Bias(np.zeros_like(raw), covariance(elapsed, elapsed), np.empty(0), np.empty(0))
    readings = []
    for tie in ties:
        rows = slice(*np.searchsorted(store.time, [tie.start, tie.end]))
        weights = _tapered(store.time[rows], tie)
        bias = (weights @ raw[rows] - tie.value) / (weights @ tilt[rows])
        readings.append(
            (weights @ elapsed[rows], bias, weighted_variance(weights, interval, noise) + tie.sd**2)
        )
    when, bias, variance = np.array(readings).T
    shares = _shares(elapsed, when)
    between = covariance(when[:, None], when) + np.diag(variance)
    left = covariance(elapsed, elapsed) + np.sum(
        shares * (shares @ between - 2 * covariance(elapsed[:, None], when)), axis=1
    )
    return Bias(shares @ bias, np.maximum(left, 0.0), bias, when + store.time[0])


def tie_warnings(store: StateStore) -> list[str]:
    """Say what the ties leave open, and whether they fit the sensor's model."""
    texts, ties = _undetermined(store), store.innovations.get("tie")
    if ties and ties.nis.max() > 25:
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
            f"{store.smoothed.accel_bias.sd[:, 2].mean() / MGAL:.2g} mGal), and its drift"
        ]
    centres = [(tie.start + tie.end) / 2 for tie in ties]
    loose = max(min(centres) - store.time[0], store.time[-1] - max(centres))
    if len(ties) > 1 and loose < duration / 2:
        return []
    sd = np.hypot(noise.accel_drift * loose, noise.accel_bias_walk * np.sqrt(loose))
    which = "there is one tie only" if len(ties) == 1 else "the ties lie close together"
    return [
        f"{which}, so the level of gravity is fixed there but its drift is undetermined: by the "
        f"sensor's model it reaches an sd of {sd / MGAL:.2g} mGal"
    ]
