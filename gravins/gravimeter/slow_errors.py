"""A platform meter's errors that look like gravity: correct them, or name them and size them.

Each is looked for in the changes of raw gravity, as a slow series on a grid.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gravins.job import keys as job_keys
from gravins.notes import Notes
from gravity.gravimeter.eotvos_steps import check_steps
from gravity.gravimeter.motion_terms import eotvos
from gravity.gravimeter.slow_series import STEP, grid_over, shares, slow
from gravity.gravimeter.tilt import fit_pendulum
from gravity.survey.quality import find_lines
from ins.store import StateStore
from models.errors import InputError
from models.series import moving_mean
from models.types import Array
from models.units import MGAL

_NOTICEABLE = 0.5 * MGAL  # on a line; a smaller error goes into the sigma without a warning
_AGREES = 0.3  # by how much a share may miss 1 for a cause that is real and in the right unit
_CERTAIN = 4.0  # sigmas
_LEAST_LEFT = 0.005  # of the off-level correction, as its accelerometers' scale errors leave it
_WRONG_SCALE = 0.05  # of the Eötvös steps; tilt and the field may mimic less


@dataclass(frozen=True)
class Inspection:
    """The track, the meter's keys, the filter length in s, and where warnings go."""

    store: StateStore
    keys: job_keys.Gravimeter
    period: float
    notes: Notes

    @cached_property
    def grid(self) -> Array:
        return grid_over(self.store.time)

    def slow(self, values: Array) -> Array:
        return slow(self.grid, self.store.time, values)

    @cached_property
    def _on_line(self) -> Array:
        line = find_lines(self.store, self.period)[0]
        return np.asarray(np.interp(self.grid, self.store.time, line > 0) == 1)

    def largest(self, error: Array) -> float:
        """Return the largest size of a slow error on the lines, if it is noticeable; or else 0."""
        size = np.abs(np.nan_to_num(error))
        if size.max() > _NOTICEABLE and (found := size[self._on_line].max(initial=0)) > _NOTICEABLE:
            return float(found)
        return 0.0

    def at_epochs(self, errors: list[Array]) -> Array:
        """Return the size of independent slow errors together, as the filter spreads them."""
        variance = np.zeros(len(self.grid))
        for error in errors:
            if (known := np.isfinite(error)).any():
                variance += np.interp(self.grid, self.grid[known], error[known] ** 2)
        half = round(self.period / 4 / STEP)
        spread = np.maximum(moving_mean(moving_mean(variance, half), half), 0.0)
        return np.interp(self.store.time, self.grid, np.sqrt(spread)).astype(np.float32)


def _pendulum(look: Inspection, raw: Array, advice: str) -> list[Array]:
    if not (found := fit_pendulum(look.store, look.grid, raw)):
        return []
    if size := look.largest(found[1]):
        look.notes.add(
            f"the platform tilts like a pendulum of {found[0]:.0f} s. That off-level error "
            f"reaches {size / MGAL:.1f} mGal on the lines, and is in the sigmas; {advice}"
        )
    return [found[1]]


def tilt_errors(look: Inspection, raw: Array, correction: Array | None) -> tuple[bool, list[Array]]:
    """Return whether to apply the off-level `correction`, and the errors of tilt that remain."""
    wanted = look.keys.off_level
    if correction is None:
        return False, _pendulum(look, raw, "long_mgal and cross_mgal would correct it")
    found = shares(raw, -correction[None])
    share, sd = (found.value[0], found.sd[0]) if found else (1.0, np.inf)
    contradicted = abs(share - 1) > max(_AGREES, _CERTAIN * sd)
    confirmed = not contradicted and sd < _AGREES
    if wanted and contradicted and (size := look.largest((share - 1) * correction)):
        look.notes.add(
            f"the readings show {share:.2f} times the off-level correction, which leaves up to "
            f"{size / MGAL:.1f} mGal on the lines: check gravimeter.horizontal_scale and the fixes"
        )
    if wanted or (wanted is None and confirmed):
        if wanted is None and (size := look.largest(correction)):
            look.notes.add(
                f"an off-level error of up to {size / MGAL:.1f} mGal on the lines was corrected"
            )
        left = abs(share - 1) - 2 * sd if confirmed or contradicted else _AGREES
        return True, [max(left, _LEAST_LEFT) * correction]
    if contradicted:
        return False, _pendulum(
            look, raw, "check gravimeter.horizontal_scale, to have it corrected"
        )
    if size := look.largest(correction):
        look.notes.add(
            f"the horizontal accelerometers show an off-level error of up to {size / MGAL:.1f} "
            "mGal on the lines. It is in the sigmas; gravimeter.off_level = true corrects it"
        )
    return False, [correction]


def cross_coupling_errors(
    look: Inspection, raw: Array, monitors: Mapping[str, Array]
) -> list[Array]:
    """Return what the readings still hold of the monitors, and what a regression leaves open."""
    lively = [
        one
        for one in monitors.values()
        if np.ptp(one[np.isfinite(one)] if np.isfinite(one).any() else 0)
    ]
    if not lively or not (found := shares(raw, causes := np.array(lively))):
        return []
    errors = []
    if look.keys.cross_coupling == "regress":
        errors.append(np.sqrt(np.abs(np.sum(causes * (found.covariance @ causes), axis=0))))
    scaled = found.value / found.sd
    evidence = (
        scaled @ np.linalg.pinv(found.covariance / np.outer(found.sd, found.sd), 1e-6) @ scaled
    )
    if evidence > _CERTAIN**2 + 2 * len(causes):
        errors.append(found.value @ causes)
        if size := look.largest(errors[-1]):
            advice = '; gravimeter.cross_coupling = "regress" fits it' * (len(errors) == 1)
            look.notes.add(
                f"cross-coupling of up to {size / MGAL:.1f} mGal on the lines is left in the "
                f"readings, and is in the sigmas{advice}"
            )
    return errors


def eotvos_errors(
    look: Inspection, raw: Array, lag_sd: float, track_name: str
) -> tuple[dict[str, float], list[Array]]:
    """Refuse a track that the readings contradict. Return figures, and the errors left."""
    term = look.slow(eotvos(look.store))
    errors = [lag_sd * np.gradient(term, STEP)]
    if not look.keys.check_track:
        return {}, errors
    check = check_steps(look.store, look.grid, raw)
    contradiction = f"{track_name}: the readings' Eotvos steps contradict this track"
    if check.mistake:
        raise InputError(f"{contradiction}, and fit if {check.mistake}")
    if np.isnan(check.ratio):
        return {}, errors
    if (miss := abs(check.ratio - 1)) > max(_AGREES, _CERTAIN * check.sd):
        raise InputError(
            f"{contradiction}: at its changes of course and speed they step by {check.ratio:.2f} "
            "times what is due, and no clock offset mends that. Check the coordinates' order and "
            "units, the dates, gravimeter.scale, and that the readings are not yet corrected"
        )
    if miss > max(_WRONG_SCALE, _CERTAIN * check.sd):
        errors.append(miss * term)
        look.notes.add(
            f"the readings' Eotvos steps are {check.ratio:.2f} times the track's. The difference "
            "is in the sigmas; check gravimeter.scale and the coordinates"
        )
    return {"eotvos_step_ratio": check.ratio, "sd_eotvos_step_ratio": check.sd}, errors
