"""The warnings and the summary statistics of a navigation solution."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gravins.checks.self_calibration import calibration_warnings, fixed_parameter_warnings
from gravins.job.settings import noise_tables
from gravins.notes import Notes
from gravity.survey.quality import LARGE_STEP, POOR_FIX
from ins.diagnostics import divergence_onset, excessive_accel_bias, mean_nis, position_steps
from ins.estimation.displacement import CUTOFF_PERIOD
from ins.estimation.setup import Setup
from ins.store import StateStore
from models.errors import InputError
from models.series import covered, runs, typical_interval
from models.types import Array
from models.units import DEGREE, MGAL

_MAX_MEAN_NIS = 6.0  # twice what the model expects
_MAX_SCATTER_RATIO = 3.0  # times the stated sigmas, which are often somewhat optimistic
_MAX_YAW_SD = 2.0  # degrees; gyrocompassing and the heading search both do far better


def some_times(times: Array) -> str:
    """List the first five times, for a message."""
    return ", ".join(f"{time:.1f}" for time in times[:5]) + (" s, ..." if len(times) > 5 else " s")


def some_spans(spans: Sequence[tuple[float, float]]) -> str:
    """List the first five time spans, for a message."""
    texts = (f"{a:.1f}" if a == b else f"{a:.1f} to {b:.1f}" for a, b in spans[:5])
    return ", ".join(texts) + (" s, ..." if len(spans) > 5 else " s")


def name_outages(time: Array, other: Array, what: str, notes: Notes) -> None:
    """Warn of gaps in `time`, unless the `other` stream has them too, as between separate lines."""
    steps = np.diff(time)
    if len(gaps := np.flatnonzero((steps > 2.5 * typical_interval(time)) & covered(time, other))):
        spans = some_spans([(time[i], time[i + 1]) for i in gaps])
        notes.add(f"{what}: {len(gaps)}, the longest {steps[gaps].max():.0f} s: {spans}")


def navigation_warnings(store: StateStore, setup: Setup) -> list[str]:
    """Return the warnings about outages, outliers, restarts, calibration and the noise model."""
    time, fixes, warnings = setup.recording.time, store.innovations["position"], []
    imu_span = setup.recording.imu_span
    interval = typical_interval(fixes.time)
    if time[0] - imu_span[0] > max(5.0, interval) and setup.recording.has_fix[0]:
        warnings.append(
            f"the first {time[0] - imu_span[0]:.0f} s of IMU data have no GNSS and were not used"
        )
    if imu_span[1] - time[-1] > 5:
        warnings.append(
            f"the last {imu_span[1] - time[-1]:.0f} s of IMU data have no GNSS and were not used"
        )
    aided = setup.recording.has_fix | np.isfinite(setup.first.rest_sd) & setup.recording.unaided
    ends = np.r_[time[0], time[aided], time[-1]]
    if (outage := np.diff(ends) > 1.5 * interval).any():
        warnings.append(
            f"GNSS outages were bridged by the IMU: {outage.sum()}, the longest "
            f"{np.diff(ends).max():.1f} s, after {some_times(ends[:-1][outage])}"
        )
    if (rejected := fixes.weight == 0).any():
        worst = np.linalg.norm(fixes.value[rejected], axis=1).max()
        warnings.append(
            f"GNSS outliers were rejected: {rejected.sum()} of {len(rejected)} fixes, up to "
            f"{worst:.2f} m off, at {some_times(fixes.time[rejected])}"
        )
    if setup.points and (outlier := setup.points.outlier).any():
        warnings.append(
            f"GNSS outliers were rejected: {outlier.sum()} fixes, far from the "
            f"others of their second, at {some_times(store.time[outlier])}"
        )
    velocities = store.innovations.get("velocity")
    if velocities and np.mean(velocities.weight < 1) > 0.05:
        warnings.append(
            f"{np.mean(velocities.weight < 1):.0%} of the GNSS velocities are outliers: check that "
            "they are north, east and down at the epoch, or set gnss.use_velocity = false"
        )
    if setup.short_period_residual is not None:
        rms = np.nanstd(setup.short_period_residual, axis=0).max()
        warnings.append(
            f"the fixes deviate from the inertial path by {rms:.2f} m rms at periods under "
            f"{CUTOFF_PERIOD:g} s, and far less at longer ones, as if the IMU's data "
            "were filtered or the airframe flexed. That part was removed before filtering"
        )
    if setup.velocity_residual_rms:
        warnings.append(
            f"the GNSS velocities differ from the track by {setup.velocity_residual_rms:.1f} times "
            "their sigmas and were not used: they may lag, or not be north, east and down"
        )
    if len(jumps := position_steps(store, LARGE_STEP)):
        warnings.append(
            f"the GNSS positions step or the filter diverged, and it restarted: {len(jumps)} "
            f"times, at {some_times(jumps)}. A step of 1 m in height changes gravity by 0.3 mGal"
        )
    if (
        poor := store.antenna_sd[:, 2] > POOR_FIX * store.gnss_noise.white[2]
    ).any() and store.field_model:
        starts = store.time[runs(poor)[:, 0]]
        warnings.append(
            f"{poor.sum()} fixes have over four times the usual sigma and are treated as "
            f"outages, from {some_times(starts)}"
        )
    if setup.glitches.any():
        middles = time[runs(setup.glitches > 0).sum(axis=1) // 2]
        warnings.append(
            "the IMU's vertical velocity jumps against GNSS, as by a glitch, at "
            f"{some_times(middles)}"
        )
    warnings += calibration_warnings(store, setup)
    if mean_nis(store) > _MAX_MEAN_NIS:
        warnings.append(
            f"the fixes scatter {np.sqrt(mean_nis(store) / 3):.1f} times more than the noise model "
            "allows, so the sigmas are too small: check the lever arm, time offset and sensor noise"
        )
    scatter, stated = np.array(store.gnss_noise.white), setup.recording.stated_sd
    if stated is not None and (excess := (scatter / stated).max()) > _MAX_SCATTER_RATIO:
        warnings.append(
            f"the fixes scatter about the inertial path by {scatter.max():.3f} m, "
            f"{excess:.0f} times their stated sigmas: check the lever arm, and try "
            'time_offset_s = "estimate"'
        )
    if bias := excessive_accel_bias(store):
        warnings.append(
            f"the accelerometer bias is estimated at {bias / MGAL:.0f} mGal, far beyond the "
            "sensor's model: check imu.sensor, the units, the latitude and the ties"
        )
    if setup.code and not any(store.gnss_noise.correlated):
        warnings.append(
            "the fixes have metre-level errors, which were assumed to be independent, so the "
            "position sigmas are too small; [gnss.noise] can say how they are correlated"
        )
    yaw_sd = float(np.median(store.smoothed.attitude.sd[:, 2]) / DEGREE)
    if yaw_sd > _MAX_YAW_SD:
        warnings.append(
            f"yaw is poorly determined ({yaw_sd:.0f} deg or worse): the gyros cannot find north "
            "in this time without turns or changes of speed. Give the attitude under [alignment]"
        )
    return warnings


def check_solution(store: StateStore, setup: Setup, name: str) -> None:
    """Raise InputError if the filter has diverged from the fixes."""
    fixes = store.innovations["position"]
    if (onset := divergence_onset(fixes)) is not None:
        advice = "; ".join(fixed_parameter_warnings(store, setup)) or (
            "Look for a jump of the IMU's clock there, let imu.time_offset_s be estimated, and "
            "check imu.sensor, the lever arm and the unit of the heights"
        )
        raise InputError(
            f"{name}: from about {onset:.0f} s on, the IMU and GNSS do not "
            f"describe the same motion: {np.mean(fixes.weight == 0):.0%} of all fixes are "
            f"rejected. {advice[0].upper()}{advice[1:]}"
        )


def navigation_figures(store: StateStore) -> dict[str, Any]:
    """Return the navigation part of summary.json."""
    figures: dict[str, Any] = {
        "gps_week": store.gps_week,
        "ellipsoid": store.ellipsoid.name,
        "start": store.time[0],
        "end": store.time[-1],
        "epochs": np.count_nonzero(store.reported),
    }
    if not store.has_imu:
        return figures
    smoothed, weight = store.smoothed, store.antenna_weight[np.isfinite(store.antenna[:, 0])]
    figures |= {
        "alignment": store.alignment,
        "rest_s": sum(
            store.time[stop - 1] - store.time[start] for start, stop in runs(store.at_rest)
        ),
        "fixes": len(weight),
        "fixes_down_weighted": np.count_nonzero((weight > 0) & (weight < 1)),
        "fixes_rejected": np.count_nonzero(weight == 0),
        "restarts": len(position_steps(store, LARGE_STEP)),
        "gnss_steps": len(position_steps(store, 0.0)),
        "mean_nis": mean_nis(store),
        "log_likelihood": store.log_likelihood,
        "median_position_sd_m": np.median(smoothed.position.sd, axis=0),
        "median_attitude_sd_deg": np.median(smoothed.attitude.sd, axis=0) / DEGREE,
        **noise_tables(store.imu_noise, store.gnss_noise, store.field_model),
    }
    if smoothed.lever_arm:
        figures["lever_arm_m"] = smoothed.lever_arm.value[-1]
        figures["lever_arm_sd_m"] = smoothed.lever_arm.sd[-1]
    return figures
