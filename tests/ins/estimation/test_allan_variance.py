"""The Allan deviation against allantools."""

import allantools
import numpy as np
import pytest

from ins.estimation import allan_variance


@pytest.mark.parametrize("most", [10**6, 3000])
def test_allan_deviation_agrees_with_allantools(most, monkeypatch):
    monkeypatch.setattr(allan_variance, "MOST_SAMPLES", most)
    rng = np.random.default_rng(0)
    rates = 9.8 + rng.normal(size=(20000, 1)) + 0.02 * rng.normal(size=(20000, 1)).cumsum(axis=0)
    sums, stride, _ = allan_variance.running_sums(np.array_split(rates, 13))
    sizes, ours = allan_variance.allan_deviation(sums, stride)
    _, theirs, *_ = allantools.oadev(rates[:, 0], rate=1.0, data_type="freq", taus=sizes)
    assert stride == (1 if most > 20000 else 8)
    np.testing.assert_allclose(ours[:, 0], theirs, rtol=1e-9 if stride == 1 else 0.03)
