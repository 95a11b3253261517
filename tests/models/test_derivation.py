"""The generated Jacobians against finite differences of the code that really runs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from ins.kalman.reference import linearise_step
from ins.navigation import set_up
from ins.strapdown.mechanization import correct, difference, propagate
from ins.strapdown.preintegration import preintegrate
from models import codegen
from models.field import FieldModel
from models.generated import layout
from tests.helpers import hop

EVERY = np.arange(layout.STATE_SIZE)
# A perturbation of each block that is large enough to stand above rounding.
SIZE = np.full(layout.STATE_SIZE, 1e-3)
SIZE[:15] = np.repeat([100, 1, 1e-4, 1e-5, 1e-2], 3)
SIZE[layout.SLICES["lever_arm"]] = SIZE[layout.SLICES["gnss_error"]] = 1


def test_the_generated_code_is_up_to_date():
    for name, text in codegen.sources().items():
        assert (codegen.FOLDER / name).read_text() == text, "run make generate"


@pytest.fixture(scope="module")
def in_a_turn():
    """A problem with every state active, an epoch in its turn, and a state with nothing zero."""
    from ins.kalman.passes import run_filter

    sim = hop()[0]
    setup = set_up(preintegrate(sim.imu_chunks(), sim.gnss), sim.settings())
    warming = replace(setup.trajectory, temperature=setup.recording.time / 100)
    problem, start = replace(setup, trajectory=warming).build_problem(setup.model)
    state = run_filter(problem, start).states[689].copy()
    state[9:] += 0.01 * SIZE[9:] * np.random.default_rng(0).normal(size=layout.STATE_SIZE - 9)
    return problem._replace(active=EVERY), 690, state


def perturbed(state, column, sign):
    state = state.copy()
    correct(state, EVERY, sign * SIZE * (column == EVERY))
    return state


def test_f_agrees_with_the_mechanization(in_a_turn):
    problem, k, state = in_a_turn
    numeric = np.zeros((len(EVERY), len(EVERY)))
    for column in EVERY:
        ends = [perturbed(state, column, sign) for sign in (1, -1)]
        for end in ends:
            propagate(end, problem.steps[k], problem.places[k], problem.noise, problem.earth)
        difference(*ends, EVERY, numeric[:, column])
    numeric /= 2 * SIZE
    mat_f, _ = linearise_step(problem, k, state)
    np.testing.assert_allclose(mat_f, numeric, rtol=0, atol=1e-3)
    # Block by block too, so that the small terms count: Coriolis, gravity gradient, Earth rate.
    p, v, a, g = (slice(at, at + 3) for at in (0, 3, 6, layout.GRAVITY))
    for rows, columns in ((v, p), (v, v), (v, a), (a, a), (p, v), (p, a), (v, g), (g, slice(None))):
        ours, theirs = ((mat - np.eye(len(mat)))[rows, columns] for mat in (mat_f, numeric))
        assert np.abs(ours - theirs).max() < 0.01 * np.abs(theirs).max()


def test_the_gnss_error_keeps_its_stationary_variance(in_a_turn):
    problem, k, state = in_a_turn
    f, q = (mat[layout.GNSS_ERROR, layout.GNSS_ERROR] for mat in linearise_step(problem, k, state))
    variance = problem.noise[layout.NOISE_GNSS_SD] ** 2
    assert variance * (1 - f**2) == pytest.approx(q, rel=2e-3)


@pytest.mark.parametrize("spread", [1.0, 2.5, 12.0])
def test_the_field_is_the_declared_process(spread):
    """Against SciPy's matrix exponential, and the Fourier transform of its own spectrum."""
    field = FieldModel(sd=3.0, correlation_length=8e3, spread=spread)
    total, stationary = 1 + spread + 1 / spread, 9 * field.stationary_covariance
    steps = field.steps(np.array([8e3, 1.0, 0.0]), np.zeros(3))
    mat_a = np.array([[0, 1, 0], [0, 0, 1], [-1, -total, -total]]) * field.decay
    np.testing.assert_allclose(steps.transition[0], expm(mat_a * 8e3), atol=1e-5)
    np.testing.assert_array_equal(steps.transition[2], np.eye(3))
    assert (steps.transition[0] @ stationary)[0, 0] == pytest.approx(9 / np.e)
    f, q = steps.transition[1], np.outer(steps.noise[1], steps.noise[1])
    np.testing.assert_allclose(stationary - f @ stationary @ f.T, q, atol=2e-3 * q.max())
    frequency = np.linspace(0, 0.5, 200_001)
    wave = field.density(frequency, 50.0) * np.cos(2 * np.pi * frequency * 8e3 / 50)
    assert 2 * np.trapezoid(wave, frequency) == pytest.approx(9 / np.e, rel=1e-4)
