"""What a user should know about a navigation solution: its warnings and its figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gravins.checks.self_calibration import calibration_warnings, held_but_wrong
from gravins.job.settings import noise_tables
from gravins.notes import Notes
from gravity.survey.quality import LARGE_STEP, POOR_FIX
from ins.estimation.displacement import CUTOFF_PERIOD
from ins.estimation.setup import Setup
from ins.kalman.gating import OUTLIER
from ins.store import StateStore
from models.errors import InputError
from models.series import covered, moving_mean, runs, typical_interval
from models.types import Array
from models.units import DEGREE, MGAL

_MEAN_NIS = 6.0  # twice what the model expects
_SCATTER = 3.0  # times the stated sigmas, which are often hopeful by less
_POOR_YAW = 2.0  # degrees; gyrocompassing and the heading search both do far better
_LOST_WINDOW, _MOSTLY = 150.0, 0.7  # s to either side, and the share of rejected fixes there
_LOST, _REJECTED = 0.05, 0.25  # shares of the run without the track, and of all fixes


def some_times(times: Array) -> str:
    return ", ".join(f"{time:.1f}" for time in times[:5]) + (" s, ..." if len(times) > 5 else " s")


def some_spans(spans: Sequence[tuple[float, float]]) -> str:
    texts = (f"{a:.1f}" if a == b else f"{a:.1f} to {b:.1f}" for a, b in spans[:5])
    return ", ".join(texts) + (" s, ..." if len(spans) > 5 else " s")


def name_outages(time: Array, other: Array, what: str, notes: Notes) -> None:
    """Warn of gaps in `time`, unless the `other` stream has them too, as between separate lines."""
    steps = np.diff(time)
    if len(gaps := np.flatnonzero((steps > 2.5 * typical_interval(time)) & covered(time, other))):
        spans = some_spans([(time[i], time[i + 1]) for i in gaps])
        notes.add(f"{what}: {len(gaps)}, the longest {steps[gaps].max():.0f} s: {spans}")


def mean_nis(store: StateStore) -> float:
    """Return the mean normalised innovation squared of the fixes, outliers capped. 3 is ideal."""
    return float(np.minimum(store.innovations["position"].nis, OUTLIER).mean())


def _steps(store: StateStore, least: float) -> Array:
    """Return the times at which the fixes step by more than `least`, or the filter restarted."""
    jump = store.position_jump_sd
    peaks = [a + int(jump[a:b].argmax()) for a, b in runs(jump > 0) if jump[a:b].max() > least]
    return np.asarray(store.time[peaks])


def navigation_warnings(store: StateStore, setup: Setup) -> list[str]:
    time, fixes, found = setup.recording.time, store.innovations["position"], []
    imu_span = setup.recording.imu_span
    interval = typical_interval(fixes.time)
    if time[0] - imu_span[0] > max(5.0, interval) and setup.recording.has_fix[0]:
        found.append(
            f"the first {time[0] - imu_span[0]:.0f} s of IMU data have no GNSS and were not used"
        )
    if imu_span[1] - time[-1] > 5:
        found.append(
            f"the last {imu_span[1] - time[-1]:.0f} s of IMU data have no GNSS and were not used"
        )
    aided = setup.recording.has_fix | np.isfinite(setup.first.rest_sd) & setup.recording.unaided
    ends = np.r_[time[0], time[aided], time[-1]]
    if (out := np.diff(ends) > 1.5 * interval).any():
        found.append(
            f"GNSS outages were bridged by the IMU: {out.sum()}, the longest "
            f"{np.diff(ends).max():.1f} s, after {some_times(ends[:-1][out])}"
        )
    if (rejected := fixes.weight == 0).any():
        worst = np.linalg.norm(fixes.value[rejected], axis=1).max()
        found.append(
            f"GNSS outliers were rejected: {rejected.sum()} of {len(rejected)} fixes, up to "
            f"{worst:.2f} m off, at {some_times(fixes.time[rejected])}"
        )
    if setup.points and (outlier := setup.points.outlier).any():
        found.append(
            f"GNSS outliers were rejected: {outlier.sum()} fixes, far from the "
            f"others of their second, at {some_times(store.time[outlier])}"
        )
    velocities = store.innovations.get("velocity")
    if velocities and np.mean(velocities.weight < 1) > 0.05:
        found.append(
            f"{np.mean(velocities.weight < 1):.0%} of the GNSS velocities are outliers: check that "
            "they are north, east and down at the epoch, or set gnss.use_velocity = false"
        )
    if setup.short_period_residual is not None:
        rms = np.nanstd(setup.short_period_residual, axis=0).max()
        found.append(
            f"the fixes leave the IMU's path by {rms:.2f} m rms at periods under "
            f"{CUTOFF_PERIOD:g} s, and far less at longer ones, as if the IMU's data "
            "were filtered or the airframe flexed. That part was left out of the filter"
        )
    if setup.velocity_residual_rms:
        found.append(
            f"the GNSS velocities miss the positions by {setup.velocity_residual_rms:.1f} times "
            "their sigmas and were not used: they may lag, or not be north, east and down"
        )
    if len(jumps := _steps(store, LARGE_STEP)):
        found.append(
            f"the GNSS positions step or the filter lost them, and it restarted: {len(jumps)} "
            f"times, at {some_times(jumps)}. A step of 1 m in height moves gravity by 0.3 mGal"
        )
    if (
        poor := store.antenna_sd[:, 2] > POOR_FIX * store.gnss_noise.white[2]
    ).any() and store.field_model:
        starts = store.time[runs(poor)[:, 0]]
        found.append(
            f"{poor.sum()} fixes have over four times the usual sigma and count as outages, from "
            f"{some_times(starts)}"
        )
    if setup.glitches.any():
        middles = time[runs(setup.glitches > 0).sum(axis=1) // 2]
        found.append(
            "the IMU's vertical velocity jumps against GNSS, as by a glitch, at "
            f"{some_times(middles)}"
        )
    found += calibration_warnings(store, setup)
    if mean_nis(store) > _MEAN_NIS:
        found.append(
            f"the fixes scatter {np.sqrt(mean_nis(store) / 3):.1f} times more than the noise model "
            "allows, so the sigmas are too small: check the lever arm, time offset and sensor noise"
        )
    scatter, stated = np.array(store.gnss_noise.white), setup.recording.stated_sd
    if stated is not None and (excess := (scatter / stated).max()) > _SCATTER:
        found.append(
            f"the fixes scatter about the IMU's path by {scatter.max():.3f} m, {excess:.0f} times "
            'their stated sigmas: check the lever arm, and try time_offset_s = "estimate"'
        )
    bias = np.abs(store.smoothed.accel_bias.value.mean(axis=0)).max()
    if bias > 6 * max(store.imu_noise.accel_bias, 10 * store.imu_noise.accel_scale, 5 * MGAL):
        found.append(
            f"the accelerometer bias comes out at {bias / MGAL:.0f} mGal, far beyond the sensor's "
            "model: check imu.sensor, the units, the latitude and the ties"
        )
    if setup.code and not any(store.gnss_noise.correlated):
        found.append(
            "the fixes are good to metres only and their errors were taken as independent, so the "
            "position sigmas are too small; [gnss.noise] can say how they are correlated"
        )
    yaw_sd = float(np.median(store.smoothed.attitude.sd[:, 2]) / DEGREE)
    if yaw_sd > _POOR_YAW:
        found.append(
            f"yaw is poorly determined ({yaw_sd:.0f} deg or worse): these gyros do not find north "
            "in this time without turns or changes of speed. Give the attitude under [alignment]"
        )
    return found


def check_solution(store: StateStore, setup: Setup, name: str) -> None:
    """Refuse a solution in which the filter has lost the fixes."""
    fixes = store.innovations["position"]
    half = round(_LOST_WINDOW / typical_interval(fixes.time))
    lost = moving_mean((fixes.weight == 0).astype(float), half) > _MOSTLY
    if lost.mean() > _LOST or np.mean(fixes.weight == 0) > _REJECTED:
        advice = "; ".join(held_but_wrong(store, setup)) or (
            "Look for a jump of the IMU's clock there, let imu.time_offset_s be estimated, and "
            "check imu.sensor, the lever arm and the unit of the heights"
        )
        raise InputError(
            f"{name}: from about {fixes.time[np.argmax(lost)]:.0f} s on, the IMU and GNSS do not "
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
        "restarts": len(_steps(store, LARGE_STEP)),
        "gnss_steps": len(_steps(store, 0.0)),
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
