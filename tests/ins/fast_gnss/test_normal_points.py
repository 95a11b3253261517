"""Fast GNSS by normal points, against the filter that takes every fix, and against the truth."""

from dataclasses import replace

import numpy as np
import pytest

import gravins
from gravins.api.simulate import gnss_columns, job_content
from ins.fast_gnss import long_steps
from ins.fast_gnss.long_steps import with_long_steps
from ins.strapdown.preintegration import preintegrate
from models.generated import layout
from models.units import ARCSEC, MGAL
from tests.gravity.survey.test_simulated_campaigns import imu_columns
from tests.helpers import HOP, angle_error, rms, simulation


@pytest.fixture(autouse=True)
def short_flights_count(monkeypatch):
    monkeypatch.setattr(long_steps, "MANY_EPOCHS", 100)


def test_joined_steps_are_those_of_slow_gnss():
    sim = simulation(legs=HOP[:5], gnss={"rate_hz": 5})
    joined = with_long_steps(preintegrate(sim.imu_chunks(), sim.gnss), sim.settings().imu_noise)
    assert np.median(np.diff(joined.time)) == pytest.approx(1)
    slow = replace(sim.gnss, time=joined.time, position=sim.gnss.position[joined.epochs.fix])
    direct = preintegrate(sim.imu_chunks(), slow).steps
    np.testing.assert_allclose(joined.steps, direct, atol=2e-3)  # the Jacobians are trapezoids
    increments = slice(layout.STEP_ONCE)  # samples that an epoch splits leave a micrometre
    np.testing.assert_allclose(joined.steps[:, increments], direct[:, increments], atol=2e-6)


def errors(sim, result):
    truth, store, on_line = sim.truth(result.store.time), result.store, result.gravity["line"] > 0
    found = {
        "position": rms(store.smoothed.position.value - truth.position, None),
        "forward": rms(store.forward.position.value - truth.position, None),
        "velocity": rms(store.smoothed.velocity.value - truth.velocity, None),
        "tilt": rms(angle_error(store.smoothed.attitude.value, truth.attitude)[:, :2], None)
        / ARCSEC,
    }
    for method in ("indirect", "direct"):
        error = result.gravity[f"{method}_mgal"] - truth.gravity[:, 2] / MGAL
        found[method] = rms(error[on_line])
        found[f"{method} sd"] = np.median(result.gravity[f"{method}_sd_mgal"][on_line])
    return found


@pytest.mark.parametrize("faults", [False, True])
def test_the_results_are_those_of_filtering_every_fix(faults, monkeypatch):
    gnss = {"rate_hz": 10} | ({"outliers": 6, "outages_s": [[500.3, 8]]} if faults else {})
    sim = simulation(legs=HOP, gnss=gnss, imu={"rate_hz": 50})
    fixes = gnss_columns(sim)
    if faults:
        kept = np.random.default_rng(0).random(len(fixes["time"])) > 0.1
        fixes = {name: values[kept] for name, values in fixes.items()}
        fixes["height_m"] += 0.2 * (fixes["time"] > fixes["time"][0] + 900.4)
    quick = gravins.process(job_content(sim), imu=imu_columns(sim), gnss=fixes)
    monkeypatch.setattr(long_steps, "MANY_EPOCHS", 10**9)
    plain = gravins.process(job_content(sim), imu=imu_columns(sim), gnss=fixes)
    assert len(quick.store.innovations["position"].time) < len(fixes["time"]) / 8
    np.testing.assert_array_equal(quick.trajectory["time"], plain.trajectory["time"])
    assert list(quick.trajectory) == list(plain.trajectory)
    ours, theirs = errors(sim, quick), errors(sim, plain)
    for name, value in ours.items():
        assert value < 1.15 * theirs[name], name
    for method in ("indirect", "direct"):
        assert 0.7 < ours[method] / ours[f"{method} sd"] < 1.3
    assert quick.summary["fixes"] == plain.summary["fixes"]
    assert (quick.summary["fixes_rejected"] >= 4) == faults
