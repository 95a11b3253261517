"""The diagnostics of a joint adjustment, as the entries of adjustment.json and as warnings."""

from typing import Any

import numpy as np

from gravins.api.maps.adjustment_input import AdjustmentInput
from gravins.lines.records import short_names
from gravins.lines.table import standard_column
from gravins.wording import counted
from gravity.adjustment.diagnostics import CrossValidation, Detection
from gravity.adjustment.joint import JointAdjustment
from gravity.adjustment.map_frame import MapFrame
from models.units import MGAL


def _cross_validation(result: CrossValidation) -> dict[str, float]:
    return {"rms_mgal": result.rms / MGAL, "over_sigma": result.normalized_rms}


def adjustment_summary(
    data: AdjustmentInput, frame: MapFrame, adjusted: JointAdjustment
) -> dict[str, Any]:
    """Return the statistics of adjustment.json, in the units that their keys name."""
    lines, survey, diagnostics = data.lines, data.observations.survey, adjusted.diagnostics
    names = short_names(lines.lines)

    def located(detection: Detection, **distances: int) -> dict[str, Any]:
        return {
            "line": names[survey.line[detection.row]],
            **{key: standard_column(lines, key)[detection.row] for key in ("lat_deg", "lon_deg")},
            **{key: survey.along[row] / 1e3 for key, row in distances.items()},
            "size_mgal": detection.size / MGAL,
        }

    return {
        "height_m": frame.grid_height,
        "spacing_m": frame.grid.step[0],
        "data_spacing_m": frame.spacing,
        "height_anomaly_zero_at_deg": None
        if adjusted.origin is None
        else np.degrees(adjusted.origin),
        "samples": len(diagnostics.rows),
        "resolution_km": np.array(diagnostics.resolution) / 1e3,
        "layers": {
            "depth_km": diagnostics.layers.depths / 1e3,
            "sd_mgal": np.sqrt(diagnostics.layers.variances) / MGAL,
        },
        "flights": [
            {
                "flight": lines.flights[number].name,
                "channel": data.flights[number].column,
                "mean_correction_mgal": correction.mean / MGAL,
                "mean_correction_sd_mgal": correction.mean_sd / MGAL,
                "correction_range_mgal": correction.range / MGAL,
                "noise_mgal": correction.noise_sd / MGAL,
            }
            for number, correction in diagnostics.flights.items()
        ],
        "left_out": _cross_validation(diagnostics.overall),
        "left_out_lines": [
            {"line": names[line], **_cross_validation(result)} for line, result in diagnostics.lines
        ],
        "outliers": [
            located(outlier, from_km=outlier.first_row, to_km=outlier.last_row)
            for outlier in diagnostics.outliers
        ],
        "lone_anomalies": [
            located(peak, at_km=peak.row) for peak in diagnostics.isolated_anomalies
        ],
    }


def adjustment_warnings(adjusted: JointAdjustment) -> list[str]:
    """Return what the user should check in the result."""
    diagnostics, warnings = adjusted.diagnostics, []
    if count := len(diagnostics.outliers):
        warnings.append(
            f"down-weighted {counted(count, 'line segment')} that other data contradict"
        )
    if count := len(diagnostics.isolated_anomalies):
        warnings.append(
            f"kept {counted(count, 'sharp peak')} that may be real or an error of one line: "
            "see the isolated anomalies in the report"
        )
    if diagnostics.overall.is_optimistic:
        warnings.append(
            f"the cross-validation residuals are {diagnostics.overall.normalized_rms:.1f} times "
            "their standard deviation: the error estimates are optimistic"
        )
    if not adjusted.has_datum:
        warnings.append(
            "no flight has a tie, so the level of the field is as uncertain as their biases: "
            "give --model"
        )
    return warnings
