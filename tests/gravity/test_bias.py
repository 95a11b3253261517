"""The bias between ties, against closed forms."""

import numpy as np
import pytest

from gravity.bias import residual_bias_shapes, tie_weights
from models.units import MGAL

TIME = np.arange(0.0, 10001.0, 100.0)


def test_a_drift_is_extrapolated_for_as_long_as_it_was_observed():
    ties = np.array([3000.0, 4000.0, 5000.0])
    np.testing.assert_allclose(tie_weights(TIME, ties) @ ties, np.clip(TIME, 1000, 7000))
    held = tie_weights(TIME, ties, extrapolate=False) @ ties
    np.testing.assert_allclose(held, np.clip(TIME, 3000, 5000))


@pytest.mark.parametrize(("ties", "rms_mgal"), [([9000.0, 500.0], 0.2), ([500.0], 1.0)])
def test_the_residual_bias_is_zero_at_the_ties(ties, rms_mgal):
    """A single tie leaves the drift unconstrained, which raises the prior to 1 mGal."""
    shapes = residual_bias_shapes(TIME, 0.0, ties, 0.2 * MGAL) / MGAL
    np.testing.assert_allclose(shapes[np.isin(TIME, ties)], 0.0, atol=1e-12)
    assert np.sqrt(np.mean(np.sum(shapes**2, axis=1))) == pytest.approx(rms_mgal)
