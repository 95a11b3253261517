"""Crossover adjustment of lines or flights (Johann 2023, section 5.5.1; NRL Report 9049)."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve
from scipy.special import gammaln

from gravity.survey.crossovers import Crossovers
from gravity.survey.lines import Survey
from gravity.survey.variance_ratios import central_subset, error_ratios
from models.series import robust_sd
from models.types import Array

_OUTLIER_THRESHOLD = 4.0  # robust standard deviations
# robust standard deviations; if all residuals are smaller, none is down-weighted
_INLIER_THRESHOLD = 2.5
_HUBER_THRESHOLD = 1.3  # robust standard deviations
_MIN_REDUNDANCY = 5  # degrees of freedom needed to estimate a standard deviation
_FREE_BIAS, _FREE_DRIFT = 1e-9, 1e-3  # weak damping that selects the minimum-norm solution
_FIXED = 1e12  # damping that holds a parameter at zero
# above this, a crossover alone determines a parameter and cannot be cross-validated
_MAX_LEVERAGE = 0.99


@dataclass(frozen=True, kw_only=True)
class LevellingOptions:
    """The parameters that levelling estimates, and how.

    Attributes
    ----------
    by_flight : bool
        Estimate a bias per flight instead of per line.
    drift : bool
        Also estimate a linear drift.
    damped : bool
        Regularize the corrections with prior variances estimated from the crossovers.
    robust : bool
        Detect outliers with Huber's weights, and exclude them.
    spread : bool
        Also split each residual between its two lines, and interpolate between the crossovers.
    fixed : tuple of int
        Lines that are held fixed. With `by_flight`, their whole flights are.
    """

    by_flight: bool = False
    drift: bool = False
    damped: bool = True
    robust: bool = True
    spread: bool = False
    fixed: tuple[int, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Levelling:
    """The result of levelling n rows in k lines or flights with m crossovers.

    All values are in the unit of the survey's values.

    Attributes
    ----------
    correction : ndarray, shape (n,)
        To be added to each row.
    residual, cross_validated : ndarray, shape (m,)
        The crossover differences after levelling, and their leave-one-out counterparts.
    used, outlier : ndarray of bool, shape (m,)
    factor : ndarray, shape (m,)
        The small-sample factor of each residual.
    bias, drift : ndarray, shape (k,)
        The drift is the total change from start to end.
    subnet : ndarray of int, shape (k,)
        The connected subnetwork, or -1 for a line or flight that was not levelled.
    """

    correction: Array
    residual: Array
    cross_validated: Array
    used: Array
    outlier: Array
    factor: Array
    bias: Array
    drift: Array
    subnet: Array


def small_sample_factor(count: Array) -> Array:
    """Return the factor by which the residuals of a line with `count` crossovers are too small."""
    count = np.maximum(count, 2)
    return np.asarray(
        np.sqrt((count - 1) / 2) * np.exp(gammaln((count - 1) / 2) - gammaln(count / 2))
    )


def _drift_coordinate(survey: Survey, group: Array, count: int) -> Array:
    """Return each row's position in its group from -1/2 to 1/2, by time, distance or row number."""
    coordinate = survey.time
    if np.isnan(coordinate[survey.order]).any():
        coordinate = survey.along if group is survey.line else np.arange(len(group), dtype=float)
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(low, group[survey.order], coordinate[survey.order])
    np.maximum.at(high, group[survey.order], coordinate[survey.order])
    low, high = np.nan_to_num(low, posinf=0.0), np.nan_to_num(high, neginf=0.0)
    return np.nan_to_num(
        np.clip((coordinate - low[group]) / np.maximum(high - low, 1e-9)[group], 0, 1) - 0.5
    )


def _drop_underdetermined(
    groups: Array, used: Array, count: int, minimum: Array
) -> tuple[Array, Array]:
    """Drop groups with too few crossovers. Return the remaining crossovers and counts per group."""
    while True:
        counts = np.bincount(groups[:, used].ravel(), minlength=count)
        remaining = used & (counts[groups] >= minimum[groups]).all(axis=0)
        if remaining.sum() == used.sum():
            return used, counts
        used = remaining


