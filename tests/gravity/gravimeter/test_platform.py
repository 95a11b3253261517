import itertools
import json
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

import gravins
from gravins.api import monitor
from gravins.job.columns import GravimeterColumns, Source
from gravins.job.keys import read_job
from gravins.job.toml_file import read_toml
from gravins.notes import Notes
from gravins.read.gravimeters import read_gravimeter
from gravins.read.tables.files import open_table
from gravins.write.output import write_csv
from gravity.gravimeter import drops, reduction, vertical
from gravity.low_pass import LowPass
from gravity.methods.platform import platform, platform_kalman
from ins.estimation.vertical_channel import LOCAL, Channel
from models.field import FieldModel
from scenarios.description import Absolute
from scenarios.meters import drop_readings
from tests.gravity.gravimeter.test_real_passes import repeat_error
from tests.helpers import (
    HOP,
    change_job,
    invoke,
    read_csv,
    real_data,
    rms,
    simulation,
    write_scenario,
)

LONG = [*HOP[:3], HOP[3] | {"duration_s": 700}, HOP[4], HOP[3] | {"duration_s": 700}, *HOP[6:]]
OVER_THE_IMU = {"gnss": {"lever_arm_m": [0.0, 0.0, 0.0]}}
PLAIN = {"platform": {}, "altimeter": {}, **OVER_THE_IMU}
LACOSTE = {
    "lever_arm_m": [3.0, 0.5, 0.2],
    "k_factor": 30.0,
    "cross_coupling_mgal": 3000.0,
    "rc_time_constants_s": [20.0, 20.0, 20.0],
    "time_offset_s": 2.3,
    "period_s": 1000.0,
}


def simulate(folder, **changes):
    return gravins.simulate(write_scenario(folder / "s.toml", legs=LONG, **changes), folder, seed=3)


def without_imu(job, **changes):
    keys = read_toml(job)
    del keys["imu"]
    keys["gravity"]["methods"] = keys["gravity"]["methods"][2:]
    path = job.with_name("alone.toml")
    path.write_text("")
    change_job(path, **keys)
    return change_job(path, **changes)


def errors(result, job, method="platform"):
    """Return the errors on the lines, and their reported sigmas."""
    truth, table = read_csv(job.with_name("truth.csv")), result.gravity
    true, line = (
        np.interp(table["time"], truth["time"], truth[k]) for k in ("disturbance_mgal", "line")
    )
    rows = (line > 0) & (table["flag_gap"] == 0)
    return (table[f"{method}_mgal"] - true)[rows], table[f"{method}_sd_mgal"][rows]


def columns(path):
    table = read_csv(path)
    return {name: table[name] for name in table.dtype.names}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("plain"), **PLAIN)


def test_a_platform_meter_without_an_imu(plain, tmp_path):
    job = without_imu(plain)
    result = gravins.process(job)
    assert result.warnings == []
    for method in ("platform", "platform_kalman"):
        error, sd = errors(result, plain, method)
        print("platform:", method, rms(error), rms(sd))
        assert rms(error) < 0.5 and 0.4 < rms(error / sd) < 1.6
    result.save(tmp_path)
    again = gravins.reprocess(tmp_path / "solution.nc")
    np.testing.assert_array_equal(again.gravity["platform_mgal"], result.gravity["platform_mgal"])
    assert "Gravimeter: " in invoke("check", job)


def test_a_lacoste_meter_beside_an_imu(tmp_path):
    job = simulate(tmp_path, platform=LACOSTE)
    result = gravins.process(job)
    found, error = result.summary["gravity"]["gravimeter"], rms(errors(result, job)[0])
    print("platform: lacoste", error, found, result.warnings)
    assert error < 0.9
    assert found["k_factor"] == pytest.approx(30, rel=2e-3)
    assert found["time_offset_s"] == pytest.approx(2.3, abs=0.005)
    assert found["vcc_factor"] == pytest.approx(3000, rel=0.1)
    tilted = gravins.process(change_job(job, gravimeter={"off_level": False, "time_offset_s": 2.3}))
    assert rms(errors(tilted, job)[0]) > 3 * error


def test_bad_records_and_gaps_are_left_out(plain):
    table = columns(plain.with_name("gravimeter.csv"))
    table["reading_mgal"][[600, 1400]] += [1e7, 5000]
    table["reading_mgal"][800] = np.nan
    write_csv(
        plain.with_name("bad.csv"), {k: np.delete(v, slice(1650, 1660)) for k, v in table.items()}
    )
    result = gravins.process(without_imu(plain, gravimeter={"path": "bad.csv"}))
    print("platform: bad", result.warnings, rms(errors(result, plain)[0]))
    assert "outages of the readings: 1, the longest 11 s" in result.warnings[0]
    assert "left out at 2 places" in result.warnings[1]
    assert result.gravity["flag_gap"][[600, 800, 1400, 1655]].all()
    assert rms(errors(result, plain)[0]) < 1


