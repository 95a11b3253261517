import numpy as np
import pytest

from ins.sensor.untimed_samples import times_between_tags


@pytest.mark.parametrize("rate", [0.7, 2.5, 9.97, 50.3])
def test_an_unsynchronized_sensor_is_timed_to_within_one_interval(rate):
    true, tags = np.arange(0.013, 100, 1 / rate), np.arange(101.0)
    error = times_between_tags(true, tags, tags) - true
    assert np.abs(error).max() < min(1 / rate, 1)
