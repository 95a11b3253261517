"""Faulty recordings are repaired and listed; mistaken jobs are refused with the likely fix."""

import functools
import resource
import subprocess
import sys

import numpy as np
import pytest

import gravins
from gravins.api.simulate import gnss_columns, job_content, truth_columns
from gravins.job.toml_file import read_toml
from tests.helpers import HOP, hop, invoke, merged, real_data, rms, simulation

IMU = ("gyro_x", "gyro_y", "gyro_z", "accel_x", "accel_y", "accel_z")
SHAKING = {"imu": {"rate_hz": 200}, "motion": {"vibration_mps2": 0.5, "vibration_deg": 0.002}}


class Survey:
    """A simulated survey as arrays that a test may spoil."""

    def __init__(self, sim):
        chunks = list(sim.imu_chunks())
        increments = np.vstack([c.rates for c in chunks]) / sim.scenario.imu.rate_hz
        self.imu = np.column_stack([np.concatenate([c.time for c in chunks]), increments])
        columns = gnss_columns(sim)
        self.gnss_names, self.gnss = list(columns), np.column_stack(list(columns.values()))
        self.job, self.truth = job_content(sim), truth_columns(sim)

    def process(self, spoil_imu=None, spoil_gnss=None, **job):
        def spoilt(rows, spoil):
            rows = rows.copy()
            changed = spoil(rows) if spoil else None
            return (rows if changed is None else changed).T

        imu = dict(zip(("time", *IMU), spoilt(self.imu, spoil_imu), strict=True))
        gnss = dict(zip(self.gnss_names, spoilt(self.gnss, spoil_gnss), strict=True))
        return gravins.process(merged(self.job, job), imu=imu, gnss=gnss)

    def errors(self, result):
        """Return both methods' rms on unflagged lines, and the share that is flagged."""
        table = result.gravity
        rows = np.searchsorted(self.truth["time"], table["time"] - 0.01)
        on_line, flagged = self.truth["line"][rows] > 0, table["flag_gap"] > 0
        error = [
            (table[f"{m}_mgal"] - self.truth["disturbance_mgal"][rows])[on_line & ~flagged]
            for m in ("indirect", "direct")
        ]
        assert np.isfinite(error).all()
        return rms(error, axis=1), flagged[on_line].mean()

    @functools.cached_property
    def clean(self):
        return self.errors(self.process())[0]


@functools.cache
def short():
    return Survey(hop()[0])


@functools.cache
def shaking():
    return Survey(simulation(seed=2, legs=HOP, **SHAKING))


def put(rows, where, value):
    rows[where] = value


@pytest.mark.study
def test_the_survey_flight_with_every_common_fault():
    survey, rng = Survey(simulation(start_s=604800 - 3000, **SHAKING)), np.random.default_rng(0)

    def spoil_imu(rows):
        copies = np.ones(len(rows), int)
        copies[rng.choice(len(rows), 60, replace=False)] = [0, 2] * 30
        rows[:, 0] %= 604800
        return np.repeat(rows, copies, axis=0)

    def spoil_gnss(rows):
        rows[rng.choice(len(rows), 30), 3] += 50
        rows[:, 0] %= 604800
        return np.delete(rows, np.s_[2000:2020], axis=0)

    result = survey.process(spoil_imu, spoil_gnss)
    errors, flagged = survey.errors(result)
    print(f"error ratio {errors / survey.clean}, flagged {flagged:.1%}")
    assert (errors <= 1.5 * survey.clean).all()
    assert 0 < flagged <= 0.2
    for text in (
        "missing samples were filled in: 30",
        "repeated rows were left out: 30",
        "outliers",
        "outages",
    ):
        assert any(text in warning for warning in result.warnings), text


def jitter(rows):
    rows[:, 0] += np.random.default_rng(1).uniform(-0.002, 0.002, len(rows))
    return np.delete(rows, [50_000, 130_000], axis=0)


def swap(rows):
    rows[[90_000, 90_003]] = rows[[90_003, 90_000]]


def float_solution(rows):
    rows[420:520, 3] += 0.15 + 0.01 * np.random.default_rng(0).normal(size=100).cumsum()
    rows[420:520, 4:] *= 15


def step(size):
    return lambda rows: put(rows, np.s_[500:, 3], rows[500:, 3] + size)


