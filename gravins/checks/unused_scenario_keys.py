"""Warn of a scenario's keys that have no effect, given its other keys."""

from collections.abc import Iterator

from gravins.checks.unused_keys import Rule, under, without_effect
from scenarios.description import Scenario

# A key that shapes an effect, and the keys of which one must give that effect a size.
_NEEDS = {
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
    if scenario.field.seed is None:
        yield "field.radius_km", "without field.seed"
    for key, names in _NEEDS.items():
        table = getattr(scenario, key.partition(".")[0])
        sizes = [getattr(table, name) for name in names.split()] if table else [True]
        if not any(any(size) if isinstance(size, tuple) else size for size in sizes):
            yield key, f"without {' or '.join(names.split())}"


def unused_scenario_keys(scenario: Scenario) -> list[str]:
    return without_effect(scenario, _rules(scenario))
