"""How much a measurement counts, given how far it lies from the prediction."""

from models.compiled import jitable
from models.generated import layout

OUTLIER = 16.27
"""The chi-square value with three degrees of freedom that one good measurement in 1000 exceeds."""

REJECTED = 50.0
"""Seven sigmas: up to here an outlier is down-weighted, which keeps a filter on a real change."""


@jitable
def weigh(kind: int, nis: float) -> float:
    """Return the weight by which the innovation's covariance is divided; 0 rejects it.

    A tie always counts. An assumed rest is right or wrong, so it is never down-weighted.
    """
    if nis <= OUTLIER or kind == layout.KIND_TIE:
        return 1.0
    if nis <= REJECTED and kind in (layout.KIND_POSITION, layout.KIND_VELOCITY):
        return OUTLIER / nis
    return 0.0
