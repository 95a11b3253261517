import json
import shutil

import numpy as np
import pytest

import gravins
from gravins.job.toml_file import read_toml
from gravins.write.output import write_csv
from models import frames
from models.earth import WGS84
from models.magnetic import igrf
from tests.helpers import HOP, change_job, invoke, read_csv, rms, write_scenario

MALAYSIA = {"lat_deg": 4.0, "lon_deg": 103.0}
EFFECTS = {"thermal": {}, "magnetic": {"c1_ugal_per_ut": 85.0, "kappa_deg": 7.0}}
TURN = {"kind": "turn", "duration_s": 110}
LINE = {"kind": "line", "duration_s": 450}
# Three lines, and two that cross them.
LEGS = [
    {"kind": "tie", "duration_s": 400},
    *HOP[1:3],
    *(
        LINE,
        TURN | {"turn_deg": 180},
        LINE,
        TURN | {"turn_deg": -180},
        LINE,
        TURN | {"turn_deg": -180},
    ),
    *({"kind": "transit", "duration_s": 60}, TURN | {"turn_deg": -90, "duration_s": 60}),
    *(LINE | {"duration_s": 330}, TURN | {"turn_deg": 180}, LINE | {"duration_s": 330}),
    *HOP[6:8],
    {"kind": "tie", "duration_s": 400},
]


def simulate(folder, seed, **changes):
    folder.mkdir(exist_ok=True)
    return gravins.simulate(write_scenario(folder / "s.toml", **changes), folder, seed=seed)


def line_errors(gravity, job):
    truth = read_csv(job.with_name("truth.csv"))
    true, line = (
        np.interp(gravity["time"], truth["time"], truth[key])
        for key in ("disturbance_mgal", "line")
    )
    return np.array(
        [rms((gravity[f"{method}_mgal"] - true)[line > 0]) for method in ("indirect", "direct")]
    )


@pytest.fixture(scope="module")
def thermal(tmp_path_factory):
    folder = tmp_path_factory.mktemp("warm")
    keys = {
        "legs": [{"kind": "rest", "duration_s": 20000}],
        "motion": {"rocking_deg": 0},
        "field": {"tides": False},
    }
    imu = {"rate_hz": 10, "thermal": {"start_c": 28.0}, "noise": {"accel_drift_mgal_per_day": 30}}
    files = [
        simulate(folder / str(seed), seed, imu=imu, **keys).with_name("imu.csv")
        for seed in (11, 12)
    ]
    invoke(
        "calibrate",
        "thermal",
        *files,
        "--kind",
        "increments",
        "--axes",
        "FRD",
        "--out",
        folder / "thermal.toml",
    )
    return folder / "thermal.toml"


@pytest.mark.study
def test_a_campaign_in_malaysia_with_a_warming_sensor(thermal, tmp_path):
    table = read_toml(thermal)
    celsius = np.array(table["temperature_c"]) - 55
    assert np.ptp(table["accel_down_mgal"] + celsius + 0.02 * celsius**2) < 1.0

    def flights(name, imu):
        keys = {"legs": LEGS, "field": {"seed": 5}, "imu": imu}
        return [
            simulate(
                tmp_path / f"{name}{i}", i, origin=MALAYSIA | {"heading_deg": 20.0 * i}, **keys
            )
            for i in (1, 2, 3, 4)
        ]

    plain, jobs, out = flights("plain", {}), flights("flight", EFFECTS), tmp_path / "out"
    without_effects = rms([line_errors(gravins.process(job).gravity, job) for job in plain])
    for job in jobs:
        change_job(job, calibration={"thermal": str(thermal)})
    invoke("campaign", *jobs, "--workers", 1, "--out", out)
    before = json.loads((out / "campaign.json").read_text())["methods"]["direct"]
    invoke("calibrate", "magnetic", out, "--out", tmp_path / "magnetic.toml")
    found = read_toml(tmp_path / "magnetic.toml")["calibration"]
    assert found["magnetic"]["c1_ugal_per_ut"] == pytest.approx(85, rel=0.1)
    assert found["magnetic"]["kappa_deg"] == pytest.approx(7, abs=6)

    change_job(jobs[0], calibration=found)
    assert "1 processed, 3 up to date" in invoke("campaign", *jobs, "--workers", 1, "--out", out)
    for job in jobs[1:]:
        change_job(job, calibration=found)
    (tmp_path / "broken").mkdir()
    with pytest.raises(gravins.InputError, match="broken is left out"):
        invoke(
            "campaign",
            *jobs,
            shutil.copy(jobs[0], tmp_path / "broken"),
            "--workers",
            1,
            "--out",
            out,
        )
    calibrated = rms(
        [line_errors(read_csv(out / job.parent.name / "gravity.csv"), job) for job in jobs]
    )
    after = json.loads((out / "campaign.json").read_text())["methods"]["direct"]
    print(
        "calibrated:",
        calibrated / without_effects,
        found,
        before["crossovers"],
        before["rmse_mgal"],
        after["rmse_mgal"],
    )
    assert (calibrated <= 1.25 * without_effects).all()
    assert after["rmse_mgal"] < before["rmse_mgal"] / 3


