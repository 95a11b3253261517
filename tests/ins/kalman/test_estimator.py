from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from scipy.stats import chi2

from ins.kalman import passes
from ins.kalman.gating import OUTLIER, nis_limits
from ins.kalman.passes import run_filter, run_smoother
from ins.kalman.reference import linearise_measurement, linearise_step
from ins.navigation import set_up
from ins.strapdown.mechanization import difference, propagate
from ins.strapdown.preintegration import preintegrate
from models import frames
from models.generated import layout
from models.sensors import GnssNoise
from models.units import ARCSEC, DEGREE
from tests.helpers import HOP, angle_error, hop, rms, simulation, solve

TURN = [{"kind": "turn", "duration_s": 40, "speed_mps": 60, "turn_deg": 90}]


def test_the_smoother_equals_batch_least_squares(monkeypatch):
    """One Gauss-Newton step over all epochs at once, from the smoother's answer, stays there."""
    monkeypatch.setattr(passes, "BLOCK", 7)
    sim = simulation(legs=TURN)
    noise = GnssNoise(white=(0.003, 0.003, 0.006), correlated=(0.01, 0.01, 0.02))
    settings = replace(sim.settings(), gnss_noise=vars(noise), gravity_states=False)
    settings = replace(settings, self_calibration=False, scale_factors=False)
    # With the attitude nearly known the problem is linear, and only then are the two equal.
    settings = replace(settings, attitude=tuple(sim.truth().attitude[0]), attitude_sd=10 * ARCSEC)
    setup = set_up(preintegrate(sim.imu_chunks(), sim.gnss), settings)
    problem, start = setup.build_problem(setup.model)
    filtered = run_filter(problem, start)
    _, smoothed = run_smoother(filtered, problem.active, stride=1)
    assert (filtered.innovations.weight == 1).all()

    active, states = problem.active, smoothed.states
    count, size = len(states), len(active)
    rows, residuals = [], []

    def add(covariance, residual, *blocks):
        row = np.zeros((len(residual), count * size))
        for epoch, block in blocks:
            row[:, epoch * size : (epoch + 1) * size] = block
        factor = np.linalg.cholesky(covariance)
        rows.append(scipy.linalg.solve_triangular(factor, row, lower=True))
        residuals.append(scipy.linalg.solve_triangular(factor, residual, lower=True))

    def towards(target, origin):
        correction = np.zeros(size)
        difference(target, origin, active, correction)
        return correction

    add(
        start.covariance[np.ix_(active, active)], towards(start.state, states[0]), (0, np.eye(size))
    )
    for k in range(count):
        if k:
            mat_f, mat_q = linearise_step(problem, k, states[k - 1])
            predicted = states[k - 1].copy()
            propagate(predicted, problem.steps[k], problem.places[k], problem.noise, problem.earth)
            add(mat_q, towards(predicted, states[k]), (k, np.eye(size)), (k - 1, -mat_f))
        for m in range(problem.first[k], problem.first[k + 1]):
            innovation, mat_h = linearise_measurement(problem, m, states[k])
            add(np.diag(problem.sd[m] ** 2), innovation, (k, mat_h))
    design = np.vstack(rows)
    scale = np.linalg.norm(design, axis=0)
    inverse = np.linalg.pinv(design / scale, rcond=1e-14) / scale[:, None]
    step, sd = (
        v.reshape(count, size)
        for v in (inverse @ np.concatenate(residuals), np.linalg.norm(inverse, axis=1))
    )
    print(f"largest step: {np.abs(step / sd).max():.2g} sd")
    assert np.abs(step / sd).max() < 0.01
    np.testing.assert_allclose(np.sqrt(smoothed.variance), sd, rtol=0.01)
    forward = np.array([towards(a, b) for a, b in zip(filtered.states, states, strict=True)])
    assert np.abs(forward / sd).max() > 1  # the filter alone would fail this test


def test_the_compiled_filter_matches_the_reference_to_rounding():
    gnss = {"velocity_sd_mps": 0.02, "outliers": 3, "outages_s": [[250, 12]]}
    sim = simulation(legs=HOP[:3], gnss=gnss)
    # With the attitude nearly known the problem is linear, and only then are the smoothers equal.
    options = {"attitude": tuple(sim.truth().attitude[0]), "attitude_sd": 10 * ARCSEC}
    (ours, _), (plain, _) = (solve(sim, engine=e, **options) for e in ("compiled", "reference"))
    assert len(ours.smoothed.blocks) == 11
    np.testing.assert_array_equal(ours.antenna_weight == 0, plain.antenna_weight == 0)
    for run in ("forward", "smoothed"):
        for name, block in getattr(ours, run).blocks.items():
            other = getattr(plain, run).blocks[name]
            assert (
                np.abs(block.value - other.value) <= 1e-4 * block.sd.max(axis=1)[:, None]
            ).all(), name
            np.testing.assert_allclose(block.sd, other.sd, rtol=1e-4, err_msg=name)
    assert ours.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-2)


