"""The monitor on files that grow, against the truth and the whole solution."""

import re

import numpy as np
import pytest

import gravins
from gravins.api.monitor import monitoring, replay
from gravins.job.keys import read_job
from gravins.job.toml_file import read_toml
from tests.helpers import HOP, change_job, invoke, read_csv, real_data, rms, write_scenario

LONG = [*HOP[:3], *[HOP[3], HOP[4]] * 4, *HOP[5:]]


def simulated(folder, **changes):
    invoke(
        "simulate", write_scenario(folder / "s.toml", legs=LONG, **changes), "--out", folder / "all"
    )
    return folder / "all" / "job.toml"


def updates(job, names, times):
    """Write the files up to each time. Yield the status, and the bytes that the look was given."""
    live = job.parent.parent / "job.toml"
    live.write_text(job.read_text())
    lines = {name: job.with_name(name).read_text().splitlines(True) for name in names}
    span = np.ptp(read_csv(job.with_name("truth.csv"))["time"])
    with monitoring(read_job(live)) as monitor:
        for time in times:
            for name, rows in lines.items():
                count = round(len(rows) * time / span)
                live.with_name(name).write_text(
                    "".join(rows[:count]) + "".join(rows[count:][:1])[:9]
                )
            size = sum(p.stat().st_size for s in monitor.streams.values() for p in s.paths())
            yield monitor.update(), size


def numbers(lines, pattern):
    return np.array([re.search(pattern, line).groups() for line in lines], float).T


@pytest.mark.parametrize("first", [pytest.param(100, marks=pytest.mark.study), 1500])
@pytest.mark.study
def test_the_incremental_filter_matches_the_full_one_on_a_few_minutes_of_data(first, tmp_path):
    job = simulated(tmp_path, gnss={"outliers": 5, "outages_s": [[1700, 40]]})
    lines, sizes = zip(
        *updates(job, ("imu.csv", "gnss.csv"), [first, *range(first + 450, 2600, 130)]), strict=True
    )
    time, yaw, value, sd = numbers(lines[1:], r"^(\S+) s.*yaw (\S+).*forward (\S+) \+- (\S+)")
    store, truth = gravins.process(job).store, read_csv(job.with_name("truth.csv"))
    rows, whole = np.searchsorted(store.time, time), store.forward.gravity
    assert np.abs((yaw - truth["yaw_deg"][rows] + 180) % 360 - 180).max() < 0.01
    error = value - truth["disturbance_mgal"][rows]
    assert rms(error) < 1.5 * rms(whole.value[rows, 2] * 1e5 - truth["disturbance_mgal"][rows])
    assert rms(error / np.hypot(sd, 0.05)) < 1.5
    assert max(sizes[3:]) < job.with_name("imu.csv").stat().st_size / 4


@pytest.mark.parametrize("with_imu", [False, True])
@pytest.mark.study
def test_a_gravimeter_keeps_the_bias_of_a_tie_that_is_long_past(with_imu, tmp_path):
    """Only the IMU can take out the swing of an antenna that is not at the meter."""
    job = simulated(tmp_path, platform={}, gnss={} if with_imu else {"lever_arm_m": [0, 0, 0]})
    if not with_imu:
        keys = read_toml(job)
        del keys["imu"], keys["gravity"]["methods"]
        job.write_text("")
        change_job(job, **keys)
    names = ["gravimeter.csv", "gnss.csv", *["imu.csv"] * with_imu]
    lines, sizes = zip(*updates(job, names, range(700, 2300, 256)), strict=True)
    time, value, sd, ago = numbers(lines, r"^(\S+) s.*platform (\S+) \+- (\S+) mGal \((\d+)")
    truth = read_csv(job.with_name("truth.csv"))
    error = value - np.interp(time - ago, truth["time"], truth["disturbance_mgal"])
    assert rms(error) < 1.5 and rms(error / sd) < 2
    assert sizes[-1] < 1.1 * sizes[-2]


@pytest.mark.study
def test_noise_that_was_fitted_while_parked_is_fitted_again_under_way():
    """This receiver smooths its code solution to millimetres as long as it stands."""
    folder = real_data("kingston-drive")
    lines = list(replay(read_job(folder / "job.toml"), 0.01, 10, 4600))
    lines = [line for line in lines if "no fix accepted" not in line]
    time, lat, lon, yaw = numbers(lines, r"^(\S+) s +(\S+) (\S+) deg.*yaw (\S+)")
    reference = read_csv(folder / "reference.csv")
    true = reference[np.searchsorted(reference["time"], time - 0.01).clip(max=len(reference) - 1)]
    off = np.hypot((lat - true["lat_deg"]) * 111_120, (lon - true["lon_deg"]) * 79_890)
    assert len(time) > 70 and off.max() < 15 and np.median(off) < 2
    assert np.median(np.abs((yaw - true["yaw_deg"] + 180) % 360 - 180)) < 0.3
