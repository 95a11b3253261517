"""The monitor reports a stream that stalls, and recovers when it returns."""

import itertools

import pytest

from gravins.api import monitor
from gravins.job.keys import read_job
from tests.gravity.gravimeter.flights import (
    without_imu,
)
from tests.helpers import (
    change_job,
    invoke,
    read_csv,
)


def test_the_monitor_reports_a_stall_and_continues(platform_job, tmp_path):
    files = {
        name: platform_job.with_name(name).read_text().splitlines(True)
        for name in ("gnss.csv", "gravimeter.csv")
    }
    (tmp_path / "job.toml").write_text(without_imu(platform_job).read_text())
    plan, now = iter([(700, 700), (800, 700), (900, 900), (900, 900)]), [0.0]

    def log(_):
        now[0] += 20
        for (name, lines), count in zip(files.items(), next(plan), strict=True):
            (tmp_path / name).write_text("".join(lines[:count]) + lines[count][:9])

    lines = monitor.follow(read_job(tmp_path / "job.toml"), 20, 10, clock=lambda: now[0], sleep=log)
    lines = list(itertools.islice(lines, 6))
    print("platform: monitor", lines)
    assert lines[0].startswith("waiting: ") and lines[1].startswith("303098.0 s")
    assert lines[2] == "the gravimeter stream has stalled: nothing for 20 s"
    assert lines[4] == "the gravimeter stream is back"
    true = read_csv(platform_job.with_name("truth.csv"))["disturbance_mgal"][838]
    assert float(lines[5].split("platform ")[1].split()[0]) == pytest.approx(true, abs=3)


def test_the_replay_restarts_after_a_long_gap_of_the_imu(hop_job):
    lines = hop_job.with_name("imu.csv").read_text().splitlines(True)
    hop_job.with_name("gap.csv").write_text("".join(lines[: 25 * 350] + lines[25 * 500 :]))
    shown = invoke(
        "monitor",
        change_job(hop_job, imu={"path": "gap.csv"}),
        "--interval",
        0.01,
        "--replay",
        20000,
    )
    print("platform: replay", shown)
    assert "the imu stream has stalled" in shown and "the imu stream is back" in shown
    assert shown.splitlines()[-1].startswith("3037") and "yaw" in shown and "forward" in shown