@pytest.mark.parametrize("sensor", ["navigation", "mems"])
def test_the_smoother_keeps_its_precision_through_a_long_outage(sensor):
    """There the forward variances are up to 1e12 times the smoothed ones."""
    sim = simulation(legs=HOP[:6], gnss={"outages_s": [[400, 400]]}, imu={"sensor": sensor})
    ours, plain = (solve(sim, engine=e)[0].smoothed for e in ("compiled", "reference"))
    for name in ("position", "velocity", "attitude"):
        np.testing.assert_allclose(ours.blocks[name].sd, plain.blocks[name].sd, rtol=0.02)


def position_error(store, truth, run="smoothed"):
    return frames.rotate_back(store.mat_en, getattr(store, run).position.value - truth.position)


@pytest.mark.parametrize("sensor", ["navigation", "tactical", "mems"])
def test_errors_agree_with_the_reported_sigmas(sensor):
    ratios = []
    for seed in range(4):
        store, truth = solve(simulation(seed=seed, legs=HOP, imu={"sensor": sensor}))
        smoothed = store.smoothed
        errors = (
            position_error(store, truth) / smoothed.position.sd,
            (smoothed.velocity.value - truth.velocity) / smoothed.velocity.sd,
            angle_error(smoothed.attitude.value, truth.attitude) / smoothed.attitude.sd,
        )
        ratios.append(rms(np.hstack(errors)))
    assert rms(ratios).min() > 0.4
    assert rms(ratios).max() < 2


def test_gnss_noise_is_found_without_stated_sigmas():
    sim = simulation(legs=HOP, gnss={"white_sd_m": [0.01, 0.02, 0.04]})
    store, _ = solve(sim, replace(sim.gnss, sd=None))
    np.testing.assert_allclose(store.gnss_noise.white, [0.01, 0.02, 0.04], rtol=0.15)


def test_metre_level_fixes_with_optimistic_sigmas_are_not_all_rejected():
    sim = simulation(legs=HOP, gnss={"white_sd_m": [1, 1, 2]}, imu={"sensor": "tactical"})
    store, truth = solve(sim, replace(sim.gnss, sd=sim.gnss.sd / 100))
    assert np.mean(store.antenna_weight == 1) > 0.95
    assert rms(position_error(store, truth)).max() < 0.4


def test_outliers_and_an_outage_do_not_affect_the_trajectory():
    sim = simulation(legs=HOP, gnss={"outliers": 25, "outages_s": [[400, 60]]})
    store, truth = solve(sim)
    np.testing.assert_allclose(np.diff(store.time), 1.0)
    assert 22 <= np.sum(store.innovations["position"].weight == 0) <= 25
    assert np.abs(position_error(store, truth)).max() < 0.1


def test_an_outlier_in_the_first_fix_does_no_harm():
    sim = hop()[0]
    position = sim.gnss.position.copy()
    position[0] += 30.0
    store, truth = solve(sim, replace(sim.gnss, position=position))
    assert np.abs(position_error(store, truth)).max() < 0.1


def test_a_burst_of_bad_fixes_is_not_followed_but_a_lasting_step_is():
    sim = hop()[0]
    position = sim.gnss.position.copy()
    position[400:430] += 20.0
    position[800:] += 0.5
    store, truth = solve(sim, replace(sim.gnss, position=position))
    assert np.flatnonzero(store.position_jump_sd).tolist() == [800]
    assert np.abs(position_error(store, truth)[:800]).max() < 0.1
    assert np.mean(store.antenna_weight[800:] == 1) > 0.99
    assert np.abs(store.smoothed.velocity.value - truth.velocity).max() < 0.002


