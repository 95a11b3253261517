"""Compare gravity methods with each other and with the truth, at matched resolution, in mGal."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gravity.low_pass import apply_response
from gravity.survey.spectra import Spectra, line_spectra
from models.series import typical_interval
from models.types import Array


class Gain(Protocol):
    """A method's gain at frequencies in Hz, and its -6 dB period in s."""

    @property
    def period_s(self) -> float: ...
    def __call__(self, frequency: Array) -> Array: ...


def statistics(values: Array) -> dict[str, float]:
    """Return the mean, standard deviation and rms of the finite values, which are in mGal."""
    values = values[np.isfinite(values)]
    if not len(values):
        return dict.fromkeys(("mean_mgal", "sd_mgal", "rms_mgal"), np.nan)
    rms = float(np.sqrt(np.mean(values**2)))
    return {"mean_mgal": float(values.mean()), "sd_mgal": float(values.std()), "rms_mgal": rms}


@dataclass(frozen=True)
class Pair:
    """Two (n,) series in mGal to be compared, and whether their resolutions are `matched`."""

    name: str
    first: Array
    second: Array
    matched: bool

    @property
    def difference(self) -> Array:
        return np.asarray(self.first - self.second)


class MethodComparison:
    """The differences between methods on the survey lines.

    The resolutions of two methods are matched by filtering each with the other's response.

    Parameters
    ----------
    time : ndarray, shape (n,)
        In s.
    line : ndarray of int, shape (n,)
        The line number of each epoch. Epochs with 0 are excluded from the statistics.
    values, sd : mapping of str to ndarray, shape (n,)
        Each method's gravity and its standard deviation, in mGal.
    responses : mapping of str to Gain or None
        Each method's response, if it is known.
    truth : ndarray, shape (n,), optional
        True gravity in mGal.

    Attributes
    ----------
    pairs : list of Pair
        Each pair of methods, then each method with the truth, and with the filtered truth.
    """

    def __init__(
        self,
        time: Array,
        line: Array,
        *,
        values: Mapping[str, Array],
        sd: Mapping[str, Array],
        responses: Mapping[str, Gain | None],
        truth: Array | None = None,
    ) -> None:
        self.time, self.line, self.truth = time, line, truth
        self.sd, self.responses = sd, responses
        self.pairs = [
            Pair(f"{a} - {b}", self._filtered(b, values[a]), self._filtered(a, values[b]), True)
            for a, b in itertools.combinations(values, 2)
        ]
        if truth is not None:
            self.pairs += [Pair(f"{name} - truth", v, truth, False) for name, v in values.items()]
            self.pairs += [
                Pair(f"{name} - filtered truth", v, self._filtered(name, truth), True)
                for name, v in values.items()
            ]

    def _filtered(self, method: str, values: Array) -> Array:
        """Return `values` filtered with the response of `method`."""
        response = self.responses[method]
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
        for name, stated in self.sd.items() if self.truth is not None else ():
            sd, error = statistics(stated[on_line])["rms_mgal"], figures[f"{name} - truth"]
            error["error_over_sd"] = error["rms_mgal"] / sd if sd else np.nan
        return figures

    def spectra(self, pair: Pair) -> Spectra | None:
        """Return the pair's spectra on the lines in mGal^2/Hz, or None if those are too short."""
        return line_spectra(pair.first, pair.second, self.line > 0, typical_interval(self.time))
