"""Synchronise a job's gravimeter, and report what is wrong with its clock or its scale."""

from collections.abc import Mapping

from gravins.job import keys as job_keys
from gravins.notes import Notes
from gravins.read.gravimeters.repair import check_overlap
from gravity.gravimeter.clock import (
    PredictedForce,
    find_clock_offset,
    fit_synchronised,
    heave_ratio,
)
from gravity.gravimeter.reading import ReadingFit
from models.errors import InputError
from models.series import typical_interval
from models.types import Array

_MAX_OFFSET_SD = 0.01  # s; with a larger timing error, vertical acceleration leaks into gravity
_MAX_RATIO = 2.0  # readings and heights that differ by this factor have a wrong unit or sign


def synchronised_reading(
    keys: job_keys.Gravimeter,
    time: Array,
    terms: Mapping[str, Array],
    predicted: PredictedForce,
    period: float,
    notes: Notes,
) -> tuple[ReadingFit, float]:
    """Return the result of `fit_synchronised` for the job's time offset and K factor."""
    k_factor = None
    if "k_factor" in terms and keys.k_factor != "estimate":
        k_factor = keys.k_factor
    elif "k_factor" in terms and predicted.heave is None:
        raise InputError("gravimeter.k_factor: cannot be estimated without heights: give it")
    given = None if isinstance(keys.time_offset_s, str) else keys.time_offset_s
    offset = find_clock_offset(time, terms, predicted, given, k_factor)
    if given is not None and offset.estimated and offset.lag:
        notes.add(
            f"the gravimeter's time stamps needed a correction of {offset.lag.value:+.2f} s, which "
            "was applied: check time_system and rc_time_constants_s, or set "
            'gravimeter.time_offset_s = "estimate"'
        )
    check_overlap(keys.paths[0], time + offset.value, predicted.time)
    fit, timing_sd = fit_synchronised(time, terms, predicted, offset, k_factor, period)
    if not predicted.uses_heights:
        if offset.estimated and not offset.lag:
            notes.add(
                "neither heave nor manoeuvres determine the gravimeter's time offset: 0 was assumed"
            )
        return fit, timing_sd
    if (sd := fit.values.get("sd_time_offset_s", 0.0)) > _MAX_OFFSET_SD:
        notes.add(f"the motion determines the gravimeter's time offset only to {sd:.3f} s")
    ratio = heave_ratio(fit.force, predicted.upward, typical_interval(predicted.time))
    if not 1 / _MAX_RATIO < ratio < _MAX_RATIO:
        raise InputError(
            f"{keys.paths[0]}: the heights show {ratio:.3g} times the vertical acceleration that "
            "the readings do: check that these are upward and in mGal, gravimeter.scale, and that "
            "heights are in metres"
        )
    return fit, timing_sd
