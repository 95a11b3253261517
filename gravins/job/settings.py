"""A job's keys as the engine's settings, in SI units."""

from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np

from gravins.job.keys import JobFile, TieTable
from ins.inputs import Settings, Tie
from models import gpstime
from models.earth import ELLIPSOIDS, FREE_AIR_GRADIENT
from models.field import FieldModel
from models.sensors import GnssNoise, ImuNoise, given_parameters, imu_noise, to_datasheet
from models.units import DEGREE, MGAL, WEEK


def gps_seconds(time: float | datetime, week: int, first_fix: float) -> float:
    """Return a time that a job gives in GPS seconds since the start of `week`."""
    if isinstance(time, datetime):
        utc = np.datetime64(time.astimezone(UTC).replace(tzinfo=None))
        return float(gpstime.from_calendar(utc, week, utc=True))
    return time + WEEK * (time < first_fix - WEEK / 2)


def tie_span(tie: TieTable, week: int, first_fix: float) -> tuple[float, float]:
    """Return a tie's start and end in GPS seconds since the start of `week`."""
    return gps_seconds(tie.start, week, first_fix), gps_seconds(tie.end, week, first_fix)


def _tie(tie: TieTable, week: int, first_fix: float) -> Tie:
    start, end = tie_span(tie, week, first_fix)
    if tie.gravity_mgal is None:
        return Tie(start, end, (tie.disturbance_mgal or 0.0) * MGAL, tie.sd_mgal * MGAL)
    below = tie.below_imu_m + tie.meter_above_water_m - float(np.mean(tie.quay_above_water_m))
    at_sensor = (tie.gravity_mgal + tie.to_quay_mgal) * MGAL - FREE_AIR_GRADIENT * below
    return Tie(start, end, at_sensor, tie.sd_mgal * MGAL, absolute=True)


def engine_settings(keys: JobFile, first_fix: float) -> Settings:
    """Convert a job's keys to the engine's settings.

    Parameters
    ----------
    keys : JobFile
    first_fix : float
        The time of the first fix in GPS seconds, which resolves a week rollover in the ties' times.

    Returns
    -------
    Settings
        In SI units and radians.
    """
    seconds = partial(gps_seconds, week=keys.gps_week, first_fix=first_fix)
    scales = keys.filter.scale_factors
    settings = Settings(
        imu_noise=imu_noise(keys.imu.sensor, **keys.imu.noise.given()),
        given=given_parameters(keys.imu.noise.given()),
        gps_week=keys.gps_week,
        ellipsoid=ELLIPSOIDS[keys.ellipsoid],
        lever_arm=keys.gnss.lever_arm_m,
        lever_arm_sd=keys.gnss.lever_arm_sd_m,
        self_calibration=keys.filter.self_calibration,
        scale_factors=keys.filter.self_calibration if scales is None else scales,
        rest_updates=keys.filter.rest_updates,
        gravity_states=keys.filter.gravity_states,
        separate_filter=bool(keys.gravity and keys.gravity.direct_filter == "separate"),
        ties=tuple(_tie(tie, keys.gps_week, first_fix) for tie in keys.ties),
        tares=tuple((seconds(start), seconds(end)) for start, end in keys.imu.tares),
        tides=keys.gravity.tides if keys.gravity else True,
        engine=keys.filter.engine,
        covariance_interval=keys.output.covariance_interval_s,
    )
    if gnss := keys.gnss.noise:
        figures = {
            "white": gnss.white_sd_m,
            "correlated": gnss.correlated_sd_m,
            "correlation_time": gnss.correlation_time_s,
        }
        given_gnss = {name: value for name, value in figures.items() if value is not None}
        settings = replace(settings, gnss_noise=given_gnss)
    if given := keys.alignment:
        attitude = tuple(np.radians(given.attitude_deg))
        settings = replace(settings, attitude=attitude, attitude_sd=given.sd_deg * DEGREE)
    if keys.gravity and keys.filter.gravity_states is None:
        settings = replace(settings, gravity_states=True)
    if keys.gravity and (field := keys.gravity.field):
        model = FieldModel(
            sd=field.sd_mgal * MGAL,
            correlation_length=field.correlation_length_km * 1e3,
            spread=field.spread,
            local=field.local_roughness,
        )
        settings = replace(settings, field=model)
    return settings


def noise_tables(imu: ImuNoise, gnss: GnssNoise, field: FieldModel | None) -> dict[str, Any]:
    """Return error models as the job's [imu.noise], [gnss.noise] and [gravity.field] hold them."""
    tables: dict[str, Any] = {
        "imu_noise": to_datasheet(imu),
        "gnss_noise": {
            "white_sd_m": list(gnss.white),
            "correlated_sd_m": list(gnss.correlated),
            "correlation_time_s": gnss.correlation_time,
        },
    }
    if field:
        tables["field"] = {
            "sd_mgal": field.sd / MGAL,
            "correlation_length_km": field.correlation_length / 1e3,
            "spread": field.spread,
            "local_roughness": field.local,
        }
    return tables