def test_a_temperature_outside_the_calibration_is_reported(thermal, tmp_path):
    job = simulate(tmp_path, 1, legs=HOP[:2], imu={"thermal": {"start_c": 10.0}})
    result = gravins.process(change_job(job, calibration={"thermal": str(thermal)}))
    assert any("is outside that range 100% of the time" in text for text in result.warnings)


def test_the_lagged_temperature_correction(hop_job):
    imu = read_csv(hop_job.with_name("imu.csv"))
    columns = {name: imu[name] for name in imu.dtype.names}
    columns["temperature_c"] = 50 + np.sin(imu["time"] / 80)
    hop_result = gravins.process(hop_job, imu=columns)
    columns["accel_z"] = columns["accel_z"] + 2.3e-5 * np.sin((imu["time"] - 40) / 80) / 25
    result = gravins.process(
        change_job(hop_job, calibration={"temperature": {"mgal_per_k": 2.3, "lag_s": 40}}),
        imu=columns,
    )
    assert rms((result.gravity["direct_mgal"] - hop_result.gravity["direct_mgal"])[200:-200]) < 0.03


def test_a_magnetometer_with_a_mounting_angle_agrees_with_the_igrf(hop_job):
    by_model = gravins.process(change_job(hop_job, calibration={"magnetic": EFFECTS["magnetic"]}))
    store = by_model.store
    field = frames.rotate_back(store.mat_en, igrf(2200, store.time, store.smoothed.position.value))
    field = frames.rotate_back(frames.about_z(store.smoothed.attitude.value[:, 2]), field) * 1e6
    names = ("field_forward_ut", "field_right_ut", "field_down_ut")
    write_csv(
        hop_job.with_name("m.csv"), {"time": store.time} | dict(zip(names, field.T, strict=True))
    )
    magnetic = {"magnetometer": "m.csv", "kappa_deg": -83.0, "mounting_deg": 90.0}
    measured = gravins.process(change_job(hop_job, calibration={"magnetic": magnetic}))
    np.testing.assert_allclose(
        measured.gravity["direct_mgal"], by_model.gravity["direct_mgal"], atol=0.03
    )


def test_the_field_over_the_odenwald_is_that_of_the_thesis():
    lat, lon = np.radians([49.7, 8.9])
    north, east, down = igrf(1950, np.zeros(1), WGS84.to_earth(lat, lon, 650.0)[None])[
        0
    ] @ frames.local_frame(lat, lon)
    assert np.hypot(north, east) == pytest.approx(20.1e-6, abs=0.2e-6)
    assert np.degrees([np.arctan2(east, north), np.arctan2(down, north)]) == pytest.approx(
        [2.4, 65.5], abs=0.2
    )


def test_coil_readings(tmp_path):
    rng = np.random.default_rng(0)
    azimuth, size, down = (
        rng.uniform(0, 2 * np.pi, 80),
        rng.uniform(10, 65, 80),
        rng.uniform(-60, 60, 80),
    )
    reading = (
        981000
        + 0.085 * size * np.cos(np.radians(7) - azimuth)
        + 0.0765 * down
        + 0.01 * np.arange(80)
    )
    columns = {
        "field_forward_ut": size * np.cos(azimuth),
        "field_right_ut": size * np.sin(azimuth),
        "field_down_ut": down,
    }
    write_csv(
        tmp_path / "c.csv",
        columns | {"time": np.arange(80.0), "reading_mgal": reading + 0.2 * rng.normal(size=80)},
    )
    said = invoke(
        "calibrate", "magnetic", "--coil", tmp_path / "c.csv", "--out", tmp_path / "m.toml"
    )
    found = read_toml(tmp_path / "m.toml")["calibration"]["magnetic"]
    assert list(found.values()) == pytest.approx([85, 7, 76.5], abs=2)
    assert 0.5 < float(said.splitlines()[1].split()[-1]) < 1.2


@pytest.mark.parametrize(
    ("name", "offset", "drift"), [("grid", 0.04, 0), ("grid", -18.3, 8), ("ship", 0.04, 0)]
)
def test_a_clock_error_is_recovered(name, offset, drift, tmp_path):
    legs = {"legs": HOP} if name == "grid" else {"name": name}
    job = simulate(tmp_path, 2, imu={"time_offset_s": offset, "time_drift_ppm": drift}, **legs)
    result = gravins.process(job)
    print(
        f"clock: {result.summary['imu_time_offset_s']:.5f} s, "
        f"{result.summary['imu_time_drift_ppm']:.2f} ppm"
    )
    assert result.summary["imu_time_offset_s"] == pytest.approx(offset, abs=0.001)
    assert result.summary["imu_time_drift_ppm"] == pytest.approx(drift, abs=0.5)
    assert line_errors(result.gravity, job).max() < 0.5
