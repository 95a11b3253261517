"""What heights are measured from, and NMEA logs and SBETs as receivers and programs write them."""

from datetime import date, datetime, timedelta

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gravins import InputError
from gravins.job.keys import Gnss
from gravins.notes import Notes
from gravins.read.gnss.positions import read_positions
from gravins.read.gnss.positions.repair import repair_fixes
from gravins.read.grids.files import read_grid
from tests.helpers import invoke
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
def test_one_track_in_any_form_reads_back(
    tmp_path_factory, second, padded, kind, separation, dated, cold, second_talker
):
    start = datetime(2022, 3, 9) + timedelta(seconds=second)

    def bodies(utc):
        void = cold and utc < start
        clock = f"{utc:%H%M%S}" if padded else str(int(f"{utc:%H%M%S}"))
        told = utc - timedelta(weeks=1024 * (dated == "rolled"))
        told = told.replace(year=1980, month=1, day=6) if void else told
        if dated in ("ZDA", "rolled"):
            yield zda(told)
        if dated == "RMC":
            yield f"GPRMC,{clock},{'AV'[void]},5000.0004,N,00900.0008,E,0,0,{told:%d%m%y},,"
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


def test_conflicts_of_dates_are_settled_or_named(tmp_path):
    def rolled(t):
        return zda(t - timedelta(weeks=1024)), gga(f"{t:%H%M%S}")

    fixes, warnings = read(log(tmp_path / "a", rolled, logger=timedelta(0)))
    assert (fixes.week, fixes.time[0]) == (2200, 302400) and "1024 weeks before" in warnings
    log(tmp_path / "a", lambda t: [zda(t), gga(f"{t:%H%M%S}")], logger=timedelta(hours=2))
    fixes, warnings = read(tmp_path / "a", date=date(2022, 3, 1))
    assert fixes.time[0] == 302400
    assert "clock is +7200 s" in warnings and "2022-03-01 was not used" in warnings


def test_one_talker_is_chosen_unless_a_receiver_only_changes_its_name(tmp_path):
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


def test_a_geoid_is_applied_once_and_only_where_it_is_due(tmp_path):
    zero = log(tmp_path / "zero", lambda t: [zda(t), gga(f"{t:%H%M%S}", separation="0.0")])
    assert "separation is 0 throughout" in read(zero)[1]
    whole = log(tmp_path / "whole", lambda t: [zda(t), gga(f"{t:%H%M%S}")])
    fixes, warnings = read(whole, geoid_height_m=47)
    assert fixes.position[0, 2] == 151.5 and "geoid_height_m was not used" in warnings
    invoke("convert", zero, "--geoid-height", 47, "--out", tmp_path / "once.csv")
    assert read(tmp_path / "once.csv")[0].position[0, 2] == 151.5
    (tmp_path / "named.csv").write_text("# at sea level\ntime,lat,lon,h_ell\n1,50,9,9\n2,50,9,9\n")
    assert read(tmp_path / "named.csv", 2200)[0].position[0, 2] == 9
    for name in ("once.csv", "named.csv"):
        with pytest.raises(InputError, match="heights are ellipsoidal: remove"):
            read(tmp_path / name, 2200, geoid_height_m=47)


def test_only_rtklibs_own_line_tells_its_heights(tmp_path):
    (tmp_path / "a.pos").write_text(
        "% inp file  : /data/geodetic/rover.obs\n% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix)\n"
        "%  GPST  latitude(deg) longitude(deg)  height(m)   Q  ns\n"
        "2200 302400.000 50.0 9.0 151.5 1 9 0.01 0.01 0.02 0 0 0 0.0 9.9\n"
    )
    assert read(tmp_path / "a.pos")[0].position[0, 2] == 151.5


@pytest.mark.parametrize(("frame", "named"), [("NAD83", True), ("IGS20", False)])
def test_a_regional_frame_is_named(frame, named, tmp_path):
    (tmp_path / "a.pos").write_text(
        "NOTE: positions in NAD83 or ITRF, as chosen\nDIR FRAME YEAR-MM-DD HR:MN:SS.SS SDLAT(95%) "
        "SDLON(95%) SDHGT(95%) LATDD LATMN LATSS LONDD LONMN LONSS HGT(m)\n"
        f"BWD {frame} 2022-03-09 12:00:00.00 0.02 0.02 0.08 45 25 0.0 -75 42 0.0 100.0000\n"
    )
    assert ("in the frame NAD83" in read(tmp_path / "a.pos")[1]) == named


def test_an_sbet_gives_positions_across_the_end_of_the_week(tmp_path):
    records = np.zeros((400, 17))
    records[:, 0] = (604799 + np.arange(400) / 200) % 604800
    records[:, 1:4] = np.radians(50), np.radians(-9), 151.5
    (tmp_path / "sbet.out").write_bytes(records.tobytes()[:-9])
    fixes, warnings = read(tmp_path / "sbet.out", 2200)
    np.testing.assert_allclose(fixes.time, 604799 + np.arange(20) / 10, rtol=1e-12)
    np.testing.assert_allclose(fixes.position[-1], [50, -9, 151.5])
    assert "cut off" in warnings and "one record in 20" in warnings


def write_grid(path, axes, values, mapping=None, **attributes):
    with netCDF4.Dataset(path, "w") as file:
        for name, (nodes, unit) in axes.items():
            file.createDimension(name, len(nodes))
            file.createVariable(name, "f8", (name,)).units = unit
            file[name][:] = nodes
        if mapping:
            file.createVariable("crs", "i4").setncatts(mapping)
            attributes["grid_mapping"] = "crs"
        file.createVariable("z", "f8", tuple(axes)).setncatts({"units": "m"} | attributes)
        file["z"][:] = values
    return path


def test_a_geoid_grid_stands_in_for_the_constant_and_has_no_kinks(tmp_path):
    lat, lon = np.arange(45.0, 56), np.arange(5.0, 15)
    axes = {"lat": (lat, "degrees_north"), "lon": (lon, "degrees_east")}
    grid = write_grid(tmp_path / "n.nc", axes, 40 + (lat[:, None] - 50) ** 2 + 0 * lon)
    (tmp_path / "a.csv").write_text("time,lat,lon,h_msl\n1,50.5,9,100\n2,51.25,9,100\n")
    fixes, _ = read(tmp_path / "a.csv", 2200, geoid=str(grid))
    np.testing.assert_allclose(fixes.position[:, 2], [140.25, 141.5625])


def test_a_grid_of_depths_with_one_time_and_axes_in_kilometres(tmp_path):
    mapping = {
        "grid_mapping_name": "transverse_mercator",
        "longitude_of_central_meridian": 9.0,
        "latitude_of_projection_origin": 0.0,
        "scale_factor_at_central_meridian": 0.9996,
        "false_easting": 500.0,
    }
    x, y = np.arange(490.0, 511), np.arange(5530.0, 5551)
    axes = {"time": ([0.0], "days"), "x": (x, "km"), "y": (y, "km")}
    depth = (3000 + x[:, None] - 500 + 0 * y)[None]
    grid = read_grid(
        write_grid(tmp_path / "d.nc", axes, depth, mapping, positive="down"), heights=True
    )
    assert grid.sample(*np.radians([[50.0], [9.0]])) == pytest.approx([-3000])
