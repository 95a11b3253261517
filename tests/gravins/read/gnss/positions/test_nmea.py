"""Positions and dates from NMEA logs, as receivers and loggers write them."""

from datetime import date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gravins import InputError
from gravins.job.keys import Gnss
from gravins.notes import Notes
from gravins.read.gnss.positions import read_positions
from gravins.read.gnss.positions.repair import repair_fixes
from tests.helpers import nmea_sentence as sentence

NOON = datetime(2022, 3, 9, 11, 59, 42)  # 302400 s of GPS week 2200


def read(path, week=None, **keys):
    notes = Notes()
    fixes = repair_fixes([read_positions(path, Gnss(**keys), week, notes)], notes)
    return fixes, " ".join(notes.texts())


def gga(clock, height="104.5", separation="47.0", talker="GP", quality=4):
    place = "5000.0004,N,00900.0008,E"
    return f"{talker}GGA,{clock},{place},{quality},12,0.8,{height},M,{separation},M,,"


def zda(utc):
    return f"GPZDA,{utc:%H%M%S.00,%d,%m,%Y},00,00"


def log(path, bodies, start=NOON, count=10, logger=None):
    times = [start + timedelta(seconds=i) for i in range(count)]
    lines = (
        ("" if logger is None else f"{t + logger:%Y-%m-%dT%H:%M:%S}.1Z ") + sentence(body)
        for t in times
        for body in bodies(t)
    )
    path.write_text("\n".join(lines) + "\n")
    return path


@given(
    second=st.sampled_from([0, 5, 3599, 28782, 43182, 86395]),
    padded=st.booleans(),
    kind=st.sampled_from(["GGA", "GNS"]),
    separation=st.sampled_from(["47.0", "0.0", ""]),
    dated=st.sampled_from(["ZDA", "RMC", "rolled", "logger", "job"]),
    cold=st.booleans(),
    second_talker=st.booleans(),
)
def test_every_form_of_log_gives_the_same_track(
    tmp_path_factory, second, padded, kind, separation, dated, cold, second_talker
):
    start = datetime(2022, 3, 9) + timedelta(seconds=second)

    def bodies(utc):
        void = cold and utc < start
        clock = f"{utc:%H%M%S}" if padded else str(int(f"{utc:%H%M%S}"))
        reported = utc - timedelta(weeks=1024 * (dated == "rolled"))
        reported = reported.replace(year=1980, month=1, day=6) if void else reported
        if dated in ("ZDA", "rolled"):
            yield zda(reported)
        if dated == "RMC":
            yield f"GPRMC,{clock},{'AV'[void]},5000.0004,N,00900.0008,E,0,0,{reported:%d%m%y},,"
        if kind == "GGA":
            yield gga(clock, separation=separation, quality=0 if void else 4)
        else:
            mode = "NN" if void else "RR"
            yield f"GPGNS,{clock},5000.0004,N,00900.0008,E,{mode},9,1,104.5,{separation},,"
        if second_talker and not void:
            yield f"INGNS,{clock}.37,5000.0104,N,00900.0008,E,RR,9,1,92.5,47.0,,"

    logger = timedelta(0) if dated == "logger" else None
    path = tmp_path_factory.mktemp("log") / "a.log"
    log(path, bodies, start - timedelta(seconds=3 * cold), 10 + 3 * cold, logger)
    keys = {} if separation == "47.0" else {"geoid_height_m": 47.0}
    fixes, _ = read(path, 2200, date=start.date() if dated == "job" else None, **keys)
    assert fixes.week == 2200
    np.testing.assert_allclose(fixes.time, 3 * 86400 + second + 18 + np.arange(10))
    np.testing.assert_allclose(fixes.position[:, 2], 151.5)


def test_conflicting_dates_are_resolved_with_a_warning(tmp_path):
    def rolled(t):
        return zda(t - timedelta(weeks=1024)), gga(f"{t:%H%M%S}")

    fixes, warnings = read(log(tmp_path / "a", rolled, logger=timedelta(0)))
    assert (fixes.week, fixes.time[0]) == (2200, 302400) and "1024 weeks before" in warnings
    log(tmp_path / "a", lambda t: [zda(t), gga(f"{t:%H%M%S}")], logger=timedelta(hours=2))
    fixes, warnings = read(tmp_path / "a", date=date(2022, 3, 1))
    assert fixes.time[0] == 302400
    assert "clock is +7200 s" in warnings and "2022-03-01 was not used" in warnings


def test_one_talker_is_chosen_unless_a_receiver_only_changes_its_id(tmp_path):
    def two(t):
        return zda(t), gga(f"{t:%H%M%S}"), gga(f"{t:%H%M%S}.37", "80.5", talker="IN")

    fixes, warnings = read(log(tmp_path / "a", two))
    assert list(fixes.position[:, 2]) == [151.5] * 10 and "talkers GP and IN" in warnings
    assert list(read(tmp_path / "a", talker="IN")[0].position[:, 2]) == [127.5] * 10
    with pytest.raises(InputError, match="no fix from GN, but from GP, IN"):
        read(tmp_path / "a", talker="GN")
    log(tmp_path / "a", lambda t: [zda(t), gga(f"{t:%H%M%S}", talker="G" + "PN"[t.second > 45])])
    fixes, warnings = read(tmp_path / "a")
    assert (len(fixes.time), warnings) == (10, "")
