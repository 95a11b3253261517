"""Check a gravimeter's clock against the heave and the Eötvös steps, and fit its reading."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gravins.job import keys as job_keys
from gravins.notes import Notes
from gravins.read.gravimeters.repair import check_overlap
from gravity.gravimeter.eotvos_steps import Lag, find_lag
from gravity.gravimeter.meter import triangle_means
from gravity.gravimeter.reading import ReadingFit, fit_reading, heave_lag, size_ratio
from gravity.gravimeter.slow_series import grid_over, slow
from models.errors import InputError
from models.series import typical_interval
from models.types import Array

_LEAST_LAG = 0.1  # s; a correlation's peak is not placed more finely
_HARMLESS_LAG = 2.0  # s; without heights, less moves gravity only in turns
_CERTAIN, _BETTER = 5.0, 4.0  # the sigmas and the gain by which Eötvös steps overrule the job
_WELL_TIMED = 0.01  # s; a larger sigma of the time offset lets vertical acceleration through
_WRONG_SIZE = 2.0  # readings and heights that differ by this factor have a wrong unit or sign


def _lag(
    time: Array, terms: Mapping[str, Array], epochs: Array, upward: Array, heave: Array | None
) -> Lag | None:
    """Return what `time` lacks: by the heave if that tells it, and else by the Eötvös steps."""
    interval, fast = typical_interval(epochs), terms.get("k_factor", terms["reading"])

    def by_heave(start: float) -> Lag | None:
        if heave is None:
            return None
        lag = heave_lag(triangle_means(epochs, time + start, fast), heave, interval)
        return None if lag is None else Lag(start + lag, interval / 20, np.inf)

    if found := by_heave(0.0):
        return found
    own, grid = grid_over(time), grid_over(epochs)
    found = find_lag(own, slow(own, time, terms["reading"]), grid, slow(grid, epochs, upward))
    return found and (by_heave(found.value) or found)


def timed_reading(
    keys: job_keys.Gravimeter,
    time: Array,
    terms: Mapping[str, Array],
    epochs: Array,
    upward: Array,
    heave: Array | None,
    period: float,
    notes: Notes,
) -> tuple[ReadingFit, float]:
    """Return the reading at the epochs on the right clock, and by how many seconds that may err.

    Parameters
    ----------
    keys : Gravimeter
    time, terms
        As for `fit_reading`.
    epochs, upward : ndarray, shape (n,)
        The force that the meter's track needs, at the heights that are in use.
    heave : ndarray, shape (n,), or None
        The same at any heights that show the heave. It is `upward` itself if those are in use.
    period : float
        The filter length in s.
    notes : Notes
    """
    given, in_use = {}, heave is upward
    if "k_factor" in terms and keys.k_factor != "estimate":
        given["k_factor"] = keys.k_factor
        summed = {"reading": terms["reading"] + keys.k_factor * terms["k_factor"]}
    elif "k_factor" in terms and heave is None:
        raise InputError("gravimeter.k_factor: cannot be estimated without heights: give it")
    else:
        summed = dict(terms)
    estimate = keys.time_offset_s == "estimate"
    offset = 0.0 if isinstance(keys.time_offset_s, str) else keys.time_offset_s
    lag = _lag(time + offset, summed, epochs, upward, heave)
    least = max(typical_interval(epochs) / 4, _LEAST_LAG) if in_use else _HARMLESS_LAG
    if (
        lag
        and not estimate
        and lag.gain > _BETTER
        and abs(lag.value) > max(least, _CERTAIN * lag.sd)
    ):
        notes.add(
            f"the gravimeter's stamps seem to lack {lag.value:+.2f} s. That was corrected: check "
            'time_system and rc_time_constants_s, or set gravimeter.time_offset_s = "estimate"'
        )
        estimate = True
    offset += lag.value if lag and estimate else 0.0
    check_overlap(keys.paths[0], time + offset, epochs)
    if not (estimate and in_use):
        given["time_offset_s"] = offset
    against = heave if heave is not None and "k_factor" in summed else upward
    fit = fit_reading(time, terms, given, epochs, against, period, offset)
    if estimate and not in_use and lag:
        fit = replace(fit, values=fit.values | {"sd_time_offset_s": lag.sd})
    elif estimate and not in_use:
        notes.add("neither heave nor manoeuvres tell the gravimeter's time offset: 0 was taken")
    elif (sd := fit.values.get("sd_time_offset_s", 0.0)) > _WELL_TIMED:
        notes.add(f"the motion tells the gravimeter's time offset to {sd:.3f} s only")
    ratio = size_ratio(fit.force, upward, typical_interval(epochs)) if in_use else 1.0
    if not 1 / _WRONG_SIZE < ratio < _WRONG_SIZE:
        raise InputError(
            f"{keys.paths[0]}: the heights show {ratio:.3g} times the vertical acceleration that "
            "the readings do: check that these are upward and in mGal, gravimeter.scale, and that "
            "heights are in metres"
        )
    unmended = np.hypot(lag.value, lag.sd) if lag and not estimate else 0.0
    return fit, fit.values.get("sd_time_offset_s", unmended)
