"""Carrier-phase accelerations of a set of RINEX files."""

import numpy as np

from gnss.acceleration import PhaseAcceleration, PhaseOptions, phase_acceleration
from gnss.stations import base_signals
from gravins.read.gnss.rinex.files import RinexSet
from models.errors import InputError
from models.series import typical_interval
from models.types import Array
from models.units import DEGREE


def accelerations(files: RinexSet) -> PhaseAcceleration:
    """Compute the rover's kinematic acceleration with the options in ``gnss.phase``.

    Parameters
    ----------
    files : RinexSet
        Its notes receive the warnings.

    Returns
    -------
    PhaseAcceleration
        With ECEF accelerations in m/s^2, shape (n, 3).

    Raises
    ------
    InputError
        If the method lacks a base station or a product, or no epoch has enough satellites.
    """
    keys, stations, name = files.keys.phase, files.stations, files.rover_files[0].name
    method = keys.method or ("ppp", "dd", "pop")[min(len(stations), 2)]
    if method != "ppp" and not stations:
        raise InputError(f"{name}: the method {method} needs a base station")
    used = {"ppp": 0, "dd": 1, "pop": len(stations)}[method]
    if stations[used:]:
        files.notes.add(
            f"the method {method} does not use {', '.join(s[0].name for s in stations[used:])}; "
            "pop does"
        )
    if used:
        files.check_bases()
    options = PhaseOptions(
        ionosphere_free={"auto": None, "l1": False, "ionosphere-free": True}[keys.signal],
        weighting=keys.weighting,
        cutoff=keys.cutoff_deg * DEGREE,
        soft_elevation=keys.soft_elevation,
        soft_loss=keys.soft_loss_s,
    )
    products = files.products(precise_clocks=not used)
    rover = files.signals(files.rover_files)
    bases = [
        base_signals(station, files.keys.systems, files.channels) for station in stations[:used]
    ]
    solution = phase_acceleration(rover, bases, *products, options)
    if np.isnan(solution.acceleration[1:-1, 0]).all():
        raise InputError(
            f"{name}: no epoch has enough satellites with continuous phase for {method}"
        )
    _warn_of_gaps(files, solution, rover.time, has_base=bool(bases))
    return solution


def _warn_of_gaps(
    files: RinexSet, solution: PhaseAcceleration, time: Array, has_base: bool
) -> None:
    """Warn of those among the rover's epochs, `time`, that have no acceleration."""
    name = files.rover_files[0].name
    if (invalid := np.isnan(solution.acceleration[1:-1, 0])).any():
        files.notes.add(
            f"{name}: {invalid.sum()} epochs have too few satellites for an acceleration"
        )
    interval, rover_interval = typical_interval(solution.time), typical_interval(time)
    if interval > 1.5 * rover_interval:
        files.notes.add(
            f"{name}: the base has a lower rate, so there is an acceleration only every "
            f"{interval:g} s"
        )
    margin = interval - rover_interval / 2
    before, after = (np.searchsorted(solution.time, time + shift) for shift in (-margin, margin))
    if (uncovered := before == after).any() and has_base:
        files.notes.add(
            f"{name}: {uncovered.sum()} epochs have no base and no acceleration, "
            f"{files.describe_spans(uncovered)}"
        )
