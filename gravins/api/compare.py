"""Compare the gravity methods in a folder of results."""

import json
from pathlib import Path

import numpy as np

from gravins.notes import Notes
from gravins.read.tables.files import open_table
from gravins.read.truth import read_truth
from gravins.report.comparison import add_comparison
from gravins.report.gravity import add_gravity
from gravins.report.page import Page
from gravins.wording import span
from gravins.write import output
from gravins.write.comparison import Comparison
from gravins.write.gravity_table import GravityTable
from models.errors import InputError


def read_results(folder: Path) -> GravityTable:
    """Read the gravity table and its summary from a folder that `gravins process` wrote."""
    path = folder / "summary.json"
    try:
        summary = json.loads(path.read_bytes())
        figures, week, warnings = summary["gravity"], summary["gps_week"], summary["warnings"]
    except OSError:
        raise InputError(
            f"{folder}: has no summary.json: name a folder that process wrote"
        ) from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: holds no gravity results: add [gravity] to the job") from None
    names = ["time", "lat_deg", "lon_deg", "height_m", "line"]
    names += ["rms_g_mps2", "flag_gap", "flag_edge"]
    names += [f"{method}{part}_mgal" for method in figures["methods"] for part in ("", "_sd")]
    table = open_table(folder / "gravity.csv", names, Notes())
    names += ["line_name"] * (table.find("line_name") is not None)
    return GravityTable(
        table.read({n: table.require(n) for n in names}, {"line_name"}).columns,
        figures,
        week,
        tuple(warnings),
    )


def compare_results(folder: Path, truth: Path | None, out: Path) -> Comparison:
    """Compare the methods of a run, and write comparison.csv, comparison.json and comparison.html.

    Parameters
    ----------
    folder : Path
        The results of `gravins process`.
    truth : Path or None
        A table with time and disturbance_mgal, to compare with as well.
    out : Path
        The folder for the comparison.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        If there is nothing to compare.
    """
    table = read_results(folder)
    if truth is None and len(table.methods) < 2:
        raise InputError(f"{folder}: holds one method only: give --truth, or process with two")
    true = read_truth(truth, table.columns["time"])["disturbance_mgal"] if truth else None
    comparison = Comparison(table, true)
    rows = comparison.by_line()
    if not rows:
        raise InputError(f"{folder}: every row of gravity.csv is flagged, so none can be compared")
    with output.staged(out, inputs=[truth] if truth else []) as scratch:
        output.write_csv(
            scratch / "comparison.csv", {k: np.array([r[k] for r in rows]) for k in rows[0]}
        )
        figures = {"pairs": comparison.figures(), "independence": comparison.independence}
        output.write_json(scratch / "comparison.json", {"format_version": 1, **figures})
        page = Page(
            "Comparison of gravity methods",
            f"{folder}, {span(table.columns['time'], table.gps_week)}",
        )
        page.warnings(table.warnings)
        add_gravity(page, table, true)
        add_comparison(page, comparison, spectra=True)
        page.write(scratch / "comparison.html")
    return comparison
