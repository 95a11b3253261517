"""Fixes that were stamped on arrival go back to the receiver's epochs."""

import numpy as np
import pytest

from ins.sensor.fix_epochs import receiver_epochs


def track(time):
    """Return latitude, longitude and height on a circle that is flown at about 60 m/s."""
    angle = (time - 302400) / 100
    return np.column_stack([45 + 0.054 * np.sin(angle), 0.076 * np.cos(angle), 500 + 0 * angle])


@pytest.mark.parametrize(
    ("interval", "least", "mean"), [(1, 0.05, 0.03), (1, 0.6, 0.1), (0.1, 0.02, 0.01)]
)
def test_the_epochs_are_recovered(interval, least, mean):
    rng = np.random.default_rng(0)
    epochs = 302400 + interval * np.flatnonzero(rng.random(1000) > 0.02)
    stamps = epochs + least + rng.exponential(mean, len(epochs)).clip(max=0.39 * interval)
    np.testing.assert_allclose(receiver_epochs(stamps, track(epochs)), epochs, rtol=0, atol=1e-9)


@pytest.mark.parametrize("jitter", [0.0, 0.05])
def test_true_times_off_the_whole_second_are_kept(jitter):
    time = 302400.3 + np.arange(1000) + np.random.default_rng(0).uniform(0, jitter, 1000)
    assert receiver_epochs(time, track(time)) is None
