"""What the filter learnt of the instrument, in users' units: its figures and its warnings."""

from typing import Any

import numpy as np

from ins.estimation.priors import PRIOR_LIMIT_SIGMAS, expected_priors, significant_error
from ins.estimation.setup import Setup
from ins.store import Calibration, StateStore, calibration_blocks
from models.blocks import Block
from models.generated import layout
from models.sensors import to_datasheet
from models.types import Array
from models.units import MGAL

_SURE = 4.0  # sigmas
_ADVICE = {
    "lever_arm": "check gnss.lever_arm_m, which runs from the IMU to the antenna",
    "time_offset": "check imu.stamp and imu.time_offset_s",
    "accel_warm_up": "let the IMU warm up before the first tie",
    "accel_thermal": "`gravins calibrate thermal` can take it out",
}
_NOISES = (
    "gyro_arw_deg_per_sqrt_h",
    "accel_vrw_mgal_per_sqrt_hz",
    "accel_bias_walk_mgal_per_sqrt_s",
)


def found_offset(store: StateStore) -> float:
    """Return what the filter added to the IMU's stamps, in seconds, if that is significant."""
    block = store.calibration.get("time_offset")
    return float(block.value[0]) if block and abs(block.value[0]) > _SURE * block.sd[0] else 0.0


def calibration_figures(store: StateStore) -> dict[str, dict[str, Any]]:
    """Return each estimate by its name, which ends in its unit.

    `determined` is the share of the prior's variance that the data removed.
    """
    figures = {}
    for name, block in calibration_blocks(store).items():
        found = store.calibration[name]
        unit, size = block.shown_as or ("", 1.0)
        for i in np.flatnonzero(found.prior_sd):
            key = "_".join(filter(None, (name, block.components[i], unit)))
            figures[key] = {part: values[i] / size for part, values in vars(found).items()}
            figures[key]["determined"] = max(1 - (found.sd[i] / found.prior_sd[i]) ** 2, 0.0)
    return figures


def beyond_prior(name: str, block: Block, found: Calibration, prior_sd: Array) -> str:
    """Describe the components of a block whose estimates lie beyond this prior, if any do."""
    unit, size = block.shown_as or ("", 1.0)
    beyond = np.abs(found.value - found.prior) > PRIOR_LIMIT_SIGMAS * np.maximum(prior_sd, found.sd)
    parts = [
        f"{block.components[i]} {found.value[i] / size:+.4g} (sd {found.sd[i] / size:.2g}; "
        f"prior {found.prior[i] / size:.4g}, sd {prior_sd[i] / size:.4g})".strip()
        for i in np.flatnonzero(beyond & (prior_sd > 0))
    ]
    start = f"the {name} comes out beyond its prior{f', in {unit}' * bool(unit)}".replace("_", " ")
    return f"{start}: {', '.join(parts)}. That estimate was used" if parts else ""


def _beyond_priors(store: StateStore, setup: Setup) -> list[str]:
    expected, texts = expected_priors(setup.settings, True).prior_sd(), []
    for name in (name for name in store.calibration if name in layout.SLICES):
        block, prior_sd = layout.STATE_BLOCKS[name], expected[layout.SLICES[name]]
        if text := beyond_prior(name, block, store.calibration[name], prior_sd):
            advice = _ADVICE.get(name, "check imu.sensor, or give the figure under [imu.noise]")
            if store.ties and name in ("gyro_scale", "accel_scale"):
                advice += ". A tie's wrong value shows in the same way"
            texts.append(f"{text}; {advice}")
    return texts


def _misclosure(store: StateStore, setup: Setup) -> list[str]:
    """Warm-up, drift and walk can each explain a misclosure, so none need be beyond its prior."""
    if len(store.ties) < 2 or not store.smoothed.gravity:
        return []
    imu, when = setup.settings.imu_noise, [(tie.start + tie.end) / 2 for tie in store.ties]
    bias = np.interp(when, store.time, store.smoothed.accel_bias.value[:, 2])
    change, span = np.ptp(bias), np.ptp(when)
    sd = np.linalg.norm(
        [imu.accel_warm_up, imu.accel_drift * span, imu.accel_bias_walk * span**0.5]
    )
    if change < _SURE * sd:
        return []
    return [
        f"the ties disagree with each other or with the sensor's model: the bias changes by "
        f"{change / MGAL:.1f} mGal between them, where {sd / MGAL:.1f} was expected. That was "
        "taken for warm-up or drift; check the ties' values and signs"
    ]


def held_but_wrong(store: StateStore, setup: Setup) -> list[str]:
    """Say what the first pass found of the blocks that the job does not let the filter estimate."""
    offset, arm = (
        significant_error(setup.first, setup.settings, n) for n in ("time_offset", "lever_arm")
    )
    texts = []
    if offset.any() and "time_offset" not in store.calibration:
        texts.append(
            f"the IMU's stamps seem to lack {offset[0] * 1000:+.1f} ms, which spoils attitude and "
            'gravity beyond their sigmas: check imu.stamp, or set imu.time_offset_s = "estimate"'
        )
    if arm.any() and setup.model.lever_arm_sd < np.abs(arm).max() / PRIOR_LIMIT_SIGMAS:
        texts.append(
            f"the lever arm seems to be {np.round(arm + store.lever_arm, 2).tolist()} m, which "
            "spoils the results beyond their sigmas: check gnss.lever_arm_m"
        )
    return [] if setup.code else texts


def calibration_warnings(store: StateStore, setup: Setup) -> list[str]:
    """Say where the instrument is not as the job and the sensor's preset describe it."""
    texts = _beyond_priors(store, setup) + _misclosure(store, setup) + held_but_wrong(store, setup)
    expected, used = to_datasheet(setup.settings.imu_noise), to_datasheet(setup.model.imu)
    if raised := [
        f"{key} = {used[key]:.4g} in place of {expected[key]:.4g}"
        for key in _NOISES
        if used[key] > 1.01 * expected[key]
    ]:
        texts.append(
            f"the IMU is noisier than imu.sensor says, so its noise was taken from the data: "
            f"{', '.join(raised)}. Figures under [imu.noise] stay as they are given"
        )
    return texts
