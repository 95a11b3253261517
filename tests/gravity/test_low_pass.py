import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from gravity.kinematics import differentiator_weights
from gravity.low_pass import LowPass, cutoff_period
from models.series import second_difference

KINDS = ["butterworth", "fir", "gaussian", "rc"]
TIME = np.arange(4000.0)
NOISE = np.random.default_rng(0).normal(size=4000)
MIDDLE = slice(1000, 3000)


@given(st.sampled_from(KINDS), st.floats(20, 240), st.integers(2, 6))
def test_every_filter_has_half_gain_at_its_period_and_zero_phase(kind, period, order):
    low_pass, wave = LowPass(period, kind, order), np.sin(2 * np.pi * TIME / period)
    np.testing.assert_allclose(
        low_pass.apply(TIME, wave + 7)[MIDDLE], wave[MIDDLE] / 2 + 7, atol=2e-3
    )
    assert cutoff_period(low_pass.response) == pytest.approx(period, rel=1e-3)


def test_the_filters_agree_with_scipy():
    lag = np.sqrt(2 ** (1 / 3) - 1) * 120 / (2 * np.pi)
    stage = signal.bilinear([1], [lag, 1])
    cascaded = NOISE
    for _ in range(3):
        cascaded = signal.filtfilt(*stage, cascaded)
    expected = {
        "butterworth": signal.sosfiltfilt(signal.butter(3, 1 / 120, fs=1, output="sos"), NOISE),
        "fir": np.convolve(NOISE, signal.firwin(361, 1 / 120, fs=1, window="blackman"), "same"),
        "gaussian": ndimage.gaussian_filter1d(
            NOISE, 120 * np.sqrt(np.log(2) / 2) / np.pi, truncate=8
        ),
        "rc": cascaded,
    }
    for kind, values in expected.items():
        np.testing.assert_allclose(
            LowPass(120, kind).apply(TIME, NOISE)[MIDDLE], values[MIDDLE], atol=5e-4
        )


@pytest.mark.parametrize("jitter", [0.0, 0.2])
def test_differenced_noise_still_cancels_at_the_ends_and_on_uneven_epochs(jitter):
    time = TIME + jitter * np.random.default_rng(1).uniform(size=4000)
    raw = second_difference(time, 0.006 * NOISE) / 1e-5
    filtered = LowPass(120).apply(time, raw)
    assert raw.std() > 1000
    assert filtered[MIDDLE].std() < 0.25
    assert np.abs(filtered).max() < 3


def test_missing_values_stay_missing():
    values = np.where(np.abs(TIME - 2000) < 5, np.nan, 3.0)
    np.testing.assert_allclose(LowPass(100).apply(TIME, values), values)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("difference", [-1, 1]),
        ("central", [-1 / 2, 0, 1 / 2]),
        ("cubic-midpoint", np.array([1, -27, 27, -1]) / 24),
        ("cubic", np.array([-2, -3, 6, -1]) / 6),
    ],
)
def test_differentiators_are_the_published_formulas_used_twice(name, formula):
    twice = -np.convolve(formula, np.flip(formula))
    np.testing.assert_allclose(
        np.convolve(differentiator_weights(name), [1, -2, 1]), twice, atol=1e-15
    )
