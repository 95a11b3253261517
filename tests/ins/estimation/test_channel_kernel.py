import numpy as np
import pytest
from scipy.stats import multivariate_normal

from ins.estimation.channel_kernel import smooth_channel


def test_the_channel_smoother_against_the_joint_normal_distribution():
    rng, count = np.random.default_rng(0), 12
    mat_f, mat_g = np.eye(3) + 0.3 * rng.normal(size=(count, 3, 3)), rng.normal(size=(count, 2, 3))
    measured, sd, out = rng.normal(size=count), rng.uniform(0.5, 2, count), np.zeros((2, count, 3))
    functionals, states = np.array([[1.0, 0, 0]]), np.zeros((2, count, 1))
    cost = smooth_channel(mat_f, mat_g, measured, sd, np.eye(3), out, functionals, states)
    state, rows = np.eye(3, 3 + 2 * count), []  # as weights of the start and of every noise
    for k in range(count):
        state = mat_f[k] @ state
        state[:, 3 + 2 * k : 5 + 2 * k] += mat_g[k].T
        rows.append(state[0].copy())
    design = np.array(rows)
    covariance = design @ design.T + np.diag(sd**2)
    expected = -multivariate_normal(cov=covariance).logpdf(measured) - count * np.log(2 * np.pi) / 2
    assert cost == pytest.approx(expected)
    gain = np.linalg.solve(covariance, design).T[3:]
    np.testing.assert_allclose(out[0, :, :2].ravel(), gain @ measured)
    np.testing.assert_allclose(out[1, :, :2].ravel(), np.diag(gain @ design[:, 3:]))
    noise = np.diag(sd**2) @ np.linalg.inv(covariance)
    np.testing.assert_allclose(out[:, :, 2], [noise @ measured / sd, np.diag(noise)])
    smoothed = [measured - noise @ measured, sd**2 * (1 - np.diag(noise))]
    np.testing.assert_allclose(states[:, :, 0], smoothed)
