"""Tapes against SymPy's own evaluation and differentiation."""

import numpy as np
import pytest
import sympy as sp

from ins.kalman.reference import residual_and_jacobian
from models import tape
from models.generated import layout
from models.tape_recorder import derive, record

FORMULAS = {
    "powers": lambda a, b: a**2 / b - 3 * sp.sqrt(b + 4) ** 3 + (a + 3) ** 0.19 * 2**b - a,
    "trigonometric": lambda a, b: sp.sin(a) * sp.cos(b) + sp.tan(a / 3) + sp.atan2(a, b),
    "inverse": lambda a, b: sp.asin(a / 3) - sp.acos(b / 3) * sp.atan(a * b),
    "hyperbolic": lambda a, b: sp.sinh(a) + sp.cosh(b) * sp.tanh(a) + sp.exp(-b) * sp.log(a + 3),
    "kinks": lambda a, b: sp.Abs(a) * sp.sign(b) + sp.Max(a, b, 0.3) - sp.Min(a, 2 * b),
    "remainder": lambda a, b: sp.Mod(3 * a + b, 1.7),
    "branches": lambda a, b: sp.Piecewise(
        (sp.sqrt(a), (a > 0) & (b <= 1)), (a * b, (a < -1) | (b >= 0.5)), (b, True)
    ),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_a_residual_and_its_derivatives(name):
    formula = FORMULAS[name]
    derived = derive(lambda _, measured, own: measured[0] - formula(*own), 1, {"own": 2}, True)
    recorded, symbols = tape.Tape.of(*record(derived)), sp.symbols("a b", real=True)

    def expected(point):
        return float(formula(*symbols).subs(dict(zip(symbols, point, strict=True))))

    for point in np.random.default_rng(0).uniform(-2, 2, (8, 2)):
        state = np.r_[np.zeros(layout.STATE_SIZE), point]
        residual, mat_h = residual_and_jacobian(
            recorded, 0, state, np.r_[np.zeros(tape.VALUES_ON_EPOCHS), 5]
        )
        slopes = [(expected(point + h) - expected(point - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
        assert residual[0] == pytest.approx(5 - expected(point), rel=1e-12)
        np.testing.assert_allclose(mat_h[0, -2:], slopes, rtol=1e-6, atol=1e-7)
        assert not mat_h[0, :-2].any()


def test_linked_tapes_read_their_own_states():
    first, second = (
        tape.Tape.of(*record(derive(residual, 0, {"own": size}, True)))
        for residual, size in (
            (lambda _, m, own: own[0] * own[1], 2),
            (lambda _, m, own: own**2, 1),
        )
    )
    linked, state = tape.link([first, second], [2, 1]), np.r_[np.zeros(layout.STATE_SIZE), 2, 3, 5]
    found = [residual_and_jacobian(linked, kind, state, np.zeros(3)) for kind in (0, 1)]
    assert [(r.tolist(), h[0, -3:].tolist()) for r, h in found] == [
        ([6], [-3, -2, 0]),
        ([25], [0, 0, -10]),
    ]