def _distribute_residuals(
    survey: Survey, crossovers: Crossovers, residual: Array, used: Array, fixed: tuple[int, ...]
) -> Array:
    """Split each residual between its free lines, and interpolate between their crossovers."""
    line = survey.line[crossovers.rows[:, used, 0]]
    along = crossovers.interpolate(survey.along)[:, used].ravel()
    free = ~np.isin(line, fixed)
    share = (residual[used] * [[1], [-1]] * free / np.maximum(free.sum(axis=0), 1)).ravel()
    line = line.ravel()
    order, spread = np.lexsort((along, line)), np.zeros(len(survey.line))
    for part in np.split(order, np.flatnonzero(np.diff(line[order])) + 1) if len(order) else ():
        rows = survey.rows_of(line[part[0]])
        spread[rows] = np.interp(survey.along[rows], along[part], share[part])
    return spread


def _design_matrix(
    crossovers: Crossovers, groups: Array, drift_coordinate: Array, count: int
) -> csr_array:
    """Return the design matrix, with a column for each group's bias and then for each drift."""
    entries = np.array(
        [np.ones_like(crossovers.fraction), crossovers.interpolate(drift_coordinate)]
    ) * [[-1.0], [1.0]]
    rows = np.broadcast_to(np.arange(len(crossovers)), entries.shape)
    columns = groups + count * np.arange(2)[:, None, None]
    return csr_array(
        (entries.ravel(), (rows.ravel(), columns.ravel())), (len(crossovers), 2 * count)
    )


def _normal_matrix(design: csr_array, weight: Array, damping: Array) -> scipy.sparse.csc_array:
    weighted = design.T.multiply(weight[None]) @ design
    return scipy.sparse.csc_array(weighted + scipy.sparse.diags_array(damping))


def _solve(design: csr_array, difference: Array, weight: Array, damping: Array) -> Array:
    return np.atleast_1d(
        spsolve(_normal_matrix(design, weight, damping), design.T @ (weight * difference))
    )


def _outliers(
    design: csr_array, difference: Array, used: Array, damping: Array, redundancy: int
) -> Array:
    """Detect outliers by iteratively reweighted least squares with Huber's weights."""
    unknowns = _solve(design, difference, used * 1.0, damping)
    for _ in range(12):
        residual = difference - design @ unknowns
        sd = max(float(robust_sd(residual[used])) * np.sqrt(used.sum() / redundancy), 1e-3)
        if np.abs(residual[used]).max() < _INLIER_THRESHOLD * sd:
            break
        huber = np.minimum(1.0, _HUBER_THRESHOLD * sd / np.maximum(np.abs(residual), 1e-300))
        before, unknowns = unknowns, _solve(design, difference, used * huber, damping)
        if np.abs(unknowns - before).max() < 0.02 * sd:
            break
    return np.asarray(used & (np.abs(difference - design @ unknowns) > _OUTLIER_THRESHOLD * sd))


def _error_ratios(
    survey: Survey, crossovers: Crossovers, design: csr_array, used: Array, drift: bool
) -> tuple[float, float]:
    """Estimate the standard deviations of bias and drift relative to that of the noise."""
    rows = np.flatnonzero(used)[central_subset(crossovers.interpolate(survey.point)[0, used])]
    line, count = survey.line[crossovers.rows[:, rows, 0]], design.shape[1] // 2
    median_length = np.median(survey.lengths[np.unique(line)])
    biases, drifts = (
        part[:, np.unique(part.indices)].toarray()
        for part in (design[rows, :count], design[rows, count:])
    )
    along = crossovers.interpolate(survey.along)[:, rows] / median_length
    difference = crossovers.difference(survey.value)[rows]
    return error_ratios(difference, biases, drifts if drift else None, line, along)


def _leave_one_out(design: csr_array, residual: Array, used: Array, damping: Array) -> Array:
    """Return the leave-one-out residuals, computed from the leverages."""
    inverse = np.linalg.inv(_normal_matrix(design, used * 1.0, damping).toarray())
    parts = (design[start : start + 2000] for start in range(0, len(used), 2000))
    leverage = np.concatenate([part.multiply(part @ inverse).sum(axis=1) for part in parts])
    return np.asarray(residual / np.where(used & (leverage < _MAX_LEVERAGE), 1 - leverage, np.nan))


