import numpy as np
import pytest

from models import gpstime
from models.earth import GRS80
from models.field import FieldModel
from models.sensors import imu_noise, to_datasheet
from models.tides import gravity_tide
from models.units import MGAL


@pytest.mark.parametrize(
    ("utc", "leap"),
    [("1980-06-01", 0), ("2008-06-23", 14), ("2016-12-31T23:59:59", 17), ("2017-01-01", 18)],
)
def test_leap_seconds(utc, leap):
    assert gpstime.leap_seconds(np.datetime64(utc)) == leap


def test_a_known_epoch_in_both_systems():
    assert gpstime.week_of(np.datetime64("2021-09-22T06:30:00")) == 2176
    assert gpstime.from_calendar("2021-09-22T06:30:00", 2176) == 282600
    assert gpstime.from_calendar("2021-09-22T06:29:42", 2176, utc=True) == 282600
    assert gpstime.to_calendar(282600.0, 2176, utc=True) == np.datetime64("2021-09-22T06:29:42")


def test_unwrap_runs_on_past_the_weeks_end():
    np.testing.assert_array_equal(
        gpstime.unwrap(np.array([604799.0, 0, 1])), [604799, 604800, 604801]
    )
    np.testing.assert_array_equal(
        gpstime.unwrap(np.array([2.0, 3]), previous=604801), [604802, 604803]
    )


def test_datasheet_units():
    noise = imu_noise("navigation", gyro_arw_deg_per_sqrt_h=60 * 180 / np.pi)
    assert noise.gyro_arw == pytest.approx(1.0)
    assert noise.accel_vrw == pytest.approx(2e-5)
    assert to_datasheet(noise)["accel_drift_mgal_per_day"] == pytest.approx(3)


def test_the_field_spectrum_has_the_stated_variance_and_correlation_length():
    field, frequency = FieldModel(sd=2.0, correlation_length=7000.0), np.linspace(0, 1, 200001)
    density = field.density(frequency, 70.0)
    assert 2 * np.trapezoid(density, frequency) == pytest.approx(4)
    lagged = 2 * np.trapezoid(density * np.cos(2 * np.pi * frequency * 100), frequency)
    assert lagged == pytest.approx(4 / np.e, rel=1e-5)


def test_the_tide_under_a_solar_eclipse_equals_the_closed_form():
    """At the eclipse of 2009-07-22, both stood 4 degrees from the zenith of 24.2 N, 144.1 E."""
    time = gpstime.from_calendar("2009-07-22T02:35:21", 1541, utc=True) + np.arange(3.0)
    place = np.tile(GRS80.to_earth(*np.radians([24.2, 144.1]), 0.0), (3, 1))
    radius, cos = 6.3746e6, np.cos(np.radians(4.0))
    expected = 0.0
    for gm, distance in ((4.9028e12, 3.575e8), (1.3271e20, 1.520e11)):
        second, third = 3 * cos**2 - 1, 1.5 * (5 * cos**3 - 3 * cos) * radius / distance
        expected -= 1.16 * gm * radius / distance**3 * (second + third)
    assert gravity_tide(1541, time, place)[0] == pytest.approx(expected, abs=0.001 * MGAL)
