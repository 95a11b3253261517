"""Apply a job's calibrations to its recording."""

from dataclasses import replace

import numpy as np

from gravins.job.columns import TimeColumns
from gravins.job.keys import Job, Magnetic
from gravins.job.toml_file import read_toml, validate
from gravins.notes import Notes
from gravins.read.imu.thermal_file import ThermalFile
from gravins.read.tables.files import open_table
from gravins.read.time.columns import TimeConverter
from ins.inputs import Settings
from ins.sensor.known_errors import without_errors
from ins.strapdown.preintegration import Recording
from models.errors import InputError
from models.magnetic import UGAL_PER_UT, MagneticModel
from models.series import moving_mean, moving_median, typical_interval
from models.types import Array
from models.units import DEGREE, MGAL

FIELD_COLUMNS = ("field_forward_ut", "field_right_ut", "field_down_ut")
_SPIKE = 5  # readings; a change that lasts no longer is a fault of the log
_THERMAL_LAG = 15.0  # s; an accelerometer does not follow faster changes, nor a thermometer's noise
_SLACK = 0.2  # K outside a calibration that pass without a warning


def _thermal_errors(job: Job, recording: Recording, notes: Notes, usual: float | None) -> Array:
    keys, time = job.keys.calibration, recording.time
    error = np.zeros((len(time), 3))
    if not len(recording.thermometer):
        raise InputError(
            f"{job.name}: calibration: the IMU's temperatures are not in degrees Celsius"
        )
    logged, warmth = recording.thermometer.T
    warmth = moving_mean(warmth, 5)  # thermometers are coarse
    if keys.thermal:
        path, now = job.locate(keys.thermal), np.interp(time, logged, warmth)
        table = validate(ThermalFile, read_toml(path), str(path))
        error += table.error(now)
        low, high = table.temperature_c[0], table.temperature_c[-1]
        if (outside := (now < low - _SLACK) | (now > high + _SLACK)).any():
            notes.add(
                f"{path}: covers {low:.1f} to {high:.1f} °C, but the IMU's temperature, "
                f"{now.min():.1f} to {now.max():.1f} °C, is outside that range "
                f"{outside.mean():.0%} of the time; the end values were used"
            )
    if lagged := keys.temperature:
        # Johann's equation 7.1 adds this to gravity; the down reading has the opposite sign.
        earlier = np.interp(time - lagged.lag_s, logged, warmth)
        error[:, 2] += (
            lagged.mgal_per_k * MGAL * (earlier - (warmth.mean() if usual is None else usual))
        )
    return error


def _temperature(recording: Recording) -> Array | None:
    """Return the temperature at each epoch, without spikes and noise, if it tells anything."""
    if not len(recording.thermometer):
        return None
    time, (logged, warmth) = recording.time, recording.thermometer.T
    even = np.interp(time, logged, moving_median(warmth, _SPIKE))
    half = round(_THERMAL_LAG / typical_interval(time))
    return moving_mean(moving_mean(even, half), half) if np.ptp(even) > 0 else None


def _magnetometer(job: Job, name: str, time: Array, notes: Notes) -> tuple[Array, Array]:
    table = open_table(job.locate(name), ("time", *FIELD_COLUMNS), notes)
    clock = TimeConverter(table, TimeColumns(), job.keys.gps_week, None, None, float(time[0]))
    rows = table.read(
        clock.columns | {key: table.require(key) for key in FIELD_COLUMNS}, clock.texts
    )
    values = np.column_stack([clock.seconds(rows), rows.stack(FIELD_COLUMNS) * 1e-6])
    values = values[np.isfinite(values).all(axis=1)]
    values = values[np.argsort(values[:, 0])]
    if np.diff(np.clip([-np.inf, *values[:, 0], np.inf], time[0], time[-1])).max() > 60:
        raise InputError(
            f"{table.source}: lacks over a minute of the run, {time[0]:.0f} to {time[-1]:.0f} s"
        )
    if np.median(np.linalg.norm(values[:, 1:], axis=1)) > 1e-3:
        raise InputError(f"{table.source}: its field is over 1000 µT: is it in nT?")
    return values[:, 0], values[:, 1:]


def magnetic_model(keys: Magnetic) -> MagneticModel:
    angle = (keys.kappa_deg + keys.mounting_deg) * DEGREE
    return MagneticModel(
        keys.c1_ugal_per_ut * UGAL_PER_UT, angle, keys.vertical_ugal_per_ut * UGAL_PER_UT
    )


def calibrated(
    job: Job, recording: Recording, settings: Settings, notes: Notes, usual: float | None = None
) -> tuple[Recording, Settings]:
    """Take out the thermal errors. The magnetic one needs a heading: it goes to the settings.

    A term in temperature is zero at the `usual` one, by default the mean.
    """
    keys = job.keys.calibration
    recording = replace(recording, temperature=_temperature(recording))
    if keys.thermal or keys.temperature:
        recording = without_errors(recording, _thermal_errors(job, recording, notes, usual))
    if keys.magnetic:
        name = keys.magnetic.magnetometer
        measured = _magnetometer(job, name, recording.time, notes) if name else None
        settings = replace(
            settings, magnetic=replace(magnetic_model(keys.magnetic), measured=measured)
        )
    return recording, settings
