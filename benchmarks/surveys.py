"""Errors and sigmas on the built-in scenarios, seeds 1 to 10: ``python benchmarks/surveys.py``.

Names of rows may be given, to run only those.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from common import merged, rms

import gravins
from gravins.api.simulate import gnss_columns, job_content, truth_columns
from gravins.job.toml_file import read_toml
from scenarios.description import BUILT_IN, Scenario
from scenarios.simulation import Simulation

WARM = {"imu": {"warm_up_mgal": 0.0}}
FLAWLESS = {
    "imu": WARM["imu"] | {"scale_errors": False, "accel_scale_ppm": 0.0, "misalignment_urad": 0.0}
}
# Each row is a scenario, changes to it, and changes to its job.
ROWS = {
    "grid": ("grid", {}, {}),
    "polar": ("polar", {}, {}),
    "ship": ("ship", {}, {}),
    "drape": ("drape", {}, {}),
    "drape-warm": ("drape", WARM, {}),
    "drape-flawless": ("drape", FLAWLESS, {}),
    "drape-separate": ("drape", {}, {"gravity": {"direct_filter": "separate"}}),
    "drape-uncalibrated": ("drape", {}, {"filter": {"self_calibration": False}}),
    "drape-shallow": ("drape", {"field": {"rugged_depth_km": [2.0, 5.0]}}, {}),
    "helicopter": ("helicopter", {}, {}),
    "helicopter-rotor-tilt": ("helicopter", {"motion": {"rotor_tilt": True}}, {}),
}
METHODS, READINGS = (
    ("indirect", "direct"),
    ("gyro_x", "gyro_y", "gyro_z", "accel_x", "accel_y", "accel_z"),
)


def run(row, seed):
    name, changes, keys = ROWS[row]
    sim = Simulation(Scenario(**merged(read_toml(BUILT_IN / f"{name}.toml"), changes)), seed)
    chunks = list(sim.imu_chunks())
    increments = np.vstack([chunk.rates for chunk in chunks]) / sim.scenario.imu.rate_hz
    imu = dict(zip(READINGS, increments.T, strict=True))
    imu["time"] = np.concatenate([chunk.time for chunk in chunks])
    result = gravins.process(merged(job_content(sim), keys), imu=imu, gnss=gnss_columns(sim))
    ours, truth = result.gravity | result.trajectory, truth_columns(sim)
    rows = np.searchsorted(truth["time"], ours["time"] - 0.01)
    on_line = truth["line"][rows] > 0
    ours, truth = (
        {k: v[at][on_line] for k, v in t.items()} for t, at in ((ours, ...), (truth, rows))
    )
    errors, figures = {m: ours[f"{m}_mgal"] - truth["disturbance_mgal"] for m in METHODS}, {}
    for method, error in errors.items():
        figures |= {method: rms(error), f"{method} / sd": rms(error / ours[f"{method}_sd_mgal"])}
    level = [ours[f"indirect_{c}_mgal"] - truth[f"disturbance_{c}_mgal"] for c in ("north", "east")]
    sd = [ours[f"indirect_{c}_sd_mgal"] for c in ("north", "east")]
    figures |= {"north, east": rms(level), "those / sd": rms(np.divide(level, sd))}
    for angle in ("roll", "pitch", "yaw"):
        figures[angle] = 3600 * rms(
            (ours[f"{angle}_deg"] - truth[f"{angle}_deg"] + 180) % 360 - 180
        )
    return figures | {
        "lines": np.mean(ours["line"] > 0),
        "correlation": np.corrcoef(*errors.values())[0, 1],
    }


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for row in sys.argv[1:] or ROWS:
            runs = list(pool.map(run, [row] * 10, range(1, 11)))
            print(row, *(f"{k} {rms([one[k] for one in runs]):.3f}" for k in runs[0]), sep=" | ")
