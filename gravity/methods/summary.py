"""Summary statistics of a method's result and of the survey lines, for a run's summary."""

from typing import Any

import numpy as np

from gravity.low_pass import cutoff_period
from gravity.methods.interface import GravityEstimate
from gravity.survey.quality import Quality
from models.types import Array
from models.units import MGAL

_RESPONSE_PERIODS = np.geomspace(20, 1 / 20, 61)  # in units of the -6 dB period


def method_summary(estimate: GravityEstimate, on_line: Array, speed: float) -> dict[str, Any]:
    """Summarise the precision and the resolution of a method.

    Parameters
    ----------
    estimate : GravityEstimate
    on_line : ndarray of bool, shape (n,)
        The epochs on survey lines. If there are none, all epochs are used.
    speed : float
        The survey speed in m/s.

    Returns
    -------
    dict
        The median standard deviation, the resolution as a -6 dB period and as a half wavelength,
        the tabulated response, and the method's own values. Each has its unit in its name.
    """
    sd = np.asarray(estimate.sd)[on_line if on_line.any() else slice(None)]
    sd = sd[np.isfinite(sd)]
    figures: dict[str, Any] = {"median_sd_mgal": np.median(sd) / MGAL if len(sd) else np.nan}
    if estimate.response and np.isfinite(period := cutoff_period(estimate.response)):
        periods = period * _RESPONSE_PERIODS
        figures |= {
            "resolution_s": period,
            "resolution_km": speed * period / 2000,
            "response": {"period_s": periods, "gain": estimate.response(1 / periods)},
        }
    return figures | dict(estimate.figures)


def line_summary(quality: Quality, speed: float) -> dict[str, Any]:
    """Return the number of lines, their speed and turbulence, and the fraction that is flagged."""
    on_line, flagged = quality.line > 0, quality.gap | quality.edge
    return {
        "lines": len(np.unique(quality.line[on_line])),
        "line_speed_mps": speed,
        "line_rms_g_mps2": quality.rms_g[on_line].mean() if on_line.any() else np.nan,
        "line_fraction_flagged": flagged[on_line].mean() if on_line.any() else 0.0,
    }
