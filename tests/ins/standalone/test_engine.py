"""`gravins.engine` against python-ins, finite differences and the simulator's truth."""

import inspect
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import gravins
from gravins import engine
from models.earth import GRS80, WGS84
from tests.helpers import HOP, angle_error, rms, simulation

TURN = [{"kind": "turn", "duration_s": 120, "speed_mps": 70, "turn_deg": 200, "height_m": 400}]
NOISE = engine.NoiseModel(
    engine.imu_noise("mems"),
    gnss_error_sd=(0.01, 0.01, 0.02),
    lever_arm_sd=0.1,
    field=engine.FieldModel(sd=2e-4, correlation_length=1e4),
)
# A perturbation of each state that stands above rounding.
SIZE = np.full(engine.STATE_SIZE, 1e-3)
SIZE[:18] = np.repeat([100, 1, 1e-3, 1e-3, 1e-2, 1], 3)
SIZE[engine.STATE_BLOCKS["lever_arm"].indices] = 1


def recorded(sim):
    chunks, truth = list(sim.imu_chunks()), sim.truth()
    rates = np.vstack([chunk.rates for chunk in chunks])
    time = np.hstack([chunk.time for chunk in chunks])
    start = engine.State.from_geodetic(
        truth.time[0],
        *GRS80.to_geodetic(truth.position[0]),
        truth.velocity[0],
        truth.attitude[0],
        lever_arm=sim.scenario.gnss.lever_arm_m,
    )
    imu = engine.Imu(time, rates[:, :3], rates[:, 3:], kind="rates")
    return SimpleNamespace(sim=sim, imu=imu, start=start, truth=truth)


@pytest.fixture(scope="module")
def turn():
    field = {"gradient_mgal_per_km": 0, "regional_mgal": 0, "tides": False}
    return recorded(simulation(legs=TURN, perfect_sensors=True, imu={"rate_hz": 200}, field=field))


@pytest.fixture(scope="module")
def state(turn):
    """In the turn, with no state at zero."""
    error = 0.01 * SIZE * np.random.default_rng(0).normal(size=engine.STATE_SIZE)
    return engine.mechanize(turn.imu, turn.start, turn.start.time + 60)[0].corrected(error)


def test_free_inertial_navigation_follows_the_truth(turn):
    free = engine.mechanize(turn.imu, turn.start, turn.truth.time[::7])
    assert np.abs(free.block("position") - turn.truth.position[::7]).max() < 2e-3
    assert np.abs(free.velocity_ned - turn.truth.velocity[::7]).max() < 1e-4
    assert np.abs(angle_error(free.attitude, turn.truth.attitude[::7])).max() < 1e-7


def test_the_biases_of_the_initial_state_are_removed(turn):
    gyro, accel = np.array([1e-4, -2e-4, 3e-4]), np.array([0.01, 0.02, -0.03])
    imu = engine.Imu(turn.imu.time, turn.imu.gyro + gyro, turn.imu.accel + accel, kind="rates")
    start = turn.start.corrected(np.r_[np.zeros(9), gyro, accel, np.zeros(engine.STATE_SIZE - 15)])
    end = engine.mechanize(imu, start, np.linspace(start.time, turn.truth.time[-1], 12001))[-1]
    assert np.abs(end.block("position") - turn.truth.position[-1]).max() < 0.01


def test_the_mechanization_agrees_with_python_ins_but_for_their_gravity_models(turn):
    """Its gravity is linear in height and has no north component."""
    import pyins

    imu, start = turn.imu, engine.State(turn.imu.start, turn.start.vector, "WGS84")
    increments = np.hstack([imu.gyro, imu.accel]) * np.diff(imu.time, prepend=imu.start)[:, None]
    table = pd.DataFrame(
        np.vstack([increments[0], increments]),
        np.r_[imu.start, imu.time],
        [f"{triad}_{axis}" for triad in ("gyro", "accel") for axis in "xyz"],
    )
    first = [*np.degrees([start.lat, start.lon]), start.height, *start.velocity_ned]
    names = ["lat", "lon", "alt", "VN", "VE", "VD", "roll", "pitch", "heading"]
    pva = pd.Series([*first, *np.degrees(start.attitude)], names, name=imu.start)
    theirs = pyins.strapdown.Integrator(pva).integrate(
        pyins.strapdown.compute_increments_from_imu(table, "increment")
    )
    ours = engine.mechanize(
        engine.Imu(imu.time, increments[:, :3], increments[:, 3:], kind="increments"), start
    )

    def local(vectors):
        return np.einsum("nji,nj->ni", ours.ned_to_ecef, vectors)

    gravity = local(WGS84.normal_gravity(ours.block("position")))
    gravity[:, 2] -= pyins.earth.gravity(np.degrees(ours.lat), ours.height)
    velocity = np.cumsum(gravity, axis=0) / 200
    position = np.cumsum(velocity, axis=0) / 200
    apart = local(
        ours.block("position")
        - WGS84.to_earth(*np.radians(theirs[names[:2]].T.values), theirs.alt.values)
    )
    print(f"apart by {np.abs(apart).max():.4f} m, unexplained {np.abs(apart - position).max():.4f}")
    assert np.abs(position).max() > 0.01
    assert np.abs(apart - position).max() < 0.004  # its own error, which falls as 1 / rate
    assert np.abs(ours.velocity_ned - theirs[names[3:6]].values - velocity).max() < 1e-4
    assert np.abs(angle_error(ours.attitude, np.radians(theirs[names[6:]].values))).max() < 1e-7


