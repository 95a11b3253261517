"""A job warns of headings in its position or IMU file that it does not use."""

import numpy as np
import pytest

from gravins.job.keys import read_job
from gravins.notes import Notes
from gravins.sources import read_sources
from gravins.write.output import write_csv
from tests.gravins.read.aiding.test_nmea import MIDNIGHT, log, timed
from tests.helpers import nmea_sentence, real_data

TIME = MIDNIGHT + np.arange(60.0)
IMU = dict.fromkeys(["gyro_x", "gyro_y", "gyro_z", "accel_x", "accel_y"], 0.0) | {"accel_z": -9.8}
GNSS = {"lat_deg": 50.0, "lon_deg": 9.0, "height_m": 100.0}
AIDING = '[[aiding]]\nkind = "heading"\npath = "gnss.csv"\n'


def unused(job):
    sources = read_sources(read_job(job), notes := Notes())
    return [text for text in notes.texts() if "went unused" in text], sources


@pytest.fixture
def job(tmp_path):
    def job(imu=(), gnss=(), nmea=None, extra=""):
        for name, columns, added in (("imu", IMU, imu), ("gnss", GNSS, gnss)):
            columns = columns | dict.fromkeys(added, 45.0)
            columns = {key: np.full(len(TIME), value) for key, value in columns.items()}
            write_csv(tmp_path / f"{name}.csv", {"time": TIME} | columns)
        if nmea:
            (tmp_path / "gnss.csv").write_text("\n".join(nmea))
        date = "gnss.date = 2022-03-10" if nmea else ""
        (tmp_path / "job.toml").write_text(
            'gps_week = 2200\nimu = { path = "imu.csv", kind = "rates" }\n'
            f'gnss.path = "gnss.csv"\n{date}\n{extra}'
        )
        return tmp_path / "job.toml"

    return job


@pytest.mark.parametrize(
    ("files", "named"),
    [
        ({"gnss": ["heading_deg"], "imu": ["heading_deg"]}, "gnss.csv: its column 'heading_deg'"),
        ({"gnss": ["heading_deg", "speed_mps"]}, "gnss.csv: its column 'heading_deg'"),
        ({"imu": ["True Heading (deg)"]}, "imu.csv: its column 'True Heading (deg)'"),
        ({"nmea": log(seconds=range(60))}, "gnss.csv: its HDT sentences"),
    ],
)
def test_unused_headings_give_one_warning(job, files, named):
    (warning,), _ = unused(job(**files))
    assert named in warning
    assert '[[aiding]] table with kind = "heading"' in warning


@pytest.mark.parametrize("files", [{"gnss": ["heading_deg"]}, {"nmea": log(seconds=range(60))}])
def test_following_the_advice_uses_the_headings(job, files):
    warnings, sources = unused(job(**files, extra=AIDING))
    assert not warnings
    np.testing.assert_allclose(sources.aiding[0].time, TIME)


@pytest.mark.parametrize(
    "files",
    [
        {"gnss": ["Roll (deg)", "Pitch (deg)", "Heading (deg)"]},
        {"gnss": ["speed", "heading"]},
        {"nmea": [line for s in range(60) for line in (timed(s), nmea_sentence("GPHDT,,T"))]},
    ],
)
def test_headings_that_are_not_measurements_give_no_warning(job, files):
    assert not unused(job(**files))[0]


def test_a_ship_without_an_imu_has_no_use_for_its_headings():
    assert not unused(real_data("palmer-bgm3/job.toml"))[0]
