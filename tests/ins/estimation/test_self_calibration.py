"""Errors are injected into a simulated IMU's samples, and the filter must find them."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from gravity.low_pass import LowPass
from gravity.methods.direct import direct
from gravity.methods.indirect import indirect
from gravity.methods.interface import GravityOptions
from gravity.survey.quality import assess
from ins.navigation import navigate
from ins.strapdown.preintegration import preintegrate
from models import frames
from models.errors import InputError
from models.sensors import imu_noise
from models.units import MGAL
from tests.helpers import HOP, hop, rms, simulation, solve

OPTIONS = GravityOptions(low_pass=LowPass(120))
TIE = {"kind": "tie", "duration_s": 600}
TOW = [
    {"kind": "transit", "duration_s": 20, "speed_mps": 1},
    {"kind": "transit", "duration_s": 100, "turn_deg": 80, "height_m": 152},
    {"kind": "transit", "duration_s": 20, "speed_mps": 0},
]
HANGAR_LEGS = [TIE, *TOW, {"kind": "rest", "duration_s": 60}, *HOP[1:8], *TOW, TIE]


def scores(store, truth):
    """Return each method's rms error on the lines in mGal, and that over its sigma."""
    rows = []
    for estimate in (indirect(store, OPTIONS), direct(store, OPTIONS)):
        error = (estimate.down - truth.gravity[:, 2])[truth.line > 0]
        rows.append([rms(error) / MGAL, rms(error / estimate.sd[truth.line > 0])])
    return np.transpose(rows)


def with_injected_error(sim, inject, **settings):
    chunks = [inject(chunk) or chunk for chunk in sim.imu_chunks()]
    store = navigate(preintegrate(chunks, sim.gnss), replace(sim.settings(), **settings))
    return store, sim.truth(store.time)


def test_injected_errors_are_found_within_their_sigmas():
    gyro = np.array([[4, 0, 0], [30, -5, 0], [-25, 35, 6]]) * 1e-6
    accel = np.array([[70, 20, -30], [-35, -60, 25], [40, -30, 80]]) * 1e-6
    sim = simulation(
        "drape",
        gnss={"outages_s": []},
        imu=dict.fromkeys(("misalignment_urad", "accel_scale_ppm", "warm_up_mgal"), 0)
        | {"scale_errors": False},
    )

    def inject(chunk):
        chunk.rates[:] += np.hstack([chunk.rates[:, :3] @ gyro.T, chunk.rates[:, 3:] @ accel.T])

    store, truth = with_injected_error(sim, inject)
    off = ~np.eye(3, dtype=bool)
    for name, true, sigmas in (
        ("gyro_misalignment", gyro[np.tril(off)], 3),
        ("accel_misalignment", accel[off], 5),
        ("accel_scale", np.diag(accel), 5),
        ("lever_arm", sim.scenario.gnss.lever_arm_m, 10),
        ("time_offset", -0.002, 20),
    ):
        found = store.calibration[name]
        assert (np.abs(found.value - true) < 3.5 * found.sd).all(), name
        assert (np.abs(true - found.prior) / found.sd).max() > sigmas, name  # so a sign would show
    errors, ratios = scores(store, truth)
    assert (
        errors
        < 0.7
        * scores(*with_injected_error(sim, inject, self_calibration=False, scale_factors=False))[0]
    ).all()
    assert (ratios < 1.4).all()


@pytest.mark.study
def test_a_triad_that_is_better_than_its_datasheet_gets_a_narrower_prior():
    store, _ = solve(simulation())
    assert store.calibration["accel_misalignment"].prior_sd.max() < 10e-6
    given, _ = solve(simulation(), given=frozenset({"accel_misalignment"}))
    assert given.calibration["accel_misalignment"].prior_sd == pytest.approx(25e-6)


@pytest.mark.parametrize("time_constant", [900, 3000])
@pytest.mark.study
def test_warm_up_is_estimated_from_the_ties(time_constant):
    sim = simulation(imu={"warm_up_mgal": 6, "warm_up_time_s": time_constant})
    store, truth = solve(sim)
    found, (errors, ratios) = store.calibration["accel_warm_up"], scores(store, truth)
    assert found.value[2] == pytest.approx(-6 * MGAL, abs=2.5 * found.sd[2])
    assert np.ptp(store.smoothed.accel_bias.value[:, 2]) == pytest.approx(5.7 * MGAL, rel=0.25)
    assert (ratios < 1.4).all()
    assert rms(errors) < 0.8 * rms(scores(*solve(sim, self_calibration=False))[0])


@pytest.mark.parametrize("wander", ["warm_up_mgal", "accel_bias_walk_mgal_per_sqrt_s"])
@pytest.mark.study
def test_a_parked_imu_with_one_tie_reports_the_uncertainty_of_its_bias(wander):
    legs, ratios = [{"kind": "tie", "duration_s": 300}, {"kind": "rest", "duration_s": 3000}], []
    imu = {wander: 4} if wander == "warm_up_mgal" else {"noise": {wander: 0.06}}
    for seed in range(4):
        sim = simulation(seed=seed, legs=legs, imu=imu | {"rate_hz": 10})
        store, truth = solve(sim, imu_noise=imu_noise("navigation"), given=frozenset())
        estimate = direct(store, OPTIONS)
        ratios.append(rms(((estimate.down - truth.gravity[:, 2]) / estimate.sd)[400:-200]))
    assert 0.4 < rms(ratios) < 1.6


