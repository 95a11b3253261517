import datetime
import gzip

import numpy as np
import pytest
from pydantic import ValidationError

from gravins.job.columns import AidingSource
from gravins.notes import Notes
from gravins.read.aiding import read_aiding
from models.errors import InputError

WEEK = 2200  # starts on 2022-03-06
NOON = 302400.0  # of 2022-03-09
SPEED = (("speed_mps",), "sd_mps")
HEADING = (("heading_deg",), "sd_deg")


@pytest.fixture
def read(tmp_path):
    def read(*texts, kind=SPEED, near=NOON, **keys):
        paths = [tmp_path / f"{i}.csv" for i in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        source, notes = AidingSource(**keys), Notes()
        rows = read_aiding(paths, source, source.columns, *kind, WEEK, near, notes)
        return rows, "\n".join(notes.texts())

    return read


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True)), ""])


TIME = NOON + np.arange(3)


def test_a_clean_table_is_read_without_warnings(read):
    kind = (("forward_mps", "right_mps", "down_mps"), "sd_mps")
    text = "time,down_mps,forward_mps,right_mps,sd_mps\n302400,3,1,2,0.1\n302400.5,6,4,5,0.2\n"
    rows, notes = read(gzip.compress(text.encode()), kind=kind)
    assert rows.time.tolist() == [302400, 302400.5]
    assert rows.values.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert rows.sd.tolist() == [0.1, 0.2]
    assert not notes


def test_a_new_kind_needs_only_its_column_names(read):
    kind = (("pressure_hpa",), "sd_hpa")
    rows, notes = read(table("time,Pressure (hPa)", TIME, [999.0, 999.9, 1001]), kind=kind)
    assert (rows.values[:, 0].tolist(), rows.sd, notes) == ([999, 999.9, 1001], None, "")
    with pytest.raises(InputError, match="gives pressure_hpa in 'psi'; known are hpa"):
        read(table("time,pressure (psi)", TIME, [14, 14, 14]), kind=kind)


@pytest.mark.parametrize(
    ("header", "kind", "value", "sd"),
    [
        ("speed (km/h),sd", SPEED, 1 / 3.6, 1 / 3.6),
        ("speed_mps [knots],sd_mps", SPEED, 0.5144444, 1),
        ("speed_kmh,sd_mph", SPEED, 1 / 3.6, 0.44704),
        ("Speed (m s^-1),speed_sd (cm/s)", SPEED, 1, 0.01),
        ("heading_rad,sigma", HEADING, 57.29578, 57.29578),
        ("HDG (°T),sd (rad)", HEADING, 1, 57.29578),
    ],
)
def test_units_in_the_header_are_converted(read, header, kind, value, sd):
    rows, notes = read(table(f"time,{header}", TIME, [1, 2, 3], [1, 1, 1]), kind=kind)
    assert rows.values[:, 0] == pytest.approx(value * np.array([1, 2, 3]))
    assert rows.sd == pytest.approx(sd)
    assert not notes


def test_the_job_names_or_numbers_columns(read):
    text = table("v_kn,stamp_s,x", [1, 2, 3], TIME, [0.5] * 3)
    rows, _ = read(text, columns={"time": "stamp_s", "speed_mps": "v_kn", "sd_mps": 3})
    assert rows.values[:, 0] == pytest.approx(np.array([1, 2, 3]) * 1852 / 3600)
    with pytest.raises(ValidationError):
        AidingSource(columns={"speed_mps": 0})


@pytest.mark.parametrize(
    ("header", "note"),
    [("", "no header; read as time, speed_mps"), ("time,speed", "'speed' has no unit")],
)
def test_assumptions_are_noted(read, header, note):
    rows, notes = read(table(header, TIME, [1, 2, 3]))
    assert rows.values[:, 0].tolist() == [1, 2, 3]
    assert note in notes


