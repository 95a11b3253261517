import numpy as np
import pytest

from models import gpstime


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


def test_unwrap_continues_past_the_weeks_end():
    np.testing.assert_array_equal(
        gpstime.unwrap(np.array([604799.0, 0, 1])), [604799, 604800, 604801]
    )
    np.testing.assert_array_equal(
        gpstime.unwrap(np.array([2.0, 3]), previous=604801), [604802, 604803]
    )
