"""Speed and memory, each as a ratio within one run: ``python benchmarks/speed.py [PART ...]``.

The parts are the functions at the end. The two sides of a ratio take turns, and the best time of
each counts, since a shared machine's speed varies.
"""

import itertools
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
import psutil
import pyarrow.csv
import pyins
from common import ROOT, long_survey, rms, run, run_parts

import gravins
from gravins.api.monitor import monitoring
from gravins.job.keys import read_job
from gravins.job.toml_file import read_toml

RATE = 300
PEER_SECONDS = 300
FIRST_RELEASE = "f71db6a"


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turns(count: int, *works: Callable[[], object]) -> np.ndarray:
    """Return each work's least time, after a round in which it may compile."""
    return np.min([[timed(work) for work in works] for _ in range(count + 1)][1:], axis=0)


def processing(job: Path, peaks: list[float]) -> Callable[[], None]:
    return lambda: peaks.append(run("process", job, "--out", job.parent / "results")[1])


def peer(job: Path) -> tuple[Callable[[], None], int]:
    """Return python-ins's forward filter on a slice in flight, and the number of its samples."""
    imu, gnss, truth = (
        pd.read_csv(job.with_name(f"{name}.csv"), nrows=1500 * RATE)
        for name in ("imu", "gnss", "truth")
    )
    arm = read_toml(job)["gnss"]["lever_arm_m"]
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

    return work, len(part)


def flight(_: Path) -> None:
    job, peaks = long_survey("grid", 5), []
    work, samples = peer(job)
    ours, theirs = in_turns(5, processing(job, peaks), work)
    times = 5 * 3600 * RATE / ours / (samples / theirs)
    print(f"process, 5 h: {ours:.1f} s, {times:.0f} x python-ins's rate, {peaks[-1]:.2f} GB")


def fast_gnss(_: Path) -> None:
    jobs, peaks = [long_survey("grid", 5, rate) for rate in (1, 20)], []
    slow, fast = in_turns(3, *(processing(job, peaks) for job in jobs))
    print(f"GNSS at 20 Hz: {fast:.1f} s, {fast / slow:.2f} x the time at 1 Hz, {peaks[-1]:.2f} GB")
    for job in jobs:
        found, truth = (
            pd.read_csv(job.parent / name) for name in ("results/gravity.csv", "truth.csv")
        )
        true = np.interp(found.time, truth.time, truth.disturbance_mgal)
        errors = (rms((found[f"{m}_mgal"] - true)[found.line > 0]) for m in ("indirect", "direct"))
        print(f"  {len(found)} rows; indirect and direct error:", *(f"{e:.3f}" for e in errors))


def cruise(_: Path) -> None:
    jobs, peaks = (long_survey("grid", 5), long_survey("ship", 50)), []
    short, long = in_turns(1, *(processing(job, peaks) for job in jobs))
    ratio = long / short / 10
    print(f"50 h: {long:.0f} s, {ratio:.2f} x the flight's time a sample, {peaks[-1]:.2f} GB")


def tune(folder: Path) -> None:
    job = long_survey("grid", 5)
    once, tuning = in_turns(1, processing(job, []), partial(run, "tune", job, "--out", folder))
    print(f"tune: {tuning:.0f} s, {tuning / once:.1f} x process")


def first_run(folder: Path) -> None:
    """It needs the repository's history, for the first release."""
    job, old = long_survey("grid", 5), folder / "old"
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", old]
    subprocess.run([*install, f"git+{ROOT.as_uri()}@{FIRST_RELEASE}"], check=True)
    waits = {old: [], ROOT: []}
    for turn, code in itertools.product(range(3), waits):
        cache, out = (folder / f"{code.name}-{turn}-{name}" for name in ("cache", "out"))
        where = {"PYTHONPATH": str(code), "PYTHONSAFEPATH": "1", "NUMBA_CACHE_DIR": str(cache)}
        waits[code].append([run("process", job, "--out", out, **where)[0] for _ in range(2)])
    first, later = np.min(list(waits.values()), axis=1).T
    then, now = first - later
    print(f"the first run waits {now:.1f} s, {now / then:.2f} x as long as at {FIRST_RELEASE}")
    print("  later runs took {:.1f} s then, and take {:.1f} s now".format(*later))


def monitor(folder: Path) -> None:
    """A logger writes the cruise for 10 minutes, and another for 10 hours."""
    job, updates = long_survey("ship", 50), []

    def logging(live: Path):
        live.mkdir()
        (live / "job.toml").write_text(job.read_text())
        with (
            monitoring(read_job(live / "job.toml")) as watcher,
            job.with_name("imu.csv").open("rb") as imu,
            job.with_name("gnss.csv").open("rb") as gnss,
        ):
            seconds = yield
            while True:
                for source, rate in ((imu, RATE), (gnss, 1)):
                    with (live / Path(source.name).name).open("ab") as file:
                        file.writelines(itertools.islice(source, seconds * rate))
                took = timed(lambda: updates.append(watcher.update()))
                seconds = yield took

    early, late, memory = logging(folder / "early"), logging(folder / "late"), []
    next(early), next(late), early.send(590), early.send(5)
    for _ in range(10):
        for _ in range(12):
            late.send(300)
        memory.append(psutil.Process().memory_info().rss / 1e9)
    short, long = np.median([(early.send(5), late.send(5)) for _ in range(15)], axis=0)
    assert all("forward" in line for line in updates), updates
    print(
        f"monitor: a look after 10 h takes {long:.2f} s, {long / short:.2f} x one after 10 minutes"
    )
    print(f"  {memory[0]:.2f} GB after 1 h, {memory[-1]:.2f} GB after 10 h; {updates[-1]}")


def arrays(_: Path) -> None:
    job = long_survey("grid", 5)
    imu, gnss = (pd.read_csv(job.with_name(f"{name}.csv")) for name in ("imu", "gnss"))
    keys, (work, samples) = read_toml(job), peer(job)
    keys = {key: keys[key] for key in ("gps_week", "imu", "gnss")}
    ours, theirs = in_turns(3, partial(gravins.process, keys, imu=imu, gnss=gnss), work)
    print(
        f"from arrays: {ours:.1f} s, {len(imu) / ours / (samples / theirs):.0f} x python-ins's rate"
    )


def bare_read(_: Path) -> None:
    job = long_survey("grid", 5)
    ours, bare = in_turns(
        3, processing(job, []), partial(pyarrow.csv.read_csv, job.with_name("imu.csv"))
    )
    print(f"process takes {ours / bare:.1f} x pyarrow's bare read, of {bare:.2f} s")


# A child starts with its parent's peak memory, so the parts that load data come last.
run_parts(flight, fast_gnss, cruise, tune, first_run, monitor, arrays, bare_read)
