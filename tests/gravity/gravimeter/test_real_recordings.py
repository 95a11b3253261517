"""Real airborne and marine recordings of platform gravimeters."""

import json

import numpy as np
import pytest

import gravins
from gravins.job.toml_file import read_toml
from gravins.notes import Notes
from gravins.read.tables.files import open_table
from tests.gravity.gravimeter.test_real_passes import repeat_error
from tests.helpers import (
    change_job,
    invoke,
    read_csv,
    real_data,
    rms,
)


@pytest.mark.parametrize(("length", "limit"), [(100, 2.3), (150, 1.0), (200, 0.75)])
def test_eastvic_repeats_and_agrees_with_the_contractor(length, limit):
    path = real_data("eastvic-airgrav") / "EastVicTest.xyz"
    table = open_table(path, (), Notes())
    theirs = table.read(
        {n: table.require(n) for n in ("FA100s_GRS80", "ATMCOR", "STATCOR", "EOTCOR")}
    )
    expected = theirs["FA100s_GRS80"] - theirs["ATMCOR"] - theirs["STATCOR"]
    gravity = {
        "methods": ["platform", "platform_kalman"],
        "filter_length_s": length,
        "tides": False,
    }
    result = gravins.process(
        {"gps_week": 2253, "gravimeter": {"path": str(path)}, "gravity": gravity}
    )
    assert result.warnings == []
    ours = result.gravity
    lines = [np.flatnonzero(ours["line"] == n)[300:-300] for n in (1, 2, 3, 4)]
    for method in gravity["methods"]:
        value = ours[f"{method}_mgal"]
        repeat = repeat_error([(ours["lon_deg"][rows], value[rows]) for rows in lines])
        means = [np.mean((value - expected)[rows]) for rows in lines]
        figures = result.summary["gravity"]["methods"][method]
        print(
            "platform: eastvic",
            method,
            repeat,
            np.round(means, 2),
            figures["median_sd_mgal"],
            figures["resolution_s"],
            result.warnings,
        )
        assert repeat <= limit or method == "platform_kalman"  # which sets its own resolution
        assert np.abs(means).max() < 0.5
    assert abs(np.mean(ours["eotvos_mgal"] - theirs["EOTCOR"])) < 0.1


def test_a_ship_without_heights(tmp_path):
    path = real_data("dgs-at1m-ship") / "DGStest_laptop.dat"
    job = tmp_path / "job.toml"
    job.write_text("gps_week = 2061")
    change_job(
        job, gravimeter={"path": str(path), "bias_mgal": 969143}, gravity={"filter_length_s": 240}
    )
    invoke("process", job, "--out", tmp_path)
    summary, table = (
        json.loads((tmp_path / "summary.json").read_text()),
        read_csv(tmp_path / "gravity.csv"),
    )
    profile = table["platform_mgal"][table["flag_edge"] == 0]
    print(
        "platform: ship",
        summary["gravity"]["gravimeter"],
        profile.min(),
        profile.max(),
        summary["warnings"],
    )
    assert summary["gravity"]["gravimeter"]["mean_eotvos_mgal"] == pytest.approx(-56.6, abs=0.1)
    assert len(profile) > 500 and profile.min() > -35 and profile.max() < -22


def test_the_palmers_raw_logs_give_a_smooth_profile_with_either_receiver():
    folder, profiles = real_data("palmer-bgm3"), []
    for name in ("nbp_s330.txt", "nbp_seap.txt"):
        keys = read_toml(folder / "job.toml")
        keys["gravimeter"]["path"], keys["gnss"]["path"] = (
            str(folder / n) for n in ("nbp_grv1.txt", name)
        )
        result = gravins.process(keys)
        assert "of the readings have no positions" in result.warnings[1]
        profiles.append(result.gravity["platform_mgal"][150:450])
    assert np.std(profiles[0]) < 0.5 and rms(profiles[0] - profiles[1]) < 0.3
