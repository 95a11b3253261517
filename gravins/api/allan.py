"""The allan command: noise figures from a recording at rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gravins.read.imu.files import READINGS
from gravins.read.imu.standalone import StandaloneImu
from gravins.report import plots
from gravins.report.page import Page
from gravins.wording import words
from gravins.write import output
from ins.estimation import allan_variance
from models.errors import InputError
from models.sensors import DATASHEET_UNITS
from models.series import typical_interval
from models.types import Array
from models.units import DEGREE, HOUR, MGAL

_SENSORS = {"gyro": (slice(0, 3), "deg_per_h", DEGREE / HOUR), "accel": (slice(3, 6), "mgal", MGAL)}
_KEYS = {
    ("gyro", "white"): "gyro_arw_deg_per_sqrt_h",
    ("gyro", "walk"): "gyro_bias_walk_deg_per_h_per_sqrt_h",
    ("accel", "white"): "accel_vrw_mgal_per_sqrt_hz",
    ("accel", "walk"): "accel_bias_walk_mgal_per_sqrt_s",
    ("accel", "drift"): "accel_drift_mgal_per_day",
}
_FEWEST = 100  # samples; fewer give too few averaging times to fit the terms
_MOST_FILLED = 0.05  # share of the samples; those filled in have no noise, and lower the figures
_MOTION_TAU = 5.0  # s; from this averaging time on, vibration has averaged out and motion has not
_MOTION_GYRO = 0.05 * DEGREE  # rad/s; a larger Allan deviation there is motion, not noise
_MOTION_ACCEL = 0.02  # m/s^2; likewise


@dataclass(frozen=True)
class Analysis:
    """`deviation` is (len(tau), 6); `terms` and `shown` are (6, 5), by axis and noise term."""

    tau: Array
    deviation: Array
    terms: Array
    shown: Array
    vertical: int
    interval: float
    duration: float
    warnings: list[str]

    def job_block(self) -> str:
        """Return [imu.noise], each figure as the rms over the axes that show it."""
        lines = ["[imu.noise]"]
        for (sensor, term), key in _KEYS.items():
            cell = _SENSORS[sensor][0], list(allan_variance.TERMS).index(term)
            shown = self.shown[cell]
            if sensor == "accel" and term != "white":  # level axes show the slightest tilting too
                shown = shown & (np.arange(3) == self.vertical)
            values = self.terms[cell][shown] / DATASHEET_UNITS[key][1]
            if len(values):
                lines.append(f"{key} = {np.sqrt(np.mean(values**2)):.3g}")
            else:
                lines.append(f"# {key}: this recording does not show it")
        return "\n".join(lines) + "\n"


def analyse(imu: StandaloneImu, start: float | None, end: float | None) -> Analysis:
    intervals, filled = [], []

    def chosen() -> Iterator[Array]:
        for stream in imu.streams():
            low, high = np.searchsorted(
                stream.time, [-np.inf if start is None else start, end or np.inf]
            )
            if high > low:
                intervals.append(typical_interval(stream.time) if len(stream.time) > 1 else np.nan)
                filled.append(np.count_nonzero(~stream.measured[low:high]))
                yield stream.rates[low:high, :6]

    sums, stride, level = allan_variance.running_sums(chosen())
    if len(sums) < _FEWEST:
        raise InputError(f"{imu.name}: has fewer than {_FEWEST} samples between --start and --end")
    sizes, deviation = allan_variance.allan_deviation(sums, stride)
    tau, duration = sizes * intervals[0], len(sums) * stride * intervals[0]
    fits = [allan_variance.fit_terms(tau, axis, duration) for axis in deviation.T]
    terms, shown = map(np.array, zip(*fits, strict=True))
    warnings = imu.notes.texts()
    if (share := sum(filled) / (len(sums) * stride)) > _MOST_FILLED:
        warnings.append(
            f"{share:.0%} of the samples were filled in, and these have no noise: the figures are "
            "too low"
        )
    slow = deviation[tau >= min(_MOTION_TAU, tau[-1])]
    if slow[:, :3].max() > _MOTION_GYRO or slow[:, 3:].max() > _MOTION_ACCEL:
        warnings.append(
            "the IMU seems to move, so these are not its noise: choose a rest with --start and "
            "--end"
        )
    vertical = int(np.abs(level[3:]).argmax())
    return Analysis(tau, deviation, terms, shown, vertical, intervals[0], duration, warnings)


def write_analysis(analysis: Analysis, imu: StandaloneImu, folder: Path) -> None:
    page, tau, columns = Page("Allan deviation", imu.name), analysis.tau, {"tau_s": analysis.tau}
    page.warnings(analysis.warnings)
    figure, axes = plots.panels(1, 2, height=3.4, share=False)
    for ax, (sensor, (part, unit, value)) in zip(axes, _SENSORS.items(), strict=True):
        deviation = analysis.deviation[:, part] / value
        model = np.sqrt(allan_variance.term_variances(tau) @ analysis.terms[part].T ** 2) / value
        for i, axis in enumerate("xyz"):
            columns[f"{sensor}_{axis}_{unit}"] = deviation[:, i]
            ax.plot(tau, deviation[:, i], ".", color=plots.COLOURS[i], label=axis)
            ax.plot(tau, model[:, i], color=plots.COLOURS[i], linewidth=0.8)
        plots.logarithmic(ax, "x")
        plots.logarithmic(ax)
        title = "Gyros (deg/h)" if sensor == "gyro" else "Accelerometers (mGal)"
        plots.label(ax, "Averaging time (s)", title)
        plots.legend(ax)
    page.figure(
        figure, "Overlapping Allan deviation (dots) and the fitted sum of noise terms (lines)."
    )
    page.paragraph(
        "The terms that each curve shows, as their Allan deviation at 1 s, in deg/h or mGal:"
    )
    at_one_second = analysis.terms * np.sqrt(allan_variance.term_variances(np.ones(1)))
    at_one_second /= np.repeat([value for *_, value in _SENSORS.values()], 3)[:, None]
    rows = np.where(analysis.shown, at_one_second, np.nan)
    page.table(
        ("axis", *map(words, allan_variance.TERMS)),
        ([words(name), *row] for name, row in zip(READINGS, rows, strict=True)),
    )
    page.listing(analysis.job_block())
    with output.staged(folder, inputs=imu.paths) as scratch:
        output.write_csv(scratch / "allan.csv", columns, rounded=False)
        (scratch / "noise.toml").write_text(analysis.job_block(), encoding="utf-8")
        page.write(scratch / "allan.html")
