"""What a user should know about a navigation solution: its warnings and its figures."""

from typing import Any

import numpy as np

from gravins.settings import noise_tables
from gravity.quality import POOR_FIX
from ins.gating import OUTLIER
from ins.preparation import Setup
from ins.store import StateStore
from models.errors import InputError
from models.sensors import CARRIER_PHASE_SD
from models.series import moving_mean, runs, typical_interval
from models.types import Array
from models.units import DEGREE, MGAL


def some_times(times: Array) -> str:
    return ", ".join(f"{time:.1f}" for time in times[:5]) + (" s, ..." if len(times) > 5 else " s")


def mean_nis(store: StateStore) -> float:
    """Return the mean normalised innovation squared of the fixes, outliers capped. 3 is ideal."""
    return float(np.minimum(store.innovations["position"].nis, OUTLIER).mean())


def navigation_warnings(store: StateStore, setup: Setup) -> list[str]:
    time, fixes, found = store.time, store.innovations["position"], []
    imu_span = setup.recording.imu_span
    interval = typical_interval(fixes.time)
    if time[0] - imu_span[0] > max(5.0, interval):
        found.append(
            f"the first {time[0] - imu_span[0]:.0f} s of IMU data have no GNSS and were not used"
        )
    if imu_span[1] - time[-1] > 5:
        found.append(
            f"the last {imu_span[1] - time[-1]:.0f} s of IMU data have no GNSS and were not used"
        )
    ends = np.append(fixes.time, time[-1])
    if (out := np.diff(ends) > 1.5 * interval).any():
        found.append(
            f"GNSS outages were bridged by the IMU: {out.sum()}, the longest "
            f"{np.diff(ends).max():.1f} s, after {some_times(fixes.time[out])}"
        )
    if (rejected := fixes.weight == 0).any():
        worst = np.linalg.norm(fixes.value[rejected], axis=1).max()
        found.append(
            f"GNSS outliers were rejected: {rejected.sum()} of {len(rejected)} fixes, up to "
            f"{worst:.2f} m off, at {some_times(fixes.time[rejected])}"
        )
    velocities = store.innovations.get("velocity")
    if velocities and np.mean(velocities.weight < 1) > 0.05:
        found.append(
            f"{np.mean(velocities.weight < 1):.0%} of the GNSS velocities are outliers: check that "
            "they are north, east and down at the epoch, or set gnss.use_velocity = false"
        )
    if (jumps := store.position_jump_sd > 0).any():
        found.append(
            f"the GNSS positions step or the filter lost them, and it restarted: {jumps.sum()} "
            f"times, at {some_times(time[jumps])}. A step of 1 m in height moves gravity by 0.3 "
            "mGal"
        )
    if (
        poor := store.antenna_sd[:, 2] > POOR_FIX * store.gnss_noise.white[2]
    ).any() and store.field_model:
        starts = time[runs(poor)[:, 0]]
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
    if setup.clock_offset and store.gnss_noise.white[2] <= CARRIER_PHASE_SD:
        found.append(
            f"the IMU's stamps seem to lack {setup.clock_offset * 1000:+.1f} ms, which spoils "
            "attitude and gravity beyond their sigmas: check imu.stamp and the lever arm, or set "
            'imu.time_offset_s = "estimate"'
        )
    if mean_nis(store) > 6:
        found.append(
            f"the fixes scatter {np.sqrt(mean_nis(store) / 3):.1f} times more than the noise model "
            "allows, so the sigmas are too small: check the lever arm, time offset and sensor noise"
        )
    scatter = np.array(store.gnss_noise.white)
    if setup.stated_sd is not None and (excess := (scatter / setup.stated_sd).max()) > 3:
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
    if store.gnss_noise.white[2] > CARRIER_PHASE_SD and not any(store.gnss_noise.correlated):
        found.append(
            "the fixes are good to metres only and their errors were taken as independent, so the "
            "position sigmas are too small; [gnss.noise] can say how they are correlated"
        )
    yaw_sd = float(np.median(store.smoothed.attitude.sd[:, 2]) / DEGREE)
    if yaw_sd > 2:
        found.append(
            f"yaw is poorly determined ({yaw_sd:.0f} deg or worse): these gyros do not find north "
            "in this time without turns or changes of speed. Give the attitude under [alignment]"
        )
    return found


def check_solution(store: StateStore, name: str) -> None:
    """Refuse a solution in which the filter has lost the fixes."""
    fixes = store.innovations["position"]
    lost = (
        moving_mean((fixes.weight == 0).astype(float), round(150 / typical_interval(fixes.time)))
        > 0.7
    )
    if lost.mean() > 0.05 or np.mean(fixes.weight == 0) > 0.25:
        raise InputError(
            f"{name}: from about {fixes.time[np.argmax(lost)]:.0f} s on, the IMU and GNSS do not "
            f"describe the same motion: {np.mean(fixes.weight == 0):.0%} of all fixes are "
            "rejected. Look for a jump of the IMU's clock there, let imu.time_offset_s be "
            "estimated, and check imu.sensor and the unit of the heights"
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
    smoothed, fixes = store.smoothed, store.innovations["position"]
    figures |= {
        "alignment": store.alignment,
        "rest_s": sum(
            store.time[stop - 1] - store.time[start] for start, stop in runs(store.at_rest)
        ),
        "fixes": len(fixes.time),
        "fixes_down_weighted": np.count_nonzero((fixes.weight > 0) & (fixes.weight < 1)),
        "fixes_rejected": np.count_nonzero(fixes.weight == 0),
        "restarts": np.count_nonzero(store.position_jump_sd),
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
