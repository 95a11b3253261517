"""The tune command: fit a job's noise, and write the tuned job and a report."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from gravins.checks.aiding import in_users_units
from gravins.job.keys import JobLike, read_job
from gravins.job.settings import noise_tables
from gravins.notes import Notes
from gravins.pipeline import prepare, solution_warnings
from gravins.sources import Sources
from gravins.wording import span
from gravins.write import output
from ins.diagnostics import (
    autocorrelation,
    mean_nis,
    normalised_innovations,
    significant_time_offset,
    whiteness,
)
from ins.estimation import likelihood
from ins.measurement import Measurement
from ins.navigation import set_up, solve
from ins.store import StateStore
from models.sensors import DATASHEET_UNITS
from models.types import Progress, no_progress
from models.units import MGAL, PPM, unit_of, with_unit

_AXES = ("north", "east", "up")
_UNITS = {
    **{name: (key, unit) for key, (name, unit) in DATASHEET_UNITS.items()},
    **{f"gnss_white_{axis}": (f"gnss_white_{axis}_m", 1.0) for axis in _AXES},
    **{f"gnss_walk_{axis}": (f"gnss_walk_{axis}_m_per_sqrt_s", 1.0) for axis in _AXES},
    "gnss_correlation_time": ("gnss_correlation_time_s", 1.0),
    "field_sd": ("field_sd_mgal", MGAL),
    "field_spread": ("field_spread", 1.0),
    "field_length": ("field_correlation_length_km", 1e3),
}


def _converted(
    parameter: likelihood.Parameter, sensors: Iterable[Measurement]
) -> likelihood.Parameter:
    """Return a fitted parameter in users' units, under the name that ends in its unit."""
    aiding = {
        likelihood.aiding_parameter(sensor.name, i): (
            with_unit(f"{sensor.name}_noise_{row}", unit),
            unit_of(unit)[0],
        )
        for sensor in sensors
        for i, (row, unit) in enumerate(sensor.rows.items())
    }
    key, unit = (_UNITS | aiding)[parameter.name]
    scaled = ("start", "value", "low", "high", "profile_values")
    return replace(
        parameter, name=key, **{part: getattr(parameter, part) / unit for part in scaled}
    )


def _fit_figures(store: StateStore) -> dict[str, float]:
    values = normalised_innovations(store)
    return {
        "log_likelihood": store.log_likelihood,
        "mean_nis": mean_nis(store),
        "outliers": len(store.innovations["position"].time) - len(values),
        "whiteness": whiteness(values),
    }


def _tuned_job(sources: Sources, store: StateStore, folder: Path) -> dict[str, Any]:
    content = sources.job.moved_to(folder)
    if sources.imu and content["imu"].get("time_offset_s") == "estimate":
        content["imu"] |= {
            "time_offset_s": sources.imu.clock.offset + significant_time_offset(store),
            "time_drift_ppm": sources.imu.clock.drift / PPM,
        }
    tables = output.to_plain(noise_tables(store.imu_noise, store.gnss_noise, store.field_model), 5)
    content["imu"]["noise"], content["gnss"]["noise"] = tables["imu_noise"], tables["gnss_noise"]
    if "gravity" in content and "field" in tables:
        content["gravity"]["field"] = tables["field"]
    for table, sensor in zip(content.get("aiding", ()), sources.aiding, strict=False):
        if used := store.aiding.get(sensor.name):
            table["noise"] = output.to_plain(in_users_units(used.rows, used.noise), 5)
    return content


def tune(
    job: JobLike,
    folder: str | os.PathLike[str],
    *,
    measurements: Iterable[Measurement] = (),
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Fit a job's noise parameters by maximum likelihood, and write the tuned job and a report.

    Parameters
    ----------
    job : str, path-like or dict
        A job file, or a dict with the same keys. The fit starts from its noise parameters.
    folder : str or path-like
        Receives tuned.toml, tuning.json and tuning.html. It is created if necessary.
    measurements : iterable of Measurement, optional
        Further aiding sources, as for `process`. Their fitted noise is in the result only, since a
        job file cannot hold them.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done, from 0 to 1.

    Returns
    -------
    dict
        The content of tuning.json. Its ``parameters`` hold each parameter's ``status``, ``start``,
        ``value`` and 95 % interval from ``low`` to ``high``, in the unit that ends its
        name. ``before`` and ``after`` hold the log-likelihood and the statistics of the position
        innovations, and ``warnings`` holds texts for the user.

    Raises
    ------
    InputError
        If the job or one of its files is invalid.
    """
    from gravins.report.tuning import write_tuning_report

    checked, folder, notes = read_job(job), Path(folder), Notes()
    output.check_free(folder, ("tuned.toml", "tuning.json", "tuning.html"))
    sources, setup = prepare(checked, notes, progress, measurements=measurements)
    output.make_folder(folder)
    found = likelihood.tune(setup, threads=min(os.cpu_count() or 1, 8), progress=progress)
    before, setup = solve(setup), set_up(setup.as_recorded, found.settings(setup.settings))
    after = solve(setup)
    parameters = [_converted(parameter, sources.aiding) for parameter in found.parameters]
    parts = ("status", "start", "value", "low", "high")
    summary = {
        "format_version": 1,
        "warnings": notes.texts() + solution_warnings(after, setup, sources),
        "parameters": {p.name: {part: getattr(p, part) for part in parts} for p in parameters},
        "before": _fit_figures(before),
        "after": _fit_figures(after),
    }
    with output.staged(folder, inputs=sources.files.values()) as scratch:
        text = tomli_w.dumps(_tuned_job(sources, after, folder))
        (scratch / "tuned.toml").write_text(text, encoding="utf-8")
        output.write_json(scratch / "tuning.json", summary)
        innovations = {
            "before": normalised_innovations(before),
            "after": normalised_innovations(after),
        }
        correlations = {name: autocorrelation(values) for name, values in innovations.items()}
        write_tuning_report(
            scratch / "tuning.html",
            f"{checked.name}; {span(sources.gnss.time, checked.keys.gps_week)}",
            summary,
            parameters,
            innovations,
            correlations,
        )
    return dict(output.to_plain(summary))
