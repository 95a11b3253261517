"""Magnetic calibrations, from readings in a coil or from a campaign's crossovers."""

import tomllib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gravins.api.compare import read_results
from gravins.job.columns import TimeColumns
from gravins.job.keys import Magnetic
from gravins.lines.survey_lines import to_survey
from gravins.notes import Notes
from gravins.read.imu.calibrations import FIELD_COLUMNS, magnetic_model
from gravins.read.lines.tables import read_runs
from gravins.read.tables.files import open_table
from gravins.read.time.columns import TimeConverter
from gravins.write import output
from gravins.write.solution import load
from gravity.low_pass import LowPass
from gravity.survey.crossings import Limits, find_crossovers
from ins.sensor.known_errors import fit_linear, level_field
from models.errors import InputError
from models.magnetic import UGAL_PER_UT
from models.series import interpolate
from models.types import Array
from models.units import DEGREE, MGAL

Fit = tuple[Array, Array]  # the sensitivities forward, right and down, and their covariance


def from_coil(path: Path) -> Fit:
    """Fit `reading_mgal` to the field, with a level and, if there are times, a drift."""
    table = open_table(path, (*FIELD_COLUMNS, "reading_mgal", "time"), Notes())
    names = [*FIELD_COLUMNS, "reading_mgal"]
    values = table.read({name: table.require(name) for name in names}).stack(names)
    if table.find("time") is not None:
        clock = TimeConverter(table, TimeColumns(), 0, "gps", None)
        values = np.column_stack([values, clock.seconds(table.read(clock.columns, clock.texts))])
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) < 6:
        raise InputError(f"{path}: has {len(values)} whole rows, and six are needed")
    values -= np.median(values, axis=0)
    design = np.column_stack([values[:, :3] * 1e-6, np.ones(len(values)), values[:, 4:]])
    return fit_linear(design, values[:, 3] * MGAL, 3)


def _flight(folder: Path, period: float) -> tuple[Array, Array]:
    """Return the field as it shows in a flight's tied gravity, and the error its job removed."""
    store = load(folder / "solution.nc")
    time, (roll, pitch, _) = store.time, store.smoothed.attitude.value.T
    field = level_field(store.gps_week, time, store.smoothed.position.value, store.mat_eb)
    if store.ties:
        ties = sorted(store.ties, key=lambda tie: tie.start)
        at_ties = np.array(
            [field[(time >= tie.start) & (time <= tie.end)].mean(axis=0) for tie in ties]
        )
        field -= interpolate(time, np.array([(tie.start + tie.end) / 2 for tie in ties]), at_ties)
    field = LowPass(period).apply(time, field * (np.cos(roll) * np.cos(pitch))[:, None])[
        store.reported
    ]
    applied = tomllib.loads(store.notes["job"]).get("calibration", {}).get("magnetic")
    return field, field @ magnetic_model(Magnetic(**applied)).sensitivity if applied else np.zeros(
        len(field)
    )


def from_crossovers(folders: Sequence[Path]) -> Fit:
    """Fit the crossovers of processed flights, with a level for each flight.

    The vertical field is the same for both lines of a crossing, so its term stays unknown.
    """
    results = {str(folder): read_results(folder) for folder in folders}
    methods = [
        name
        for name in next(iter(results.values())).methods
        if all(name in r.methods for r in results.values())
    ]
    if not methods:
        raise InputError(f"{folders[0]}: has no gravity method in common with the other results")
    lines = read_runs({name: Path(name) for name in results})
    survey = to_survey(lines.select(f"{'direct' if 'direct' in methods else methods[0]}_mgal"))
    parts = [
        _flight(Path(name), table.figures["filter_length_s"]) for name, table in results.items()
    ]
    field, applied = (np.concatenate(part) for part in zip(*parts, strict=True))
    found = find_crossovers(survey, Limits(angle=5 * DEGREE))
    if len(found) < 5:
        raise InputError(
            f"{folders[0]}: these results have {len(found)} crossovers, and five are needed"
        )
    flights = np.eye(len(results))[survey.flight[found.rows[..., 0]]]
    columns = [found.difference(field[:, 0]), found.difference(field[:, 1]), np.zeros(len(found))]
    design = np.column_stack([*columns, flights[1] - flights[0]])
    return fit_linear(design, found.difference(survey.value * MGAL + applied), 3)


def write_magnetic(
    fit: Fit, mounting_deg: float, source: str, path: Path, inputs: Sequence[Path]
) -> str:
    """Write and return the block for a job. kappa counts from the IMU's own front."""
    sensitivity, covariance = fit[0] / UGAL_PER_UT, fit[1] / UGAL_PER_UT**2
    size = float(np.hypot(*sensitivity[:2]))
    if not (np.isfinite(covariance[:2, :2]).all() and size):
        raise InputError(
            f"{source}: the field takes too few directions in the IMU's frame to fit c1 and kappa"
        )
    along = sensitivity[:2] / size
    sd, across_sd = (
        np.sqrt(axis @ covariance[:2, :2] @ axis) for axis in (along, along[::-1] * [-1, 1])
    )
    kappa = (np.arctan2(along[1], along[0]) / DEGREE - mounting_deg + 180) % 360 - 180
    lines = ["[calibration.magnetic]", f"c1_ugal_per_ut = {size:.2f}  # sd {sd:.2f}"]
    lines.append(f"kappa_deg = {kappa:.2f}  # sd {min(across_sd / size / DEGREE, 180):.2f}")
    if np.isfinite(covariance[2, 2]):
        lines.append(
            f"vertical_ugal_per_ut = {sensitivity[2]:.2f}  # sd {np.sqrt(covariance[2, 2]):.2f}"
        )
    else:
        lines.append("# vertical_ugal_per_ut: these data do not determine it")
    lines += [f"mounting_deg = {mounting_deg}"] * bool(mounting_deg)
    with output.staged_file(path, inputs=inputs) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return "\n".join(lines)
