"""The table and the report of an Allan analysis, in deg/h and mGal."""

from collections.abc import Sequence

import numpy as np

from gravins.read.imu.files import READINGS
from gravins.report import plots
from gravins.report.page import Page
from gravins.wording import words
from ins.estimation.allan_analysis import AXES, AllanAnalysis
from ins.estimation.allan_variance import TERMS
from models.types import Array
from models.units import DEGREE, HOUR, MGAL

_UNITS = np.repeat([DEGREE / HOUR, MGAL], 3)
_COLUMNS = [f"gyro_{axis}_deg_per_h" for axis in "xyz"] + [f"accel_{axis}_mgal" for axis in "xyz"]
_TITLES = {"gyro": "Gyros (deg/h)", "accel": "Accelerometers (mGal)"}


def allan_columns(analysis: AllanAnalysis) -> dict[str, Array]:
    """Return the columns of allan.csv."""
    deviations = (analysis.deviation / _UNITS).T
    return {"tau_s": analysis.tau} | dict(zip(_COLUMNS, deviations, strict=True))


def allan_report(analysis: AllanAnalysis, name: str, warnings: Sequence[str], table: str) -> Page:
    """Return the report of the recording `name`, which ends with the job's noise `table`."""
    page = Page("Allan deviation", name)
    page.warnings(warnings)
    deviation, fitted = analysis.deviation / _UNITS, analysis.fitted_deviation / _UNITS
    figure, axes = plots.panels(1, 2, height=3.4, share=False)
    for ax, (sensor, part) in zip(axes, AXES.items(), strict=True):
        for i, axis in enumerate("xyz"):
            colour = plots.COLOURS[i]
            ax.plot(analysis.tau, deviation[:, part][:, i], ".", color=colour, label=axis)
            ax.plot(analysis.tau, fitted[:, part][:, i], color=colour, linewidth=0.8)
        plots.logarithmic(ax, "x")
        plots.logarithmic(ax)
        plots.label(ax, "Averaging time (s)", _TITLES[sensor])
        plots.legend(ax)
    page.figure(
        figure, "Overlapping Allan deviation (dots) and the fitted sum of noise terms (lines)."
    )
    page.paragraph(
        "The terms that each curve determines, as their Allan deviation at 1 s, in deg/h or mGal:"
    )
    rows = analysis.terms_at_one_second / _UNITS[:, None]
    page.table(
        ("axis", *map(words, TERMS)),
        ([words(axis), *row] for axis, row in zip(READINGS, rows, strict=True)),
    )
    page.listing(table)
    return page