@pytest.mark.parametrize(
    ("imu", "gnss", "warning"),
    [
        (swap, None, "out of order"),
        (lambda rows: put(rows, np.s_[90_000:90_004, 3], np.nan), None, "NaN cell"),
        (lambda rows: put(rows, np.s_[90_000, 1:], 0), None, "rows of zeros"),
        (lambda rows: put(rows, np.s_[90_000, 0], 0), None, "outlying timestamp"),
        (jitter, None, "steady clock"),
        (
            lambda rows: put(rows, np.s_[:, 0], rows[:, 0] + 0.0004 * np.sin(np.arange(len(rows)))),
            None,
            "steady clock",
        ),
        (lambda rows: np.delete(rows, np.s_[90_000:90_100], axis=0), None, "missing samples"),
        (lambda rows: np.delete(rows, np.s_[135_000:137_000], axis=0), None, "a gap of 10.0 s"),
        (lambda rows: put(rows, np.s_[90_000, 1:], -9999), None, "impossible readings"),
        (
            lambda rows: put(rows, np.s_[90_000:90_400, 1:], rows[90_000, 1:]),
            None,
            "frozen readings",
        ),
        (lambda rows: put(rows, np.s_[90_000, 6], rows[90_000, 6] + 0.008), None, "as by a glitch"),
        (lambda rows: put(rows, np.s_[90_000, 6], rows[90_000, 6] + 0.03), None, "as by a glitch"),
        (None, lambda rows: put(rows, np.s_[400:404, 0], rows[400:404, 0] - 2e5), "outlying time"),
        (None, float_solution, "four times the usual sigma"),
        (None, step(0.15), "restarted"),
        (None, step(0.5), "restarted"),
        (None, lambda rows: put(rows, np.s_[400:500, 4:], 0), "zero or empty sigmas"),
        (None, lambda rows: put(rows, np.s_[400, 1:4], 0), "without a position"),
        (None, lambda rows: np.vstack([rows[:500], rows[490:]]), "repeated epochs"),
        (None, lambda rows: np.delete(rows, np.s_[400:490], axis=0), "outages"),
    ],
)
def test_a_fault_is_listed_and_both_methods_survive_it(imu, gnss, warning):
    survey = shaking()
    result = survey.process(imu, gnss)
    errors, flagged = survey.errors(result)
    print(warning, errors / survey.clean, flagged)
    assert any(warning in text for text in result.warnings), result.warnings
    assert (errors <= 1.5 * survey.clean).all()
    assert flagged < 0.45


def test_the_direct_method_survives_losses_in_every_second():
    survey = shaking()
    result = survey.process(lambda rows: rows[np.random.default_rng(3).random(len(rows)) > 0.02])
    errors, flagged = survey.errors(result)
    assert (errors <= 1.2 * survey.clean).all()
    assert flagged == 0


def test_saturation_is_named_first_and_widens_both_sigmas():
    survey = short()
    clean = survey.process().gravity
    result = survey.process(lambda rows: put(rows, np.s_[:, 6], rows[:, 6].clip(-10.7 / 25)))
    assert "accel_z saturates at -10.7 m/s^2" in result.warnings[0]
    for method in ("indirect", "direct"):
        change, sd = result.gravity[f"{method}_mgal"] - clean[f"{method}_mgal"], f"{method}_sd_mgal"
        assert rms(change / result.gravity[sd]) < 1
        assert rms(result.gravity[sd]) > 1.2 * rms(clean[sd])


def test_fixes_that_were_stamped_on_arrival():
    def delay(rows):
        rows[:, 0] += np.random.default_rng(0).uniform(0.05, 0.3, len(rows))

    result = short().process(None, delay)
    assert "stamped on arrival, 50 to 300 ms late" in result.warnings[0]
    assert short().errors(result)[0] == pytest.approx(short().clean, rel=1e-3)


def test_stamps_rounded_to_milliseconds_at_300_hz():
    survey = Survey(simulation(seed=2, legs=HOP, imu={"rate_hz": 300}))
    result = survey.process(lambda rows: put(rows, np.s_[:, 0], rows[:, 0].round(3)))
    assert (survey.errors(result)[0] <= 1.05 * survey.clean).all()


def scale(columns, factor):
    return lambda rows: put(rows, np.s_[:, columns], rows[:, columns] * factor)


def step_in_a_gap(rows):
    rows[12_000:, 0] += 1
    return np.delete(rows, np.s_[11_995:12_000], axis=0)


def shift(seconds):
    return lambda rows: put(rows, np.s_[:, 0], rows[:, 0] + seconds)