def level(survey: Survey, crossovers: Crossovers, options: LevellingOptions) -> Levelling:
    """Estimate a bias for each line or flight by least squares on the crossover differences.

    Parameters
    ----------
    survey : Survey
    crossovers : Crossovers
    options : LevellingOptions

    Returns
    -------
    Levelling
        In the unit of the survey's values. The biases of each connected subnetwork sum to zero,
        unless it contains a fixed line.

    References
    ----------
    Johann (2023), *Magnetic Calibration and GNSS Processing in Strapdown Dynamic Gravimetry*,
    section 5.5.1.
    """
    group = survey.flight if options.by_flight else survey.line
    count = len(survey.flight_names if options.by_flight else survey.line_names)
    if not len(crossovers):
        empty, empty_mask = np.empty(0), np.empty(0, bool)
        return Levelling(
            correction=np.zeros(len(group)),
            residual=empty,
            cross_validated=empty,
            used=empty_mask,
            outlier=empty_mask,
            factor=empty,
            bias=np.zeros(count),
            drift=np.zeros(count),
            subnet=np.full(count, -1),
        )
    groups, difference = group[crossovers.rows[..., 0]], crossovers.difference(survey.value)
    drift_coordinate, parameters = _drift_coordinate(survey, group, count), 1 + options.drift
    design = _design_matrix(crossovers, groups, drift_coordinate, count)
    fixed = np.isin(np.arange(count), group[np.isin(survey.line, options.fixed)])
    damping = np.repeat([_FREE_BIAS, _FREE_DRIFT if options.drift else _FIXED], count)

    # A crossover within one group carries no information on its bias.
    informative = (groups[0] != groups[1]) | options.drift
    minimum = np.where(fixed, 1, parameters + 1)
    used, counts = _drop_underdetermined(groups, informative, count, minimum)
    redundancy = used.sum() - parameters * np.count_nonzero(counts)
    outlier = np.zeros(len(crossovers), bool)
    if options.robust and redundancy >= _MIN_REDUNDANCY:
        outlier = _outliers(design, difference, used, damping, redundancy)
        used, counts = _drop_underdetermined(groups, used & ~outlier, count, minimum)
    if options.damped and (informative := informative & ~outlier).any():
        # A damped solution needs no minimum number of crossovers. The damping is estimated from
        # the crossovers that passed the outlier test.
        ratios = _error_ratios(
            survey, crossovers, design, used if used.any() else informative, options.drift
        )
        damping = np.maximum(damping, np.repeat(2 / (np.square(ratios) + 2 / _FIXED), count))
        used, counts = _drop_underdetermined(groups, informative, count, np.ones(count))

    links = scipy.sparse.coo_array((np.ones(used.sum()), groups[:, used]), (count, count))
    labels, subnet = connected_components(links, directed=False)[1], np.full(count, -1)
    subnet[counts > 0] = np.unique(labels[counts > 0], return_inverse=True)[1]
    # An undamped common shift ties the free groups of a subnetwork to its fixed ones.
    shifts = (labels[:, None] == np.unique(labels[fixed])) & ~fixed[:, None]
    design = csr_array(scipy.sparse.hstack([design, design[:, :count] @ csr_array(shifts * 1.0)]))
    damping = np.append(
        np.where(np.tile(fixed, 2), _FIXED, damping), [_FREE_BIAS] * shifts.shape[1]
    )
    unknowns = _solve(design, difference, used * 1.0, damping) * (damping < _FIXED)
    bias, slope, shift = np.split(unknowns, [count, 2 * count])
    bias += shifts @ shift
    bias -= (np.bincount(labels, bias) / np.bincount(labels))[labels] * ~np.isin(
        labels, labels[fixed]
    )

    correction = np.where(group >= 0, -bias[group] - slope[group] * drift_coordinate, 0.0)
    residual = difference + crossovers.difference(correction)
    if options.spread:
        correction += _distribute_residuals(survey, crossovers, residual, used, options.fixed)
    cross_validated = (
        _leave_one_out(design, residual, used, damping) if used.any() else residual * np.nan
    )
    return Levelling(
        correction=correction,
        residual=residual,
        cross_validated=np.where((counts > ~fixed)[groups].all(axis=0), cross_validated, np.nan),
        used=used,
        outlier=outlier,
        factor=small_sample_factor(counts - options.drift)[groups].mean(axis=0),
        bias=bias,
        drift=slope,
        subnet=subnet,
    )