@pytest.mark.parametrize(
    ("column", "size"), [(3, 25 * 0.5), (0, 25 * DEGREE)], ids=["velocity", "tilt"]
)
def test_the_filter_recovers_from_a_glitch_of_the_imu(column, size):
    from ins.navigation import navigate

    sim = hop()[0]
    chunks = list(sim.imu_chunks())
    chunks[0].rates[25 * 400, column] += size
    store = navigate(preintegrate(chunks, sim.gnss), sim.settings())
    truth = sim.truth(store.time)
    assert np.mean(store.antenna_weight[600:] == 1) > 0.98
    assert (
        np.abs(angle_error(store.smoothed.attitude.value, truth.attitude)[600:, :2]).max()
        < 60 * ARCSEC
    )


def test_lever_arm_and_scale_factors_are_estimated():
    noise = {"accel_scale_ppm": 500, "gyro_scale_ppm": 200}
    sim = simulation(legs=HOP, imu={"scale_errors": True, "noise": noise})
    store, _ = solve(sim, lever_arm=(1.0, 0.0, -1.0), lever_arm_sd=0.5)
    arm = store.smoothed.lever_arm
    assert arm.sd[-1].max() < 0.005
    assert (np.abs(arm.value[-1] - sim.scenario.gnss.lever_arm_m) < 4 * arm.sd[-1]).all()
    assert store.smoothed.gyro_scale.sd[-1, 2] < 50e-6
    without, _ = solve(sim, scale_factors=False)
    assert store.log_likelihood > without.log_likelihood + 20


def test_velocities_improve_a_poor_solution():
    gnss = {"white_sd_m": [2, 2, 4], "velocity_sd_mps": 0.02, "lever_arm_m": [3, 2, -4]}
    sim = simulation(legs=HOP, gnss=gnss, imu={"sensor": "mems"})
    runs = [solve(sim, track) for track in (sim.gnss, replace(sim.gnss, velocity=None))]
    aided, alone = (rms(s.smoothed.velocity.value - t.velocity)[:2].max() for s, t in runs)
    assert aided < alone / 3
    assert runs[0][0].innovations["velocity"].nis.mean() == pytest.approx(3, rel=0.2)


def test_rest_is_found_when_parked_but_not_on_a_calm_sea():
    _, store, truth = hop()
    assert store.at_rest[:190].mean() > 0.7
    assert np.linalg.norm(truth.velocity[store.at_rest], axis=1).max() < 0.01
    calm = {"rms_g_mps2": 0, "wobble_deg": [0, 0, 0], "rocking_deg": 0, "moored_heave_m": 0}
    drifting = [{"kind": "line", "duration_s": 300, "speed_mps": 0.3}]
    assert not solve(simulation("ship", legs=drifting, motion=calm))[0].at_rest.any()


@pytest.mark.parametrize("rate", [0.1, 5.0])
def test_slow_and_fast_gnss(rate):
    sim = simulation(legs=HOP, gnss={"rate_hz": rate})
    store, truth = solve(sim, lever_arm_sd=0.0)
    np.testing.assert_allclose(store.time[store.reported], sim.gnss.time)
    assert np.diff(store.time).max() <= 1.0
    assert rms(position_error(store, truth)).max() < 0.04


def test_the_covariances_agree_with_the_sigmas():
    _, store, _ = hop()
    rows = np.searchsorted(store.time, store.covariance_time)
    sd = np.hstack([block.sd[rows] for block in store.smoothed.blocks.values()])
    np.testing.assert_allclose(
        np.sqrt(np.diagonal(store.smoothed.covariance, 0, 1, 2)), sd, rtol=1e-5
    )
    assert (store.smoothed.position.sd <= store.forward.position.sd * 1.0001).all()
    assert layout.STATE_BLOCKS.keys() >= store.smoothed.blocks.keys()


def test_the_outlier_limits_are_chi_square_quantiles():
    assert nis_limits(3) == (OUTLIER, 50.0)
    assert chi2.sf(nis_limits(1)[0], 1) == pytest.approx(1e-3, rel=0.01)


@pytest.mark.parametrize(
    "given",
    [
        {"white": (0.003, 0.003, 0.006)},
        {"correlation_time": 2000.0},
        {"correlated": (0.01, 0.01, 0.02)},
    ],
)
def test_a_given_gnss_figure_is_held_and_the_others_are_estimated(given):
    """The simulator's are those three."""
    noise = vars(solve(hop()[0], gnss_noise=given)[0].gnss_noise)
    assert given.items() <= noise.items()
    assert noise["white"][2] == pytest.approx(0.006, rel=0.15)
    assert 0.01 < noise["correlated"][2] < 0.04 and 500 < noise["correlation_time"] < 8000
