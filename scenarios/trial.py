"""One simulated survey, processed with several settings and scored against its truth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gravity.low_pass import LowPass
from gravity.methods.interface import GravityOptions, run_method
from ins.kalman.gating import OUTLIER
from ins.navigation import navigate
from ins.store import Estimate, StateStore
from ins.strapdown.preintegration import preintegrate
from models.field import FieldModel
from models.sensors import DATASHEET_UNITS, ImuNoise, given_parameters
from models.types import Array
from models.units import ARCSEC, MGAL
from scenarios.coordinates import ecef_to_ned
from scenarios.simulation import Simulation, Truth

METHODS = ("indirect", "direct")
NEES_STATES = 9
_CONSISTENCY_SAMPLES = 60  # times in a run at which NEES and NIS are kept


@dataclass(frozen=True, kw_only=True)
class Variant:
    """Settings for processing a trial. Those that are None are taken from the scenario."""

    imu_noise: ImuNoise | None = None
    gnss_noise: tuple[tuple[str, Any], ...] = ()  # the items of `Settings.gnss_noise`
    field: FieldModel | None = None
    filter_length: float | None = None


def _rms(values: Array) -> float:
    return float(np.sqrt(np.nanmean(values**2)))


def _errors(store: StateStore, estimate: Estimate, truth: Truth) -> Array:
    """Return the (n, 9) errors of position, velocity and attitude, on the covariance's axes."""
    return np.hstack(
        [
            ecef_to_ned(estimate.position.value - truth.position, truth.position),
            estimate.velocity.value - truth.velocity,
            (estimate.attitude.value - truth.attitude + np.pi) % (2 * np.pi) - np.pi,
        ]
    )


def _nees_and_nis(store: StateStore, truth: Truth) -> dict[str, list[float]]:
    """Return NEES and NIS at times spread over the run, which are the same for every seed."""
    kept = (
        np.linspace(0, len(store.covariance_time) - 1, _CONSISTENCY_SAMPLES + 1)
        .round()
        .astype(int)[1:]
    )
    time = store.covariance_time[kept]
    fixes = store.innovations["position"]
    nis = fixes.nis[np.minimum(np.searchsorted(fixes.time, time), len(fixes.time) - 1)]
    series = {"elapsed_s": time - store.time[0], "nis": np.minimum(nis, 2 * OUTLIER)}
    for name, estimate in (("nees_forward", store.forward), ("nees_smoothed", store.smoothed)):
        error = _errors(store, estimate, truth)[np.searchsorted(store.time, time)]
        covariance = estimate.covariance[kept, :NEES_STATES, :NEES_STATES]
        series[name] = np.sum(error * np.linalg.solve(covariance, error[..., None])[..., 0], axis=1)
    return {name: values.tolist() for name, values in series.items()}


def score(store: StateStore, truth: Truth, period: float) -> dict[str, Any]:
    """Compare a solution with the truth.

    Parameters
    ----------
    store : StateStore
    truth : Truth
        At the store's epochs.
    period : float
        The filter length of the gravity methods, in s.

    Returns
    -------
    dict
        The rms errors on the survey lines, each with its unit in its key. Under "series", the
        normalized estimation error squared (NEES) and normalized innovation squared (NIS).
    """
    on_line = truth.line > 0 if truth.line.any() else slice(None)
    figures: dict[str, Any] = {}
    for name in METHODS:
        estimate = run_method(name, store, GravityOptions(low_pass=LowPass(period)))
        error = (estimate.down - truth.gravity[:, 2])[on_line]
        figures[f"{name}_mgal"] = _rms(error) / MGAL
        figures[f"{name}_sd_mgal"] = _rms(estimate.sd[on_line]) / MGAL
    errors = _errors(store, store.smoothed, truth)[on_line]
    for i, name in enumerate(("roll", "pitch", "yaw"), 6):
        figures[f"{name}_arcsec"] = _rms(errors[:, i]) / ARCSEC
    figures["attitude_arcsec"] = _rms(errors[:, 6:]) / ARCSEC
    figures["position_m"] = _rms(np.linalg.norm(errors[:, :3], axis=1))
    return figures | {"series": _nees_and_nis(store, truth)}


def run_trial(simulation: Simulation, variants: Sequence[Variant]) -> list[dict[str, Any]]:
    """Process one simulated survey with each variant, and score it against the truth.

    Parameters
    ----------
    simulation : Simulation
    variants : sequence of Variant
        Those that differ only in filter length share one solution.

    Returns
    -------
    list of dict
        The `score` of each variant: rms errors on the lines, each with its unit in its name, and
        under "series" the NEES and NIS.
    """
    settings = simulation.settings()
    recording = preintegrate(
        simulation.imu_chunks(), simulation.gnss, settings.ties, settings.aiding
    )
    truth = simulation.truth(recording.time)
    scores: dict[Variant, dict[str, Any]] = {}
    for models in dict.fromkeys(replace(variant, filter_length=None) for variant in variants):
        store = navigate(
            recording,
            replace(
                settings,
                gravity_states=True,
                imu_noise=models.imu_noise or settings.imu_noise,
                given=given_parameters(DATASHEET_UNITS) if models.imu_noise else settings.given,
                gnss_noise=dict(models.gnss_noise),
                field=models.field,
            ),
        )
        for variant in variants:
            if replace(variant, filter_length=None) == models:
                period = variant.filter_length or simulation.scenario.filter_length_s
                scores[variant] = score(store, truth, period)
    return [scores[variant] for variant in variants]
