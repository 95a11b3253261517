"""A table in any dialect gives the correct values or a clear error."""

import gzip
import struct

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gravins import text_files
from gravins.job.keys import Gnss, Imu
from gravins.notes import Notes
from gravins.read.gnss.positions import read_positions
from gravins.read.gnss.positions.repair import repair_fixes
from gravins.read.imu.files import open_imu, read_samples
from gravins.read.imu.repair import repair_samples
from gravins.write.output import write_csv
from models.errors import InputError

NAMES = ["time", "gyro_x", "gyro_y", "gyro_z", "accel_x", "accel_y", "accel_z"]
TIME = 302400 + np.arange(1, 41) / 100
VALUES = np.random.default_rng(0).normal(size=(40, 6)) * [1e-3, 1e-3, 1e-3, 0.1, 0.1, 0.1] - [
    0,
    0,
    0,
    0,
    0,
    9.8,
]
ROWS = [[f"{t:.2f}", *(f"{v:.12e}" for v in row)] for t, row in zip(TIME, VALUES, strict=True)]
CLEAN = "\n".join(map(",".join, [NAMES, *ROWS])) + "\n"


def read(*paths, notes=None, **keys):
    notes, imu = notes or Notes(), Imu(**{"kind": "rates"} | keys)
    tables = [open_imu(path, imu.columns.names(), notes) for path in paths]
    streams = list(repair_samples(read_samples(tables, imu, 2200, notes), imu, notes))
    return np.concatenate([s.time for s in streams]), np.vstack([s.rates for s in streams])


def assert_clean(found, rtol=1e-6):
    np.testing.assert_allclose(found[0], TIME, rtol=0, atol=1e-6)
    np.testing.assert_allclose(found[1], VALUES, rtol=rtol)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("table") / "imu.csv"


@given(
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]),
    comma=st.booleans(),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    case=st.sampled_from([str, str.upper, str.title]),
    title=st.sampled_from([[], ["Flug 7, Müritz 2019", ""], ["# logger 1.2", "% 100 Hz"]]),
    between=st.sampled_from([[], [""], ["# pause"]]),
    header=st.booleans(),
    quoted=st.booleans(),
    finished=st.booleans(),
    packed=st.booleans(),
)
def test_every_dialect_and_encoding_gives_the_same_result(
    path, separator, comma, end, encoding, case, title, between, header, quoted, finished, packed
):
    rows = [list(map(case, NAMES))] * header + ROWS
    if comma and ("," not in separator or quoted):
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    lines = [separator.join(f'"{cell}"' if quoted else cell for cell in row) for row in rows]
    data = (end.join([*title, *lines[:20], *between, *lines[20:]]) + end * finished).encode(
        encoding
    )
    path.write_bytes(gzip.compress(data) if packed else data)
    assert_clean(read(path))


EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 30),
        st.binary(max_size=4) | st.sampled_from([b"\n", b",", b'"', b"nan", b"e999", b"-", b"\0"]),
    ),
    min_size=1,
    max_size=4,
)


def damaged(data, edits):
    for where, length, new in edits:
        at = int(where * len(data))
        data = data[:at] + new + data[at + length :]
    return data


@given(EDITS, st.booleans())
def test_damage_to_an_imu_file_never_gives_a_traceback(path, edits, packed):
    path.write_bytes(
        damaged(gzip.compress(CLEAN.encode(), mtime=0) if packed else CLEAN.encode(), edits)
    )
    try:
        time, rates = read(path)
    except InputError as error:
        assert "imu.csv" in str(error)
    else:
        assert np.isfinite(rates).all()
        assert (np.diff(time) > 0).all()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "imu.csv: is empty"),
        (",".join(NAMES) + "\n", "has no rows of numbers"),
        (
            CLEAN.replace(ROWS[7][2], "oops"),
            "imu.csv, line 9, column gyro_y: 'oops' is not a number",
        ),
        (CLEAN.replace(f",{ROWS[7][2]}", ""), "line 9: has 6 cells instead of 7"),
        (CLEAN.replace("gyro_y", "gyor_y"), r"has no column 'gyro_y' \(is it 'gyor_y'"),
        (CLEAN.replace("gyro_y", "GYRO_X").replace("gyro_x", "Gyro_X"), "more than one column"),
        (CLEAN.replace(ROWS[7][6], '"9,806"'), "'9,806' is ambiguous"),
        (
            CLEAN.replace("gyro_x", "gyro_x (deg)"),
            "header gives the unit 'deg', but with kind = 'rates'",
        ),
        (
            CLEAN.replace(ROWS[0][2], "#DIV/0!").replace(",".join(ROWS[0][3:]), ",,,"),
            "line 2, column gyro_y",
        ),
        (CLEAN + "1" * 100_000, "line longer than the limit"),
        ("PK\x03\x04 and so on", "is a spreadsheet"),
    ],
    ids=range(11),
)
def test_messages_name_the_place_and_the_cause(path, content, message):
    path.write_text(content)
    with pytest.raises(InputError, match=message):
        read(path)


def test_lines_are_counted_across_blocks(path, monkeypatch):
    monkeypatch.setattr(text_files.blocks, "__defaults__", (300,))
    path.write_text("title\n\n" + CLEAN.replace(ROWS[33][1], "x"))
    with pytest.raises(InputError, match="line 37, column gyro_x"):
        read(path)


@pytest.mark.parametrize("cut", [3, 8, 30, 100])
def test_a_truncated_last_line_is_left_out(path, cut):
    path.write_text(CLEAN[:-cut])
    _, rates = read(path, notes=(notes := Notes()))
    np.testing.assert_allclose(rates, VALUES[:-1], rtol=1e-9)
    assert "last line is cut off" in notes.texts()[0]


