"""Diagnostics of an adjustment: flight corrections, cross-validation and outliers.

Gravity is in m/s^2. Rows, lines and flights are indices into the survey.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from gravity.adjustment.collocation import Solution
from gravity.adjustment.covariance import LayeredCovariance
from gravity.adjustment.samples import Samples
from gravity.adjustment.sampling import SampledSurvey
from models.series import runs
from models.types import Array

_MAX_NORMALIZED_RMS = 1.5


@dataclass(frozen=True)
class FlightCorrection:
    """The mean correction of a flight, its standard deviation and range, and the noise level."""

    mean: float
    mean_sd: float
    range: float
    noise_sd: float


@dataclass(frozen=True)
class CrossValidation:
    """The rms of leave-one-line-out residuals, and of the same over their standard deviations."""

    rms: float
    normalized_rms: float

    @property
    def is_optimistic(self) -> bool:
        """Whether the residuals are clearly larger than the error model predicts."""
        return bool(self.normalized_rms > _MAX_NORMALIZED_RMS)


@dataclass(frozen=True)
class Detection:
    """An outlier or an isolated anomaly: the `row` and `size` of its peak, and its extent."""

    row: int
    size: float
    first_row: int
    last_row: int


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """What an adjustment with n samples shows about its data.

    Attributes
    ----------
    rows, correction : ndarray, shape (n,)
        The survey row nearest to each sample, and the correction for its systematic errors.
    resolution : (float, float)
        The half-amplitude wavelengths in the best and the worst direction, in m.
    layers : LayeredCovariance
        The estimated covariance model of the signal.
    flights : dict of FlightCorrection
        By flight.
    overall : CrossValidation
        Of all samples that are not outliers. It is NaN if there is only one line.
    lines : list of (int, CrossValidation)
        The same by line.
    outliers, isolated_anomalies : list of Detection
    """

    rows: Array
    correction: Array
    resolution: tuple[float, float]
    layers: LayeredCovariance
    flights: dict[int, FlightCorrection]
    overall: CrossValidation
    lines: list[tuple[int, CrossValidation]]
    outliers: list[Detection]
    isolated_anomalies: list[Detection]


def _flight_correction(solution: Solution, correction: Array, flight: int) -> FlightCorrection:
    samples = solution.samples
    selected = samples.flight == flight
    mean_design = samples.design[selected].mean(axis=0)
    return FlightCorrection(
        mean=correction[selected].mean(),
        mean_sd=np.sqrt(mean_design @ solution.covariance @ mean_design),
        range=np.ptp(correction[selected]),
        noise_sd=np.sqrt(samples.noise[flight, :, 0].sum()),
    )


def _cross_validation(residual: Array, sd: Array) -> CrossValidation:
    if not len(residual):
        return CrossValidation(np.nan, np.nan)
    return CrossValidation(*np.sqrt(np.mean(np.square([residual, residual / sd]), axis=1)))


def _split_at_changes(indices: Array, labels: Array) -> list[Array]:
    return np.split(indices, np.flatnonzero(np.diff(labels[indices])) + 1) if len(indices) else []


def _outliers(samples: Samples, rows: Array) -> list[Detection]:
    """Return one detection for each run of down-weighted samples within a segment."""
    detections = []
    for start, stop in runs(samples.outlier_sd > 0):
        for run in _split_at_changes(np.arange(start, stop), samples.segment):
            peak = run[np.argmax(samples.outlier_sd[run])]
            detections.append(Detection(rows[peak], samples.outlier_sd[peak], *rows[run[[0, -1]]]))
    return detections


def diagnose(sampled: SampledSurvey, solution: Solution) -> Diagnostics:
    """Summarize the corrections, the cross-validation and the outliers of a solution.

    Parameters
    ----------
    sampled : SampledSurvey
    solution : Solution
        The adjustment of those samples.

    Returns
    -------
    Diagnostics
    """
    samples, rows = solution.samples, sampled.rows
    correction = -(samples.design @ solution.parameters)
    residual, sd = np.where(samples.outlier_sd > 0, np.nan, solution.cross_validated)
    valid = np.flatnonzero(np.isfinite(residual))
    above_masses = rows[KDTree(samples.position[:, :2]).query(solution.isolated[:, :2])[1]]
    return Diagnostics(
        rows=rows,
        correction=correction,
        resolution=solution.resolution(),
        layers=solution.layers,
        flights={
            number: _flight_correction(solution, correction, i)
            for i, number in enumerate(sampled.flights)
        },
        overall=_cross_validation(residual[valid], sd[valid]),
        lines=[
            (samples.line[part[0]], _cross_validation(residual[part], sd[part]))
            for part in _split_at_changes(valid, samples.line)
        ],
        outliers=_outliers(samples, rows),
        isolated_anomalies=[
            Detection(row, peak, row, row)
            for row, peak in zip(above_masses, solution.isolated[:, 4], strict=True)
        ],
    )
