"""Monte Carlo simulations and parameter sweeps."""

import json

import pytest

import gravins
from tests.helpers import HOP, change_job, invoke, read_csv, write_scenario

ARW, VRW = "gyro_arw_deg_per_sqrt_h", "accel_vrw_mgal_per_sqrt_hz"


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return write_scenario(tmp_path_factory.mktemp("scenario") / "hop.toml", legs=HOP)


@pytest.mark.study
def test_the_filter_is_consistent_over_50_runs_and_a_study_resumes(scenario, tmp_path):
    invoke("montecarlo", scenario, "--runs", 48, "--workers", 1, "--out", tmp_path)
    kept = {path: path.stat().st_mtime_ns for path in (tmp_path / "runs").iterdir()}
    next(iter(kept)).write_text('{"cut')
    invoke("montecarlo", scenario, "--runs", 50, "--workers", 1, "--out", tmp_path)
    assert sum(path.stat().st_mtime_ns == time for path, time in kept.items()) == 47
    summary = json.loads((tmp_path / "montecarlo.json").read_text())
    print(summary["consistency"])
    assert summary["runs"] == 50
    for test in summary["consistency"].values():
        assert test["low"] < test["mean"] < test["high"]


def test_a_wrong_noise_model_fails_the_consistency_test(scenario, hop_job, tmp_path):
    change_job(hop_job, imu={"noise": {ARW: 0.0001, "gyro_bias_deg_per_h": 0.0002}})
    invoke(
        "montecarlo", scenario, "--runs", 3, "--workers", 1, "--noise", hop_job, "--out", tmp_path
    )
    test = json.loads((tmp_path / "montecarlo.json").read_text())["consistency"]["nees_smoothed"]
    assert test["mean"] > test["high"]


@pytest.mark.study
def test_a_cluster_gives_the_results_of_local_cores(scenario, tmp_path):
    from distributed import LocalCluster

    invoke("montecarlo", scenario, "--runs", 3, "--workers", 2, "--out", tmp_path / "local")
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        invoke(
            "montecarlo",
            scenario,
            "--runs",
            3,
            "--scheduler",
            cluster.scheduler_address,
            "--out",
            tmp_path / "dask",
        )
    for name in ("runs.csv", "montecarlo.json"):
        assert (tmp_path / "local" / name).read_text() == (tmp_path / "dask" / name).read_text()


@pytest.mark.study
def test_a_sweep_finds_an_interior_optimum(scenario, tmp_path):
    vary = ("--vary", "filter_length_s=40,130,500", "--vary", f"{VRW}=2,200")
    invoke(
        "sweep",
        scenario,
        *vary,
        "--score",
        "direct",
        "--runs",
        2,
        "--held-out",
        2,
        "--optimise",
        "--workers",
        1,
        "--out",
        tmp_path,
    )
    table, best = (
        read_csv(tmp_path / "sweep.csv"),
        json.loads((tmp_path / "sweep.json").read_text())["best"],
    )
    assert len(table) > 6
    assert 90 < best["filter_length_s"] < 250
    assert best["training_direct_mgal"] == pytest.approx(table["training_direct_mgal"].min())
    assert best["held_out_direct_mgal"] < table["held_out_direct_mgal"][0] / 3
    with pytest.raises(gravins.InputError, match="did you mean 'filter_length_s'"):
        invoke("sweep", scenario, "--vary", "filter_length=1", "--out", tmp_path)