def test_column_map_units_axes_and_timestamps(path):
    columns = {
        "Az": -VALUES[:, 5] / 9.80665,
        "Ax": VALUES[:, 4] / 9.80665,
        "Ay": VALUES[:, 3] / 9.80665,
    }
    columns |= {
        "Secs": TIME - 0.005,
        "p": np.degrees(VALUES[:, 1]),
        "q": np.degrees(VALUES[:, 0]),
        "r": -np.degrees(VALUES[:, 2]),
    }
    write_csv(path, columns)
    names = {"time": "secs", "gyro_x": "p", "gyro_y": 6, "gyro_z": "r"}
    assert_clean(
        read(path, columns=names, gyro_unit="deg/s", accel_unit="g", axes="RFU", stamp="middle")
    )


def test_units_in_the_header(path):
    units = ["s", *["°/s"] * 3, *["mGal"] * 3]
    rows = np.column_stack([TIME, np.degrees(VALUES[:, :3]), VALUES[:, 3:] * 1e5])
    np.savetxt(
        path,
        rows,
        delimiter=";",
        header=";".join(NAMES) + "\n" + ";".join(units),
        comments="",
        encoding="cp1252",
    )
    assert_clean(read(path))


@pytest.mark.parametrize(
    ("stamp", "keys"),
    [
        (lambda t: f"2022-03-09 12:00:{t - 302400:06.3f}", {"time_system": "gps"}),
        (lambda t: f"2022/03/09 11:59:{t - 302400 + 42:06.3f}", {"time_system": "utc"}),
        (lambda t: f"2022-03-09T13:59:{t - 302400 + 42:06.3f}+02:00", {}),
        (lambda t: f"12:00:{t - 302400:06.3f}", {"time_system": "gps", "date": "2022-03-09"}),
        (lambda t: f"{t - 259200:.2f}", {"date": "2022-03-09"}),
        (lambda t: f"{t - 18:.2f}", {"time_system": "utc"}),
        (lambda t: f"{t + 2200 * 604800:.2f}", {}),
        (lambda t: f"{t + 2200 * 604800 + 315964800 - 18:.2f}", {}),
    ],
    ids=[
        "calendar",
        "utc",
        "zone",
        "time of day",
        "second of day",
        "utc of week",
        "since 1980",
        "unix",
    ],
)
def test_time_formats(path, stamp, keys):
    rows = [[stamp(time), *row[1:]] for time, row in zip(TIME, ROWS, strict=True)]
    path.write_text("\n".join(map(",".join, [NAMES, *rows])))
    assert_clean(read(path, **keys))


@pytest.mark.parametrize(
    ("stamp", "message"),
    [("2022-03-09 12:00:00.", "GPS time or UTC"), ("03/09/2022 12:00:00.", "year first")],
)
def test_ambiguous_times_are_refused(path, stamp, message):
    path.write_text(CLEAN.replace("302400.", stamp))
    with pytest.raises(InputError, match=message):
        read(path)


def test_several_files_and_parquet(tmp_path):
    lines = CLEAN.splitlines()
    (tmp_path / "a.csv").write_text("\n".join(lines[:18]))
    table = pa.table(dict(zip(NAMES, [TIME[15:], *VALUES[15:].T], strict=True)))
    pyarrow.parquet.write_table(table, tmp_path / "b.dat")
    assert_clean(read(tmp_path / "a.csv", tmp_path / "b.dat"))


@pytest.mark.parametrize(("order", "system", "angles"), [("<", 2, 1), (">", 1, 0)])
def test_imr(path, order, system, angles):
    gyro, accel = (1e-9 if angles else 1e-7), 1e-10
    header = struct.pack(
        f"{order}8sbdiidddiid",
        b"$IMURAW",
        order == ">",
        8.8,
        angles,
        1,
        100,
        gyro,
        accel,
        system,
        2,
        0,
    )
    counts = np.hstack(
        [np.degrees(VALUES[:, :3]) * (0.01 if angles else 1) / gyro, VALUES[:, 3:] * 0.01 / accel]
    )
    records = (
        struct.pack(f"{order}d6i", t - 18 * (system == 1), *map(round, c))
        for t, c in zip(TIME, counts, strict=True)
    )
    path.write_bytes(header.ljust(512, b"\0") + b"".join(records) + b"cut")
    assert_clean(read(path, kind="increments"), rtol=1e-3)


def test_kf_gins_positions_and_heights_above_sea_level(path):
    rows = np.column_stack(
        [np.arange(20) + 604790.0, np.full((20, 6), [30.4, 114.5, 21.0, 0.01, 0.01, 0.03])]
    )
    rows[:, 0] %= 604800
    np.savetxt(path, rows, fmt="%16.6f")
    fixes = repair_fixes([read_positions(path, Gnss(), 2200, Notes())], Notes())
    assert fixes.time[-1] == 604809
    np.testing.assert_array_equal(np.hstack([fixes.position, fixes.sd]), rows[:, 1:])
    for name, message in (("H-MSL", "above sea level"), ("altitude", "if it is ellipsoidal")):
        np.savetxt(path, rows[:, :4], delimiter=",", header=f"time,lat,lon,{name}", comments="")
        with pytest.raises(InputError, match=message):
            read_positions(path, Gnss(), 2200, Notes())
        assert read_positions(path, Gnss(geoid_height_m=-14), 2200, Notes()).position[0, 2] == 7


def test_text_is_never_written_as_a_formula(path):
    write_csv(
        path,
        {"=name": np.array(["=1+1", "-5", "@a", "L1"]), "value": np.array([-1.0, np.nan, 2, 3])},
    )
    assert path.read_text().splitlines() == [
        "'=name,value",
        '"\'=1+1",-1',
        '"-5",',
        '"\'@a",2',
        '"L1",3',
    ]
