"""Self-calibration as a job meets it: its keys, its reports, and real recordings."""

import json
import subprocess
import sys

import numpy as np
import pytest

import gravins
from gravins.api.simulate import truth_columns
from gravins.job.toml_file import read_toml
from gravins.wording import words
from models import frames
from tests.helpers import HOP, change_job, hop, invoke, read_csv, real_data, rms, write_scenario


def imu_columns(job):
    table = read_csv(job.with_name("imu.csv"))
    return {name: table[name].copy() for name in table.dtype.names}


def line_errors(result):
    truth = truth_columns(hop()[0])
    errors = [
        result.gravity[f"{m}_mgal"] - truth["disturbance_mgal"] for m in ("indirect", "direct")
    ]
    return rms(np.transpose(errors)[truth["line"] > 0])


def test_the_report_lists_each_estimate(hop_output):
    figures = json.loads((hop_output / "summary.json").read_text())["calibration"]
    report = (hop_output / "report.html").read_text()
    assert len(figures) == 24 and all(f">{words(name)}</td>" in report for name in figures)
    arm, offset = figures["lever_arm_forward_m"], figures["time_offset_ms"]
    assert (arm["prior"], arm["prior_sd"], offset["prior_sd"]) == (1.2, 0.05, 3)
    assert arm["determined"] == pytest.approx(1 - (arm["sd"] / 0.05) ** 2) and arm["sd"] < 0.01
    assert figures["accel_warm_up_right_mgal"]["determined"] < 0.2


@pytest.mark.parametrize(
    ("keys", "absent", "present"),
    [
        ({"filter": {"scale_factors": False}}, "scale", "misalignment"),
        ({"gnss": {"lever_arm_sd_m": 0}}, "lever_arm", "scale"),
        ({"imu": {"noise": {"accel_misalignment_urad": 0}}}, "accel_mis", "gyro_mis"),
        ({"filter": {"self_calibration": False}}, "(mis|scale|lever|time|warm)", "drift"),
        ({"filter": {"self_calibration": False, "scale_factors": True}}, "mis", "scale"),
    ],
)
def test_a_key_that_a_job_sets_keeps_its_meaning(hop_job, keys, absent, present):
    names = " ".join(gravins.process(change_job(hop_job, **keys)).summary["calibration"])
    assert present in names
    assert not any(part in names for part in absent.strip("()").split("|"))


def test_an_estimate_beyond_its_prior_is_used_and_named(hop_job, hop_result):
    columns = imu_columns(hop_job)
    columns["accel_z"] += 300e-6 * columns["accel_x"]
    result = gravins.process(hop_job, imu=columns)
    found = result.summary["calibration"]["accel_misalignment_down_by_forward_urad"]
    assert found["value"] == pytest.approx(300, abs=3 * found["sd"]) and found["sd"] < 300 / 4
    assert [
        text for text in result.warnings if "beyond its prior" in text and "down_by_forward" in text
    ]
    assert (line_errors(result) < line_errors(hop_result) + 0.5).all()


def test_a_bias_that_follows_the_temperature(hop_job):
    columns = imu_columns(hop_job)
    celsius = 30 + 6 * np.sin((columns["time"] - columns["time"][0]) / 330)
    columns["accel_z"] += 1.5e-5 * celsius / 25
    unlogged = gravins.process(hop_job, imu=columns)
    result = gravins.process(hop_job, imu=columns | {"temperature_c": celsius.round(1)})
    found = result.summary["calibration"]["accel_thermal_down_mgal_per_k"]
    assert found["value"] == pytest.approx(1.5, abs=3 * found["sd"]) and found["sd"] < 1.5 / 4
    assert (line_errors(result) < 0.6 * line_errors(unlogged)).all()
    for method, error in zip(("indirect", "direct"), line_errors(result), strict=True):
        assert error < 2 * rms(result.gravity[f"{method}_sd_mgal"][result.gravity["line"] > 0])


def test_a_mistyped_tie_does_not_pass_for_warm_up_in_silence(hop_job):
    ties = read_toml(hop_job)["ties"]
    ties[1]["disturbance_mgal"] += 3
    result = gravins.process(change_job(hop_job, ties=ties))
    assert any("the ties disagree" in text for text in result.warnings)


@pytest.mark.parametrize("cell", ["", "ERR", "-9999", "nan"])
def test_a_broken_thermometer_costs_no_sample(hop_job, hop_result, cell):
    header, *rows = hop_job.with_name("imu.csv").read_text().splitlines()
    rows = [f"{row},{cell if i % 25 == 24 or i > 9000 else 41.5}" for i, row in enumerate(rows)]
    hop_job.with_name("imu.csv").write_text("\n".join([f"{header},temperature_c", *rows, ""]))
    result = gravins.process(hop_job)
    assert result.warnings == []
    np.testing.assert_allclose(
        result.gravity["direct_mgal"], hop_result.gravity["direct_mgal"], atol=1e-3
    )