def test_frozen_readings_and_wrong_units(plain):
    table = columns(plain.with_name("gravimeter.csv"))
    job = without_imu(plain, gravimeter={"path": "odd.csv"})
    write_csv(plain.with_name("odd.csv"), table | {"reading_mgal": -table["reading_mgal"]})
    with pytest.raises(gravins.InputError, match="check that these are upward"):
        gravins.process(job)
    table["reading_mgal"][600:700] = 0.0
    write_csv(plain.with_name("odd.csv"), table)
    result = gravins.process(job)
    assert "frozen readings were left out: 100" in result.warnings[0]
    assert rms(errors(result, plain)[0]) < 1


def test_a_wrong_clock_and_relative_readings_are_named(plain):
    job = without_imu(plain, ties=[], gravimeter={"time_offset_s": 18.0})
    warnings = " ".join(gravins.process(job).warnings)
    assert "needed a correction of -18.0" in warnings and "not absolute" in warnings


def with_altimeter(job, **keys):
    return gravins.process(without_imu(job, altimeter={"path": "altimeter.csv", **keys}))


def one_mbar_too_high(job):
    """Return the result with a sea-level pressure 1 mbar too high, and its shift in mGal."""
    span = {"start": 302700.0, "end": 304300.0, "source": "pressure"}
    right, wrong = (
        with_altimeter(job, source="gnss", spans=[span], sea_level_pressure_mbar=p)
        for p in (1013.25, 1014.25)
    )
    return wrong, np.median(errors(wrong, job)[0] - errors(right, job)[0])


def test_altimeters(plain):
    for keys, limit in (
        ({}, 0.47),
        ({"source": "pressure"}, 0.95),
        ({"source": "pressure", "sea_level_pressure_mbar": "segments"}, 1),
    ):
        result = with_altimeter(plain, **keys)
        print("platform: altimeter", keys, rms(errors(result, plain)[0]), result.warnings)
        assert rms(errors(result, plain)[0]) < limit
    assert "spikes of radar_m were removed: 10" in result.warnings[0]

    wrong, shift = one_mbar_too_high(plain)
    print("platform: 1 mbar", shift)
    assert shift == pytest.approx(2.6, abs=0.1)
    assert list(wrong.gravity["height_source"][[100, 1000]]) == [0, 2]


def test_the_smoother_is_the_wiener_filter_far_from_the_ends():
    field, ones = FieldModel(sd=2e-4, correlation_length=30e3, spread=3.0), np.ones(6000)
    model = vertical.VerticalModel(3e-5, 1e-4, 0.02, field, 50.0)
    track = {"dt": ones, "distance": 50 * ones, "bend": 0 * ones, "steps": 0 * ones}
    noise = {"sd": 0.02 * ones, "walk": 1e-4, "vrw": 3e-5, "pushes": 0 * ones, "given": field}
    for period in (80, 150, 400):
        wave = 1e-4 * np.sin(2 * np.pi * np.arange(6000) / period)
        gain = model.response(np.array(1 / period))
        channel = Channel(measured=vertical.double_integral(wave, 1.0), **track, **noise)
        smoothed = channel.smooth(np.zeros(LOCAL))
        np.testing.assert_allclose(smoothed.gravity[2500:3500], gain * wave[2500:3500], atol=5e-7)
    assert smoothed.variance[3000] == pytest.approx(model.smoothed_variance(), rel=0.02)


def quiet_drop_errors(gradient=3.086e-6):
    """Return the errors in mGal of drops at rest, fitted with this gradient in 1/s^2."""
    sim = simulation(
        legs=[{"kind": "rest", "duration_s": 60}], motion={"rocking_deg": 0}, field={"tides": False}
    )
    table, _ = drop_readings(
        sim, Absolute(duration_s=0.2, pairs=700, noise_nm=1.0, vibration=(), collision_fraction=0.0)
    )
    true = -sim.motion.local_force(np.array([30.0]), np.zeros(3))[0, 2]
    found = []
    for elapsed, distance in zip(
        *(table[k].reshape(-1, 700) for k in ("elapsed_s", "distance_m")), strict=True
    ):
        found.append(drops.fit(drops.Drop(0.0, elapsed, distance).design(gradient), distance)[0])
    return (np.array(found) - true) * 1e5


def test_a_quiet_drop():
    error = quiet_drop_errors()
    print("platform: quiet drop", rms(error))
    assert rms(error) < 0.003 and np.abs(error).max() < 0.01
    assert abs(quiet_drop_errors(gradient=0.0)[-1]) > 0.02


