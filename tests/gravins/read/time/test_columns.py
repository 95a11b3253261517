"""A table in any time format gives the correct times or an error that names the ambiguity."""

import datetime
import itertools
import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from gravins.api.lines import read_lines
from gravins.job.keys import Gnss, Gravimeter
from gravins.lines.table import standard_column
from gravins.notes import Notes
from gravins.read.gnss.positions import read_positions
from gravins.read.gravimeters import read_gravimeter
from models.errors import InputError
from tests.helpers import invoke, read_csv, real_data

DAY, WEEK, LEAP = 86400, 604800, 18
GPS_START, UNIX_START = datetime.datetime(1980, 1, 6), datetime.datetime(1970, 1, 1)
WEDNESDAY = 302400 + np.arange(30.0)  # of week 2200: noon on 2022-03-09


def calendar(time, week=2200):
    return [GPS_START + datetime.timedelta(weeks=week, seconds=float(t)) for t in time]


def count(stamp, start, per_second):
    return (stamp - start) // datetime.timedelta(microseconds=1) * per_second // 10**6


def of_week(stamp):
    return (stamp - GPS_START).total_seconds() % WEEK


def digits(stamp):
    return f"{float(f'{stamp:%H%M%S.%f}'):.2f}"


def write(path, names, cells, separator=",", mark="", heights=None):
    heights = np.full(len(cells), 100.0) if heights is None else heights
    rows = [[*row, 50.5, 9.25, height] for row, height in zip(cells, heights, strict=True)]
    lines = [separator.join(map(str, row)) for row in [[*names, "lat", "lon", "h_ell"], *rows]]
    path.write_text(mark + "\n".join(lines) + "\n", encoding="utf-8")
    return path


def read(path, week=2200, **keys):
    """Return seconds since the start of week 2200, and the warnings."""
    fixes = read_positions(path, Gnss(**keys), week, notes := Notes())
    return fixes.time + (fixes.week - 2200) * WEEK, " ".join(notes.texts())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fixes.csv"


