"""The self-calibration's estimates in users' units, and the warnings about them."""

from typing import Any

import numpy as np

from ins.diagnostics import contradicts_prior, significant_misclosure, variance_reduction
from ins.estimation.priors import PRIOR_LIMIT_SIGMAS, expected_priors, significant_error
from ins.estimation.setup import Setup
from ins.store import Calibration, StateStore, calibration_blocks
from models.blocks import Block
from models.generated import layout
from models.sensors import to_datasheet
from models.types import Array
from models.units import MGAL

_ADVICE = {
    "lever_arm": "check gnss.lever_arm_m, which runs from the IMU to the antenna",
    "time_offset": "check imu.stamp and imu.time_offset_s",
    "accel_warm_up": "let the IMU warm up before the first tie",
    "accel_thermal": "`gravins calibrate thermal` can correct it",
}
_NOISES = (
    "gyro_arw_deg_per_sqrt_h",
    "accel_vrw_mgal_per_sqrt_hz",
    "accel_bias_walk_mgal_per_sqrt_s",
)


def calibration_figures(store: StateStore) -> dict[str, dict[str, Any]]:
    """Return each estimate by its name, which ends in its unit.

    `determined` is the fraction of the prior's variance that the data removed.
    """
    figures = {}
    for name, block in calibration_blocks(store).items():
        estimate = store.calibration[name]
        unit, size = block.shown_as or ("", 1.0)
        for i in np.flatnonzero(estimate.prior_sd).tolist():
            key = "_".join(filter(None, (name, block.components[i], unit)))
            figures[key] = {part: values[i] / size for part, values in vars(estimate).items()}
            figures[key]["determined"] = variance_reduction(estimate, i)
    return figures


def beyond_prior(name: str, block: Block, estimate: Calibration, prior_sd: Array) -> str:
    """Describe the components of a block whose estimates lie beyond this prior, if any do."""
    unit, size = block.shown_as or ("", 1.0)
    parts = [
        f"{block.components[i]} {estimate.value[i] / size:+.4g} (sd {estimate.sd[i] / size:.2g}; "
        f"prior {estimate.prior[i] / size:.4g}, sd {prior_sd[i] / size:.4g})".strip()
        for i in np.flatnonzero(contradicts_prior(estimate, prior_sd))
    ]
    start = f"the {name} is estimated beyond its prior{f', in {unit}' * bool(unit)}"
    start = start.replace("_", " ")
    return f"{start}: {', '.join(parts)}. That estimate was used" if parts else ""


def _beyond_priors(store: StateStore, setup: Setup) -> list[str]:
    expected, texts = expected_priors(setup.settings, True).prior_sd(), []
    for name in (name for name in store.calibration if name in layout.SLICES):
        block, prior_sd = layout.STATE_BLOCKS[name], expected[layout.SLICES[name]]
        if text := beyond_prior(name, block, store.calibration[name], prior_sd):
            advice = _ADVICE.get(name, "check imu.sensor, or give the value under [imu.noise]")
            if store.ties and name in ("gyro_scale", "accel_scale"):
                advice += ". A wrong tie value has the same effect"
            texts.append(f"{text}; {advice}")
    return texts


def tare_figures(store: StateStore) -> list[dict[str, Any]]:
    """Return the cause, the span and the estimated size of each tare."""
    figures = []
    for tare in store.tares:
        start, end = np.min(tare.spans), np.max(tare.spans)
        bias = np.interp([start - 1, end + 1], store.time, store.smoothed.accel_bias.value[:, 2])
        size = (bias[1] - bias[0]) / MGAL
        figures.append({"cause": tare.cause, "start": start, "end": end, "size_mgal": size})
    return figures


def _tares(store: StateStore) -> list[str]:
    found = [
        f"the IMU may have restarted in a gap between {tare['start']:.0f} and {tare['end']:.0f} s, "
        "so its down bias was allowed a tare there, which is estimated as "
        f"{tare['size_mgal']:+.1f} mGal"
        for tare in tare_figures(store)
        if tare["cause"] == "gap"
    ]
    return found + [
        f"imu.tares: the span from {tare.spans[0][0]:.0f} s lies outside the solution: check its "
        "times and gps_week"
        for tare in store.tares
        if not np.ptp(tare.probability(store.time[[0, -1]]))
    ]


def _misclosure(store: StateStore, setup: Setup) -> list[str]:
    """Warn of a misclosure. Warm-up, drift and walk share it, so none need exceed its prior."""
    if not (misclosure := significant_misclosure(store, setup.settings.imu_noise)):
        return []
    change, sd = misclosure
    return [
        f"the ties disagree with each other or with the sensor's model: the bias changes by "
        f"{change / MGAL:.1f} mGal between them, where {sd / MGAL:.1f} was expected. That was "
        "attributed to warm-up or drift; check the ties' values and signs, or give the time of a "
        "tare under imu.tares"
    ]


def fixed_parameter_warnings(store: StateStore, setup: Setup) -> list[str]:
    """Warn of errors that the first pass found in parameters which the job holds fixed."""
    offset, arm = (
        significant_error(setup.first, setup.settings, n) for n in ("time_offset", "lever_arm")
    )
    texts = []
    if offset.any() and "time_offset" not in store.calibration:
        texts.append(
            f"the IMU's timestamps need a correction of {offset[0] * 1000:+.1f} ms, which biases "
            "attitude and gravity beyond their sigmas: "
            'check imu.stamp, or set imu.time_offset_s = "estimate"'
        )
    if arm.any() and setup.model.lever_arm_sd < np.abs(arm).max() / PRIOR_LIMIT_SIGMAS:
        texts.append(
            f"the lever arm seems to be {np.round(arm + store.lever_arm, 2).tolist()} m, which "
            "biases the results beyond their sigmas: check gnss.lever_arm_m"
        )
    return [] if setup.code else texts


def calibration_warnings(store: StateStore, setup: Setup) -> list[str]:
    """Warn where the instrument differs from the job's description and the sensor's preset."""
    texts = (
        _tares(store)
        + _beyond_priors(store, setup)
        + _misclosure(store, setup)
        + fixed_parameter_warnings(store, setup)
    )
    expected, used = to_datasheet(setup.settings.imu_noise), to_datasheet(setup.model.imu)
    if raised := [
        f"{key} = {used[key]:.4g} in place of {expected[key]:.4g}"
        for key in _NOISES
        if used[key] > 1.01 * expected[key]
    ]:
        texts.append(
            f"the IMU is noisier than imu.sensor says, so its noise was estimated from the data: "
            f"{', '.join(raised)}. Values under [imu.noise] are held fixed"
        )
    return texts