@functools.cache
def hangar_survey():
    return simulation(legs=HANGAR_LEGS, gnss={"outages_s": [[0, 700], [1840, 800]]})


@pytest.mark.parametrize("absolute", [False, True])
def test_ties_in_a_hangar_are_nearly_as_good_as_with_fixes(absolute):
    sim, ties = hangar_survey(), hangar_survey().ties()
    if absolute:  # the tow climbs 2 m, which is 0.6 mGal
        places = sim.truth(np.array([tie.start for tie in ties])).position
        normal = np.linalg.norm(hop()[1].ellipsoid.normal_gravity(places), axis=1)
        ties = tuple(
            replace(t, value=t.value + g, absolute=True) for t, g in zip(ties, normal, strict=True)
        )
    store, truth = solve(sim, ties=ties)
    assert store.time[0] == pytest.approx(ties[0].start, abs=1)
    error = frames.rotate_back(store.mat_en, store.smoothed.position.value - truth.position)
    assert (np.abs(error) < 4 * store.smoothed.position.sd).all()
    np.testing.assert_allclose(
        [t.value for t in store.ties], [t.value for t in sim.ties()], atol=0.05 * MGAL
    )
    errors, ratios = scores(store, truth)
    assert (errors < 1.2 * scores(*solve(simulation(legs=HANGAR_LEGS)))[0]).all()
    assert (ratios < 1.5).all()


def test_a_tie_in_a_hangar_recovers_a_diverged_filter():
    sim = hangar_survey()
    chunks = list(sim.imu_chunks())
    for chunk in chunks:  # 0.1 m/s gained after the last fix, which no model allows
        chunk.rates[:, 3] += 0.01 * (np.abs(chunk.time - sim.scenario.start_s - 1850) < 5)
    store = navigate(preintegrate(chunks, sim.gnss, sim.ties()), sim.settings())
    assert np.abs(store.smoothed.velocity.value[-200:]).max() < 0.005


def test_a_tie_in_a_hangar_that_includes_the_tow_is_refused():
    first, last = hangar_survey().ties()
    with pytest.raises(InputError, match=r"ties\[1\].* is moving"):
        solve(hangar_survey(), ties=(replace(first, end=first.end + 80), last))


def test_small_steps_of_the_fixes_are_detected_and_removed():
    sim, clean, truth = hop()
    position = sim.gnss.position.copy()
    for epoch, size in ((420, 0.06), (560, -0.05), (900, 0.06)):
        position[epoch:] += size * clean.mat_en[epoch:, :, 2]
    store, _ = solve(sim, replace(sim.gnss, position=position))
    assert np.flatnonzero(store.position_jump_sd > 0.03).tolist() == [420, 560, 900]
    assert not clean.position_jump_sd.any()
    assert (scores(store, truth)[0] < 1.25 * scores(clean, truth)[0]).all()


@pytest.mark.parametrize(("true", "assumed"), [("tactical", "navigation"), ("mems", "navigation")])
@pytest.mark.study
def test_an_imu_far_worse_than_its_preset_gets_its_own_noise(true, assumed):
    store, truth = solve(simulation(legs=HOP, imu={"sensor": true}), imu_noise=imu_noise(assumed))
    assert 1 / 3 < store.imu_noise.gyro_arw / imu_noise(true).gyro_arw < 4
    assert store.gnss_noise.white[2] < 0.01
    error = (store.smoothed.attitude.value - truth.attitude)[:, :2]
    assert rms(error / store.smoothed.attitude.sd[:, :2], None) < 2


def test_the_field_is_found_rougher_where_it_is():
    sim = simulation("drape", field={"rugged_mgal_per_km": 4.0, "rugged_depth_km": [1.5, 3.0]})
    store, truth = solve(sim)
    lat, on_line = store.geodetic[0], truth.line > 0
    north, south = (
        on_line & (side * lat > np.quantile(side * lat[on_line], 0.7)) for side in (1, -1)
    )
    assert np.median(store.field_roughness[north]) > 2 * np.median(store.field_roughness[south])
    error = (store.smoothed.gravity.value - truth.gravity)[:, 2] / store.smoothed.gravity.sd[:, 2]
    assert 0.6 < rms(error[north]) < 1.5 and 0.6 < rms(error[south]) < 1.5
    found = assess(store, 120).line > 0
    assert found[on_line].mean() > 0.95
    assert found[900:1120].mean() < 0.1  # the climb-out


@pytest.mark.parametrize("name", ["drape", "helicopter"])
@pytest.mark.study
def test_sigmas_are_consistent_on_a_draped_survey(name):
    ratios, horizontal = [], []
    for seed in range(1, 11):
        store, truth = solve(simulation(name, seed))
        on_line, gravity = truth.line > 0, store.smoothed.gravity
        ratios.append(scores(store, truth)[1])
        horizontal.append(rms(((gravity.value - truth.gravity) / gravity.sd)[on_line, :2]))
        assert (assess(store, 120).line > 0)[on_line].mean() > 0.95
    print(name, rms(ratios), rms(horizontal))
    assert ((rms(ratios) > 0.7) & (rms(ratios) < 1.4)).all()
    assert (rms(horizontal) < 2).all()
