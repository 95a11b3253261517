import hashlib
import json
import os
import re
import shutil
import sys
from dataclasses import fields, is_dataclass

import netCDF4
import numpy as np
import pytest
import xarray

import gravins
from gravins.job.toml_file import read_toml
from gravins.solution_format import FORMAT_VERSION
from gravins.write import solution
from models import frames
from tests.helpers import (
    ROOT,
    angle_error,
    change_job,
    command,
    invoke,
    read_csv,
    real_data,
    rms,
)


def kingston_difference(results):
    """Return the rms against the reference after 600 s: position, velocity, attitude."""
    reference, ours = (
        read_csv(real_data("kingston-drive") / "reference.csv"),
        read_csv(results / "trajectory.csv"),
    )
    reference = reference[reference["time"] > reference["time"][0] + 600]
    ours = ours[np.searchsorted(ours["time"], reference["time"] - 0.01)]
    difference = np.column_stack(
        [ours[name] - reference[name] for name in reference.dtype.names[1:]]
    )
    difference[:, :2] *= [111_120, 79_890]  # metres per degree there
    difference[:, 8] = (difference[:, 8] + 180) % 360 - 180
    print(rms(difference).round(4))
    return rms(difference)


@pytest.mark.study
def test_kingston_is_no_worse_than_kf_gins_and_tuning_keeps_that(tmp_path):
    job = real_data("kingston-drive") / "job.toml"
    invoke("process", job, "--out", tmp_path)
    untuned = kingston_difference(tmp_path)
    assert (untuned <= [1.55, 1.59, 1.44, 0.07, 0.09, 0.03, 0.012, 0.016, 0.25]).all()
    fit = gravins.tune(job, tmp_path / "tuned")
    assert fit["after"]["log_likelihood"] > fit["before"]["log_likelihood"] + 1
    invoke("process", tmp_path / "tuned" / "tuned.toml", "--out", tmp_path)
    ratio = kingston_difference(tmp_path) / untuned
    assert ratio.mean() <= 1
    assert ratio.max() < 1.05


def test_the_result_files(hop_output, hop_folder):
    trajectory, truth = read_csv(hop_output / "trajectory.csv"), read_csv(hop_folder / "truth.csv")
    assert trajectory.dtype.names[:10] == truth.dtype.names[:10]
    assert {"sd_north_m", "sd_roll_deg", "sd_yaw_deg", "accel_bias_down_mgal"} < set(
        trajectory.dtype.names
    )
    np.testing.assert_array_equal(trajectory["time"], truth["time"])
    assert rms(trajectory["height_m"] - truth["height_m"]) < 0.04
    assert rms(trajectory["yaw_deg"] - truth["yaw_deg"]) < 0.005
    gravity = read_csv(hop_output / "gravity.csv")
    for method in ("indirect", "direct"):
        assert (
            rms((gravity[f"{method}_mgal"] - truth["disturbance_mgal"])[gravity["line"] > 0]) < 0.5
        )
    summary = json.loads((hop_output / "summary.json").read_text())
    assert summary["warnings"] == []
    assert summary["imu_time_offset_s"] == 0
    assert summary["gravity"]["methods"]["direct"]["resolution_s"] == pytest.approx(120, abs=0.05)
    report = (hop_output / "report.html").read_text()
    assert all(source.startswith("data:image/png") for source in re.findall('src="(.{20})', report))
    assert report.count("<img") >= 5


def assert_same(a, b):
    if is_dataclass(a):
        for field in fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, dict):
        assert a.keys() == b.keys()
        for key in a:
            assert_same(a[key], b[key])
    else:
        np.testing.assert_array_equal(a, b, strict=isinstance(a, np.ndarray))


