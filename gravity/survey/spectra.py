"""Spectra and coherence of two series along a survey's lines, by Welch's method."""

from dataclasses import dataclass

import numpy as np

from models.series import runs
from models.types import Array

_MIN_SEGMENT_LENGTH = 17  # epochs; fewer give too few frequencies to plot
_MIN_SEGMENTS = 3  # the coherence of one segment is always 1, and that of two hardly less


@dataclass(frozen=True)
class Spectra:
    """One-sided spectral densities, in the square of the series' unit per Hz.

    Attributes
    ----------
    frequency : ndarray, shape (k,)
        In Hz, without zero.
    signal, difference : ndarray, shape (k,)
        The densities of the second series, and of the first minus the second.
    coherence : ndarray, shape (k,)
        The magnitude-squared coherence of the two, from 0 to 1.
    """

    frequency: Array
    signal: Array
    difference: Array
    coherence: Array


def line_spectra(first: Array, second: Array, on_line: Array, interval: float) -> Spectra | None:
    """Estimate spectra from detrended, half-overlapping Hann windows within the lines.

    The window length is two thirds of the median line length.

    Parameters
    ----------
    first, second : ndarray, shape (n,)
        Two series in the same unit. A NaN in either ends a line.
    on_line : ndarray of bool, shape (n,)
    interval : float
        The sampling interval, in s.

    Returns
    -------
    Spectra or None
        None if the lines are too few or too short.
    """
    spans = runs(on_line & np.isfinite(first - second))
    size = int(np.median(np.diff(spans))) * 2 // 3 if len(spans) else 0
    if size < _MIN_SEGMENT_LENGTH:
        return None
    starts = [s for a, b in spans for s in range(a, b - size + 1, size // 2)]
    if len(starts) < _MIN_SEGMENTS:
        return None
    # Not scipy.signal.welch: importing that module would slow down every report.
    index = np.array(starts)[:, None] + np.arange(size)
    window, ramp = np.hanning(size), np.vander(np.linspace(-1, 1, size), 2)
    detrend = np.linalg.pinv(ramp).T
    a, b = (
        np.fft.rfft((x - x @ detrend @ ramp.T) * window)[:, 1:]
        for x in (first[index], second[index])
    )
    power_a, power_b, power = (np.mean(np.abs(x) ** 2, axis=0) + 1e-300 for x in (a, b, a - b))
    density = 2 * interval / np.sum(window**2)
    coherence = np.abs(np.mean(a * b.conj(), axis=0)) ** 2 / power_a / power_b
    frequency = np.fft.rfftfreq(size, interval)[1:]
    return Spectra(frequency, power_b * density, power * density, coherence)
