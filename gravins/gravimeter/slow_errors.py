"""Decide from a job's keys which long-period errors to correct, and warn of those that remain.

Each function takes decimated raw gravity, and returns the remaining errors on its grid in m/s^2.
"""

import numpy as np

from gravins.job.keys import Gravimeter
from gravins.notes import Notes
from gravity.gravimeter.slow_errors import (
    ErrorGrid,
    check_off_level,
    eotvos_errors,
    fit_cross_coupling,
)
from gravity.gravimeter.tilt import fit_pendulum
from models.errors import InputError
from models.types import Array
from models.units import MGAL


def _pendulum(grid: ErrorGrid, raw: Array, advice: str, notes: Notes) -> list[Array]:
    """Return the off-level error of a pendulum model, if that fits the readings."""
    if not (fit := fit_pendulum(grid.store, grid.time, raw)):
        return []
    period, error = fit
    if peak := grid.peak_on_lines(error):
        notes.add(
            f"the platform tilts like a pendulum of {period:.0f} s. That off-level error reaches "
            f"{peak / MGAL:.1f} mGal on the lines, and is included in the standard deviations; "
            f"{advice}"
        )
    return [error]


def off_level(
    grid: ErrorGrid, raw: Array, correction: Array | None, keys: Gravimeter, notes: Notes
) -> tuple[bool, list[Array]]:
    """Return whether to apply the off-level `correction`, and the errors that remain."""
    if correction is None:
        return False, _pendulum(grid, raw, "long_mgal and cross_mgal would correct it", notes)
    test, requested = check_off_level(raw, correction), keys.off_level
    residual = (test.coefficient - 1) * correction
    if requested and test.contradicted and (peak := grid.peak_on_lines(residual)):
        notes.add(
            f"the readings show {test.coefficient:.2f} times the off-level correction, which "
            f"leaves up to {peak / MGAL:.1f} mGal on the lines: check gravimeter.horizontal_scale "
            "and the positions"
        )
    if requested or (requested is None and test.confirmed):
        if requested is None and (peak := grid.peak_on_lines(correction)):
            notes.add(
                f"an off-level error of up to {peak / MGAL:.1f} mGal on the lines was corrected"
            )
        return True, [test.residual_fraction * correction]
    if test.contradicted:
        advice = "check gravimeter.horizontal_scale, so that it can be corrected"
        return False, _pendulum(grid, raw, advice, notes)
    if peak := grid.peak_on_lines(correction):
        notes.add(
            f"the horizontal accelerometers show an off-level error of up to {peak / MGAL:.1f} "
            "mGal on the lines. It is included in the standard deviations; "
            "gravimeter.off_level = true corrects it"
        )
    return False, [correction]


def cross_coupling(
    grid: ErrorGrid, raw: Array, monitors: list[Array], keys: Gravimeter, notes: Notes
) -> list[Array]:
    """Return the uncertainty of a requested regression, and any cross-coupling that remains."""
    error, sd = fit_cross_coupling(raw, monitors)
    errors = [sd] if sd is not None and keys.cross_coupling == "regress" else []
    if error is None:
        return errors
    if peak := grid.peak_on_lines(error):
        advice = "" if errors else '; gravimeter.cross_coupling = "regress" fits it'
        notes.add(
            f"cross-coupling of up to {peak / MGAL:.1f} mGal on the lines remains in the "
            f"readings, and is included in the standard deviations{advice}"
        )
    return [*errors, error]


def eotvos(
    grid: ErrorGrid, raw: Array, timing_sd: float, track_name: str, keys: Gravimeter, notes: Notes
) -> tuple[dict[str, float], list[Array]]:
    """Reject a track that the readings contradict. Return summary values, and the errors."""
    errors = eotvos_errors(grid, raw, timing_sd, check=keys.check_track)
    steps = errors.steps
    contradiction = f"{track_name}: the readings' Eotvos steps contradict this track"
    if steps.mistake:
        raise InputError(f"{contradiction}, and fit if {steps.mistake}")
    if np.isnan(steps.ratio):
        return {}, [errors.timing]
    if errors.contradicted:
        raise InputError(
            f"{contradiction}: at its changes of course and speed they step by {steps.ratio:.2f} "
            "times the predicted amount, and no clock offset explains that. Check the coordinates' "
            "order and units, the dates, gravimeter.scale, and that the readings are not yet "
            "corrected"
        )
    figures = {"eotvos_step_ratio": steps.ratio, "sd_eotvos_step_ratio": steps.sd}
    if errors.scale is None:
        return figures, [errors.timing]
    notes.add(
        f"the readings' Eotvos steps are {steps.ratio:.2f} times the track's. The difference is "
        "included in the standard deviations; check gravimeter.scale and the coordinates"
    )
    return figures, [errors.timing, errors.scale]
