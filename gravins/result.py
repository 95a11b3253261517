"""The result of a run, and how it is saved."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import gravins
from gravins.findings import navigation_figures
from gravins.formats import output
from gravins.formats.trajectory import trajectory_columns, write_imu_rate
from gravins.job import Job
from ins.imu_rate import at_imu_rate
from ins.inputs import ImuChunk
from ins.store import StateStore
from models.types import Array, Progress, no_progress


@dataclass(frozen=True)
class Run:
    """Where a result came from."""

    job: Job
    inputs: list[Path]
    imu_chunks: Callable[[], Iterator[ImuChunk]]
    imu_time_offset: float


class Result:
    """What `gravins.process` returns.

    Attributes
    ----------
    store : StateStore
        The whole solution in SI units.
    warnings : list of str
        What was repaired or looks wrong.
    """

    def __init__(self, store: StateStore, warnings: list[str], run: Run) -> None:
        self.store, self.warnings, self._run = store, warnings, run

    @cached_property
    def trajectory(self) -> dict[str, Array]:
        """The columns of trajectory.csv."""
        return trajectory_columns(self.store)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return output.to_plain(
            {
                "format_version": 1,
                "gravins_version": gravins.__version__,
                "warnings": self.warnings,
                "imu_time_offset_s": self._run.imu_time_offset,
                **navigation_figures(self.store),
            }
        )

    def save(self, folder: str | os.PathLike[str], *, progress: Progress = no_progress) -> None:
        """Write the result files into `folder`. Earlier ones stay whole if that fails."""
        with output.staged(Path(folder), inputs=self._run.inputs) as scratch:
            self._write(scratch, progress)

    def _write(self, folder: Path, progress: Progress) -> None:
        from gravins.formats import solution
        from gravins.report.navigation import add_navigation
        from gravins.report.page import Page

        store, job = self.store, self._run.job
        progress("Writing", 0.0)
        output.write_csv(folder / "trajectory.csv", self.trajectory)
        solution.save(store, folder / "solution.nc")
        if formats := job.keys.output.imu_rate:
            write_imu_rate(folder, set(formats), at_imu_rate(store, self._run.imu_chunks()))
        output.write_json(folder / "summary.json", self.summary)
        page = Page("Gravins report", job.name)
        page.warnings(self.warnings)
        add_navigation(page, store)
        page.heading("The run")
        page.figures_table(navigation_figures(store))
        page.listing(job.text())
        page.write(folder / "report.html")
        progress("Writing", 1.0)
