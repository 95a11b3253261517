"""Warn of a scenario's keys that have no effect, given its other keys."""

from collections.abc import Iterator

from gravins.checks.unused_keys import Rule, under, without_effect
from scenarios.description import Scenario

# A key that shapes an effect, and the amplitudes of that effect, of which one must not be zero.
_AMPLITUDES = {
    "motion.period_s": "rms_g_mps2 wobble_deg rocking_deg moored_heave_m",
    "motion.phugoid_period_s": "phugoid_m",
    "motion.hill_periods_s": "hills_mps2 speed_variation",
    "motion.vibration_hz": "vibration_mps2 vibration_deg",
    "field.depth_km": "gradient_mgal_per_km",
    "field.rugged_depth_km": "rugged_mgal_per_km",
    "imu.warm_up_time_s": "warm_up_mgal",
    "gnss.correlation_time_s": "correlated_sd_m",
    "gnss.multipath_time_s": "multipath_sd_m",
    "gnss.step_interval_s": "step_sd_m",
    "gnss.outlier_m": "outliers",
    "absolute.line_width_hz": "vibration",
}
_IMU_ERRORS = (
    "magnetic warm_up_mgal warm_up_time_s scale_errors accel_scale_ppm misalignment_urad "
    "gyro_quantum_urad accel_quantum_mps thermal.mgal_per_k thermal.mgal_per_k2"
)
_GNSS_ERRORS = (
    "correlation_time_s multipath_sd_m multipath_time_s step_sd_m step_interval_s outliers "
    "outlier_m"
)


def _rules(scenario: Scenario) -> Iterator[Rule]:
    if scenario.track:
        yield "origin", "with a track"
    if scenario.perfect_sensors:
        yield f"{under('imu', _IMU_ERRORS)} {under('gnss', _GNSS_ERRORS)}", "with perfect_sensors"
    if scenario.motion.vehicle == "ship":
        yield "motion.rotor_tilt", "on a ship"
    if scenario.motion.vehicle == "car":
        yield under("motion", "rotor_tilt trim_deg"), "on a car"
    else:
        yield "motion.slip_deg_per_g", 'unless motion.vehicle is "car"'
    if scenario.field.seed is None:
        yield "field.radius_km", "without field.seed"
    for key, names in _AMPLITUDES.items():
        table = getattr(scenario, key.partition(".")[0])
        amplitudes = [getattr(table, name) for name in names.split()] if table else [True]
        if not any(any(size) if isinstance(size, tuple) else size for size in amplitudes):
            yield key, f"without {' or '.join(names.split())}"


def unused_scenario_keys(scenario: Scenario) -> list[str]:
    """Return a warning for each key of the scenario that is set but has no effect."""
    warnings = without_effect(scenario, _rules(scenario))
    for number, sensor in enumerate(scenario.aiding, 1):
        rules = [("outliers outlier_sigmas", "with perfect_sensors")] * scenario.perfect_sensors
        rules += [] if sensor.outliers else [("outlier_sigmas", "without outliers")]
        warnings += [f"aiding[{number}].{text}" for text in without_effect(sensor, rules)]
    return warnings
