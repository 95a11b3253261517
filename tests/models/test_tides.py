import numpy as np
import pytest

from models import gpstime
from models.earth import GRS80
from models.tides import gravity_tide
from models.units import MGAL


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