def test_faulty_rows_are_repaired_and_noted(read):
    time = NOON + np.array([0, 2, 1, 2, 3, 4, 5, 9e4, 6, 7, 8])
    heading = [10, 12, 11, 12, "", -9999, 15, 99, 16, 999.9, 18]
    sd = [0.1, 0.3, 0, 0.3, 0.1, 0.1, "", 0.1, 0.2, 0.1, 0.2]
    rows, notes = read(table("time,heading_deg,sd_deg", time, heading, sd), kind=HEADING)
    assert (rows.time - NOON).tolist() == [0, 1, 2, 5, 6, 8]
    assert rows.values[:, 0].tolist() == [10, 11, 12, 15, 16, 18]
    assert rows.sd.tolist() == [0.1, 0.2, 0.3, 0.2, 0.2, 0.2]
    for expected in (
        "fill value were left out: 2, at line 6, 7",
        "out of range were left out: 1, at line 11",
        "out of order were sorted: 1, at line 4",
        "repeated epochs were left out: 1, at line 5",
        "replaced by the median: 2, at line 4, 8",
        "outlying timestamp were left out: 1, at line 9",
    ):
        assert expected in notes


def test_a_two_column_table_may_start_with_many_empty_cells(read):
    time = NOON + np.arange(500)
    rows, notes = read(table("time,speed_mps", time, [""] * 498 + [1, 2]))
    assert rows.time.tolist() == time[-2:].tolist()
    assert "were left out: 498, at line 2, 3" in notes


def test_an_unwrapped_heading_is_kept(read):
    heading = 100 * np.arange(20)
    rows, notes = read(table("time,heading_deg", NOON + np.arange(20), heading), kind=HEADING)
    assert (rows.values[:, 0].tolist(), notes) == (heading.tolist(), "")


def test_files_are_joined_across_the_end_of_the_week(read):
    first = table("time,speed_mps,sd_mps", [604798, 604799, 0], [1, 2, 3], [0.1, 0.2, 0.3])
    rows, notes = read(first, table("time,speed_mps", [1, 2], [4, 5]), near=604700)
    assert rows.time.tolist() == list(range(604798, 604803))
    assert rows.sd.tolist() == [0.1, 0.2, 0.3, 0.2, 0.2]
    assert "1.csv: has no sigmas" in notes


@pytest.mark.parametrize(
    ("stamps", "near", "keys", "start"),
    [
        ([5, 6], 604790, {}, 604805),
        ([604798, 604799, 0, 1], 0.5, {}, -2),
        ([400000, 400001], 1000, {}, 400000),
        (["2022-03-09T12:00:00Z", "2022-03-09T12:00:01Z"], 0, {}, NOON + 18),
        (["00:00:01", "00:00:02"], NOON + 43000, {"time_system": "utc"}, NOON + 43219),
        (
            ["02:00:00", "02:00:01"],
            NOON,
            {"time_system": "gps", "date": datetime.date(2022, 3, 10)},
            NOON + 50400,
        ),
    ],
)
def test_the_first_fix_resolves_only_what_the_file_leaves_open(read, stamps, near, keys, start):
    rows, _ = read(table("time,speed_mps", stamps, [1] * len(stamps)), near=near, **keys)
    assert rows.time.tolist() == [start + i for i in range(len(stamps))]


def test_seconds_of_the_day_take_the_date_of_the_first_fix(read):
    rows, _ = read(table("sod,speed_mps", [43200.5, 43201.5], [1, 1]))
    assert rows.time.tolist() == [NOON + 0.5, NOON + 1.5]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (table("time,speed_mps", TIME, ["#DIV/0!", 2, 3]), {}, "line 2, column speed_mps"),
        (table("time,v", TIME, [1, 2, 3]), {}, "has no column 'speed_mps'"),
        (table("time,speed (rpm)", TIME, [1, 2, 3]), {}, "in 'rpm'; known are m/s, km/h"),
        (table("time,speed_mps", TIME, [-999] * 3), {}, "has no row with a time and speed_mps"),
        (table("time,speed_mps", TIME, [1500, 1510, 1520]), {}, "line 2: 1500 is out of range"),
        (table("", TIME, *[[1, 2, 3]] * 3), {}, "has 4 columns and no header"),
        (table("time,v", TIME, [1, 2, 3]), {"columns": {"speed_mps": 1}}, "columns twice"),
        ("$GPVTG,213.66,T,,M,9.4,N,,K,A*1E\n", {}, "only headings are read"),
    ],
)
def test_an_unusable_table_is_refused(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)
