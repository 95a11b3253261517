"""Level lines or flights by their crossovers (Johann 2023, section 5.5.1; NRL Report 9049)."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve
from scipy.special import gammaln

from gravity.survey.crossings import Crossovers
from gravity.survey.line_errors import error_ratios, sample_of
from gravity.survey.lines import Survey
from models.series import robust_sd
from models.types import Array

_OUTLIER = 4.0  # robust sigmas, which noise hardly reaches
_CLEAN = 2.5  # robust sigmas; if all residuals lie within, none needs a lower weight
_HUBER = 1.3  # robust sigmas, beyond which Huber's weight falls
_FEWEST_SPARE = 5  # crossings beyond the unknowns; fewer tell no sigma
_FREE_BIAS, _FREE_DRIFT = 1e-9, 1e-3  # damping that only picks the smallest among equal fits
_HELD = 1e12  # damping that leaves no correction
_DECIDES = 0.99  # a crossing with more leverage is all that fixes a correction


@dataclass(frozen=True, kw_only=True)
class Adjustment:
    """What levelling fits.

    Attributes
    ----------
    by_flight : bool
        Fit flights instead of lines.
    drift : bool
        Fit a steady drift to each as well.
    damped : bool
        Shrink the corrections by how far the crossovers show them to be real.
    robust : bool
        Find outliers with Huber's weights, and leave them out.
    spread : bool
        Also share every residual between its lines, and interpolate between the crossings.
    held : tuple of int
        Lines that stay as they are, each with its flight if flights are fitted.
    """

    by_flight: bool = False
    drift: bool = False
    damped: bool = True
    robust: bool = True
    spread: bool = False
    held: tuple[int, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Levelling:
    """`correction` is to be added to each row of the survey.

    Per crossing: its `residual`, the same when it is `left_out` of the fit, whether it was `used`
    or is an `outlier`, and its small-sample `factor`. Per line or flight: `bias`, `drift` from
    start to end, and `subnet` (-1 if not levelled).
    """

    correction: Array
    residual: Array
    left_out: Array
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


def _supported(groups: Array, used: Array, count: int, least: Array) -> tuple[Array, Array]:
    """Keep dropping groups with too few crossings. Return the crossings left, and counts."""
    while True:
        counts = np.bincount(groups[:, used].ravel(), minlength=count)
        still = used & (counts[groups] >= least[groups]).all(axis=0)
        if still.sum() == used.sum():
            return used, counts
        used = still


def _spread(
    survey: Survey, found: Crossovers, residual: Array, used: Array, held: tuple[int, ...]
) -> Array:
    """Share every residual between its free lines, and interpolate between their crossings."""
    line, along = survey.line[found.rows[:, used, 0]], found.at(survey.along)[:, used].ravel()
    free = ~np.isin(line, held)
    share = (residual[used] * [[1], [-1]] * free / np.maximum(free.sum(axis=0), 1)).ravel()
    line = line.ravel()
    order, spread = np.lexsort((along, line)), np.zeros(len(survey.line))
    for part in np.split(order, np.flatnonzero(np.diff(line[order])) + 1) if len(order) else ():
        rows = survey.rows_of(line[part[0]])
        spread[rows] = np.interp(survey.along[rows], along[part], share[part])
    return spread


def _design(found: Crossovers, groups: Array, progress: Array, count: int) -> csr_array:
    """Return what each group's bias, and then each one's drift, adds to the differences."""
    cells = np.array([np.ones_like(found.fraction), found.at(progress)]) * [[-1.0], [1.0]]
    rows = np.broadcast_to(np.arange(len(found)), cells.shape)
    columns = groups + count * np.arange(2)[:, None, None]
    return csr_array((cells.ravel(), (rows.ravel(), columns.ravel())), (len(found), 2 * count))


def _normal(design: csr_array, weight: Array, damping: Array) -> scipy.sparse.csc_array:
    weighted = design.T.multiply(weight[None]) @ design
    return scipy.sparse.csc_array(weighted + scipy.sparse.diags_array(damping))


def _solve(design: csr_array, misfit: Array, weight: Array, damping: Array) -> Array:
    return np.atleast_1d(spsolve(_normal(design, weight, damping), design.T @ (weight * misfit)))


def _outliers(design: csr_array, misfit: Array, used: Array, damping: Array, spare: int) -> Array:
    """Find them with Huber's weights, so that least squares can go without them."""
    unknowns = _solve(design, misfit, used * 1.0, damping)
    for _ in range(12):
        residual = misfit - design @ unknowns
        sd = max(float(robust_sd(residual[used])) * np.sqrt(used.sum() / spare), 1e-3)
        if np.abs(residual[used]).max() < _CLEAN * sd:
            break
        huber = np.minimum(1.0, _HUBER * sd / np.maximum(np.abs(residual), 1e-300))
        before, unknowns = unknowns, _solve(design, misfit, used * huber, damping)
        if np.abs(unknowns - before).max() < 0.02 * sd:
            break
    return np.asarray(used & (np.abs(misfit - design @ unknowns) > _OUTLIER * sd))