def shaken_drops(mirror, tmp_path):
    """Return the fit's figures, and errors and sigmas on the lines, under Baumann's vibration."""
    keys = (
        {"absolute": {}}
        if mirror == "accelerometer"
        else {"absolute": {"line_width_hz": 0.0}, "imu": {"rate_hz": 100}}
    )
    job = simulate(tmp_path, filter_length_s=11000 / 70, **keys, **OVER_THE_IMU)
    if mirror == "imu":
        job.write_text(job.read_text().replace('accelerometer = "mirror.csv"', ""))
    result = gravins.process(
        change_job(job, ties=[]) if mirror == "imu" else without_imu(job, ties=[])
    )
    return result.summary["gravity"]["gravimeter"], *errors(result, job, "absolute")


@pytest.mark.parametrize(("mirror", "residual_nm"), [("accelerometer", 29), ("imu", 12)])
@pytest.mark.study
def test_drops_under_baumanns_vibration(mirror, residual_nm, tmp_path):
    found, error, sd = shaken_drops(mirror, tmp_path)
    print("platform: drops", mirror, rms(error), rms(sd), found)
    assert found["plain_residual_nm"] > 150 * found["residual_nm"]
    assert found["residual_nm"] < residual_nm
    assert found["drops_rejected"] / found["drops"] == pytest.approx(0.05, abs=0.02)
    assert rms(error) < 1
    if mirror == "accelerometer":
        assert found["mirror_delay_s"] == pytest.approx(0.004, abs=2e-4)
        assert found["mirror_scale"] == pytest.approx(1.01, abs=2e-4)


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


@pytest.mark.parametrize(
    ("name", "week", "rows", "second", "channel", "value"),
    [
        ("dgp-zls-at1a/zls/2015_00.316", 1870, 3600, 345618.0, "spring_tension", 12791.87),
        ("dgp-zls-at1a/test_data.csv", 1941, 185, 312030.7, "reading", 24410.833229),
        ("dgs-at1m-ship/snippets/AT01_bgm.BGM", 2216, 4, 476271.492, "counts", 24963),
        ("dgs-at1m-ship/snippets/AT05_01_bgm.RGS", 2216, 2, 432018.445, "reading", 980329.272),
        ("dgs-at1m-ship/snippets/MGL2003_bgm.y2020d244", 2121, 4, 86418.3244, "counts", 25229),
        (
            "dgs-at1m-ship/snippets/MGL_dgsdata.y2025d254",
            2383,
            5,
            345618.91,
            "reading",
            1483.187129,
        ),
        ("dgs-at1m-ship/snippets/RR2212_bgm.txt", 2235, 6, 148443.329611, "counts", 24882),
        (
            "dgs-at1m-ship/snippets/SKQ_dgs_proc.20241213T0000Z",
            2344,
            2,
            432018.4059,
            "lat_deg",
            21.3158024,
        ),
        (
            "dgs-at1m-ship/snippets/SKQ_dgs_raw.20241018T2212Z",
            2336,
            2,
            511973.6591,
            "counts",
            19964,
        ),
        ("dgs-at1m-ship/snippets/SR2312_dgs_raw.txt", 2266, 2, 432018.857719, "counts", -218747),
        ("dgs-at1m-ship/snippets/TN400_bgm.Raw", 2201, 2, 20.449, "counts", 25529),
        ("dgs-at1m-ship/snippets/TN400_dgs_proc.Raw", 2200, 2, 576265.033, "reading", 9995.95186),
        ("dgs-at1m-ship/snippets/TN400_dgs_raw.Raw", 2200, 2, 576264.634, "counts", -82),
    ],
)
def test_real_files_are_read(name, week, rows, second, channel, value):
    notes = Notes()
    readings = read_gravimeter(real_data(name), Source(), GravimeterColumns(), week, notes)
    assert (len(readings.time), notes.texts()) == (rows, [])
    assert readings.time[0] == pytest.approx(second, abs=1e-5)
    assert readings.channels[channel][0] == pytest.approx(value)


def test_bell_counts_with_a_loggers_jitter(plain):
    table, rng = columns(plain.with_name("gravimeter.csv")), np.random.default_rng(1)
    total = np.round(np.cumsum((table["reading_mgal"] + 1.2e6) / 5))  # a counter loses nothing
    stamps = 315964800 + 2200 * 604800 - 18 + table["time"] + rng.normal(0, 0.01, len(total))
    lines = (
        f"{t:.3f} 04:{count:06.0f} 00\n"
        for t, count in zip(stamps, np.diff(total, prepend=0), strict=True)
    )
    plain.with_name("bell.log").write_text("".join(lines))
    keys = {"path": "bell.log", "off_level": False}
    with pytest.raises(gravins.InputError, match=r"gravimeter\.scale: is missing"):
        gravins.process(without_imu(plain, gravimeter=keys))
    counted = gravins.process(without_imu(plain, gravimeter=keys | {"scale": 5.0}))
    read = gravins.process(without_imu(plain, gravimeter={"off_level": False}))
    print("platform: bell", rms(errors(counted, plain)[0] - errors(read, plain)[0]))
    assert rms(errors(counted, plain)[0] - errors(read, plain)[0]) < 0.5


