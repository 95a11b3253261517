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
from ins.sensor.temperature import filtered_temperature, lagged_error, temperature_at
from ins.strapdown.preintegration import Recording
from models.errors import InputError
from models.magnetic import UGAL_PER_UT, MagneticModel
from models.types import Array
from models.units import DEGREE, MGAL

FIELD_COLUMNS = ("field_forward_ut", "field_right_ut", "field_down_ut")
_RANGE_MARGIN = 0.2  # K beyond a calibration's range that cause no warning


def _thermal_errors(job: Job, recording: Recording, notes: Notes, reference: float | None) -> Array:
    """Return the (n, 3) accelerometer errors in m/s^2 that the thermal calibrations predict."""
    keys, time = job.keys.calibration, recording.time
    error = np.zeros((len(time), 3))
    if not len(recording.thermometer):
        raise InputError(
            f"{job.name}: calibration: the IMU's temperatures are not in degrees Celsius"
        )
    if keys.thermal:
        path, celsius = job.locate(keys.thermal), temperature_at(time, recording.thermometer)
        table = validate(ThermalFile, read_toml(path), str(path))
        error += table.error(celsius)
        low, high = table.temperature_c[0], table.temperature_c[-1]
        if (outside := (celsius < low - _RANGE_MARGIN) | (celsius > high + _RANGE_MARGIN)).any():
            notes.add(
                f"{path}: covers {low:.1f} to {high:.1f} °C, but the IMU's temperature, "
                f"{celsius.min():.1f} to {celsius.max():.1f} °C, is outside that range "
                f"{outside.mean():.0%} of the time; the end values were used"
            )
    if lagged := keys.temperature:
        sensitivity = lagged.mgal_per_k * MGAL
        error[:, 2] += lagged_error(
            time, recording.thermometer, sensitivity, lagged.lag_s, reference
        )
    return error


def _magnetometer(job: Job, name: str, time: Array, notes: Notes) -> tuple[Array, Array]:
    """Read a magnetometer log: times in seconds, and the (m, 3) field in body axes in tesla."""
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
    """Convert the keys of [calibration.magnetic] to SI units."""
    angle = (keys.kappa_deg + keys.mounting_deg) * DEGREE
    return MagneticModel(
        keys.c1_ugal_per_ut * UGAL_PER_UT, angle, keys.vertical_ugal_per_ut * UGAL_PER_UT
    )


def calibrated(
    job: Job, recording: Recording, settings: Settings, notes: Notes, reference: float | None = None
) -> tuple[Recording, Settings]:
    """Apply the job's thermal and magnetic calibrations.

    Parameters
    ----------
    job : Job
        The job, with its [calibration] keys.
    recording : Recording
        The pre-integrated IMU data.
    settings : Settings
        The engine's settings.
    notes : Notes
        Receives the warnings.
    reference : float, optional
        The temperature in °C at which the linear term is zero. By default it is the mean.

    Returns
    -------
    recording : Recording
        The data without their thermal errors.
    settings : Settings
        The settings with the magnetic model, which the engine applies once it knows the heading.
    """
    keys = job.keys.calibration
    temperature = filtered_temperature(recording.time, recording.thermometer)
    recording = replace(recording, temperature=temperature)
    if keys.thermal or keys.temperature:
        recording = without_errors(recording, _thermal_errors(job, recording, notes, reference))
    if keys.magnetic:
        name = keys.magnetic.magnetometer
        measured = _magnetometer(job, name, recording.time, notes) if name else None
        settings = replace(
            settings, magnetic=replace(magnetic_model(keys.magnetic), measured=measured)
        )
    return recording, settings
