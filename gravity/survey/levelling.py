"""Level lines or flights by their crossovers (Johann 2023, section 5.5.1; NRL Report 9049)."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve
from scipy.special import gammaln

from gravity.survey.crossings import Crossovers
from gravity.survey.lines import Survey
from models.series import robust_sd
from models.types import Array

_OUTLIER = 4.0  # robust sigmas, which noise hardly reaches
_CLEAN = 2.5  # robust sigmas; if all residuals lie within, none needs a lower weight
_HUBER = 1.3  # robust sigmas, beyond which Huber's weight falls
_FEWEST_SPARE = 5  # crossings beyond the unknowns; fewer tell no sigma
_DAMPING = (1e-9, 1e-3)  # of biases and drifts: among equal fits, the smallest corrections


@dataclass(frozen=True)
class Levelling:
    """`correction` is to be added to each row of the survey.

    Per crossing: its `residual`, whether it was `used` or is an `outlier`, and its small-sample
    `factor`. Per line or flight: `bias`, `drift` from start to end, and `subnet` (-1 if not
    levelled).
    """

    correction: Array
    residual: Array
    used: Array
    outlier: Array
    factor: Array
    bias: Array
    drift: Array
    subnet: Array


def small_sample_factor(count: Array) -> Array:
    """Return by how much levelling understates the residuals of a line with `count` crossings."""
    count = np.maximum(count, 2)
    return np.asarray(
        np.sqrt((count - 1) / 2) * np.exp(gammaln((count - 1) / 2) - gammaln(count / 2))
    )


def _progress(survey: Survey, group: Array, count: int) -> Array:
    """Return each row's place from -1/2 to 1/2 in its group: by time, or distance, or row."""
    clock = survey.time
    if np.isnan(clock[survey.order]).any():
        clock = survey.along if group is survey.line else np.arange(len(group), dtype=float)
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(low, group[survey.order], clock[survey.order])
    np.maximum.at(high, group[survey.order], clock[survey.order])
    low, high = np.nan_to_num(low, posinf=0.0), np.nan_to_num(high, neginf=0.0)
    return np.nan_to_num(
        np.clip((clock - low[group]) / np.maximum(high - low, 1e-9)[group], 0, 1) - 0.5
    )


def _supported(groups: Array, used: Array, count: int, least: int) -> tuple[Array, Array]:
    """Keep dropping groups with too few crossings. Return the crossings left, and counts."""
    while True:
        counts = np.bincount(groups[:, used].ravel(), minlength=count)
        still = used & (counts[groups] >= least).all(axis=0)
        if still.sum() == used.sum():
            return used, counts
        used = still


def _spread(survey: Survey, found: Crossovers, residual: Array, used: Array) -> Array:
    """Give each line half of every residual, and interpolate between its crossings."""
    line = survey.line[found.rows[:, used, 0]].ravel()
    along = found.at(survey.along)[:, used].ravel()
    share = np.concatenate([residual[used] / 2, -residual[used] / 2])
    order, spread = np.lexsort((along, line)), np.zeros(len(survey.line))
    for part in np.split(order, np.flatnonzero(np.diff(line[order])) + 1) if len(order) else ():
        rows = survey.rows_of(line[part[0]])
        spread[rows] = np.interp(survey.along[rows], along[part], share[part])
    return spread


def level(
    survey: Survey, found: Crossovers, *, by_flight: bool, drift: bool, robust: bool, spread: bool
) -> Levelling:
    """Fit a bias to each line or flight, by least squares on the crossovers' differences.

    Parameters
    ----------
    survey : Survey
    found : Crossovers
    by_flight : bool
        Fit flights instead of lines.
    drift : bool
        Fit a steady drift to each as well.
    robust : bool
        Find outliers with Huber's weights, and leave them out.
    spread : bool
        Also give each line half of every residual, interpolated between its crossings.

    Returns
    -------
    Levelling
        In the unit of the survey's values. The biases of each connected subnet sum to zero.

    References
    ----------
    Johann (2023), *Magnetic Calibration and GNSS Processing in Strapdown Dynamic Gravimetry*,
    section 5.5.1.
    """
    group = survey.flight if by_flight else survey.line
    count = len(survey.flight_names if by_flight else survey.line_names)
    groups = group[found.rows[..., 0]]
    misfit = found.difference(survey.value)
    progress = _progress(survey, group, count)
    terms = 1 + drift
    cells = np.array([np.ones_like(found.fraction), found.at(progress)])[:terms] * [[-1.0], [1.0]]
    rows = np.broadcast_to(np.arange(len(found)), cells.shape)
    columns = groups + count * np.arange(terms)[:, None, None]
    design = scipy.sparse.csr_array(
        (cells.ravel(), (rows.ravel(), columns.ravel())), (len(found), terms * count)
    )
    damping = scipy.sparse.diags_array(np.repeat(_DAMPING[:terms], count))

    def solve(weight: Array) -> Array:
        weighted = design.T @ scipy.sparse.diags_array(weight, shape=(len(found),) * 2)
        normal = scipy.sparse.csc_array(weighted @ design + damping)
        return np.atleast_1d(spsolve(normal, np.atleast_1d(weighted @ misfit)))

    # A crossing within one group says nothing of its bias.
    telling = (groups[0] != groups[1]) | drift
    used, counts = _supported(groups, telling, count, terms + 1)
    unknowns, outlier = solve(used.astype(float)), np.zeros(len(found), bool)
    spare = used.sum() - terms * np.count_nonzero(counts)
    if robust and spare >= _FEWEST_SPARE:
        # Huber's weights find the outliers, which plain least squares then goes without.
        for _ in range(12):
            residual = misfit - design @ unknowns
            sd = max(float(robust_sd(residual[used])) * np.sqrt(used.sum() / spare), 1e-3)
            if np.abs(residual[used]).max() < _CLEAN * sd:
                break
            huber = np.minimum(1.0, _HUBER * sd / np.maximum(np.abs(residual), 1e-300))
            before, unknowns = unknowns, solve(used * huber)
            if np.abs(unknowns - before).max() < 0.02 * sd:
                break
        outlier = used & (np.abs(misfit - design @ unknowns) > _OUTLIER * sd)
        used, counts = _supported(groups, used & ~outlier, count, terms + 1)
        unknowns = solve(used.astype(float))

    links = scipy.sparse.coo_array((np.ones(used.sum()), groups[:, used]), (count, count))
    labels, subnet = connected_components(links, directed=False)[1], np.full(count, -1)
    subnet[counts > 0] = np.unique(labels[counts > 0], return_inverse=True)[1]
    bias, slope = np.append(unknowns, np.zeros(count))[: 2 * count].reshape(2, count)
    bias = bias - (np.bincount(labels, bias) / np.bincount(labels))[labels]
    correction = np.where(group >= 0, -bias[group] - slope[group] * progress, 0.0)
    residual = misfit + found.difference(correction)
    if spread:
        correction += _spread(survey, found, residual, used)
    factor = small_sample_factor(counts - drift)[groups].mean(axis=0)
    return Levelling(correction, residual, used, outlier, factor, bias, slope, subnet)
