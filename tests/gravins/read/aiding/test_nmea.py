import datetime

import numpy as np
import pytest

from gravins.job.columns import AidingSource
from gravins.notes import Notes
from gravins.read.aiding import read_aiding
from models.errors import InputError
from tests.helpers import nmea_sentence, real_data

WEEK = 2200  # starts on 2022-03-06
MIDNIGHT = 4 * 86400 + 18  # 2022-03-10 00:00 UTC, in GPS seconds of the week


def read_paths(paths, week=WEEK, near=MIDNIGHT, **keys):
    source, notes = AidingSource(**keys), Notes()
    rows = read_aiding(paths, source, source.columns, ("heading_deg",), "sd_deg", week, near, notes)
    return rows, "\n".join(notes.texts())


@pytest.fixture
def read(tmp_path):
    def read(*logs, **keys):
        paths = [tmp_path / f"{i}.log" for i in range(len(logs))]
        for path, lines in zip(paths, logs, strict=True):
            path.write_text("\r\n".join([*lines, ""]))
        return read_paths(paths, **keys)

    return read


def utc(second):
    return datetime.datetime(2022, 3, 10) + datetime.timedelta(seconds=second)


def timed(second, type_="GGA"):
    clock = f"{utc(second):%H%M%S.%f}"[:9]
    fields = {
        "GGA": "5000.0,N,00900.0,E,4,12,0.8,104.5,M,47.0,M,,",
        "RMC": f"A,5000.0,N,00900.0,E,1.0,2.0,{utc(second):%d%m%y},,,A",
        "ZDA": f"{utc(second):%d,%m,%Y},,",
    }
    return nmea_sentence(f"GP{type_},{clock},{fields[type_]}")


def hdt(second, talker="HE"):
    """The heading encodes its own time, so that each test can check the assigned times."""
    return nmea_sentence(f"{talker}HDT,{100 + second:.3f},T")


def stamped(second, sentence):
    return f"{utc(second).isoformat(timespec='milliseconds')}Z {sentence}"


def log(rate=1, type_="GGA", seconds=range(-5, 5)):
    return [
        line
        for second in seconds
        for line in (timed(second, type_), *(hdt(second + i / rate) for i in range(rate)))
    ]


def time_error(rows):
    return np.abs(rows.time - MIDNIGHT - (rows.values[:, 0] - 100)).max()


@pytest.mark.parametrize("rate", [1, 10])
@pytest.mark.parametrize("type_", ["GGA", "RMC", "ZDA"])
def test_timed_sentences_give_the_times_across_midnight(read, rate, type_):
    rows, notes = read(log(rate, type_))
    assert (len(rows.time), rows.sd, notes) == (10 * rate, None, "")
    assert time_error(rows) < 1e-6


def test_headings_slower_than_the_fixes_take_the_time_of_the_last_fix(read):
    lines = [line for i in range(50) for line in [timed(i / 5), hdt(i / 5)][: 1 + (i % 5 == 2)]]
    rows, _ = read(lines)
    assert len(rows.time) == 10
    assert time_error(rows) < 1e-6


def test_an_epoch_starts_with_its_first_timed_sentence(read):
    rows, _ = read([line for s in range(5) for line in (timed(s, "RMC"), hdt(s), timed(s))])
    assert time_error(rows) < 1e-6


def test_a_log_may_send_each_heading_before_its_fix(read):
    rows, notes = read([line for s in range(5) for line in (hdt(s), timed(s))])
    assert len(rows.time) == 5
    assert time_error(rows) < 1e-6
    assert "sent before the timed sentence" in notes


def test_lost_and_damaged_sentences_do_not_shift_the_others(read):
    lines = log(10, seconds=range(20))[4:]
    lines[lines.index(hdt(2.3))] = hdt(2.3).replace("102", "192")
    lines.remove(timed(5))
    del lines[lines.index(hdt(10.4)) : lines.index(hdt(13.8))]
    rows, notes = read(lines)
    assert time_error(rows) < 1e-6
    assert len(rows.time) == 200 - 3 - 1 - 40
    assert "damaged sentences were left out: 1, at line 23" in notes
    assert "time cannot be determined were left out: 6" in notes


@pytest.mark.parametrize(
    "stamp", ["%Y-%m-%dT%H:%M:%S.%fZ ", "%m/%d/%Y,%H:%M:%S.%f,", "%y+%j:%X.%f "]
)
def test_a_gyrocompass_log_is_timed_by_the_logger(read, stamp):
    lines = [utc(second).strftime(stamp) + hdt(second) for second in np.arange(-2, 2, 0.2)]
    rows, notes = read(lines)
    assert (len(rows.time), notes) == (20, "")
    assert time_error(rows) < 1e-6
    assert read(lines, time_system="gps")[0].time == pytest.approx(rows.time - 18, abs=1e-6)


