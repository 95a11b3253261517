"""What an adjustment says of its data: corrections, left-out lines and outliers."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from gravins.api.maps.adjustment.observed import Observed
from gravins.api.maps.adjustment.sampling import Sampled
from gravins.lines.parts import short_names
from gravins.lines.survey_lines import known
from gravins.wording import counted
from gravity.adjustment import collocation
from models.series import runs
from models.types import Array

_UNEXPLAINED = 1.5  # misfit over its sigma, of lines that are left out


def adjustment_figures(
    observed: Observed, sampled: Sampled, field: collocation.Field
) -> dict[str, Any]:
    samples, lines = field.samples, observed.lines
    error, names = samples.slow @ field.slow, short_names(lines.lines)
    flights = []
    for i, number in enumerate(sampled.flights):
        mine, data = samples.flight == i, observed.flights[number]
        mean = samples.slow[mine].mean(axis=0)
        flights.append(
            {
                "flight": lines.flights[number].name,
                "channel": data.column,
                "mean_correction_mgal": -error[mine].mean(),
                "mean_correction_sd_mgal": np.sqrt(mean @ field.covariance @ mean),
                "correction_range_mgal": np.ptp(error[mine]),
                "noise_mgal": np.sqrt(samples.noise[i, :, 0].sum()),
            }
        )
    misfit, sd = np.where(samples.outlier > 0, np.nan, field.left_out)
    known_misfit = np.isfinite(misfit)

    def left_out(rows: Array) -> dict[str, float]:
        squares = np.array([misfit[rows], misfit[rows] / sd[rows]]) ** 2
        rms = np.sqrt(squares.mean(axis=1)) if len(rows) else (np.nan, np.nan)
        return {"rms_mgal": rms[0], "over_sigma": rms[1]}

    rows = np.flatnonzero(known_misfit)
    by_line = np.split(rows, np.flatnonzero(np.diff(samples.line[rows])) + 1) if len(rows) else []

    def where(sample: int) -> dict[str, Any]:
        place = {name: known(lines, name)[sampled.rows[sample]] for name in ("lat_deg", "lon_deg")}
        return {"line": names[samples.line[sample]], **place}

    def km(sample: int) -> float:
        return float(observed.survey.along[sampled.rows[sample]] / 1e3)

    outliers = []
    for start, stop in runs(samples.outlier > 0):
        for part in np.split(
            np.arange(start, stop), np.flatnonzero(np.diff(samples.stretch[start:stop])) + 1
        ):
            worst = part[np.argmax(samples.outlier[part])]
            extent = {"from_km": km(part[0]), "to_km": km(part[-1])}
            outliers.append(where(worst) | extent | {"size_mgal": samples.outlier[worst]})
    above = KDTree(samples.place[:, :2]).query(field.lone[:, :2])[1]
    lone = [
        where(sample) | {"at_km": km(sample), "size_mgal": peak}
        for sample, peak in zip(above, field.lone[:, 4], strict=True)
    ]
    return {
        "samples": len(samples),
        "resolution_km": np.array(field.resolution()) / 1e3,
        "layers": {
            "depth_km": field.layers.depths / 1e3,
            "sd_mgal": np.sqrt(field.layers.variances),
        },
        "flights": flights,
        "left_out": left_out(rows),
        "left_out_lines": [
            {"line": names[samples.line[one[0]]], **left_out(one)} for one in by_line
        ],
        "outliers": outliers,
        "lone_anomalies": lone,
    }


def adjustment_warnings(figures: dict[str, Any], anchored: bool) -> list[str]:
    texts = []
    if count := len(figures["outliers"]):
        texts.append(f"other data contradict {counted(count, 'stretch')}, which got less weight")
    if count := len(figures["lone_anomalies"]):
        texts.append(
            f"kept {counted(count, 'sharp peak')} that may be real or a fault of one line: "
            "see the lone anomalies in the report"
        )
    if (ratio := figures["left_out"]["over_sigma"]) > _UNEXPLAINED:
        texts.append(
            f"left-out lines miss the others by {ratio:.1f} sigmas: the sigmas are too small"
        )
    if not anchored:
        texts.append(
            "no flight has a tie, so the level of the field is as uncertain as theirs: give --model"
        )
    return texts
