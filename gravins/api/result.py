"""The result of a run, and how it is saved."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import gravins
from gravins.checks.aiding import aiding_figures
from gravins.checks.findings import navigation_figures
from gravins.checks.self_calibration import calibration_figures, tare_figures
from gravins.checks.unused_keys import unused_by_methods
from gravins.job.keys import Job, JobFile
from gravins.read.truth import read_truth
from gravins.sources import Sources
from gravins.wording import span
from gravins.write import output
from gravins.write.comparison import Comparison
from gravins.write.gravity_table import estimate_gravity
from gravins.write.ownership import listed_in_summary
from gravins.write.trajectory import IMU_RATE_FILES, trajectory_columns, write_imu_rate
from ins.store import RunRecord, StateStore
from ins.strapdown.imu_rate import at_imu_rate
from models.types import Array, Progress, no_progress

PathLike = str | os.PathLike[str]


def _earlier_files(folder: Path) -> list[str]:
    """Return the optional results that an earlier run left in `folder`."""
    listed = listed_in_summary(folder)
    return [name for name in ("gravity.csv", *IMU_RATE_FILES.values()) if name in listed]


def check_folder(folder: Path, keys: JobFile) -> None:
    """Refuse, before a job is run, a folder in which its results could not be saved."""
    names = ["trajectory.csv", "summary.json", "solution.nc", "report.html"]
    names += ["gravity.csv"] if keys.gravity else []
    output.check_free(folder, names + [IMU_RATE_FILES[kind] for kind in keys.output.imu_rate])


class Result:
    """The result of `gravins.process` or `gravins.reprocess`.

    Attributes
    ----------
    store : StateStore
        The complete navigation solution, in SI units and radians.
    trajectory : dict of str to ndarray
        The columns of trajectory.csv, each of shape (n,) and in the unit that ends its name.
    gravity : dict of str to ndarray, or None
        The columns of gravity.csv, likewise. None if the job has no ``[gravity]`` table.
    summary : dict
        The statistics of the run, as in summary.json.
    warnings : list of str
        The faults that were repaired, and the checks that failed.
    """

    def __init__(self, store: StateStore, job: Job, sources: Sources | None = None) -> None:
        self.store = replace(store, notes=replace(RunRecord.parse(store.notes), job=job.text()))
        self._job, self._sources = job, sources
        self._table = estimate_gravity(self.store, job.keys.gravity) if job.keys.gravity else None
        self.gravity = self._table.columns if self._table else None
        self.warnings: list[str] = list(self.store.notes.warnings)
        self.warnings += unused_by_methods(job.keys)
        self.warnings += self._table.warnings if self._table else ()

    @cached_property
    def trajectory(self) -> dict[str, Array]:
        """The columns of trajectory.csv."""
        return trajectory_columns(self.store)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The statistics of the run, as in summary.json."""
        summary = {
            "format_version": 1,
            "gravins_version": gravins.__version__,
            "warnings": self.warnings,
            "imu_time_offset_s": self.store.notes.imu_time_offset_s,
            "imu_time_drift_ppm": self.store.notes.imu_time_drift_ppm,
            **navigation_figures(self.store),
            "aiding": aiding_figures(self.store),
            "tares": tare_figures(self.store),
            "calibration": calibration_figures(self.store),
        }
        return dict(
            output.to_plain(summary | ({"gravity": self._table.figures} if self._table else {}))
        )

    def save(
        self, folder: PathLike, *, truth: PathLike | None = None, progress: Progress = no_progress
    ) -> None:
        """Write the result files into `folder`. If that fails, earlier results are intact.

        Parameters
        ----------
        folder : path
            Receives trajectory.csv, gravity.csv, summary.json, solution.nc and report.html.
        truth : path, optional
            A table such as the simulator writes. The report then compares against it.
        progress : callable, optional
            Called with the name of a stage and the fraction of it that is done.

        Raises
        ------
        InputError
            If a result would replace a file that Gravins did not write.
        """
        folder, sources = Path(folder), self._sources
        true = read_truth(Path(truth), self.trajectory["time"]) if truth else {}
        inputs = [*(sources.files.values() if sources else ()), *([Path(truth)] if truth else ())]
        stale = _earlier_files(folder) if sources else ()
        progress("Writing", 0.0)
        with (
            output.staged(folder, inputs=inputs, stale=stale) as scratch,
            ThreadPoolExecutor(2) as pool,
        ):
            tables = {"trajectory.csv": self.trajectory, "gravity.csv": self.gravity}
            writing = [
                pool.submit(output.write_csv, scratch / n, t) for n, t in tables.items() if t
            ]
            writing.append(pool.submit(self._write_store, scratch))
            figures = self._write_report(scratch / "report.html", true)
            progress("Writing", 0.5)
            for future in writing:
                future.result()
            files = sorted(path.name for path in scratch.iterdir())
            output.write_json(scratch / "summary.json", self.summary | figures | {"files": files})
        progress("Writing", 1.0)

    def _write_store(self, folder: Path) -> None:
        from gravins.write import solution

        solution.save(self.store, folder / "solution.nc")
        if self._sources and self._sources.imu and (formats := self._job.keys.output.imu_rate):
            states = at_imu_rate(self.store, self._sources.imu.chunks())
            write_imu_rate(folder, set(formats), states)

    def _attitude_errors(self, true: dict[str, Array]) -> dict[str, float]:
        errors = {}
        for name in ("roll", "pitch", "yaw") if "yaw_deg" in true and self.store.has_imu else ():
            error = (self.trajectory[f"{name}_deg"] - true[f"{name}_deg"] + 180) % 360 - 180
            errors[name] = float(np.sqrt(np.nanmean(error**2)) * 3600)
        return errors

    def _write_report(self, path: Path, true: dict[str, Array]) -> dict[str, Any]:
        """Write report.html, and return the figures of its comparisons."""
        from gravins.report.aiding import add_aiding
        from gravins.report.comparison import add_comparison
        from gravins.report.gravity import add_gravity
        from gravins.report.navigation import add_calibration, add_navigation
        from gravins.report.page import Page

        figures: dict[str, Any] = {}
        title, when = (
            self._job.keys.title or self._job.name,
            span(self.store.time, self.store.gps_week),
        )
        page = Page("Gravins report", f"{title}; {when}")
        page.warnings(self.warnings)
        if self._table:
            add_gravity(page, self._table, true.get("disturbance_mgal"))
            comparison = Comparison(self._table, true.get("disturbance_mgal"))
            if comparison.pairs and comparison.line.any():
                add_comparison(page, comparison, spectra=bool(true))
                figures["comparison"] = comparison.figures()
        add_navigation(page, self.store)
        if errors := self._attitude_errors(true):
            figures["attitude_error_arcsec"] = errors
            page.table(("against the truth", *errors), [("rms (arcsec)", *errors.values())])
        if self.store.aiding:
            add_aiding(page, self.store)
        if self.store.calibration:
            add_calibration(page, self.store)
        page.heading("The run")
        shown = navigation_figures(self.store).items()
        page.figures_table({key: item for key, item in shown if key not in ("start", "end")})
        page.heading("The job")
        page.listing(self._job.text())
        page.write(path)
        return figures
