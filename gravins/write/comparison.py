"""Methods against each other and against the truth, on the lines, at matched resolution."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gravins.lines.channels import Response
from gravins.notes import Notes
from gravins.read.tables.files import open_table
from gravins.write.gravity_table import GravityTable
from gravity.low_pass import apply_response
from gravity.survey.spectra import Spectra, line_spectra
from models.errors import InputError
from models.series import typical_interval
from models.types import Array

TRUTH = "truth"
_TRUTH_COLUMNS = ("roll_deg", "pitch_deg", "yaw_deg")


def read_truth(path: Path, time: Array) -> dict[str, Array]:
    """Return a truth table's disturbance, and its attitude if it has one, at `time`."""
    table = open_table(path, ("time", "disturbance_mgal"), Notes())
    columns = {name: table.require(name) for name in ("time", "disturbance_mgal")}
    if all(table.find(name) is not None for name in _TRUTH_COLUMNS):
        columns |= {name: table.require(name) for name in _TRUTH_COLUMNS}
    rows = table.read(columns)
    known = np.flatnonzero(np.isfinite(rows["time"]))
    known = known[np.argsort(rows["time"][known])]
    truth = {}
    for name in list(columns)[1:]:
        values = rows[name][known]
        values = np.unwrap(values, period=360) if name in _TRUTH_COLUMNS else values
        truth[name] = np.interp(time, rows["time"][known], values, left=np.nan, right=np.nan)
    if np.isnan(truth["disturbance_mgal"]).all():
        raise InputError(f"{path}: has no values between {time[0]:.0f} and {time[-1]:.0f} s")
    return truth


def statistics(values: Array) -> dict[str, float]:
    values = values[np.isfinite(values)]
    if not len(values):
        return dict.fromkeys(("mean_mgal", "sd_mgal", "rms_mgal"), np.nan)
    rms = float(np.sqrt(np.mean(values**2)))
    return {"mean_mgal": float(values.mean()), "sd_mgal": float(values.std()), "rms_mgal": rms}


@dataclass(frozen=True)
class Pair:
    """Two series in mGal whose difference is of interest."""

    name: str
    first: Array
    second: Array
    matched: bool

    @property
    def difference(self) -> Array:
        return np.asarray(self.first - self.second)


_INDEPENDENCE = {
    "shared": (
        "The direct method took attitude, biases and calibration from the filter that holds the "
        "gravity states, so the two methods' errors are largely the same. Their agreement shows "
        "that the sums and the smoothing are right. It does not show that either is accurate. "
        "A job can give it a separate filter, without gravity states."
    ),
    "separate": (
        "The direct method took attitude, biases and calibration from a filter without gravity "
        "states, so agreement shows that the result does not hang on the model of the field. Both "
        "methods still share the noise of IMU and GNSS, the ties, and the model of the sensor: "
        "their difference understates their errors. Only repeat lines, crossovers or other data "
        "show those."
    ),
}


class Comparison:
    """Resolutions are matched by passing each series through the other's response."""

    def __init__(self, table: GravityTable, truth: Array | None = None) -> None:
        self.table, self.truth = table, truth
        self.time, self.line = table.columns["time"], table.trusted_line
        if not self.line.any():  # no lines: take all that is not flagged as one
            self.line = ((table.columns["flag_gap"] + table.columns["flag_edge"]) == 0).astype(int)
        values = {name: table.columns[f"{name}_mgal"] for name in table.methods}
        self.pairs = [
            Pair(f"{a} - {b}", self._like(b, values[a]), self._like(a, values[b]), matched=True)
            for a, b in itertools.combinations(values, 2)
        ]
        if truth is not None:
            self.pairs += [Pair(f"{name} - {TRUTH}", v, truth, False) for name, v in values.items()]
            self.pairs += [
                Pair(f"{name} - filtered {TRUTH}", v, self._like(name, truth), True)
                for name, v in values.items()
            ]

    @property
    def independence(self) -> str:
        """What agreement of the strapdown methods proves, or nothing if they are not compared."""
        methods = set(self.table.methods)
        compared = "indirect" in methods and methods & {"direct", "scalar"}
        return _INDEPENDENCE[self.table.figures.get("direct_filter", "shared")] if compared else ""

    def response(self, method: str) -> Response | None:
        return Response.of_method(self.table.figures, method)

    def _like(self, method: str, values: Array) -> Array:
        response = self.response(method)
        if response is None or np.isnan(values).all():
            return values
        return apply_response(self.time, values, response, response.period_s)

    def by_line(self) -> list[dict[str, Any]]:
        """Return the statistics of each pair on each line."""
        return [
            {"pair": pair.name, "line": int(number), **statistics(difference[self.line == number])}
            for pair, difference in ((pair, pair.difference) for pair in self.pairs)
            for number in np.unique(self.line[self.line > 0])
        ]

    def figures(self) -> dict[str, dict[str, float]]:
        """Return each pair's statistics on all lines together."""
        on_line = self.line > 0
        figures = {pair.name: statistics(pair.difference[on_line]) for pair in self.pairs}
        for name in self.table.methods if self.truth is not None else ():
            sd = statistics(self.table.columns[f"{name}_sd_mgal"][on_line])["rms_mgal"]
            error = figures[f"{name} - {TRUTH}"]
            error["error_over_sd"] = error["rms_mgal"] / sd if sd else np.nan
        return figures

    def spectra(self, pair: Pair) -> Spectra | None:
        """Return the pair's spectra on the lines in mGal^2/Hz, or None if those are too short."""
        return line_spectra(pair.first, pair.second, self.line > 0, typical_interval(self.time))