def test_f_agrees_with_finite_differences(turn, state):
    def after(error):
        return engine.transition(state.corrected(error), turn.imu, state.time + 1, NOISE).state

    mat_f = engine.transition(state, turn.imu, state.time + 1, NOISE).F
    numeric = np.column_stack([after(h).error_from(after(-h)) for h in np.diag(SIZE)]) / (2 * SIZE)
    np.testing.assert_allclose(mat_f, numeric, rtol=0, atol=1e-3)
    assert np.abs(mat_f[3:6, 6:9]).max() > 5


def test_g_gives_the_random_walks_of_the_preset(turn, state):
    mat_g = engine.transition(state, turn.imu, state.time + 0.5, NOISE).G
    variance, imu = np.diag(mat_g @ mat_g.T), NOISE.imu
    np.testing.assert_allclose(variance[6:9], 0.5 * imu.gyro_arw**2, rtol=0.01)
    np.testing.assert_allclose(variance[3:6], 0.5 * imu.accel_vrw**2, rtol=0.05)
    np.testing.assert_allclose(variance[12:15], 0.5 * imu.accel_bias_walk**2)


def test_the_symbolic_f_and_g_give_the_evaluated_ones(turn, state):
    step = engine.transition(state, turn.imu, state.time + 1, NOISE)
    values = step.substitutions()
    for symbolic, evaluated in zip(engine.symbolic_transition(), (step.F, step.G), strict=True):
        assert symbolic.shape == evaluated.shape
        rows = [3, 7, 12, 15, 20, 40]
        found = np.array(symbolic[rows, :].xreplace(values), float)
        np.testing.assert_allclose(found, evaluated[rows], rtol=1e-6, atol=1e-12)


SOURCES = {
    engine.GnssPosition: None,
    engine.GnssVelocity: [60.0, 20.0, 1.0],
    engine.ZeroVelocity: [0.0, 0.0, 0.0],
    engine.ZeroRotation: [0.01, 0.02, 0.03],
    engine.GravityTie: [1e-4, 300.0, 3e-6],
    engine.Heading: [1.5],
    engine.Speed: [70.0],
    engine.BodyVelocity: [70.0, 1.0, 2.0],
}


@pytest.mark.parametrize(
    ("kind", "earlier"),
    [(kind, 0.7 * bool(kind.parameters)) for kind in SOURCES] + [(engine.GnssPosition, 0.7)],
)
def test_h_agrees_with_finite_differences_and_with_sympy(turn, state, kind, earlier):
    source = kind([state.time - earlier], [SOURCES[kind] or state.block("position") + 2], sd=1.0)
    own = 0.05 * np.arange(1, sum(len(p.names) for p in source.priors.values()) + 1)
    size = np.r_[SIZE, np.full(len(own), 1e-4)]

    def at(error):
        moved = state.corrected(error[: engine.STATE_SIZE])
        return engine.linearize(
            source, moved, turn.imu, parameters=own + error[engine.STATE_SIZE :]
        )

    numeric = np.column_stack([at(-h).residual - at(h).residual for h in np.diag(size)]) / (
        2 * size
    )
    found = at(0 * size)
    assert np.abs(numeric).max() > 0.5
    np.testing.assert_allclose(found.H, numeric, rtol=1e-5, atol=1e-5)
    if kind in (engine.GnssPosition, engine.Heading):
        symbolic = engine.symbolic_measurement(source, between_epochs=earlier > 0)
        values = found.substitutions()
        for name in ("H", "residual"):
            evaluated = np.array(getattr(symbolic, name)[0, :9].xreplace(values), float)
            np.testing.assert_allclose(
                evaluated[0], np.ravel(getattr(found, name)[0])[:9], atol=1e-8
            )


