"""Speed and memory beside python-ins, in one run: ``python benchmarks/speed.py [--cruise]``."""

import os
import sys
import tempfile
import time
from collections.abc import Callable

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
import pyins
from common import best_of, long_survey, run

import gravins
from gravins.job.toml_file import read_toml

RATE = 300
PEER_SECONDS = 300


def fastest(count: int, work: Callable[[], object]) -> float:
    """Return the least time of `count` runs, after one that may compile."""
    times = []
    for _ in range(count + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def peer_rate(
    imu: pd.DataFrame, gnss: pd.DataFrame, truth: pd.DataFrame, arm: list[float]
) -> float:
    """Return the samples per second of python-ins's forward filter, on a slice in flight."""
    start = truth.iloc[1000]
    part = imu[(imu.time > start.time - 1 / RATE) & (imu.time < start.time + PEER_SECONDS)]
    part = part.set_index("time")
    pva = pd.Series(start.iloc[1:10].to_numpy(), pyins.util.TRAJECTORY_COLS, name=part.index[0])
    fixes = gnss.set_index("time").iloc[:, :3].set_axis(["lat", "lon", "alt"], axis=1)
    model = pyins.inertial_sensor.EstimationModel

    def work() -> None:
        pyins.filters.run_feedback_filter(
            pva,
            *(1.0, 0.1, 0.1, 0.5),
            pyins.strapdown.compute_increments_from_imu(part, "increment"),
            gyro_model=model(bias_sd=1e-8, noise=3e-7),
            accel_model=model(bias_sd=1.5e-4, noise=2e-5),
            measurements=[pyins.measurements.Position(fixes, 0.02, np.array(arm))],
            time_step=1.0,
        )

    return len(part) / fastest(3, work)


def main() -> None:
    path = long_survey("grid", 5)
    out, job = path.parent / "results", read_toml(path)
    with tempfile.TemporaryDirectory() as empty:
        first, _ = run("process", path, "--out", out, NUMBA_CACHE_DIR=empty)
    seconds, memory = best_of(4, "process", path, "--out", out)
    # Children start with their parent's peak memory, so all commands run before data are loaded.
    others = {}
    if "--cruise" in sys.argv:
        for name, hours, rate in (("grid", 5, 5), ("grid", 5, 20), ("ship", 50, 1)):
            job_path = long_survey(name, hours, rate)
            others[hours, rate] = best_of(
                2, "process", job_path, "--out", job_path.parent / "results"
            )

    imu, gnss, truth = (pd.read_csv(path.with_name(f"{n}.csv")) for n in ("imu", "gnss", "truth"))
    peer = peer_rate(imu, gnss, truth, job["gnss"]["lever_arm_m"])
    navigation = {key: job[key] for key in ("gps_week", "imu", "gnss")}
    plain = navigation | {"filter": {"gravity_states": False, "self_calibration": False}}
    plain["gnss"] = job["gnss"] | {"noise": {"white_sd_m": [0.01, 0.01, 0.02]}}
    print(f"python-ins, forward filter, 15 states: {peer:,.0f} samples/s")
    for name, keys in (("15 states", plain), ("default states", navigation)):
        rate = len(imu) / fastest(3, lambda keys=keys: gravins.process(keys, imu=imu, gnss=gnss))
        print(
            f"from arrays, aligned and smoothed, {name}: {rate:,.0f} samples/s, {rate / peer:.0f} x"
        )
    rate = len(imu) / seconds
    print(f"process, 5 h with gravity: {seconds:.1f} s, {rate / peer:.0f} x, {memory:.2f} GB")
    print(f"compiling on the first run: {first - seconds:.0f} s")
    for (hours, gnss_rate), (took, peak) in others.items():
        ratio = took / hours / (seconds / 5)
        print(
            f"process, {hours} h, GNSS at {gnss_rate} Hz: {took:.1f} s, "
            f"{ratio:.2f} x the time a sample, {peak:.2f} GB"
        )


if __name__ == "__main__":
    main()
