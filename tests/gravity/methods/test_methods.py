"""Accuracy on simulated surveys. `gravins montecarlo` repeats it with the full-rate sensors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

from gravity.bias import tie_warnings
from gravity.kinematics import DIFFERENTIATORS
from gravity.low_pass import LowPass, cutoff_period
from gravity.methods.direct import direct, scalar
from gravity.methods.indirect import indirect
from gravity.methods.interface import GravityOptions
from gravity.survey.quality import assess
from ins.inputs import Tie
from ins.navigation import navigate
from ins.strapdown.preintegration import preintegrate
from models.errors import InputError
from models.sensors import DATASHEET_UNITS, given_parameters
from models.units import ARCSEC, DAY, MGAL
from tests.helpers import HOP, angle_error, hop, rms, simulation, solve

OPTIONS = GravityOptions(low_pass=LowPass(120))


def line_error(estimate, truth):
    return (estimate.down - truth.gravity[:, 2])[truth.line > 0] / MGAL


def survey(name, seeds, period):
    """Return rms over seeds: error and sd of the indirect method, of the direct, and attitude."""
    rows = []
    for seed in seeds:
        store, truth = solve(simulation(name, seed))
        on_line, row = truth.line > 0, []
        for method in (indirect, direct):
            estimate = method(store, GravityOptions(low_pass=LowPass(period)))
            row += [rms(line_error(estimate, truth)), rms(estimate.sd[on_line]) / MGAL]
        rows.append(
            [
                *row,
                *rms(angle_error(store.smoothed.attitude.value, truth.attitude)[on_line]) / ARCSEC,
            ]
        )
    print(name, rms(rows))
    return rms(rows)


@pytest.mark.parametrize("name", ["grid", "polar"])
@pytest.mark.study
def test_a_survey_flight(name):
    error, sd, direct_error, direct_sd, roll, pitch, yaw = survey(name, range(1, 11), 120)
    assert error <= 0.40
    assert direct_error <= 0.45
    assert 0.5 < error / sd < 2
    assert 0.5 < direct_error / direct_sd < 2
    assert max(roll, pitch) < 5
    assert yaw < 10


def chi_square_bounds(samples):
    """Return the 99 % bounds of rms error over sigma, for so many independent samples."""
    return np.sqrt(chi2.ppf([0.005, 0.995], samples) / samples)


@pytest.mark.study
def test_a_ship_reaches_the_noise_floor_of_its_sensor(seeds=range(1, 11)):
    """The stated sigma lies near the closed-form floor, and the errors agree with that sigma."""
    period, on_lines, between_ties, tie = 400, 4400, 6010, 550  # s; from mid-tie to mid-tie
    vrw, bias_walk = 2.0, 0.005  # mGal/sqrt(Hz), mGal/sqrt(s)
    bandwidth = 2 * 0.873 / period  # Hz, two-sided, of the noise that the low-pass lets through
    white = vrw**2 * bandwidth
    # The bias is a Brownian bridge between two noisy means. The lines fill its middle 80 %.
    along = np.linspace(0.1, 0.9)
    bridge = bias_walk**2 * between_ties * along * (1 - along)
    ends = (vrw**2 / tie - bias_walk**2 * tie / 6) * (along**2 + (1 - along) ** 2)
    slow = np.mean(bridge + ends)
    floor = np.sqrt(white + slow)
    # The floor leaves out GNSS noise, tilt, and the part of the field that the low-pass removes.
    left_out = 1.15
    # Satterthwaite's degrees of freedom, with the slow errors as a single sample in each run.
    samples = len(seeds) * floor**4 / (slow**2 + white**2 / (on_lines * bandwidth))
    low, high = chi_square_bounds(samples)

    error, sd, direct_error, direct_sd, *_ = survey("ship", seeds, period)
    assert floor < direct_sd < left_out * floor
    assert np.sqrt(slow) < sd < floor  # the smoother passes less of the white noise
    assert low < direct_error / direct_sd < high
    assert low < error / sd < high


@pytest.mark.parametrize("name", ["grid", "repeat"])
def test_perfect_sensors_leave_little_error_on_any_heading(name):
    store, truth = solve(simulation(name, perfect_sensors=True))
    assert rms(line_error(indirect(store, OPTIONS), truth)) < 0.1
    error = (
        direct(store, OPTIONS).down - OPTIONS.low_pass.apply(store.time, truth.gravity[:, 2])
    ) / MGAL
    assert rms(error[truth.line > 0]) < 0.05
    assert (
        max(abs(error[truth.line == line].mean()) for line in range(1, truth.line.max() + 1)) < 0.02
    )


def test_engine_vibration_does_not_alias():
    motion = {"vibration_mps2": 2.0, "vibration_hz": 30.004, "vibration_deg": 0.001}
    store, truth = solve(
        simulation(legs=HOP, perfect_sensors=True, motion=motion, imu={"rate_hz": 200})
    )
    filtered = OPTIONS.low_pass.apply(store.time, truth.gravity[:, 2])
    assert rms((direct(store, OPTIONS).down - filtered)[truth.line > 0]) < 0.1 * MGAL


def test_the_indirect_method_has_half_gain_at_its_stated_resolution():
    sim = simulation(legs=[*HOP[:3], {"kind": "line", "duration_s": 2000}])
    store, _ = solve(sim, field=replace(solve(sim)[0].field_model, local=False))
    period = cutoff_period(indirect(store, OPTIONS).response)
    chunks = list(sim.imu_chunks())
    for chunk in chunks:
        chunk.rates[:, 5] -= (
            MGAL * np.sin(2 * np.pi * chunk.time / period) * (chunk.time > store.time[400])
        )
    settings = replace(sim.settings(), field=store.field_model, gnss_noise=vars(store.gnss_noise))
    change = (
        navigate(preintegrate(chunks, sim.gnss), settings).smoothed.gravity.value
        - store.smoothed.gravity.value
    )
    assert rms(change[900:1900, 2]) / MGAL * 2**0.5 == pytest.approx(0.5, abs=0.03)


def test_the_variants_of_the_direct_method_agree():
    _, store, truth = hop()
    plain = direct(store, OPTIONS)
    for name in DIFFERENTIATORS:
        other = direct(store, replace(OPTIONS, differentiator=name))
        assert rms(line_error(other, truth) - line_error(plain, truth)) < 0.01
    assert rms(line_error(scalar(store, OPTIONS), truth)) < 0.6


def test_the_scalar_variant_ignores_a_tilt_that_ruins_the_vector_one():
    from models import frames

    _, store, truth = hop()
    airborne = (np.linalg.norm(truth.velocity, axis=1) > 1)[:, None]
    tilt = frames.from_rotation_vector(np.array([2e-3, 0, 0]))
    tilted = replace(
        store,
        specific_force=np.where(airborne, store.specific_force @ tilt.T, store.specific_force),
    )
    assert (
        rms(line_error(scalar(tilted, OPTIONS), truth) - line_error(scalar(store, OPTIONS), truth))
        < 0.02
    )
    assert rms(line_error(direct(tilted, OPTIONS), truth)) > 1.5


def test_horizontal_components():
    runs = [solve(simulation(seed=seed, legs=HOP)) for seed in range(8)]
    for method in (indirect, direct):
        rows = []
        for store, truth in runs:
            horizontal, on_line = method(store, OPTIONS).horizontal, truth.line > 0
            error = (horizontal.value - truth.gravity[:, :2])[on_line]
            rows.append(
                [
                    rms(error / horizontal.sd[on_line], None),
                    error.std(axis=0).max(),
                    truth.gravity[on_line, :2].std(axis=0).max(),
                ]
            )
        ratio, shape_error, shape = rms(rows)
        assert 0.5 < ratio < 2
        assert shape_error < shape / 2


def test_three_ties_remove_a_large_drift_that_changes_its_rate():
    sim = simulation(seed=2, legs=HOP + HOP[1:])
    chunks, start = list(sim.imu_chunks()), sim.scenario.start_s
    for chunk in chunks:
        chunk.rates[:, 5] += np.interp(chunk.time - start, [0, 1280, 2560], [0, 6, 4]) * MGAL
    store = navigate(preintegrate(chunks, sim.gnss), sim.settings())
    truth, estimate = sim.truth(store.time), direct(store, OPTIONS)
    assert rms(line_error(estimate, truth)) < 0.5
    assert estimate.figures["drift_mgal_per_day"] == pytest.approx(-3.7 * DAY / 2360, rel=0.2)
    assert store.imu_noise.accel_bias_walk > 4 * sim.settings().imu_noise.accel_bias_walk
    as_stated = replace(sim.settings(), given=given_parameters(DATASHEET_UNITS))
    assert (
        "the ties disagree" in tie_warnings(navigate(preintegrate(chunks, sim.gnss), as_stated))[0]
    )


@pytest.mark.parametrize(
    ("count", "text", "least_sd"), [(0, "level and the drift", 3), (1, "drift is undetermined", 0)]
)
def test_too_few_ties_give_a_warning(count, text, least_sd):
    sim = hop()[0]
    store, truth = solve(sim, ties=sim.ties()[:count])
    assert text in tie_warnings(store)[0]
    for estimate in (indirect(store, OPTIONS), direct(store, OPTIONS)):
        assert estimate.sd[truth.line > 0].min() > least_sd * MGAL
        assert rms(line_error(estimate, truth) * MGAL / estimate.sd[truth.line > 0]) < 3
    assert not tie_warnings(hop()[1])


def test_an_absolute_tie_equals_its_disturbance():
    sim, store, truth = hop()
    normal = np.linalg.norm(store.ellipsoid.normal_gravity(truth.position[[50, -50]]), axis=1)
    ties = tuple(
        replace(t, value=t.value + g, absolute=True)
        for t, g in zip(sim.ties(), normal, strict=True)
    )
    settled = solve(sim, ties=ties)[0].ties
    np.testing.assert_allclose(
        [t.value for t in settled], [t.value for t in sim.ties()], atol=0.02 * MGAL
    )


@pytest.mark.parametrize(
    ("start", "end", "value", "message"),
    [
        (100, 400, 0, "is moving"),
        (5000, 5600, 0, "outside the data"),
        (5, 190, 9.81, "is gravity_mgal"),
    ],
)
def test_impossible_ties_are_refused(start, end, value, message):
    sim = hop()[0]
    with pytest.raises(InputError, match=message):
        solve(sim, ties=(Tie(302400 + start, 302400 + end, value),))


def test_tides_are_removed():
    sim = simulation(
        legs=[{"kind": "tie", "duration_s": 300}, {"kind": "rest", "duration_s": 9000}],
        imu={"rate_hz": 10},
        perfect_sensors=True,
    )
    ends = [solve(sim, tides=tides) for tides in (True, False)]
    corrected, raw = ((direct(s, OPTIONS).down - t.gravity[:, 2])[-500] / MGAL for s, t in ends)
    assert abs(corrected) < 0.002
    assert abs(raw) > 0.02


@pytest.mark.parametrize(("name", "period"), [("repeat", 120), ("ship", 400)])
def test_lines_and_turns_are_found(name, period):
    store, truth = solve(simulation(name))
    quality = assess(store, period)
    assert quality.line.max() == truth.line.max()
    assert np.mean((quality.line > 0) == (truth.line > 0)) > 0.93
    assert quality.turn[truth.line > 0].mean() < 0.02
    assert quality.turn.any()
    assert not quality.gap.any()
    assert quality.edge[[0, -1]].all()
