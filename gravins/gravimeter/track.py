"""Build a gravimeter's track from a job's lever arms, height sources and altimeter files."""

import numpy as np

from gravins.job.columns import TimeColumns
from gravins.job.keys import Altimeter, Job
from gravins.notes import Notes
from gravins.read.exclusion import Exclusion
from gravins.read.gravimeters import read_channels, repair
from gravins.read.tables.files import open_table
from gravins.read.time.columns import TIME_NAMES
from gravity.gravimeter.altimetry import altimeter_heights, resample_altimeter
from gravity.gravimeter.track import continuous_part, meter_coordinates, meter_positions
from ins.inputs import Tie
from ins.store import Gravimeter, StateStore
from models.errors import InputError
from models.types import Array

_NEGLIGIBLE_ARM = 0.1  # m; a shorter horizontal lever arm is ignored without a warning
_ALTIMETER = {"radar_m": (), "pressure_mbar": ("pressure_hpa",)}


def _altimeter_heights(
    job: Job, keys: Altimeter, time: Array, gnss: Array, notes: Notes
) -> dict[str, Array]:
    """Read the altimeter's files, and return ellipsoidal heights in m at `time` by source."""
    tables = (open_table(path, (*TIME_NAMES, *_ALTIMETER), notes) for path in job.paths(keys))
    files = [
        read_channels(table, _ALTIMETER, TimeColumns(), keys, job.keys.gps_week) for table in tables
    ]
    rows = repair.overlapping(repair.repair_readings(files, notes), time)
    exclusion = Exclusion.of("altimeter", keys, job.keys.gps_week, time[0])
    rows = rows.take(exclusion.keep(rows.time, notes))
    if not rows.channels:
        raise InputError(f"{rows.source}: has neither a column radar_m nor pressure_mbar")
    channels = {}
    for name, values in rows.channels.items():
        channels[name], spikes = resample_altimeter(time, rows.time, values, keys.time_offset_s)
        notes.count(rows, f"spikes of {name} were removed", rows.line[spikes])
    pressure, at_sea_level = channels.get("pressure_mbar"), keys.sea_level_pressure_mbar
    if pressure is not None and not 100 < np.median(np.nan_to_num(pressure, nan=1000.0)) < 1100:
        raise InputError(f"{rows.source}: pressure_mbar is not in mbar")
    return altimeter_heights(
        time,
        channels,
        gnss,
        surface_height=keys.surface_height_m,
        at_sea_level=None if isinstance(at_sea_level, str) else at_sea_level,
        degree=keys.degree,
        segment=keys.segment_s if at_sea_level == "segments" else None,
    )


def meter_track(
    store: StateStore, job: Job, notes: Notes, *, has_height: bool
) -> tuple[Array, Array]:
    """Return the result of `meter_positions` for the height sources that the job chooses."""
    keys, time = job.keys, store.time
    assert keys.gravimeter
    lever_arm = np.array(keys.gravimeter.lever_arm_m)
    if not store.has_imu and np.hypot(*(lever_arm - store.lever_arm)[:2]) > _NEGLIGIBLE_ARM:
        notes.add("without an IMU only the vertical part of the lever arms is applied")
    lat, lon, height = meter_coordinates(store, lever_arm)
    heights = {"gnss": height if has_height else np.full(len(time), np.nan)}
    heights["constant"] = np.full(len(time), keys.gravimeter.height_m or 0.0)
    default = "gnss" if keys.gravimeter.height_m is None else "constant"
    spans = []
    if altimeter := keys.altimeter:
        heights |= _altimeter_heights(job, altimeter, time, heights["gnss"], notes)
        default = altimeter.source or next(
            name for name in ("radar", "pressure") if name in heights
        )
        spans = [
            (span.source, (time >= span.start) & (time <= span.end)) for span in altimeter.spans
        ]
    choices = [(default, np.ones(len(time), bool)), *spans]
    for name, rows in choices:
        if name not in heights or not rows.any():
            cause = "its span lies outside the data" if name in heights else "its column is missing"
            raise InputError(f"{job.name}: altimeter: {name} is chosen as a source, but {cause}")
    return meter_positions(store, lat, lon, heights, choices)


def trimmed_ties(
    ties: tuple[Tie, ...], store: StateStore, meter: Gravimeter, notes: Notes
) -> tuple[Tie, ...]:
    """Trim each tie to its longest continuous part, with a warning."""
    trimmed = []
    for number, tie in enumerate(ties, 1):
        if (part := continuous_part(tie, store, meter)) is None:
            raise InputError(f"ties[{number}]: readings or positions are missing for most of it")
        if part is not tie:
            notes.add(
                f"ties[{number}]: has gaps or position jumps, so only {part.start:.0f} to "
                f"{part.end:.0f} s was used"
            )
        trimmed.append(part)
    return tuple(trimmed)