@pytest.mark.parametrize(
    ("imu", "gnss", "job", "message"),
    [
        (scale(slice(1, 7), 25), None, {}, 'set kind = "rates"'),
        (None, None, {"kind": "rates"}, 'set kind = "increments"'),
        (
            scale(slice(1, 7), 25 / np.repeat([1, 9.80665], 3)),
            None,
            {"kind": "rates"},
            'accel_unit = "g"',
        ),
        (scale(slice(1, 4), 180 / np.pi), None, {}, 'gyro_unit = "deg"'),
        (None, None, {"gyro_unit": "deg"}, 'gyro_unit = "rad"'),
        (scale(slice(1, 4), 25), None, {}, "gyros seem to hold rates"),
        (lambda rows: put(rows, np.s_[:, 6], rows[:, 6] + 9.81 / 25), None, {}, "removed already"),
        (None, None, {"axes": "RFU"}, "upside down"),
        (None, None, {"axes": "DFR"}, "on its side"),
        (None, None, {"axes": "RBD"}, 'probably "FRD"'),
        (None, None, {"axes": "BLD"}, 'probably "FRD"'),
        (scale([2, 5], -1), None, {}, "left-handed"),
        (scale([1, 2, 3], -1), None, {}, "left-handed"),
        (scale([3], -1), None, {}, "down gyro"),
        (shift(-18), None, {}, r'18 s behind .* time_system = "utc" under \[imu\]'),
        (None, shift(-18), {}, r'18 s ahead .* time_system = "utc" under \[gnss\]'),
        (shift(1), None, {}, "time_offset_s = -1 "),
        # The clock is set by a second during a gap, where the samples cannot show it.
        (step_in_a_gap, None, {}, "clock"),
        (None, scale([3], 1 / 0.3048), {}, "feet|unit of the heights"),
        (shift(86400), None, {}, "overlap in 0 fixes"),
        (scale([0], 1000), None, {}, "time is in seconds"),
        (
            lambda rows: np.delete(rows, np.s_[10_000:15_000], axis=0),
            None,
            {},
            "200.0 s of samples are missing",
        ),
        (None, lambda rows: put(rows, np.s_[:, [1, 2]], rows[:, [2, 1]]), {}, "swapped"),
        (None, lambda rows: put(rows, np.s_[:, 1], rows[:, 2] + 100), {}, "swapped with longitude"),
        (
            None,
            lambda rows: put(
                rows, np.s_[:, 1:4], rows[:, 1:4] + np.outer(np.sin(rows[:, 0] / 9), [0.01, 0, 0])
            ),
            {},
            "same motion",
        ),
    ],
)
def test_a_mistake_is_refused_with_its_fix(imu, gnss, job, message):
    with pytest.raises(gravins.InputError, match=message):
        short().process(imu, gnss, imu=job)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ({"time_offset_s": 14.0}, "14 s ahead"),
        ({"gyro_unit": "deg/s"}, "radians"),
        ({"axes": "FLU"}, '"RFU"'),
    ],
)
def test_mistakes_are_named_in_the_real_recording_too(job, message, monkeypatch):
    monkeypatch.chdir(real_data("kingston-drive"))
    with pytest.raises(gravins.InputError, match=message):
        gravins.process(merged(read_toml(real_data("kingston-drive") / "job.toml"), {"imu": job}))


def test_poor_gyros_at_rest_are_not_taken_for_degrees():
    survey = Survey(simulation(legs=[{"kind": "rest", "duration_s": 400}], imu={"sensor": "mems"}))
    assert any("yaw is poorly determined" in text for text in survey.process().warnings)


@pytest.mark.parametrize(
    ("offset", "noise", "named"), [(0.002, {}, 0), (0.02, {}, 1), (0.002, {"time_offset_ms": 0}, 1)]
)
def test_a_small_clock_error_is_corrected_or_named(offset, noise, named):
    result = short().process(shift(-offset), imu={"noise": noise})
    found = [float(text.split()[7]) for text in result.warnings if "need a correction of" in text]
    assert found == [pytest.approx(1000 * offset, rel=0.2)] * named
    assert result.summary["imu_time_offset_s"] == pytest.approx(0 if noise else offset, abs=2e-4)
    assert noise or (short().errors(result)[0] < 1.1 * short().clean).all()


def test_a_wrong_lever_arm_is_corrected_and_named():
    result = short().process(gnss={"lever_arm_m": [-4.0, 2.0, 6.0]})
    assert any("the lever arm is estimated beyond" in warning for warning in result.warnings)
    np.testing.assert_allclose(result.summary["lever_arm_m"], [1.2, -0.4, -1.55], atol=0.02)
    assert (short().errors(result)[0] < 1.1 * short().clean).all()