# The names of the columns, a timestamp's cells, and the keys that a user may need to give.
FORMS = [
    (["tow"], lambda c: [of_week(c)], {}),
    (["tow (milliseconds)"], lambda c: [round(of_week(c) * 1e3)], {}),
    (["iTOW"], lambda c: [round(of_week(c) * 1e3)], {}),
    (["time"], lambda c: [round(of_week(c) * 1e3)], {"time_unit": "ms"}),
    (["time_us"], lambda c: [round(of_week(c) * 1e6)], {}),
    (["week", "tow"], lambda c: [(c - GPS_START).days // 7, of_week(c)], {}),
    (["date", "time"], lambda c: [c.date(), round(of_week(c), 2)], {}),
    (["time"], lambda c: [(c - GPS_START).total_seconds()], {}),
    (["time"], lambda c: [count(c, GPS_START, 10**9)], {}),
    (["timestamp"], lambda c: [count(c, UNIX_START, 10**3)], {}),
    (["timestamp [us]"], lambda c: [count(c, UNIX_START, 10**6)], {}),
    (["time"], lambda c: [count(c, UNIX_START, 10**9)], {}),
    (["secs", "nsecs"], lambda c: divmod(count(c, UNIX_START, 10**9), 10**9), {}),
    (["time"], lambda c: [c.isoformat()], {}),
    (["time"], lambda c: [f"{c:%m/%d/%Y %I:%M:%S.%f %p}"], {"date_order": "mdy"}),
    (["time"], lambda c: [f"{c:%d-%b-%Y %H:%M:%S.%f}"], {}),
    (["date", "time"], lambda c: [f"{c.month}/{c.day}/{c.year}", c.time()], {"date_order": "mdy"}),
    (["date", "time"], lambda c: [f"{c:%d.%m.%y}", c.time()], {"date_order": "dmy"}),
    (["date", "time"], lambda c: [f"{c:%Y%m%d}", digits(c)], {"time_unit": "hhmmss"}),
    (["date", "hhmmss"], lambda c: [int(f"{c:%d%m%y}"), digits(c)], {"date_order": "dmy"}),
    (["time"], lambda c: [c.time()], {"date": None}),
    (["hhmmss"], lambda c: [digits(c)], {"date": None}),
    (
        ["year", "doy", "time"],
        lambda c: [c.year, f"{c:%j}", round(of_week(c) % DAY, 2)],
        {"time_unit": "s"},
    ),
    (
        ["Year", "Month", "Day", "Hour", "Minute", "Second"],
        lambda c: [*c.timetuple()[:5], c.second + c.microsecond / 1e6],
        {},
    ),
]
AMBIGUITIES = {"time_unit": "time_unit", "date_order": "is ambiguous", "date": "give its date"}
# Seconds of week 2200: by day, and over midnight, a Sunday's, the week's end and the year's.
STARTS = (302400, 4 * DAY - 50, DAY - 50, WEEK - 50, 3 * WEEK + 7000, 43 * WEEK - 50)


@pytest.mark.parametrize("form", range(len(FORMS)))
def test_every_time_format_is_converted_or_reported_as_ambiguous(form, path):
    names, cells, needed = FORMS[form]
    rng = np.random.default_rng(form)
    for start, system in itertools.product(STARTS, ("gps", "utc")):
        time = start + rng.choice([0.25, 1, 5]) * np.arange(rng.choice([12, 300]))
        stamps = calendar(time - LEAP * (system == "utc"))
        heights = rng.uniform(-50, 5000, len(time)).round(3)
        separator, mark = rng.choice([",", ";", "\t"]), rng.choice(["", "#", "% ", "// a title\n"])
        write(path, names, list(map(cells, stamps)), separator, mark, heights)
        week = (stamps[0] - GPS_START).days // 7
        keys = {key: value or stamps[0].date() for key, value in needed.items()}
        for given in [keys, {}] if keys else [keys]:
            try:
                fixes = read_positions(path, Gnss(time_system=system, **given), week, Notes())
            except InputError as error:
                assert given != keys, error
                assert re.search(f"fixes.csv.*{AMBIGUITIES[next(iter(keys))]}", str(error))
            else:
                found = fixes.time + (fixes.week - 2200) * WEEK
                np.testing.assert_allclose(found, time, rtol=0, atol=1e-6)
                np.testing.assert_array_equal(fixes.position[:, 2], heights)


@pytest.mark.parametrize(
    ("name", "stamp"),
    [
        ("%time", lambda c: count(c, UNIX_START, 10**9) - LEAP * 10**9),
        ("timestamp", lambda c: count(c, UNIX_START, 10**3) - LEAP * 10**3),
        ("tow (milliseconds)", lambda c: round(of_week(c) * 1e3)),
    ],
)
def test_convert_reads_nanoseconds_and_milliseconds(name, stamp, path):
    write(path, [name], [[stamp(c)] for c in calendar(WEDNESDAY)])
    output = invoke("convert", path, "--gps-week", 2200, "--out", path.with_name("out.csv"))
    np.testing.assert_array_equal(read_csv(path.with_name("out.csv"))["time"], WEDNESDAY)
    assert "warning" not in output


def test_nanoseconds_keep_their_digits_in_parquet(path):
    first = count(calendar([302400 - LEAP])[0], UNIX_START, 10**9)
    columns = {"time": first + 1_000_001 * np.arange(30)}
    columns |= {name: np.full(30, 9.0) for name in ("lat", "lon", "height")}
    pyarrow.parquet.write_table(pa.table(columns), path)
    np.testing.assert_allclose(read(path)[0] - 302400, 1.000001e-3 * np.arange(30), atol=1e-10)


@pytest.mark.parametrize(
    ("names", "cells", "keys", "message"),
    [
        (["time"], lambda t: [t * 1000], {}, 'time_unit = "ms"'),
        (["time"], lambda t: [(t - 290000) * 1000], {}, "beyond the week's end and 1000 apart"),
        (["time (s)"], lambda t: [t], {"time_unit": "ms"}, 'in s, but time_unit is "ms"'),
        (["time"], lambda t: [t + 1.1e9], {}, "but gps_week or the date says 2022-03-09"),
        (["time"], lambda t: [t], {"date_order": "dmy"}, "no column of dates: drop date_order"),
        (["utc"], lambda t: calendar([t]), {"time_unit": "s"}, "drop time_unit"),
        (
            ["date", "utc"],
            lambda t: ["3/22/2022", "12:00:00"],
            {"date_order": "dmy"},
            "not a date with",
        ),
        (["date", "hhmmss"], lambda t: [20220309, 126100], {}, "line 2: 126100 is not a time of"),
    ],
)
def test_an_impossible_timestamp_is_refused(names, cells, keys, message, path):
    with pytest.raises(InputError, match=message):
        read(write(path, names, list(map(cells, WEDNESDAY))), **keys)


def test_widely_spaced_timestamps_give_a_warning(path):
    time, output = read(write(path, ["time"], [[1000 * i] for i in range(30)]))
    assert time[1] == 1000
    assert "read as 1000 s apart" in output


def test_digits_that_fit_their_date_as_seconds_of_the_week_give_a_warning(path):
    time, output = read(write(path, ["date", "time"], [[20220308, 200000 + i] for i in range(30)]))
    assert time[0] == 200000
    assert "If it is hhmmss, say so" in output


def test_a_fixed_time_format_refuses_the_keys_of_a_table(path):
    records = np.zeros((30, 17))
    records[:, 0] = WEDNESDAY
    records.tofile(path)
    with pytest.raises(InputError, match="drop time_unit"):
        read(path, time_unit="ms")


def test_the_date_order_follows_from_the_day_the_week_or_a_key(path):
    write(path, ["GPS Date", "GPS Time"], [[" 3/22/2017", f" 9:58:5{i}.20"] for i in range(9)])
    assert read(path, None)[0][0] == pytest.approx((1941 - 2200) * WEEK + 295130.2, abs=1e-6)
    write(path, ["GPS Date", "GPS Time"], [["03/09/2022", f"12:00:0{i}"] for i in range(9)])
    assert read(path, 2200)[0][0] == read(path, None, date_order="mdy")[0][0] == 302400
    assert read(path, 2225)[0][0] == 302400 + 178 * DAY
    with pytest.raises(InputError, match=r'2022-03-09 \(date_order = "mdy"\) or 2022-09-03'):
        read(path, None)


def test_a_real_trajectory_with_the_month_first(path):
    track = real_data("dgp-zls-at1a") / "sample_trajectory.txt"
    invoke("convert", track, "--time-system", "gps", "--out", path)
    assert (read_csv(path)["gps_week"][0], read_csv(path)["time"][0]) == (1941, 295139.2)


def test_a_date_1024_weeks_behind_the_job_is_corrected(path):
    time, output = read(write(path, ["gps_time"], [[c] for c in calendar(WEDNESDAY, 1176)]))
    np.testing.assert_array_equal(time, WEDNESDAY)
    assert "1024 weeks were added" in output


def test_columns_that_only_look_like_time_are_ignored(path):
    time, output = read(write(path, ["time", "ns"], [[int(t), 12] for t in WEDNESDAY]))
    assert (time.tolist(), output) == (WEDNESDAY.tolist(), "")
    write(path, ["date", "time"], [["2022-03-10", t] for t in WEDNESDAY])  # a local date
    np.testing.assert_array_equal(read(path)[0], WEDNESDAY)
    assert np.isnan(
        standard_column(read_lines(write(path, ["SS"], [[3], [2], [4]]), "h_ell"), "time")
    ).all()


def test_the_columns_of_a_time_may_be_numbered(path):
    path.write_text("".join(f"2022 68 12 0 {i} 50.5 9.25 100\n" for i in range(30)))
    names = ("year", "day_of_year", "hour", "minute", "second", "lat_deg", "lon_deg", "height_m")
    columns = {name: number for number, name in enumerate(names, 1)}
    np.testing.assert_array_equal(read(path, columns=columns, time_system="gps")[0], WEDNESDAY)
    del columns["day_of_year"]
    with pytest.raises(InputError, match=r"columns\.year makes no time"):
        read(path, columns=columns, time_system="gps")


def _table(path, stamps):
    write(path, ["utc"], [[c] for c in stamps])


def _rtklib(path, stamps):
    header = "%  UTC  latitude(deg) longitude(deg)  height(m)   Q  ns   sdn(m)   sde(m)   sdu(m)\n"
    rows = (
        f"{c:%Y/%m/%d %H:%M:%S}.000 50.5 9.25 100.0 1 9 0.01 0.01 0.02 0 0 0 0 0\n" for c in stamps
    )
    path.write_text("% program : RTKLIB\n" + header + "".join(rows))


def _sbet(path, stamps):
    records = np.zeros((len(stamps), 17))
    records[:, 0] = list(map(of_week, stamps))
    records.tofile(path)


@pytest.mark.parametrize("week", [2200, 3200])
@pytest.mark.parametrize("writer", [_table, _rtklib, _sbet])
def test_utc_past_the_table_of_leap_seconds_gives_a_warning(writer, week, path):
    writer(path, calendar(WEDNESDAY, week))
    out, system = path.with_name("out.csv"), ["--time-system", "utc"] * (writer is _sbet)
    output = " ".join(invoke("convert", path, "--gps-week", week, *system, "--out", out).split())
    assert ("table of leap seconds expires" in output) == (week == 3200)
    assert read_csv(out)["time"][0] == 302400 + LEAP


def test_a_meter_past_the_table_of_leap_seconds_gives_a_warning(path):
    path.write_text("".join(f"{c.isoformat()}Z 01:025000 00\n" for c in calendar(WEDNESDAY, 3200)))
    keys = Gravimeter()
    assert read_gravimeter(path, keys, keys.columns, 3200, notes := Notes()).time[0] == 302418
    assert "table of leap seconds expires" in notes.texts()[0]


def test_a_refusal_of_positions_names_the_assumed_order(path):
    path.write_text("".join(f"{t},114.5,30.4,20\n" for t in WEDNESDAY))
    with pytest.raises(
        InputError, match=r"(?s)is not a latitude.*read as time, latitude, longitude"
    ):
        invoke("convert", path, "--gps-week", 2200, "--out", path.with_name("out.csv"))


CRUISE = 5 * DAY + 300 * np.arange(3000.0)  # across two week boundaries


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        (["time"], lambda c: [c]),
        (["time"], lambda c: [of_week(c)]),
        (["time"], lambda c: [of_week(c) % DAY]),
        (["time"], lambda c: [c.time()]),
        (["week", "time"], lambda c: [(c - GPS_START).days // 7, of_week(c)]),
        (["DATE", "TIME"], lambda c: [f"{c:%Y%m%d}", c.hour * 100 + c.minute]),
        (["timestamp"], lambda c: [count(c, UNIX_START, 10**3)]),
    ],
)
def test_the_time_of_survey_lines_is_unwrapped(names, cells, path):
    write(path, names, list(map(cells, calendar(CRUISE))))
    time = standard_column(read_lines(path, "h_ell"), "time")
    np.testing.assert_allclose(time - time[0], CRUISE - CRUISE[0], rtol=0, atol=1e-6)


def test_a_week_column_does_not_change_the_seconds_of_survey_lines(path):
    write(path, ["gps_week", "time"], [[2200, t] for t in WEDNESDAY])
    np.testing.assert_array_equal(standard_column(read_lines(path, "h_ell"), "time"), WEDNESDAY)


def test_crossovers_of_a_track_whose_time_wraps(tmp_path):
    turn = np.linspace(0.3, 2 * np.pi, len(CRUISE))  # a figure of eight crosses itself once
    rows = np.column_stack([CRUISE % WEEK, 20 + np.cos(turn), np.sin(2 * turn), turn])
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="time,lat,lon,faa", comments="")
    output = invoke("crossovers", tmp_path / "a.csv", "--value", "faa", "--out", tmp_path / "out")
    assert "1 crossover, RMS 3.14" in output