def test_the_solution_loads_whole_and_opens_in_xarray(hop_result, hop_output, hop_folder):
    store = gravins.load(hop_output / "solution.nc")
    assert_same(hop_result.store, store)
    expected = hashlib.sha256((hop_folder / "imu.csv").read_bytes()).hexdigest()
    assert json.loads(store.notes["input_sha256"])["imu.csv"] == expected
    assert "lever_arm_m" in store.notes["job"]
    with xarray.open_dataset(hop_output / "solution.nc") as dataset:
        assert dataset.time[0] == np.datetime64("2022-03-09T12:00:00")
        assert all("units" in variable.attrs for variable in dataset.data_vars.values())


def test_a_newer_or_damaged_solution_is_refused(hop_output, tmp_path):
    path = shutil.copy(hop_output / "solution.nc", tmp_path)
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = FORMAT_VERSION + 1
    with pytest.raises(gravins.InputError, match="upgrade Gravins"):
        gravins.load(path)
    os.truncate(path, 50_000)
    with pytest.raises(gravins.InputError, match="not a whole Gravins solution"):
        gravins.load(path)


def test_arrays_give_the_result_of_files(hop_result, hop_folder):
    imu, gnss = (read_csv(hop_folder / name) for name in ("imu.csv", "gnss.csv"))
    imu, gnss = ({name: table[name] for name in table.dtype.names} for table in (imu, gnss))
    result = gravins.process(read_toml(hop_folder / "job.toml"), imu=imu, gnss=gnss)
    np.testing.assert_allclose(
        result.gravity["direct_mgal"], hop_result.gravity["direct_mgal"], atol=1e-6
    )


def test_output_at_the_imus_rate_and_its_removal(hop_job, tmp_path):
    out = tmp_path / "out"
    gravins.process(change_job(hop_job, output={"imu_rate": ["csv", "sbet"]})).save(out)
    table, sbet = (
        read_csv(out / "attitude.csv"),
        np.fromfile(out / "trajectory.sbet", "<f8").reshape(-1, 17),
    )
    assert len(table) == len(sbet) == 1380 * 25
    np.testing.assert_allclose(np.degrees(sbet[:, 1]), table["lat_deg"], atol=1e-10)
    np.testing.assert_allclose(sbet[:, 5], -table["ve_mps"], atol=1e-6)
    assert np.abs(angle_error(sbet[:, 9], np.radians(table["yaw_deg"]))).max() < 1e-8
    acceleration = frames.rotate(frames.from_euler(sbet[1:, 7:10]), sbet[1:, 11:14])
    assert rms(acceleration[:, 2] - np.diff(table["vd_mps"]) * 25) < 0.005
    gravins.process(change_job(hop_job, output={"imu_rate": []})).save(out)
    assert not (out / "attitude.csv").exists()


def test_a_failed_write_leaves_earlier_results_whole(hop_result, hop_output, tmp_path, monkeypatch):
    out = shutil.copytree(hop_output, tmp_path / "out")
    (out / "trajectory.csv").write_text("earlier")
    before = {path.name: path.read_bytes() for path in out.iterdir()}

    def fail(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(solution, "save", fail)
    with pytest.raises(KeyboardInterrupt):
        hop_result.save(out)
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


def test_a_result_never_replaces_an_input(hop_job):
    hop_job.with_name("gnss.csv").rename(hop_job.with_name("trajectory.csv"))
    result = gravins.process(change_job(hop_job, gnss={"path": "trajectory.csv"}))
    with pytest.raises(gravins.InputError, match="an input of this run"):
        result.save(hop_job.parent)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"gnss": {"leverarm": [0, 0, 0]}},
            "gnss.leverarm: unknown key; did you mean 'lever_arm_m'",
        ),
        ({"imu": {"noise": {"accel_vrw": 1}}}, "did you mean 'accel_vrw_mgal_per_sqrt_hz'"),
        ({"imu": {"gps_week": 1}}, "belongs above the first table"),
        ({"imu": {"kind": "rate"}}, "imu.kind: should be 'increments' or 'rates', not 'rate'"),
        ({"imu": {"axes": "FRU"}}, "imu.axes: 'FRU' is left-handed"),
        (
            {"gnss": {"lever_arm_m": [1, "a", 3]}},
            r"gnss.lever_arm_m\[2\]: should be a valid number",
        ),
        ({"gravity": {"methods": ["drect"]}}, "did you mean 'direct'"),
        ({"ties": [{"start": 1.0, "end": 99.0}]}, r"ties\[1\]: give either disturbance_mgal or"),
        ({"imu": {"path": "none.csv"}}, "none.csv: no such file"),
    ],
)
def test_a_faulty_job_is_explained(hop_job, changes, message):
    with pytest.raises(gravins.InputError, match=message):
        gravins.process(change_job(hop_job, **changes))


