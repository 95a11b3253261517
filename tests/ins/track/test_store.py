"""The state store of a job without an IMU, against closed forms."""

import numpy as np
import pymap3d
import pymap3d.rcurve
import pytest

import gravins

MGAL = 1e-5


def track_store(folder, week, time, lat, lon, height):
    """Process fixes in degrees and metres, with a gravimeter that reads a constant."""
    readings = np.column_stack([time, np.full(len(time), 979000.0)])
    np.savetxt(folder / "meter.csv", readings, "%.3f", ",", header="time,reading_mgal", comments="")
    job = {
        "gps_week": week,
        "gnss": {"lever_arm_m": [0.0, 0.0, 0.0]},
        "gravimeter": {"path": str(folder / "meter.csv"), "time_offset_s": 0.0},
        "gravity": {"methods": ["platform"], "filter_length_s": 60},
    }
    fixes = {"time": time, "lat_deg": lat, "lon_deg": lon, "height_m": height + 0 * time}
    return gravins.process(job, gnss=fixes).store


def test_the_tide_reduces_gravity_under_a_solar_eclipse(tmp_path):
    """On 2009-07-22 at 02:35:21 UTC, Sun and Moon were 4 deg from the zenith of 24.2 N, 144.1 E."""
    eclipse, elapsed = 3 * 86400 + 2 * 3600 + 35 * 60 + 21 + 15, np.arange(-200.0, 201.0)
    lat, lon = 24.2 + 4e-5 * elapsed, 144.1 + 3e-5 * elapsed
    store = track_store(tmp_path, 1541, eclipse + elapsed, lat, lon, 50.0)
    radius, cos_zenith = 6.3746e6, np.cos(np.radians(4.0))
    upward = sum(
        1.16 * gm * radius / distance**3 * (3 * cos_zenith**2 - 1)
        for gm, distance in ((4.9028e12, 3.575e8), (1.3271e20, 1.520e11))
    )
    # The Moon's term of degree 3, which is left out here, is 0.004 mGal of 0.22 mGal.
    assert np.interp(eclipse, store.time, store.tide) == pytest.approx(-upward, abs=0.006 * MGAL)


@pytest.mark.parametrize("height", [500.0, 10000.0])
def test_the_velocity_is_that_at_the_height_of_the_aircraft(height, tmp_path):
    """At 10 km it is 0.16 % or 0.2 m/s more than that of the track on the ellipsoid."""
    time, grs80 = 1000 + np.arange(400.0), pymap3d.Ellipsoid.from_name("grs80")
    lat_rate, lon_rate = 9e-4, 1.6e-3  # deg/s
    lat, lon = 45 + lat_rate * (time - time[0]), 9 + lon_rate * (time - time[0])
    store = track_store(tmp_path, 2200, time, lat, lon, height)
    north = (pymap3d.rcurve.meridian(lat, grs80) + height) * np.radians(lat_rate)
    east = (pymap3d.rcurve.transverse(lat, grs80) + height) * np.radians(lon_rate)
    expected = np.column_stack([north, east * np.cos(np.radians(lat)), 0 * time])
    np.testing.assert_array_equal(store.time, time)
    np.testing.assert_allclose(
        store.smoothed.velocity.value[20:-20], expected[20:-20], rtol=0, atol=0.002
    )