def test_the_direct_method_on_a_filter_of_its_own(hop_job, hop_result, tmp_path):
    result = gravins.process(change_job(hop_job, gravity={"direct_filter": "separate"}))
    change_job(hop_job, filter={"gravity_states": False}, gravity={"methods": ["direct"]})
    alone = gravins.process(hop_job).gravity["direct_mgal"]
    np.testing.assert_array_equal(
        result.gravity["indirect_mgal"], hop_result.gravity["indirect_mgal"]
    )
    assert result.store.without_gravity.smoothed.gravity is None
    apart = rms(result.gravity["direct_mgal"] - hop_result.gravity["direct_mgal"])
    assert rms(result.gravity["direct_mgal"] - alone) < apart and apart > 0.02
    result.save(tmp_path / "out")
    assert result.summary["gravity"]["direct_filter"] == "separate"
    assert "from a filter without gravity" in (tmp_path / "out" / "report.html").read_text()
    assert "understates" in invoke("compare", tmp_path / "out", "--out", tmp_path / "compared")
    for keys, expected in (({}, result), ({"direct_filter": "shared"}, hop_result)):
        again = gravins.reprocess(tmp_path / "out" / "solution.nc", **keys).gravity
        for column in ("direct_mgal", "direct_sd_mgal"):
            np.testing.assert_array_equal(again[column], expected.gravity[column])
    with pytest.raises(gravins.InputError, match="no separate filter"):
        gravins.reprocess(hop_result.store, direct_filter="separate")


def test_the_output_at_the_imu_rate_has_the_latency_taken_out(tmp_path):
    scenario = write_scenario(tmp_path / "s.toml", legs=HOP, imu={"latency_s": 0.004})
    job = change_job(gravins.simulate(scenario, tmp_path), output={"imu_rate": ["csv"]})
    gravins.process(job).save(tmp_path / "out")
    stamps = imu_columns(job)["time"]
    written = read_csv(tmp_path / "out" / "attitude.csv")["time"]
    assert written[500] - stamps[np.abs(stamps - written[500]).argmin()] == pytest.approx(
        -0.004, abs=3e-4
    )


@pytest.mark.study
def test_real_accelerometers_and_gravity_against_the_contractor(tmp_path):
    folder, errors = real_data("eastvic-airgrav"), {}
    for path in sorted(folder.glob("*.xyz")):
        subprocess.run([sys.executable, folder / "as_strapdown.py", path, tmp_path], check=True)
    for job in sorted(tmp_path.glob("*/job.toml")):
        result, theirs = gravins.process(job), read_csv(job.with_name("contractor.csv"))
        table, time = result.gravity, result.gravity["time"]
        inner = (time > time[0] + 150) & (time < time[-1] - 150)
        reference = np.interp(time, theirs["time"], theirs["disturbance_mgal"])
        errors[job.parent.name] = [
            part[inner]
            for method in ("indirect", "direct")
            for part in (table[f"{method}_mgal"] - reference, table[f"{method}_sd_mgal"])
        ]
        assert result.summary["restarts"] == 0
    error, sd, direct_error, direct_sd = np.hstack(list(errors.values()))
    print(rms(error), rms(error / sd), rms(direct_error), rms(direct_error / direct_sd))
    assert len(errors) == 14
    assert rms(error) <= 1.3
    assert 0.7 < rms(error / sd) <= 1.3 and 0.7 < rms(direct_error / direct_sd) <= 1.3
    turbulent = np.array(errors["7001.22"])
    assert np.abs(turbulent[::2] / turbulent[1::2]).max() < 3


def distance_from_fixes(result):
    store = result.store
    antenna = store.smoothed.position.value + store.mat_eb @ [0, -0.05, 0]
    return np.linalg.norm(frames.rotate_back(store.mat_en, store.antenna - antenna), axis=1)


@pytest.mark.study
def test_a_real_mems_imu_far_noisier_than_its_preset():
    result = gravins.process(real_data("mems-rtk-drive") / "job.toml")
    print(rms(distance_from_fixes(result)), result.summary["imu_time_offset_s"])
    assert np.nanquantile(distance_from_fixes(result), 0.995) < 0.1
    assert result.summary["imu_time_offset_s"] == pytest.approx(-0.125, abs=0.02)
    assert any("noisier than imu.sensor says" in text for text in result.warnings)


@pytest.mark.study
def test_init_drafts_a_job_that_runs_on_the_real_mems_imu(tmp_path):
    folder, job = real_data("mems-rtk-drive"), tmp_path / "job.toml"
    invoke("init", folder / "imu.csv", folder / "gnss.pos", "--out", job)
    drafted, known = read_toml(job)["imu"], read_toml(folder / "job.toml")["imu"]
    assert drafted | {"path": "imu.csv"} == known
    guesses = [line for line in job.read_text().splitlines() if line.split(" ")[0] in known]
    assert all("CHECK" in line or line.startswith("path") for line in guesses)
    assert gravins.process(job).summary["imu_time_offset_s"] == pytest.approx(-0.125, abs=0.02)
