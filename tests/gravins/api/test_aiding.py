"""[[aiding]] in a job: real data, faults, and every file and command that it reaches."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pymap3d
import pytest
import xarray

import gravins
from gravins.api.monitor import replay
from gravins.job.keys import read_job
from gravins.job.toml_file import read_toml
from tests.helpers import ROOT, change_job, invoke, real_data, rms, write_scenario

DRIVE = [
    {"kind": "tie", "duration_s": 100},
    {"kind": "transit", "duration_s": 20, "speed_mps": 10},
    {"kind": "turn", "duration_s": 40, "turn_deg": 120},
    {"kind": "line", "duration_s": 60, "speed_mps": 20},
    {"kind": "turn", "duration_s": 60, "turn_deg": -170, "speed_mps": 8},
    {"kind": "line", "duration_s": 100, "speed_mps": 15},
    {"kind": "transit", "duration_s": 20, "speed_mps": 0},
    {"kind": "tie", "duration_s": 60},
]
OUTAGES = [(first, first + 900, first + 1800) for first in range(600, 1500, 100)]
SENSORS = [
    {"kind": "speed", "rate_hz": 2, "scale_percent": -2.0, "lever_arm_m": [-1.0, 0.0, 0.5]},
    {"kind": "heading", "boresight_deg": [0, 0, 91.0]},
    {"kind": "heading", "sd_deg": 0.3},
]


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    changes = {"legs": DRIVE, "aiding": SENSORS, "gnss": {"outages_s": [[290, 80]]}}
    return gravins.simulate(write_scenario(folder / "s.toml", "car", **changes), folder / "in")


@pytest.fixture
def job(drive, tmp_path):
    return shutil.copytree(drive.parent, tmp_path / "in") / "job.toml"


def outage_errors(aiding, starts):
    """Return the result, and its rms horizontal distance from the reference in three outages."""
    folder = real_data("kingston-drive")
    fixes, reference = (pd.read_csv(folder / f"{name}.csv") for name in ("gnss", "reference"))

    def withheld(time):
        elapsed = np.asarray(time)[:, None] - fixes.time[0] - starts
        return ((elapsed >= 0) & (elapsed < 300)).any(axis=1)

    keys = read_toml(folder / "job.toml")
    keys["imu"]["path"] = str(folder / "imu.csv")
    keys["aiding"] = [{"kind": "speed", "path": str(folder / "odometer.csv")}] * aiding
    result = gravins.process(keys, gnss=fixes[~withheld(fixes.time)])
    ours, names = result.trajectory, ("lat_deg", "lon_deg", "height_m")
    theirs = (np.interp(ours["time"], reference.time, reference[name]) for name in names)
    north, east, _ = pymap3d.geodetic2ned(*(ours[name] for name in names), *theirs)
    return result, rms(np.hypot(north, east)[withheld(ours["time"])])


@pytest.mark.study
def test_the_real_odometer_wherever_the_outages_lie():
    unaided, aided = np.array([[outage_errors(a, s)[1] for s in OUTAGES] for a in (False, True)])
    assert rms(aided) < 0.6 * rms(unaided) and (aided < unaided).all()


def test_the_real_odometer_carries_the_kingston_drive_through_outages():
    starts = OUTAGES[4]  # where the unaided error is that of all nine together, about 5 m
    (_, unaided), (result, aided) = (outage_errors(aiding, starts) for aiding in (False, True))
    found = result.summary["calibration"]
    print(f"{aided:.2f} m against {unaided:.2f} m; scale {found['speed_scale_percent']}")
    assert aided < 0.6 * unaided
    assert found["speed_scale_percent"]["value"] == pytest.approx(-1.0, abs=0.2)
    assert found["speed_latency_s"]["value"] == pytest.approx(-0.2, abs=0.05)


def test_the_sensors_reach_the_summary_the_solution_and_the_report(drive, tmp_path):
    invoke("process", drive, "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert not [text for text in summary["warnings"] if "aiding" in text]
    assert summary["calibration"]["speed_scale_percent"]["value"] == pytest.approx(-2, abs=0.05)
    assert summary["calibration"]["heading_boresight_yaw_deg"]["value"] == pytest.approx(
        91, abs=0.1
    )
    assert summary["aiding"]["heading_2"]["noise"] == {"heading_deg": pytest.approx(0.3, rel=0.05)}

    store = gravins.load(tmp_path / "solution.nc")
    assert store.aiding["speed"].rows == {"speed": "mps", "right": "mps", "down": "mps"}
    assert store.innovations["heading"].value.shape == (
        summary["aiding"]["heading"]["measurements"],
        1,
    )
    assert {"speed.csv", "heading.csv", "heading_2.csv"} < store.notes.input_sha256.keys()
    again = gravins.reprocess(tmp_path / "solution.nc").summary
    assert (again["aiding"], again["calibration"]) == (summary["aiding"], summary["calibration"])
    with xarray.open_dataset(tmp_path / "solution.nc") as file:
        assert file.heading_innovation_value.units == "rad"
    page = (tmp_path / "report.html").read_text()
    assert "innovations of heading_2" in page and "speed scale (%)" in page


def rewrite(path, **columns):
    pd.read_csv(path).assign(**columns).to_csv(path, index=False)


def test_excluded_rows_of_a_sensor_are_not_used(job):
    keys = read_toml(job)["aiding"]
    keys[0]["exclude"] = [[302550.1, 302570.1]]
    time = gravins.process(change_job(job, aiding=keys)).store.innovations["speed"].time
    before = np.argmax(np.diff(time) * (time[1:] < 302600) * (time[1:] > 302540))
    assert time[before : before + 2] == pytest.approx([302550, 302571], abs=1.1)


def test_a_wrong_sensor_is_named_and_left_out(job):
    keys = read_toml(job)["aiding"]
    rewrite(job.with_name("speed.csv"), speed_mps=lambda rows: rows.speed_mps * 3.6)
    rewrite(job.with_name("heading_2.csv"), time=lambda rows: rows.time + 7200)
    del keys[1]["boresight_deg"]
    result = gravins.process(change_job(job, aiding=keys))
    plain = gravins.process(change_job(job, aiding=[]))

    speed, heading, late = (text for text in result.warnings if text not in plain.warnings)
    assert re.match(r"aiding\[1\] \(speed.csv\): was not used.* speed_mps = \+\d\d.* units", speed)
    assert re.match(r"aiding\[2\] .*heading_deg = \+91.*boresight", heading)
    assert re.match(r"aiding\[3\] .*lie outside the solution", late)
    np.testing.assert_array_equal(result.trajectory["yaw_deg"], plain.trajectory["yaw_deg"])


def test_optimistic_sigmas_outliers_and_a_parameter_beyond_its_prior_are_named(job):
    keys = read_toml(job)["aiding"]
    keys[0]["latency_sd_s"], keys[1]["boresight_deg"] = 0, [0, 0, 80]
    rewrite(job.with_name("heading_2.csv"), sd_deg=0.03)
    rewrite(
        job.with_name("speed.csv"), speed_mps=lambda rows: rows.speed_mps + (rows.index % 20 == 7)
    )
    result = gravins.process(change_job(job, aiding=keys))
    slips, boresight, sigmas = (text for text in result.warnings if text.startswith("aiding"))
    assert re.match(r"aiding\[1\] .*: \d+ of its 920 measurements are outliers", slips)
    assert result.summary["aiding"]["speed"]["rejected"] == 46
    assert re.match(
        r"aiding\[2\] .*boresight is estimated beyond its prior, in deg: yaw \+9[01]", boresight
    )
    assert re.match(r"aiding\[3\] .*heading_deg = 0.[23]\d* in place of 0.03", sigmas)
    assert "speed_latency_s" not in result.summary["calibration"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "odometer"}, r"aiding\[1\].kind: should be one of 'heading', 'speed'"),
        ({"path": None}, r"aiding\[1\]: path: is missing"),
        ({"path": "none.csv"}, "none.csv"),
        (
            {"boresight": [0, 0, 1]},
            r"aiding\[1\].boresight: unknown key; did you mean 'boresight_deg'",
        ),
        ({"scale_percent": 1}, 'scale_percent does not apply to kind = "heading"'),
        ({"noise": {"speed_mps": 1}}, "noise.speed_mps does not apply.*heading_deg"),
        ({"columns": {"yaw": "hdg"}}, "columns.yaw does not apply.*heading_deg, sd_deg"),
        ({"boresight_sd_deg": -1}, r"aiding\[1\].boresight_sd_deg: should be greater"),
        (
            {"name": "gyro", "kind": "speed", "path": "speed.csv"},
            "another constant is named gyro_scale",
        ),
    ],
)
def test_a_wrong_key_is_named(job, table, message):
    table = {key: v for key, v in ({"kind": "heading", "path": "heading.csv"} | table).items() if v}
    with pytest.raises(gravins.InputError, match=message):
        gravins.process(change_job(job, aiding=[table]))


def test_a_wrong_boresight_that_is_held_fixed_is_named_first(job):
    heading = {"kind": "heading", "path": "heading.csv", "boresight_deg": [0, 0, 90.7]}
    first = gravins.process(change_job(job, aiding=[heading | {"boresight_sd_deg": 0}])).warnings[0]
    assert re.match(r"aiding\[1\] .*contradict its boresight_deg: they give yaw \+9(1|0.9)", first)


def test_faults_at_the_start_and_in_a_fifth_of_the_rows_are_rejected(job):
    start = pd.read_csv(job.with_name("truth.csv")).time[0]
    dead = lambda rows: rows.speed_mps * ~rows.time.between(start + 110, start + 150)  # noqa: E731
    flipped = lambda rows: (rows.heading_deg + 180 * (rows.time > start + 370)) % 360  # noqa: E731
    rewrite(job.with_name("speed.csv"), speed_mps=dead)
    rewrite(job.with_name("heading.csv"), heading_deg=flipped)
    summary = gravins.process(job).summary
    assert [summary["aiding"][name]["rejected"] for name in ("speed", "heading")] == [80, 90]
    assert summary["aiding"]["heading"]["noise"]["heading_deg"] == pytest.approx(0.1, rel=0.1)
    assert summary["calibration"]["speed_scale_percent"]["value"] == pytest.approx(-2, abs=0.05)


@pytest.mark.study
def test_tuning_fits_every_sensor_and_the_tuned_job_runs_elsewhere(job, tmp_path):
    class Height(gravins.Measurement):
        rows = {"height": "m"}

        def residual(self, state, measured):
            return measured[0] - state.height

    truth = pd.read_csv(job.with_name("truth.csv"))
    height = truth.height_m + np.random.default_rng(0).normal(0, 0.5, len(truth))
    own = [Height(truth.time, height, sd=2.0)]
    found = gravins.tune(job, tmp_path / "tuned", measurements=own)["parameters"]
    for name, value in {
        "speed_noise_speed_mps": 0.02,
        "heading_noise_heading_deg": 0.1,
        "heading_2_noise_heading_deg": 0.3,
        "height_noise_height_m": 0.5,
    }.items():
        assert found[name]["value"] == pytest.approx(value, rel=0.15), name
    noise = gravins.process(tmp_path / "tuned" / "tuned.toml").summary["aiding"]["heading"]["noise"]
    assert noise["heading_deg"] == pytest.approx(
        found["heading_noise_heading_deg"]["value"], rel=1e-3
    )


@pytest.mark.study
def test_the_monitor_uses_the_heading(tmp_path):
    """The gyros cannot find north, and the boresight is given."""
    changes = {
        "imu": {"sensor": "mems"},
        "gnss": {"white_sd_m": [1, 1, 2]},
        "origin": {"heading_deg": 200},
    }
    changes |= {"legs": [{"kind": "rest", "duration_s": 1200}], "aiding": [{"kind": "heading"}]}
    job = gravins.simulate(write_scenario(tmp_path / "s.toml", "ship", **changes), tmp_path / "in")
    change_job(job, aiding=[{"kind": "heading", "path": "heading.csv", "boresight_sd_deg": 0}])
    lines = [line for line in replay(read_job(job), 0.001, 1e9, 3e5) if "yaw" in line]
    time, yaw = np.array([re.match(r"(\S+) s.*yaw (\S+)", s).groups() for s in lines], float).T
    truth = pd.read_csv(job.with_name("truth.csv"))
    assert len(lines) == 4
    np.testing.assert_allclose(yaw, np.interp(time, truth.time, truth.yaw_deg), atol=0.15)


def test_the_barometer_of_the_docs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_scenario(tmp_path / "car", "car")
    (code,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / "aiding.md").read_text(), re.DOTALL
    )
    assert len(code.splitlines()) <= 40
    exec(code, names := {})
    summary = names["result"].summary
    assert summary["calibration"]["barometer_offset_m"]["value"] == pytest.approx(-47.0, abs=0.06)
    assert summary["aiding"]["barometer"]["mean_nis"] == pytest.approx(1, abs=0.1)


@pytest.mark.study
def test_the_examples_of_the_engine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_scenario(tmp_path / "car", "car")
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / "engine.md").read_text(), re.DOTALL
    )
    exec("\n".join(blocks), names := {})
    assert names["solution"].innovations["position"].nis.mean() == pytest.approx(3, rel=0.15)