@pytest.mark.parametrize("typed", [[1.2, 0.4, 1.55], [-0.4, 1.2, 1.55], [-1.2, 0.4, 1.55]])
def test_a_lever_arm_on_other_axes_is_refused_with_the_right_one(typed):
    with pytest.raises(gravins.InputError, match=r"lever_arm_m: .* \[1.2, -0.4, -1.55\]"):
        short().process(gnss={"lever_arm_m": typed})


def test_a_wrong_lever_arm_that_is_fixed_is_named_as_the_cause():
    try:
        texts = (
            short().process(gnss={"lever_arm_m": [1.2, 0.4, 1.55], "lever_arm_sd_m": 0}).warnings
        )
    except gravins.InputError as error:
        texts = [str(error)]
    assert any("lever arm seems to be [1.2" in text for text in texts)


@pytest.mark.parametrize("rows", [np.s_[:], np.s_[230:420]])
def test_constant_heights_on_a_flight_are_refused(rows):
    with pytest.raises(gravins.InputError, match="heights are constant, 0 m"):
        short().process(None, lambda table: put(table, (rows, 3), 0.0))


@pytest.mark.parametrize("rows", [np.s_[400:520], np.s_[150:260], np.s_[1100:1250]])
def test_repeated_fixes_are_an_outage(rows):
    """In flight, from before the take-off, and until after the landing."""
    frozen = short().process(None, lambda t: put(t, (rows, np.s_[1:4]), t[rows.start - 1, 1:4]))
    missing = short().process(None, lambda table: np.delete(table, rows, axis=0))
    assert any("repeat the last position" in text for text in frozen.warnings)
    np.testing.assert_array_equal(frozen.gravity["indirect_mgal"], missing.gravity["indirect_mgal"])


def test_a_position_that_is_held_while_parked_is_kept():
    result = short().process(None, lambda t: put(t, np.s_[20:180, 1:4], t[19, 1:4]))
    assert np.isfinite(result.store.antenna).all()


def test_an_oscillating_residual_causes_no_restart():
    def gusts(rows):
        rows[430:470, 3] += 0.25 * np.hanning(40) * np.sin(2 * np.pi * np.arange(40) / 3.5)

    result = short().process(None, gusts)
    assert result.summary["restarts"] == 0
    assert (short().errors(result)[0] < 1.5 * short().clean).all()


def test_check_lists_faults_and_writes_nothing(hop_job):
    lines = hop_job.with_name("imu.csv").read_text().splitlines(keepends=True)
    hop_job.with_name("imu.csv").write_text("".join(lines[:999] + lines[1000:]))
    before = set(hop_job.parent.iterdir())
    assert "missing samples were filled in: 1, at line 1000" in invoke("check", hop_job)
    assert set(hop_job.parent.iterdir()) == before


def test_init_drafts_a_job_that_runs(hop_folder, tmp_path):
    path = tmp_path / "job.toml"
    invoke(
        "init", hop_folder / "imu.csv", hop_folder / "gnss.csv", "--gps-week", 2200, "--out", path
    )
    assert path.read_text().count("# [[ties]]") == 2
    np.testing.assert_allclose(
        gravins.process(path).summary["lever_arm_m"], [1.2, -0.4, -1.55], atol=0.02
    )
    with pytest.raises(gravins.InputError, match="exists already"):
        invoke("init", hop_folder / "imu.csv", hop_folder / "gnss.csv", "--out", path)


@pytest.mark.study
def test_init_finds_the_axes_of_the_real_recording(tmp_path):
    folder = real_data("kingston-drive")
    invoke("init", folder / "imu.csv", folder / "gnss.csv", "--out", tmp_path / "job.toml")
    imu = read_toml(tmp_path / "job.toml")["imu"]
    assert (imu["kind"], imu["axes"], imu["sensor"]) == ("rates", "RFU", "tactical")


def test_a_full_disk_leaves_earlier_results_whole(hop_job, hop_output, tmp_path):
    import shutil

    out = shutil.copytree(hop_output, tmp_path / "out")
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    done = subprocess.run(
        [sys.executable, "-m", "gravins", "process", hop_job, "--out", out],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert "Earlier results are unchanged" in done.stderr
    assert "Traceback" not in done.stderr
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before
