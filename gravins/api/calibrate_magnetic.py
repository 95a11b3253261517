"""Magnetic calibrations, from readings in a coil or from a campaign's crossovers."""

import tomllib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gravins.api.compare import read_results
from gravins.api.load import load
from gravins.job.columns import TimeColumns
from gravins.job.keys import Magnetic
from gravins.lines.table import to_survey
from gravins.notes import Notes
from gravins.read.imu.calibrations import FIELD_COLUMNS, magnetic_model
from gravins.read.lines.tables import read_runs
from gravins.read.tables.files import open_table
from gravins.read.time.columns import TimeConverter
from gravins.write import output
from gravity import magnetic_calibration
from gravity.magnetic_calibration import MagneticFit
from gravity.survey.crossovers import find_crossovers
from models.errors import InputError
from models.magnetic import UGAL_PER_UT
from models.types import Array
from models.units import DEGREE, MGAL

_MIN_ROWS, _MIN_CROSSOVERS = 6, 5


def _from_coil(path: Path) -> MagneticFit:
    """Fit a table of readings in known fields."""
    table = open_table(path, (*FIELD_COLUMNS, "reading_mgal", "time"), Notes())
    names = [*FIELD_COLUMNS, "reading_mgal"]
    values = table.read({name: table.require(name) for name in names}).stack(names)
    if table.find("time") is not None:
        clock = TimeConverter(table, TimeColumns(), 0, "gps", None)
        values = np.column_stack([values, clock.seconds(table.read(clock.columns, clock.texts))])
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) < _MIN_ROWS:
        raise InputError(f"{path}: has {len(values)} complete rows, and six are needed")
    return magnetic_calibration.fit_coil(values[:, :3] * 1e-6, values[:, 3] * MGAL, values[:, 4:])


def _flight(folder: Path, period: float) -> tuple[Array, Array]:
    """Return a flight's `effective_field`, and the magnetic correction that its job applied."""
    store = load(folder / "solution.nc")
    field = magnetic_calibration.effective_field(store, period)
    keys = tomllib.loads(store.notes["job"]).get("calibration", {}).get("magnetic")
    return field, field @ (magnetic_model(Magnetic(**keys)).sensitivity if keys else np.zeros(3))


def _from_crossovers(folders: Sequence[Path]) -> MagneticFit:
    """Fit the crossovers of the processed flights in `folders`."""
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
    crossovers = find_crossovers(survey, magnetic_calibration.CROSSOVER_LIMITS)
    if len(crossovers) < _MIN_CROSSOVERS:
        raise InputError(
            f"{folders[0]}: these results have {len(crossovers)} crossovers, and five are needed"
        )
    uncorrected = survey.value * MGAL + applied
    return magnetic_calibration.fit_crossovers(crossovers, survey.flight, field, uncorrected)


def _job_table(fit: MagneticFit, mounting_deg: float) -> str:
    """Return the TOML text of ``[calibration.magnetic]``."""
    c1, c1_sd, kappa, kappa_sd = fit.horizontal()
    kappa_deg = (kappa / DEGREE - mounting_deg + 180) % 360 - 180
    lines = [
        "[calibration.magnetic]",
        f"c1_ugal_per_ut = {c1 / UGAL_PER_UT:.2f}  # sd {c1_sd / UGAL_PER_UT:.2f}",
        f"kappa_deg = {kappa_deg:.2f}  # sd {kappa_sd / DEGREE:.2f}",
    ]
    vertical, sd = (value / UGAL_PER_UT for value in fit.vertical())
    if np.isfinite(sd):
        lines.append(f"vertical_ugal_per_ut = {vertical:.2f}  # sd {sd:.2f}")
    else:
        lines.append("# vertical_ugal_per_ut: these data do not determine it")
    lines += [f"mounting_deg = {mounting_deg}"] * bool(mounting_deg)
    return "\n".join(lines)


def calibrate_magnetic(
    path: Path, *, coil: Path | None = None, results: Sequence[Path] = (), mounting_deg: float = 0.0
) -> str:
    """Fit the vertical accelerometer's magnetic sensitivity, and write it as a job's table.

    Parameters
    ----------
    path : Path
        The TOML file to write.
    coil : Path, optional
        A table of readings in known magnetic fields.
    results : sequence of Path, optional
        Folders of processed flights or of a campaign, whose crossovers are fitted instead.
    mounting_deg : float
        The angle from the vehicle's forward axis to the IMU's own, from which kappa is measured.

    Returns
    -------
    str
        The text of ``[calibration.magnetic]``.

    Raises
    ------
    InputError
        Unless exactly one source is given, or if it does not determine the horizontal sensitivity.
    """
    if bool(coil) == bool(results):
        raise InputError("give either --coil or folders of results")
    folders = [
        folder
        for given in results
        for folder in sorted(p.parent for p in given.glob("*/solution.nc")) or [given]
    ]
    fit = _from_coil(coil) if coil else _from_crossovers(folders)
    if not fit.has_horizontal:
        raise InputError(
            f"{coil or folders[0]}: the field takes too few directions in the IMU's frame to fit "
            "c1 and kappa"
        )
    text = _job_table(fit, mounting_deg)
    with output.staged_file(path, inputs=[coil] if coil else []) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")
    return text
