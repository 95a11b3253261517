"""The aiding sensors on simulated surveys, whose equations are not the filter's."""

import numpy as np
import pytest
from scipy.signal import lfilter

from gravins import engine
from ins.aiding.heading import Heading
from ins.measurement import Parameter
from models.units import DEGREE
from tests.helpers import rms, simulation, solve
from tests.ins.aiding.surveys import SENSORS, errors_and_sigmas, survey


@pytest.mark.parametrize("kind", SENSORS)
def test_the_parameters_are_found_and_the_outliers_rejected(kind):
    sim = survey(kind, outliers=10)
    (store, truth), keys = solve(sim), sim.scenario.aiding[0]
    expected = {
        "boresight": (np.radians(keys.boresight_deg), 0.1 * DEGREE),
        "latency": (keys.latency_s, 0.01),
    }
    if kind != "heading":
        expected["scale"] = keys.scale_percent / 100, 3e-4
    if kind == "body_velocity":  # a car's also absorbs the sideslip that its model leaves
        expected["lever_arm"] = keys.lever_arm_m, 0.2
    for name, (value, largest_sd) in expected.items():
        found = store.calibration[f"{kind}_{name}"]
        assert (np.abs(found.value - value) <= 4 * found.sd).all(), name
        assert found.sd[-1] < largest_sd, name
    assert np.count_nonzero(store.innovations[kind].weight == 0) == 10
    errors, unaided = (
        rms(errors_and_sigmas(*run)[0]) for run in ((store, truth), solve(sim, aiding=()))
    )
    if kind == "heading":
        assert errors[8] < 0.04 * DEGREE
    else:
        assert np.hypot(*errors[:2]) < 0.3 * np.hypot(*unaided[:2])


@pytest.mark.study
@pytest.mark.parametrize("kind", SENSORS)
def test_the_sigmas_are_consistent_over_ten_seeds(kind):
    runs = [errors_and_sigmas(*solve(survey(kind, seed))) for seed in range(10)]
    ratio = rms([rms(errors / sd) for errors, sd in runs])
    print(f"{kind}: error over sigma {ratio.round(2)}")
    # The ship's pitch has 0.67 on these seeds, with or without aiding; see docs/figures.md.
    checked = np.delete(ratio, 7) if kind != "speed" else ratio
    assert ((checked > 0.7) & (checked < 1.4)).all()
    assert kind != "heading" or max(rms(errors[:, 8]) for errors, _ in runs) < 0.04 * DEGREE


def moored():
    aiding = [{"kind": "heading", "sd_deg": 0.2, "rate_hz": 2}]
    calm = {"rocking_deg": 0.2, "moored_heave_m": 0}
    legs, origin = [{"kind": "rest", "duration_s": 400}], {"heading_deg": 200}
    return simulation(
        "ship",
        gnss={"white_sd_m": [1, 1, 2]},
        legs=legs,
        origin=origin,
        motion=calm,
        imu={"sensor": "mems"},
        aiding=aiding,
    )


def test_a_heading_aligns_gyros_that_cannot_find_north():
    sim = moored()
    (rows,), known = sim.aiding, Parameter(sd=0.0)
    assert solve(sim, aiding=())[0].alignment == "level only"
    errors, sd = errors_and_sigmas(
        *solve(sim, aiding=(Heading(rows.time, rows.values, boresight=known),))
    )
    assert rms(errors[:, 8]) < 0.05 * DEGREE and np.median(sd[:, 8]) < 0.05 * DEGREE
    # Here nothing shows the boresight, so its prior stays in the sigma.
    assert np.median(errors_and_sigmas(*solve(sim))[1][:, 8]) == pytest.approx(3 * DEGREE, rel=0.15)


@pytest.mark.parametrize(("stated", "correlation"), [(None, 0.0), (0.02, 0.0), (0.3, 0.9)])
def test_the_noise_is_estimated_with_its_long_run_variance(stated, correlation):
    sim = survey("heading", sd_deg=1e-6, rate_hz=5)
    (rows,), white = sim.aiding, np.random.default_rng(0).normal(size=len(sim.aiding[0].time))
    noise = lfilter([0.3 * DEGREE * np.sqrt(1 - correlation**2)], [1, -correlation], white)
    source = Heading(rows.time, rows.values[:, 0] + noise, stated and stated * DEGREE)
    long_run = 0.3 * np.sqrt((1 + correlation) / (1 - correlation))
    (found,) = solve(sim, aiding=(source,))[0].aiding["heading"].noise
    assert found / DEGREE == pytest.approx(long_run, rel=0.25 if correlation else 0.05)


def test_aiding_with_fast_gnss(monkeypatch):
    monkeypatch.setattr("ins.fast_gnss.long_steps.MANY_EPOCHS", 100)
    store, truth = solve(simulation("car", gnss={"rate_hz": 5}))
    assert len(store.innovations["position"].time) < len(store.time) / 4
    assert np.abs(errors_and_sigmas(store, truth)[0][:, :3]).max() < 0.3


def test_an_outage_of_a_mems_imu_is_not_taken_for_a_step_of_the_fixes():
    store, truth = solve(simulation("car", imu={"sensor": "mems"}))
    errors, sd = errors_and_sigmas(store, truth)
    assert not store.position_jump_sd.any()
    assert 0.4 < rms((errors / sd)[740:920, :3], axis=None) < 2


def test_an_odometer_reads_the_same_in_reverse_with_or_without_a_sign():
    state = engine.State.from_geodetic(0.0, 0.9, 0.2, 100.0, velocity_ned=[-2.0, 0, 0])
    for reading, residual in ((-2.1, -0.1), (2.1, 0.1), (8.0, 10.0)):
        found = engine.linearize(engine.Speed([0.0], [reading]), state).residual
        np.testing.assert_allclose(found, [residual, 0, 0], atol=1e-6)
