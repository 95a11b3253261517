import numpy as np
import pytest

from models.field import FieldModel


def test_the_field_spectrum_has_the_stated_variance_and_correlation_length():
    field, frequency = FieldModel(sd=2.0, correlation_length=7000.0), np.linspace(0, 1, 200001)
    density = field.density(frequency, 70.0)
    assert 2 * np.trapezoid(density, frequency) == pytest.approx(4)
    lagged = 2 * np.trapezoid(density * np.cos(2 * np.pi * frequency * 100), frequency)
    assert lagged == pytest.approx(4 / np.e, rel=1e-5)
