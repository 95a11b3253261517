"""What a gravity method is given and returns, and how methods are found."""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import entry_points
from typing import Any, Literal

import numpy as np

from gravity.low_pass import LowPass
from ins.store import Quantity, StateStore
from models.errors import InputError
from models.types import Array

ENTRY_POINT_GROUP = "gravins.methods"


@dataclass(frozen=True, kw_only=True)
class GravityOptions:
    """The choices of a job's ``[gravity]`` table, as every method gets them.

    Attributes
    ----------
    low_pass : LowPass
        The job's filter.
    differentiator : {"difference", "central", "cubic-midpoint", "cubic"}
        The formula by which the direct methods differentiate positions.
    acceleration : {"positions", "phase"}
        Whether their kinematic acceleration comes from the fixes or from the carrier phase.

    References
    ----------
    Johann (2023), *Magnetic Calibration and GNSS Processing in Strapdown Dynamic Gravimetry*,
    equations 4.1 to 4.4 for the differentiators.
    """

    low_pass: LowPass
    differentiator: str = "difference"
    acceleration: str = "positions"


@dataclass(frozen=True, kw_only=True)
class GravityEstimate:
    """A method's result at the store's n epochs. NaN marks what it cannot tell.

    Attributes
    ----------
    down : ndarray, shape (n,)
        The down component of the gravity disturbance in m/s^2: gravity less normal gravity, free of
        the tide, and positive where gravity is stronger.
    sd : ndarray, shape (n,)
        Its standard deviation in m/s^2.
    horizontal : Quantity, optional
        North and east in m/s^2, with `value` and `sd` of shape (n, 2).
    response : callable, optional
        From an array of frequencies in Hz to the method's gain at each. It gives the stated
        resolution, and comparisons match resolutions by it.
    figures : mapping of str to object, optional
        Numbers for summary.json, each with its unit in its name.
    warnings : tuple of str, optional
        Texts for the user.
    """

    down: Array
    sd: Array
    horizontal: Quantity | None = None
    response: Callable[[Array], Array] | None = None
    figures: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


Method = Callable[[StateStore, GravityOptions], GravityEstimate]
Need = Literal["imu", "gravimeter", "gravity_states", "attitude"]


def needs(*what: Need) -> Callable[[Method], Method]:
    """Return a decorator that says what a method needs, so that a job is checked before it runs.

    Parameters
    ----------
    *what : {"imu", "gravimeter", "gravity_states", "attitude"}
        The first two are tables of the job, and the others parts of the filter's solution. A method
        that needs "attitude" gets the filter that ``gravity.direct_filter`` chooses.
    """

    def mark(method: Method) -> Method:
        vars(method)["needs"] = what
        return method

    return mark


def needed_by(*names: str) -> set[Need]:
    """Return all that the methods with these names say they need."""
    return {need for name in names for need in getattr(find_method(name), "needs", ())}


@cache
def find_method(name: str) -> Method:
    """Return the method that some installed package offers under `name`."""
    offered = entry_points(group=ENTRY_POINT_GROUP)
    if name not in offered.names:
        near = difflib.get_close_matches(name, offered.names, 1)
        hint = f"did you mean {near[0]!r}? " if near else ""
        raise InputError(f"no method {name!r}: {hint}Installed: {', '.join(sorted(offered.names))}")
    method: Method = offered[name].load()
    return method


def run_method(name: str, store: StateStore, options: GravityOptions) -> GravityEstimate:
    """Run the method called `name`, and check that it gave a value for each epoch."""
    estimate = find_method(name)(store, options)
    if not np.shape(estimate.down) == np.shape(estimate.sd) == store.time.shape:
        raise ValueError(f"method {name!r} must return one value and one sd for each epoch")
    return estimate
