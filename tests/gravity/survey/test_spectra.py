import numpy as np
from scipy import signal

from gravity.survey.spectra import line_spectra


def test_the_spectra_are_scipys_averaged_over_the_lines():
    rng = np.random.default_rng(0)
    second = rng.normal(size=(3, 200)).cumsum(axis=1)
    first = second + rng.normal(size=second.shape)
    on_line = np.broadcast_to(np.arange(200) < 150, second.shape)
    found = line_spectra(first.ravel(), second.ravel(), on_line.ravel(), 0.5)

    def density(a, b):
        both = signal.csd(a[:, :150], b[:, :150], 2.0, np.hanning(100), detrend="linear")[1]
        return both.mean(axis=0)[1:-1]  # SciPy does not double the last frequency

    coherence = abs(density(first, second)) ** 2 / density(first, first) / density(second, second)
    np.testing.assert_allclose(found.frequency, np.arange(1, 51) / 50)
    np.testing.assert_allclose(found.signal[:-1], density(second, second).real)
    np.testing.assert_allclose(found.difference[:-1], density(*[first - second] * 2).real)
    np.testing.assert_allclose(found.coherence[:-1], coherence.real)
    assert line_spectra(first[0], second[0], on_line[0], 0.5) is None