def test_logger_timestamps_in_whole_seconds_are_interpolated(read):
    rows, _ = read([stamped(i // 5, hdt(i / 5)) for i in range(30)])
    assert len(rows.time) == 30
    assert time_error(rows) < 1e-6


@pytest.mark.parametrize(("type_", "offset"), [("GGA", -2.5), ("ZDA", 13 * 3600)])
def test_a_wrong_logger_clock_is_corrected_by_the_receiver(read, type_, offset):
    pairs = ((s, timed(s, type_), s + 0.3, hdt(s + 0.3)) for s in range(-5, 5))
    rows, notes = read([stamped(p[i] + offset, p[i + 1]) for p in pairs for i in (0, 2)])
    assert time_error(rows) < 1e-6
    assert f"logger's clock is {offset:+.2f} s" in notes


def test_only_autonomous_ths_headings_are_used(read):
    modes = enumerate("AEMSVA")
    rows, notes = read([stamped(s, nmea_sentence(f"INTHS,{100 + s},{mode}")) for s, mode in modes])
    assert (rows.time - MIDNIGHT).tolist() == [0, 5]
    assert "not valid or not measured were left out: 4, at line 2, 3, 4, 5" in notes


def test_a_gyrocompass_may_omit_checksums_beside_a_receiver_that_sends_them(read):
    rows, notes = read([line.partition("*")[0] if "HDT" in line else line for line in log()])
    assert (len(rows.time), notes) == (10, "")


def test_two_talkers_are_not_mixed(read):
    lines = [*log(), *(line for s in range(5, 9) for line in (timed(s), hdt(s, "GP")))]
    rows, notes = read(lines)
    assert len(rows.time) == 10
    assert "talkers HE and GP. Only HE was used" in notes
    rows, notes = read(lines, talker="GP")
    assert ((rows.time - MIDNIGHT).tolist(), notes) == ([5, 6, 7, 8], "")
    rows, notes = read(lines[:20], lines[20:])
    assert len(rows.time) == 10
    assert "1.log: has no valid heading from HE" in notes
    with pytest.raises(InputError, match="no heading from IN, but from HE, GP"):
        read(lines, talker="IN")


def test_the_given_date_is_that_of_the_first_log(read):
    logs = log(seconds=range(-5, 0)), log(seconds=range(5))
    rows, _ = read(*logs, near=0.0, date=datetime.date(2022, 3, 9))
    assert len(rows.time) == 10
    assert time_error(rows) < 1e-6


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([hdt(0), hdt(1)], "its headings have no time"),
        ([timed(0), nmea_sentence("HCHDG,70.6,,,,W")], "only magnetic headings"),
        ([timed(0), timed(1)], "has no headings"),
        ([timed(0), nmea_sentence("GPHDT,,T")], "has no valid heading"),
    ],
)
def test_a_log_without_usable_headings_is_refused(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(lines)


def test_two_real_heading_sensors_on_one_ship_agree():
    names = ("nbp_s330.txt", "nbp_seap.txt")
    (a, notes), (b, _) = (read_paths([real_data(f"palmer-bgm3/{n}")], 1803, 0.0) for n in names)
    assert (len(a.time), len(b.time), notes) == (625, 714, "")
    assert a.time[0] == pytest.approx(5 * 86400 + 0.522 + 16, abs=1e-6)
    assert np.std(a.values[:, 0] - np.interp(a.time, b.time, b.values[:, 0])) < 0.1


@pytest.mark.parametrize(
    ("name", "week", "time", "heading"),
    [
        ("MGL2003_nav.y2020d244", 2121, 86400 + 0.855, 75.05),
        ("NBP_2301_nav.d013", 2244, 5 * 86400 + 1.02, 4.62),  # its logger is 0.8 s behind
        ("RR2212_nav.txt", 2234, 6 * 86400, 200.59),  # only the first line of an epoch is stamped
        ("SR2302_nav.raw", 2245, 5 * 86400 + 56147.633, 179.39),
        ("SR2312_mru.txt", 2266, 5 * 86400 + 0.089, 353.12),
    ],
)
def test_real_ship_logs(name, week, time, heading):
    rows, _ = read_paths([real_data(f"dgs-at1m-ship/snippets/{name}")], week, 0.0)
    assert rows.time[0] == pytest.approx(time + 18, abs=0.01)
    assert rows.values[0, 0] == heading
