"""The vertical channel's smoother against the Wiener filter."""

import numpy as np
import pytest

from gravity.gravimeter import vertical
from ins.estimation.vertical_channel import LOCAL, Channel
from models.field import FieldModel


def test_the_smoother_is_the_wiener_filter_far_from_the_ends():
    field, ones = FieldModel(sd=2e-4, correlation_length=30e3, spread=3.0), np.ones(6000)
    model = vertical.VerticalModel(3e-5, 1e-4, 0.02, field, 50.0)
    track = {"dt": ones, "distance": 50 * ones, "turn_angle": 0 * ones, "steps": 0 * ones}
    noise = {"sd": 0.02 * ones, "walk": 1e-4, "vrw": 3e-5, "impulses": 0 * ones, "given": field}
    for period in (80, 150, 400):
        wave = 1e-4 * np.sin(2 * np.pi * np.arange(6000) / period)
        gain = model.response(np.array(1 / period))
        channel = Channel(measured=vertical.double_integral(wave, 1.0), **track, **noise)
        smoothed = channel.smooth(np.zeros(LOCAL))
        np.testing.assert_allclose(smoothed.gravity[2500:3500], gain * wave[2500:3500], atol=5e-7)
    assert smoothed.variance[3000] == pytest.approx(model.smoothed_variance(), rel=0.02)