def test_the_filter_and_the_smoother_have_consistent_sigmas():
    gnss = {"correlated_sd_m": [0, 0, 0], "rate_hz": 1.3}
    flight = recorded(simulation(seed=3, legs=HOP, gnss=gnss, field={"tides": False}))
    sim, truth = flight.sim, flight.sim.truth(flight.start.time + np.arange(1381.0))
    tie = [truth.gravity[100, 2], 0.0, 0.0]
    sources = [
        engine.GnssPosition(sim.gnss.time, sim.gnss.position, sim.gnss.sd),
        engine.GravityTie(truth.time[[100, 1300]], [tie, [truth.gravity[1300, 2], 0, 0]], 3e-7),
    ]
    noise = engine.NoiseModel(engine.imu_noise("navigation"), field=NOISE.field)
    covariance = noise.covariance(flight.start, 1.0, 0.1, [1e-3, 1e-3, 1e-2])
    solution = engine.filter_and_smooth(flight.imu, sources, flight.start, covariance, noise)

    assert solution.innovations["position"].nis.mean() == pytest.approx(3, rel=0.1)
    for run in ("forward", "smoothed"):
        states, estimate = getattr(solution, f"{run}_state"), getattr(solution, run)
        error = states.velocity_ned - truth.velocity
        assert 0.7 < rms((error / estimate.velocity.sd)[10:], axis=None) < 1.4
    gravity = solution.smoothed.gravity
    assert rms(gravity.value[:, 2] - truth.gravity[:, 2]) < 1e-5 < rms(truth.gravity[:, 2]) / 3
    assert solution.smoothed.position.sd.mean() < 0.7 * solution.forward.position.sd[10:].mean()


def test_the_noise_stays_as_given(turn):
    fixes = engine.GnssPosition(turn.truth.time, turn.sim.gnss.position, sd=5.0)
    noise = engine.NoiseModel(engine.imu_noise("navigation"))
    covariance = noise.covariance(turn.start, 0.01, 0.001, 1e-5)
    solution = engine.filter_and_smooth(turn.imu, [fixes], turn.start, covariance, noise)
    sd = solution.innovations["position"].sd  # whose real errors are a thousandth of that
    assert sd.min() > 5.0 and sd.max() < 5.3


def test_bad_arguments_are_named(turn):
    imu, start, zeros = turn.imu, turn.start, np.zeros((5, 3))
    noise = engine.NoiseModel(engine.imu_noise("mems"))
    covariance, late = noise.covariance(start, 1, 1, 0.1), engine.Heading([0.0], [1.0])
    for message, call in {
        "time: does not increase before row 2": lambda: engine.Imu(
            [0, 1, 1, 2, 3], zeros, zeros, kind="rates"
        ),
        "time: has a gap before row 3": lambda: engine.Imu(
            [0, 1, 2, 5, 6], zeros, zeros, kind="rates"
        ),
        r"gyro: has shape \(3, 5\)": lambda: engine.Imu(range(5), zeros.T, zeros, kind="rates"),
        "accel: is not finite in row 0": lambda: engine.Imu(
            range(5), zeros, zeros * np.nan, kind="rates"
        ),
        "must be in radians": lambda: engine.State.from_geodetic(0, 50.0, 9.0, 100.0),
        "'bias' is not a block": lambda: engine.State.from_geodetic(0, 1, 1, 0, bias=[0, 0, 0]),
        "not within the IMU's samples": lambda: engine.mechanize(imu, start, start.time + 1e9),
        "times: must increase": lambda: engine.mechanize(imu, start, start.time - 1),
        "up to 1 s after": lambda: engine.transition(start, imu, start.time + 5, noise),
        "must lie up to 1 s before": lambda: engine.linearize(late, start, imu),
        "'navi' is not one of": lambda: engine.imu_noise("navi"),
        "'heading': has no time": lambda: engine.filter_and_smooth(
            imu, [late], start, covariance, noise
        ),
        "needs a positive variance": lambda: engine.filter_and_smooth(
            imu, [late], start, 0 * covariance, noise
        ),
        "the gravity states need": lambda: engine.filter_and_smooth(
            imu, [late], start, covariance, NOISE
        ),
    }.items():
        with pytest.raises(gravins.InputError, match=message):
            call()


@pytest.mark.parametrize("module", [pytest.param(gravins, marks=pytest.mark.study), engine])
def test_every_public_function_documents_its_parameters(module):
    for name in module.__all__:
        if inspect.isfunction(function := getattr(module, name)):
            text, parameters = inspect.getdoc(function), inspect.signature(function).parameters
            assert "Returns\n-------" in text, name
            assert not [p for p in parameters if p not in text.partition("Parameters\n---")[2]], (
                name
            )
