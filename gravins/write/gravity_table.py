"""Run a job's gravity methods, and collect the columns of gravity.csv and their summary."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gravins.job.keys import Gravity
from gravins.write.trajectory import position_columns
from gravity.bias import tie_warnings
from gravity.gravimeter.motion_terms import eotvos
from gravity.low_pass import LowPass
from gravity.methods.interface import GravityEstimate, GravityOptions, needed_by, run_method
from gravity.methods.summary import line_summary, method_summary
from gravity.survey.quality import are_numbers, assess, survey_speed
from ins.store import StateStore
from models.errors import InputError
from models.types import Array
from models.units import MGAL

_POOR_SD = 3.0  # mGal; a tied survey whose median sd is larger gets a warning
_AT_ZERO = 1e-6  # m; only a meter assumed to be at sea level stays this close to the ellipsoid
_MIN_FIXES = 4  # per filter length, which keeps the cutoff below half the Nyquist frequency


@dataclass(frozen=True)
class GravityTable:
    """The columns of gravity.csv, and the "gravity" part of summary.json."""

    columns: dict[str, Array]
    figures: dict[str, Any]
    gps_week: int
    warnings: tuple[str, ...] = ()

    @property
    def methods(self) -> list[str]:
        return list(self.figures["methods"])

    @property
    def quantity(self) -> str:
        return str(self.figures.get("quantity", "disturbance"))

    @property
    def trusted_line(self) -> Array:
        """The line number of each row, or 0 off the lines and where a flag is set."""
        flagged = (self.columns["flag_gap"] + self.columns["flag_edge"]) > 0
        return np.where(flagged, 0, self.columns["line"]).astype(int)


def _method_columns(name: str, estimate: GravityEstimate) -> dict[str, Array]:
    """Return a method's values and standard deviations in mGal, by column name."""
    parts = {"": (estimate.down, estimate.sd)}
    if horizontal := estimate.horizontal:
        parts["_north"], parts["_east"] = zip(horizontal.value.T, horizontal.sd.T, strict=True)
    columns = {}
    for part, (value, sd) in parts.items():
        columns[f"{name}{part}_mgal"] = np.asarray(value, float) / MGAL
        columns[f"{name}{part}_sd_mgal"] = np.where(
            np.isfinite(value), np.asarray(sd, float) / MGAL, np.nan
        )
    return columns


def _attitude_solution(store: StateStore, keys: Gravity) -> StateStore:
    """Return the solution for the methods that take their attitude from a filter."""
    if keys.direct_filter == "shared" or not store.smoothed.gravity:
        return store
    if store.without_gravity is None:
        raise InputError(
            "gravity.direct_filter: this solution has no separate filter: process the job with it"
        )
    return store.without_gravity


def estimate_gravity(store: StateStore, keys: Gravity) -> GravityTable:
    """Run the gravity methods of a job.

    Parameters
    ----------
    store : StateStore
    keys : Gravity
        The job's ``[gravity]`` table.

    Returns
    -------
    GravityTable
        One row for each reported epoch, with gravity in mGal.

    Raises
    ------
    InputError
        If the filter length does not suit the data, or the store lacks what a method needs.
    """
    period, interval = keys.filter_length_s, store.fix_interval
    if period < _MIN_FIXES * interval:
        raise InputError(
            f"gravity.filter_length_s: {period:g} s is too short for fixes {interval:g} s apart"
        )
    if period > (duration := store.time[-1] - store.time[0]):
        raise InputError(
            f"gravity.filter_length_s: {period:g} s is longer than the {duration:.0f} s of data"
        )
    options = GravityOptions(
        low_pass=LowPass(period, keys.filter, keys.filter_order),
        differentiator=keys.differentiator,
        acceleration=keys.acceleration,
    )
    quality, speed = assess(store, period), survey_speed(store)
    columns, methods = position_columns(store.time, *store.geodetic), {}
    warnings = tie_warnings(store) if "imu" in needed_by(*keys.methods) else []
    for name in keys.methods:
        solution = _attitude_solution(store, keys) if "attitude" in needed_by(name) else store
        estimate = run_method(name, solution, options)
        columns |= _method_columns(name, estimate)
        methods[name] = method_summary(estimate, quality.line > 0, speed)
        warnings += estimate.warnings
        if (sd := methods[name]["median_sd_mgal"]) > _POOR_SD and store.ties:
            warnings.append(
                f"the {name} method's sd is {sd:.0f} mGal, due to sensor noise or data faults"
            )
    columns |= {
        "tide_mgal": store.tide / MGAL,
        "line": quality.line,
        "rms_g_mps2": quality.rms_g,
        "flag_turn": quality.turn.astype(int),
        "flag_gap": quality.gap.astype(int),
        "flag_edge": quality.edge.astype(int),
    }
    figures = {
        "quantity": "disturbance",
        "filter": keys.filter,
        "filter_length_s": period,
        "ties": len(store.ties),
        "tie_times": sorted((tie.start + tie.end) / 2 for tie in store.ties),
        **line_summary(quality, speed),
        "methods": methods,
    }
    if "attitude" in needed_by(*keys.methods):
        shared = _attitude_solution(store, keys).smoothed.gravity
        figures["direct_filter"] = "shared" if shared else "separate"
    if meter := store.gravimeter:
        columns |= {"eotvos_mgal": eotvos(store) / MGAL, "height_source": meter.height_source}
        if not are_numbers(meter.line_names):
            columns["line_name"] = np.array(["", *meter.line_names], object)[quality.line]
        figures["gravimeter"] = dict(meter.figures) | {
            "mean_eotvos_mgal": columns["eotvos_mgal"].mean(),
            "line_names": meter.line_names,
        }
        if not store.has_imu and np.abs(store.geodetic[2]).max() < _AT_ZERO:
            figures["quantity"] = "free-air anomaly"
        if not (quality.line > 0).any():
            warnings.append(
                f"no line was found: the track is nowhere straight for {period:g} s, and its "
                f"median speed is {np.median(np.hypot(*store.smoothed.velocity.value.T[:2])):.2g} "
                "m/s. If that is wrong, check that the coordinates are in degrees and the time in "
                "seconds"
            )
    rows = slice(None) if store.reported.all() else store.reported
    return GravityTable(
        {n: v[rows] for n, v in columns.items()},
        figures,
        store.gps_week,
        tuple(dict.fromkeys(warnings)),
    )
