"""Estimate an IMU's noise from the Allan deviation of a recording at rest."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gravins.read.imu.standalone import StandaloneImu
from gravins.report.allan import allan_columns, allan_report
from gravins.write import output
from ins.estimation.allan_analysis import AllanAnalysis, analyse
from ins.estimation.allan_variance import running_sums
from models.errors import InputError
from models.sensors import DATASHEET_UNITS
from models.series import typical_interval
from models.types import Array

_KEYS = {
    ("gyro", "white"): "gyro_arw_deg_per_sqrt_h",
    ("gyro", "walk"): "gyro_bias_walk_deg_per_h_per_sqrt_h",
    ("accel", "white"): "accel_vrw_mgal_per_sqrt_hz",
    ("accel", "walk"): "accel_bias_walk_mgal_per_sqrt_s",
    ("accel", "drift"): "accel_drift_mgal_per_day",
}
_MIN_SAMPLES = 100  # fewer give too few averaging times to fit the noise terms
_MAX_FILLED = 0.05  # of the samples; interpolated ones have no noise, and bias the result low


def noise_table(analysis: AllanAnalysis) -> str:
    """Return the noise terms as the TOML text of a job's ``[imu.noise]``."""
    lines = ["[imu.noise]"]
    for (sensor, term), key in _KEYS.items():
        if (value := analysis.coefficient(sensor, term)) is None:
            lines.append(f"# {key}: this recording does not determine it")
        else:
            lines.append(f"{key} = {value / DATASHEET_UNITS[key][1]:.3g}")
    return "\n".join(lines) + "\n"


def _analyse(
    imu: StandaloneImu, start: float | None, end: float | None
) -> tuple[AllanAnalysis, list[str]]:
    """Stream the samples between `start` and `end` through the analysis. Also return warnings."""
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

    sums, stride, mean = running_sums(chosen())
    if len(sums) < _MIN_SAMPLES:
        raise InputError(
            f"{imu.name}: has fewer than {_MIN_SAMPLES} samples between --start and --end"
        )
    analysis, warnings = analyse(sums, stride, mean, intervals[0]), imu.notes.texts()
    if (fraction := sum(filled) / (len(sums) * stride)) > _MAX_FILLED:
        warnings.append(
            f"{fraction:.0%} of the samples were filled in, and these have no noise: the noise is "
            "underestimated"
        )
    if analysis.shows_motion:
        warnings.append(
            "the IMU seems to move, so this is not its noise: select a stationary period with "
            "--start and --end"
        )
    return analysis, warnings


def allan(
    paths: Sequence[Path],
    folder: Path,
    *,
    start: float | None = None,
    end: float | None = None,
    **keys: Any,
) -> tuple[AllanAnalysis, list[str]]:
    """Compute an IMU's Allan deviation, and write allan.csv, noise.toml and allan.html.

    Parameters
    ----------
    paths : sequence of Path
        The files of one recording at rest.
    folder : Path
        For the results.
    start, end : float, optional
        The span to analyse, in the seconds of the files.
    **keys
        Keys of a job's ``[imu]``, such as `kind` and the units.

    Returns
    -------
    analysis : AllanAnalysis
    warnings : list of str

    Raises
    ------
    InputError
        If the files cannot be read, or have too few samples.
    """
    imu = StandaloneImu(paths, at_rest=True, shortest=0.0, **keys)
    analysis, warnings = _analyse(imu, start, end)
    table = noise_table(analysis)
    with output.staged(folder, inputs=imu.paths) as scratch:
        output.write_csv(scratch / "allan.csv", allan_columns(analysis), rounded=False)
        (scratch / "noise.toml").write_text(table, encoding="utf-8")
        allan_report(analysis, imu.name, warnings, table).write(scratch / "allan.html")
    return analysis, warnings
