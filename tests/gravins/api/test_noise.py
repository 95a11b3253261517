import json
import os

import allantools
import numpy as np
import pytest

import gravins
from gravins.api.studies.workers import Failure, Workers
from gravins.job.toml_file import read_toml
from ins.estimation import allan_variance
from tests.helpers import HOP, change_job, invoke, read_csv, rms, write_scenario

ARW, VRW = "gyro_arw_deg_per_sqrt_h", "accel_vrw_mgal_per_sqrt_hz"


@pytest.mark.parametrize("factor", [0.1, 10])
@pytest.mark.study
def test_tuning_recovers_the_noise_from_a_wrong_start(factor, tmp_path):
    """A noisier accelerometer than the preset's, so that 23 minutes determine it."""
    scenario = write_scenario(tmp_path / "s.toml", legs=HOP, imu={"noise": {VRW: 20.0, ARW: 0.01}})
    job = gravins.simulate(scenario, tmp_path / "data")
    truth = read_csv(job.with_name("truth.csv"))

    def error(path):
        return rms(
            (gravins.process(path).gravity["indirect_mgal"] - truth["disturbance_mgal"])[
                truth["line"] > 0
            ]
        )

    with_true_noise = error(job)
    change_job(job, imu={"noise": {VRW: 20 * factor, ARW: 0.01 * factor}})
    invoke("tune", job, "--out", tmp_path / "fit")
    fit, tuned = (
        json.loads((tmp_path / "fit" / "tuning.json").read_text()),
        tmp_path / "fit" / "tuned.toml",
    )
    for key, true in ((ARW, 0.01), (VRW, 20.0)):
        assert fit["parameters"][key]["status"] == "fitted"
        assert read_toml(tuned)["imu"]["noise"][key] == pytest.approx(true, rel=0.3)
    assert all(p["low"] <= p["value"] <= (p["high"] or np.inf) for p in fit["parameters"].values())
    walk = fit["parameters"]["gyro_bias_walk_deg_per_h_per_sqrt_h"]
    assert (walk["status"], walk["value"]) == ("undetermined", walk["start"])
    assert fit["after"]["whiteness"] < 1.3 < fit["before"]["whiteness"]
    assert error(tuned) < 1.1 * with_true_noise


@pytest.mark.parametrize("most", [10**6, 3000])
def test_allan_deviation_agrees_with_allantools(most, monkeypatch):
    monkeypatch.setattr(allan_variance, "MOST_SAMPLES", most)
    rng = np.random.default_rng(0)
    rates = 9.8 + rng.normal(size=(20000, 1)) + 0.02 * rng.normal(size=(20000, 1)).cumsum(axis=0)
    sums, stride, _ = allan_variance.running_sums(np.array_split(rates, 13))
    sizes, ours = allan_variance.allan_deviation(sums, stride)
    _, theirs, *_ = allantools.oadev(rates[:, 0], rate=1.0, data_type="freq", taus=sizes)
    assert stride == (1 if most > 20000 else 8)
    np.testing.assert_allclose(ours[:, 0], theirs, rtol=1e-9 if stride == 1 else 0.03)


def test_allan_finds_the_simulated_noise(tmp_path):
    noise = {ARW: 0.05, VRW: 30.0, "accel_bias_walk_mgal_per_sqrt_s": 2.0}
    keys = {"legs": [{"kind": "rest", "duration_s": 6000}], "motion": {"rocking_deg": 0}}
    scenario = write_scenario(tmp_path / "s.toml", imu={"rate_hz": 10, "noise": noise}, **keys)
    said = invoke(
        "allan", gravins.simulate(scenario, tmp_path).with_name("imu.csv"), "--out", tmp_path
    )
    found = read_toml(tmp_path / "noise.toml")["imu"]["noise"]
    assert found[ARW] == pytest.approx(0.05, rel=0.03)
    assert found[VRW] == pytest.approx(30, rel=0.03)
    assert found["accel_bias_walk_mgal_per_sqrt_s"] == pytest.approx(2, rel=0.3)
    assert "gyro_bias_walk_deg_per_h_per_sqrt_h" not in found
    assert "seems to move" not in said


def test_allan_warns_of_motion(hop_folder, tmp_path):
    assert "seems to move" in invoke("allan", hop_folder / "imu.csv", "--out", tmp_path)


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


def test_a_run_that_fails_or_dies_does_not_lose_the_rest():
    def work(number):
        if number == 2:
            os._exit(1)
        return 12 // number

    found = dict(Workers(2).run(work, {number: (number,) for number in range(5)}))
    assert [found[number] for number in (1, 3, 4)] == [12, 4, 3]
    assert "ZeroDivisionError" in found[0].message
    assert isinstance(found[2], Failure)


@pytest.mark.study
def test_a_sweep_finds_an_inner_filter_length(scenario, tmp_path):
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
