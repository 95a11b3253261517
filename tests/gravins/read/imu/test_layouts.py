"""IMU tables as vendors and loggers write them."""

import datetime

import numpy as np
import pytest

from gravins.job.keys import Imu
from gravins.job.toml_file import read_toml
from gravins.notes import Notes
from gravins.read.imu.files import open_imu, read_samples
from gravins.read.imu.repair import repair_samples
from gravins.read.imu.standalone import StandaloneImu
from models.errors import InputError
from tests.helpers import invoke

NAMES = ["time", "gyro_x", "gyro_y", "gyro_z", "accel_x", "accel_y", "accel_z"]
UNIX_NS = (315964800 + 2200 * 604800 - 18) * 10**9  # at the start of week 2200
INTERVAL = 0.02
ROW = np.arange(6000)
TIME = 302400.0126 + INTERVAL * ROW
VALUES = np.random.default_rng(0).normal([0, 0, 0, 0, 0, -9.8], [1e-4] * 3 + [0.01] * 3, (6000, 6))
NANOSECONDS = np.rint(TIME[:200] * 1e4).astype(np.int64) * 10**5 + UNIX_NS


def repaired(table, notes, kind="rates"):
    imu = Imu(kind=kind)
    streams = list(repair_samples(read_samples([table], imu, 2200, notes), imu, notes))
    measured = np.concatenate([stream.measured for stream in streams])
    time = np.concatenate([stream.time for stream in streams])
    return time[measured], np.vstack([stream.rates for stream in streams])[measured]


def write(path, names, rows, separator=",", title=""):
    lines = [separator.join(map(str, row)) for row in [*[names] * bool(names), *rows]]
    path.write_text(title + "\n".join(lines) + "\n", encoding="utf-8")
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "imu.csv"


def axes(*patterns, letters="xyz"):
    return [pattern.format(axis) for pattern in patterns for axis in letters]


def xsens_utc(stamp):
    clock = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=int(stamp // 10**9))
    return [stamp % 10**9, *clock.timetuple()[:6]]


ROS = axes("angular_velocity.{}", "linear_acceleration.{}")
XSENS = axes("Gyr_{}", "Acc_{}", letters="XYZ")
UTC = [f"UTC_{part}" for part in ("Nano", "Year", "Month", "Day", "Hour", "Minute", "Second")]
LATE = 7_000_000  # ns until a message is recorded
LAYOUTS = {
    "EuRoC": (
        ["#timestamp [ns]", *axes("w_RS_S_{} [rad s^-1]", "a_RS_S_{} [m s^-2]")],
        lambda ns: [ns],
    ),
    "rostopic": (
        ["%time", "field.header.stamp", "field.header.frame_id", *(f"field.{n}" for n in ROS)],
        lambda ns: [ns + LATE, ns, "imu"],
    ),
    "rosbag": (
        ["Time", "header.stamp.secs", "header.stamp.nsecs", *ROS],
        lambda ns: [(ns + LATE) / 1e9, *divmod(ns, 10**9)],
    ),
    "Xsens": (["SampleTimeFine", *UTC, *XSENS], lambda ns: [ns // 10**5 % 2**32, *xsens_utc(ns)]),
    "Xsens's counter": (["SampleTimeFine", *XSENS], lambda ns: [(ns - UNIX_NS) // 10**5]),
    "superscripts": (
        ["# time (µs)", *axes("gyro_{} (rad·s⁻¹)", "accel_{} (M S-2)")],
        lambda ns: [(ns - UNIX_NS) // 1000],
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_vendor_tables_need_no_configuration(layout, path):
    names, cells = LAYOUTS[layout]
    rows = [[*cells(ns), *row] for ns, row in zip(NANOSECONDS.tolist(), VALUES, strict=False)]
    write(path, names, rows, *("\t", "// General information:\n") * ("Xsens" in layout))
    time, rates = repaired(open_imu(path, (), notes := Notes()), notes)
    np.testing.assert_allclose(time, TIME[:200], rtol=0, atol=1e-9)
    np.testing.assert_array_equal(rates, VALUES[:200])
    assert not notes.texts()
    standalone = StandaloneImu([path])  # as init, allan and calibrate read it
    assert (standalone.keys.kind, next(standalone.streams()).interval) == (
        "rates",
        pytest.approx(INTERVAL, rel=1e-6),
    )


def test_a_commented_header_with_unknown_names_is_not_ignored(path):
    write(path, ["# t [s]", *axes("f{}_b [g]", "om{}_b [deg/s]")], np.c_[TIME, VALUES][:50])
    with pytest.raises(InputError, match=r"has no column 'gyro_x'.*fx_b"):
        StandaloneImu([path])


def test_swapped_gyro_and_accelerometer_columns_are_diagnosed(path):
    rows = np.c_[TIME, VALUES[:, 3:] / 9.80665, VALUES[:, :3]][:500]
    write(path, [], rows)
    write(path.with_name("gnss.csv"), [], [[302400 + i, 50.5, 9.25, 100] for i in range(30)])
    (job := path.with_name("job.toml")).write_text(
        'gps_week = 2200\ngnss.path = "gnss.csv"\n'
        'imu = { path = "imu.csv", kind = "rates", accel_unit = "g" }\n'
    )
    for command in (("check", job), ("allan", path, "--out", path.with_name("out"))):
        with pytest.raises(InputError, match=r"(?s)columns 2 to 4 hold gravity.*has no header"):
            invoke(*command)


def test_a_spreadsheet_error_in_the_first_row_is_reported(path):
    rows = np.c_[TIME, VALUES][:50].tolist()
    rows[0][0] = "#DIV/0!"
    with pytest.raises(InputError, match="line 2, column time: '#DIV/0!' is not a number"):
        invoke("allan", write(path, NAMES, rows), "--out", path.with_name("out"))


@pytest.mark.parametrize(("first", "scale"), [(0, 1.0), (302_400_000, 1.0), (7000, 0.005)])
def test_200_hz_in_unitless_milliseconds_is_not_read_as_a_slow_log(first, scale, path):
    noise = 2e-5 * 200**0.5 / 0.01  # of a navigation-grade sensor
    values = (VALUES - (mean := [0, 0, 0, 0, 0, -9.8])) * noise + mean
    write(path, NAMES, [[first + 5 * i, *row] for i, row in enumerate(values[:3000] * scale)])
    with pytest.raises(InputError, match=r"0\.2 Hz in seconds and 200 Hz in milliseconds"):
        invoke("allan", path, "--out", path.parent)
    assert next(StandaloneImu([path], at_rest=True, time_unit="ms").streams()).interval == (
        pytest.approx(0.005)
    )


def test_allan_accepts_a_time_unit(path):
    write(path, NAMES, [[5 * i, *row] for i, row in enumerate(VALUES)])
    assert "at 200 Hz" in invoke("allan", path, "--time-unit", "ms", "--out", path.parent)
    noise = read_toml(path.with_name("noise.toml"))["imu"]["noise"]
    assert noise["accel_vrw_mgal_per_sqrt_hz"] == pytest.approx(1000 / 200**0.5, rel=0.1)


@pytest.mark.parametrize(("step", "shortest"), [(1, 0.0), (5, 600.0)])
def test_a_noisy_log_that_is_far_likelier_in_seconds_gives_a_warning(step, shortest, path):
    write(path, NAMES, [[step * i, *row] for i, row in enumerate(VALUES[:500])])
    imu = StandaloneImu([path], at_rest=True, shortest=shortest)
    assert [stream.interval for stream in imu.streams()] == [step]
    assert "Seconds were assumed" in imu.notes.texts()[0]
