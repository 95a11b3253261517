"""The arguments and the result of a gravity method, and the discovery of installed methods."""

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
    """The settings of a job's ``[gravity]`` table that are passed to every method.

    Attributes
    ----------
    low_pass : LowPass
        The job's filter. ``low_pass.period`` is its -6 dB period in s.
        ``low_pass.apply(time, values)`` filters values of shape (n,) or (n, k) at (n,) times in s,
        and ``low_pass.response(frequency)`` is its gain at frequencies in Hz.
    differentiator : {"difference", "central", "cubic-midpoint", "cubic"}
        The finite-difference formula with which the direct methods differentiate positions.
    acceleration : {"positions", "phase"}
        Whether their kinematic acceleration is computed from positions or from the carrier phase.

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
    """The result of a gravity method at the store's n epochs. Undetermined values are NaN.

    Attributes
    ----------
    down : ndarray, shape (n,)
        The down component of the gravity disturbance in m/s^2: gravity minus normal gravity,
        corrected for the tide, and positive where gravity is stronger.
    sd : ndarray, shape (n,)
        Its standard deviation in m/s^2.
    horizontal : Quantity, optional
        The north and east components in m/s^2, with `value` and `sd` of shape (n, 2).
    response : callable, optional
        Maps an array of frequencies in Hz to the method's gain at each. It defines the reported
        resolution, and is used to match resolutions when methods are compared.
    figures : mapping of str to object, optional
        Values for summary.json, each with its unit in its name.
    warnings : tuple of str, optional
        Messages for the user.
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
    """Declare what a method requires, so that a job can be checked before it runs.

    Parameters
    ----------
    *what : {"imu", "gravimeter", "gravity_states", "attitude"}
        The first two are tables of the job, and the others are parts of the navigation solution. A
        method that needs "attitude" gets the solution that ``gravity.direct_filter`` selects.

    Returns
    -------
    callable
        A decorator for the method.
    """

    def mark(method: Method) -> Method:
        vars(method)["needs"] = what
        return method

    return mark


def needed_by(*names: str) -> set[Need]:
    """Return the combined requirements of the methods with these names."""
    return {need for name in names for need in getattr(find_method(name), "needs", ())}


@cache
def find_method(name: str) -> Method:
    """Return the method that an installed package registers under `name`."""
    registered = entry_points(group=ENTRY_POINT_GROUP)
    if name not in registered.names:
        near = difflib.get_close_matches(name, registered.names, 1)
        hint = f"did you mean {near[0]!r}? " if near else ""
        installed = ", ".join(sorted(registered.names))
        raise InputError(f"no method {name!r}: {hint}Installed: {installed}")
    method: Method = registered[name].load()
    return method


def run_method(name: str, store: StateStore, options: GravityOptions) -> GravityEstimate:
    """Run the method called `name`, and check that it gave a value for each epoch."""
    estimate = find_method(name)(store, options)
    if not np.shape(estimate.down) == np.shape(estimate.sd) == store.time.shape:
        raise ValueError(f"method {name!r} must return one value and one sd for each epoch")
    return estimate