def _ratios(
    survey: Survey, found: Crossovers, design: csr_array, used: Array, drift: bool
) -> tuple[float, float]:
    rows = np.flatnonzero(used)[sample_of(found.at(survey.point)[0, used])]
    line, count = survey.line[found.rows[:, rows, 0]], design.shape[1] // 2
    usual = np.median(survey.lengths[np.unique(line)])
    biases, drifts = (
        part[:, np.unique(part.indices)].toarray()
        for part in (design[rows, :count], design[rows, count:])
    )
    along, misfit = found.at(survey.along)[:, rows] / usual, found.difference(survey.value)[rows]
    return error_ratios(misfit, biases, drifts if drift else None, line, along)


def _left_out(design: csr_array, residual: Array, used: Array, damping: Array) -> Array:
    """Return the residual that each crossing has when the others level without it."""
    inverse = np.linalg.inv(_normal(design, used * 1.0, damping).toarray())
    parts = (design[start : start + 2000] for start in range(0, len(used), 2000))
    leverage = np.concatenate([part.multiply(part @ inverse).sum(axis=1) for part in parts])
    return np.asarray(residual / np.where(used & (leverage < _DECIDES), 1 - leverage, np.nan))


def level(survey: Survey, found: Crossovers, wanted: Adjustment) -> Levelling:
    """Fit a bias to each line or flight, by least squares on the crossovers' differences.

    Parameters
    ----------
    survey : Survey
    found : Crossovers
    wanted : Adjustment

    Returns
    -------
    Levelling
        In the unit of the survey's values. The biases of each connected subnet sum to zero, unless
        it has a line that is held.

    References
    ----------
    Johann (2023), *Magnetic Calibration and GNSS Processing in Strapdown Dynamic Gravimetry*,
    section 5.5.1.
    """
    group = survey.flight if wanted.by_flight else survey.line
    count = len(survey.flight_names if wanted.by_flight else survey.line_names)
    if not len(found):
        none, nothing = np.empty(0), np.empty(0, bool)
        return Levelling(
            correction=np.zeros(len(group)),
            residual=none,
            left_out=none,
            used=nothing,
            outlier=nothing,
            factor=none,
            bias=np.zeros(count),
            drift=np.zeros(count),
            subnet=np.full(count, -1),
        )
    groups, misfit = group[found.rows[..., 0]], found.difference(survey.value)
    progress, terms = _progress(survey, group, count), 1 + wanted.drift
    design = _design(found, groups, progress, count)
    held = np.isin(np.arange(count), group[np.isin(survey.line, wanted.held)])
    damping = np.repeat([_FREE_BIAS, _FREE_DRIFT if wanted.drift else _HELD], count)

    # A crossing within one group says nothing of its bias.
    telling, least = (groups[0] != groups[1]) | wanted.drift, np.where(held, 1, terms + 1)
    used, counts = _supported(groups, telling, count, least)
    spare, outlier = used.sum() - terms * np.count_nonzero(counts), np.zeros(len(found), bool)
    if wanted.robust and spare >= _FEWEST_SPARE:
        outlier = _outliers(design, misfit, used, damping, spare)
        used, counts = _supported(groups, used & ~outlier, count, least)
    if wanted.damped and (telling := telling & ~outlier).any():
        # Damping needs no least number of crossings. Its size comes from those that were checked.
        ratios = _ratios(survey, found, design, used if used.any() else telling, wanted.drift)
        damping = np.maximum(damping, np.repeat(2 / (np.square(ratios) + 2 / _HELD), count))
        used, counts = _supported(groups, telling, count, np.ones(count))

    links = scipy.sparse.coo_array((np.ones(used.sum()), groups[:, used]), (count, count))
    labels, subnet = connected_components(links, directed=False)[1], np.full(count, -1)
    subnet[counts > 0] = np.unique(labels[counts > 0], return_inverse=True)[1]
    # The free groups of a subnet move onto its held ones together, by a shift that is not damped.
    shifts = (labels[:, None] == np.unique(labels[held])) & ~held[:, None]
    design = csr_array(scipy.sparse.hstack([design, design[:, :count] @ csr_array(shifts * 1.0)]))
    damping = np.append(np.where(np.tile(held, 2), _HELD, damping), [_FREE_BIAS] * shifts.shape[1])
    unknowns = _solve(design, misfit, used * 1.0, damping) * (damping < _HELD)
    bias, slope, shift = np.split(unknowns, [count, 2 * count])
    bias += shifts @ shift
    bias -= (np.bincount(labels, bias) / np.bincount(labels))[labels] * ~np.isin(
        labels, labels[held]
    )

    correction = np.where(group >= 0, -bias[group] - slope[group] * progress, 0.0)
    residual = misfit + found.difference(correction)
    if wanted.spread:
        correction += _spread(survey, found, residual, used, wanted.held)
    left_out = _left_out(design, residual, used, damping) if used.any() else residual * np.nan
    return Levelling(
        correction=correction,
        residual=residual,
        left_out=np.where((counts > ~held)[groups].all(axis=0), left_out, np.nan),
        used=used,
        outlier=outlier,
        factor=small_sample_factor(counts - wanted.drift)[groups].mean(axis=0),
        bias=bias,
        drift=slope,
        subnet=subnet,
    )