def test_the_monitor_names_a_stall_and_carries_on(plain, tmp_path):
    files = {
        name: plain.with_name(name).read_text().splitlines(True)
        for name in ("gnss.csv", "gravimeter.csv")
    }
    (tmp_path / "job.toml").write_text(without_imu(plain).read_text())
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
    true = read_csv(plain.with_name("truth.csv"))["disturbance_mgal"][838]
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


def test_methods_share_a_reduction_of_the_same_store_only(plain, monkeypatch):
    store = gravins.process(without_imu(plain)).store
    raised = replace(store.gravimeter, force=store.gravimeter.force + 1e-5)
    store, options = replace(store, ties=()), gravins.GravityOptions(low_pass=LowPass(100.0))
    monkeypatch.setattr(reduction, "fit_segments", fit := Mock(wraps=vertical.fit_segments))
    before = platform(store, options).down
    platform_kalman(store, options)
    assert fit.call_count == 1
    after = platform(replace(store, gravimeter=raised), options).down
    assert np.nanmedian(after - before) == pytest.approx(1e-5, rel=1e-3)


@pytest.mark.parametrize(
    ("off_level", "channels", "warning"),
    [
        (None, True, "was corrected"),
        (False, True, "off_level = true corrects it"),
        (None, False, "like a pendulum of"),
    ],
)
def test_an_off_level_error_is_corrected_or_sized(plain, off_level, channels, warning):
    table = columns(plain.with_name("gravimeter.csv"))
    write_csv(plain.with_name("two.csv"), table if channels else dict(list(table.items())[:2]))
    keys = read_toml(without_imu(plain))
    keys["gnss"]["path"] = str(plain.with_name("gnss.csv"))
    keys["gravimeter"] = {"path": str(plain.with_name("two.csv")), "off_level": off_level}
    result = gravins.process(keys)
    assert warning in result.warnings[0]
    for method in ("platform", "platform_kalman"):
        error, sd = errors(result, plain, method)
        assert (rms(error) < 0.5) == (warning == "was corrected")
        assert 0.4 < rms(error / sd) < 1.4 and np.abs(error / sd).max() < 4
    if not channels:
        period = float(result.warnings[0].split("pendulum of ")[1].split()[0])
        assert period == pytest.approx(5060, rel=0.15)


def test_a_step_of_the_heights_is_taken_out(plain):
    table = columns(plain.with_name("gnss.csv"))
    clean = gravins.process(without_imu(plain))
    on_line = np.flatnonzero(clean.gravity["line"] == 1)
    table["height_m"][on_line[len(on_line) // 2] :] += 0.1
    write_csv(plain.with_name("step.csv"), table)
    stepped = gravins.process(without_imu(plain, gnss={"path": "step.csv"}))
    change = (stepped.gravity["platform_mgal"] - clean.gravity["platform_mgal"])[on_line]
    weights = LowPass(clean.summary["gravity"]["filter_length_s"]).weights(1.0)
    if_left_in = 0.1 * np.abs(np.diff(weights)).max() * 1e5
    assert np.nanmax(np.abs(change)) < if_left_in / 2


def test_an_aircraft_needs_heights(plain):
    table = columns(plain.with_name("gnss.csv"))
    write_csv(plain.with_name("flat.csv"), dict(list(table.items())[:3]))
    with pytest.raises(gravins.InputError, match=r"no column 'height_m'.*aircraft's heights"):
        gravins.process(without_imu(plain, gnss={"path": "flat.csv"}))


def test_a_clamped_sensor_gives_no_reading(tmp_path):
    rows = (
        f"{24410 + i},-0.08,-0.11,-0.09,62.2,{status},39.6,52.2,1959,{219697 + i}\n"
        for i, status in enumerate([4686, 4686 + 1, 4686 - 8, 4686])
    )
    (tmp_path / "at1a.csv").write_text("".join(rows))
    notes = Notes()
    found = read_gravimeter(tmp_path / "at1a.csv", Source(), GravimeterColumns(), 1959, notes)
    np.testing.assert_array_equal(found.channels["reading"], [24410, np.nan, np.nan, 24413])
    assert "a clamp or no feedback were left out: 2, at line 2, 3" in notes.texts()[0]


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