def test_faulty_input_ends_with_status_2_and_no_traceback(tmp_path):
    (tmp_path / "job.toml").write_text("gps_week = \n")
    done = command("process", tmp_path / "job.toml", "--out", tmp_path / "out")
    assert done.returncode == 2
    assert "job.toml: is not valid TOML" in done.stderr
    assert "Traceback" not in done.stderr


def test_users_text_stays_text_in_the_report(hop_job, tmp_path):
    gravins.process(change_job(hop_job, title="<script>alert(1)</script>")).save(tmp_path / "out")
    assert "<script>" not in (tmp_path / "out" / "report.html").read_text()


def test_reprocess_needs_no_raw_files(hop_job, hop_output, tmp_path):
    expected = gravins.process(
        change_job(hop_job, gravity={"filter_length_s": 200, "filter": "fir"})
    )
    invoke(
        "reprocess",
        hop_output / "solution.nc",
        "--filter-length",
        200,
        "--filter",
        "fir",
        "--out",
        tmp_path,
    )
    found = read_csv(tmp_path / "gravity.csv")
    np.testing.assert_allclose(found["direct_mgal"], expected.gravity["direct_mgal"], atol=1e-4)
    with pytest.raises(gravins.InputError, match="part of the solution"):
        gravins.reprocess(hop_output / "solution.nc", tides=False)


def test_compare(hop_output, hop_folder, tmp_path):
    invoke("compare", hop_output, "--truth", hop_folder / "truth.csv", "--out", tmp_path)
    pairs = json.loads((tmp_path / "comparison.json").read_text())["pairs"]
    gravity, truth = read_csv(hop_output / "gravity.csv"), read_csv(hop_folder / "truth.csv")
    error = (gravity["direct_mgal"] - truth["disturbance_mgal"])[gravity["line"] > 0]
    assert pairs["direct - truth"]["rms_mgal"] == pytest.approx(rms(error), rel=1e-6)
    unmatched = rms((gravity["direct_mgal"] - gravity["indirect_mgal"])[gravity["line"] > 0])
    assert pairs["indirect - direct"]["rms_mgal"] < unmatched
    assert len((tmp_path / "comparison.csv").read_text().splitlines()) == 1 + 5 * 2
    assert "coherence" in (tmp_path / "comparison.html").read_text()


def test_the_third_party_method_of_the_docs_installs_and_runs(hop_output, tmp_path):
    import subprocess

    page = (ROOT / "docs" / "methods.md").read_text()
    for name, code in re.findall(r"```\w+\n# (\S+)\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(code)
    target = tmp_path / "site"
    install = [
        "install",
        "-q",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        target,
        tmp_path,
    ]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    arguments = ("--method", "smoothed_track", "--method", "indirect", "--out", tmp_path / "out")
    done = command(
        "reprocess", hop_output / "solution.nc", *arguments, env={"PYTHONPATH": str(target)}
    )
    assert done.returncode == 0, done.stderr
    gravity = read_csv(tmp_path / "out" / "gravity.csv")
    assert (
        rms((gravity["smoothed_track_mgal"] - gravity["indirect_mgal"])[gravity["line"] > 0]) < 0.5
    )
