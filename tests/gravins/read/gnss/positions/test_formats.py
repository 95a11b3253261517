# ruff: noqa: E501
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gravins.job.keys import Gnss
from gravins.notes import Notes
from gravins.read.gnss.positions import read_positions
from gravins.read.gnss.positions.repair import repair_fixes
from models.errors import InputError
from tests.gravins.read.tables.test_table import EDITS, damaged
from tests.helpers import invoke, read_csv, real_data

METRES = [111e3, 111e3, 1]


def read(path, week=None, **keys):
    return repair_fixes([read_positions(path, Gnss(**keys), week, Notes())], Notes())


def sample(name):
    return real_data(f"solution-formats/{name}")


@pytest.mark.parametrize(
    "name", ["dms.pos", "enu.pos", "llh_utc.pos", "xyz_comma.pos", "nmea.nmea"]
)
def test_rtklib_variants_give_the_same_solution(name):
    plain, other = (read(sample(f"rtklib-variants/{n}")) for n in ("llh_weektow.pos", name))
    assert (other.week, other.time[0]) == (2176, 282600)
    np.testing.assert_array_equal(other.time, plain.time)
    assert np.abs((other.position - plain.position) * METRES).max() < 0.002
    if name.endswith(".pos"):
        np.testing.assert_allclose(other.sd, plain.sd, atol=3e-4)


@pytest.mark.parametrize(
    ("name", "count", "week", "time", "position"),
    [
        (
            "rtklib/rtklibpy_0315f.pos",
            None,
            2137,
            422922,
            [40.097024946, -105.147249402, 1578.7073],
        ),
        (
            "rtklib/matrtklib_rover_rtk.pos",
            5395,
            2270,
            194670,
            [35.165360868, 136.88140954, 41.4082],
        ),
        ("rtklib/matrtklib_reference.csv", 6151, 2270, 194670, [35.16536109, 136.88140866, 41.391]),
        (
            "csrs-ppp/raw_201911021449.pos",
            9724,
            2077,
            571801.99,
            [-46.558129358, -67.432820500, 36.1536],
        ),
        ("pride/kin_2021210_ac12", None, 2168, 367200, [54.830956727, -159.589562712, 84.7046]),
        ("nmea/pixel6.nmea", 48, 2287, 258195, [37.426506617, -122.173708900, 23.5]),
        ("../pride-aircraft-2008/kin_2008279_rov1", 25346 - 61, 1500, 13879, None),
    ],
)
def test_real_files_convert(name, count, week, time, position, tmp_path):
    invoke("convert", sample(name), "--out", tmp_path / "gnss.csv")
    table = read_csv(tmp_path / "gnss.csv")
    assert (table["gps_week"][0], table["time"][0]) == (week, pytest.approx(time, abs=1e-6))
    assert count in (None, len(table))
    if position:
        first = [table[column][0] for column in ("lat_deg", "lon_deg", "height_m")]
        assert np.abs((np.subtract(first, position)) * METRES).max() < 0.003
    np.testing.assert_allclose(read(tmp_path / "gnss.csv").time, table["time"])


def test_sigmas_and_velocities():
    np.testing.assert_allclose(
        read(sample("csrs-ppp/raw_201911021449.pos")).sd[0] * 1.96, [3.2772, 2.1085, 5.6079]
    )
    moving = read(sample("rtklib/matrtklib_rover_1Hz_spp.pos"))
    np.testing.assert_allclose(moving.velocity[0], [0.01294, 0.04308, -0.02656])
    np.testing.assert_allclose(moving.velocity_sd[0], [0.09822, 0.10782, 0.25014])


@pytest.mark.parametrize(
    ("name", "week"),
    [
        ("AT01_nav.gps", 2216),
        ("MGL2003_nav.y2020d244", 2121),
        ("NBP_2301_nav.d013", 2244),
        ("RR2212_nav.txt", 2234),
        ("SR2302_nav.raw", 2245),
    ],
)
def test_ship_logs_with_their_loggers_prefixes(name, week):
    assert read(real_data(f"dgs-at1m-ship/snippets/{name}")).week == week


def test_nmea_without_a_geoid_separation_is_refused():
    with pytest.raises(InputError, match="above sea level"):
        read(real_data("dgs-at1m-ship/snippets/TN400_nav.Raw"), date="2022-03-13")


RTKLIB = """% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix)
%  JST  latitude(d'")  longitude(d'")  height(m) Q ns sdn(m) sde(m) sdu(m) sdne(m) sdeu(m) sdun(m) age(s) ratio
2022/03/09 20:59:42.000  -0 30 00.00000  -0 15 36.00000  12.5000 1 9 0.0100 0.0200 0.0300 0.0 0.0 0.0 0.0 3.1
2022/03/09 20:59:43.000  -0 30 00.00000  -0 15 36.00000  12.5000 1 9 0.0100 0.0200 0.0300 0.0 0.0 0.0 0.0 3.1
"""
CSRS = """HDR GRP a service
DIR FRAME STN DAYofYEAR YEAR-MM-DD HR:MN:SS.SS SDLAT(95%) SDLON(95%) SDHGT(95%) LATDD LATMN LATSS LONDD LONMN LONSS HGT(m) UTMZONE
FWD IGS20 site 68.5 2022-03-09 12:00:00.00 1.0000 1.0000 1.0000 -0 30 1.00000 -0 15 36.00000 19.5000 30
BWD IGS20 site 68.5 2022-03-09 12:00:01.00 0.0196 0.0392 0.0588 -0 30 0.00000 -0 15 36.00000 12.5000 30
BWD IGS20 site 68.5 2022-03-09 12:00:00.00 0.0196 0.0392 0.0588 -0 30 0.00000 -0 15 36.00000 12.5000 30
"""
EXPLORER = """Project:     Flight 7
Program:     Inertial Explorer Version 8.90

   Week    GPSTime         Latitude        Longitude   H-Ell Q SDNorth SDEast SDHeight
(weeks)      (sec)       (+/-D M S)       (+/-D M S)     (m)       (m)    (m)      (m)
2200.00  302400.00   -0 30 00.00000   -0 15 36.00000  12.500 1   0.010  0.020    0.030
2200.00  302401.00   -0 30 00.00000   -0 15 36.00000  12.500 1   0.010  0.020    0.030
"""
EXPLORER_DATED = """UTCDate, UTCTime, Latitude, Longitude, H-Ell, SDNorth, SDEast, SDHeight
(MDY), (HMS), (deg), (deg), (m), (m), (m), (m)
3/09/2022, 11:59:42.00, -0.5, -0.26, 12.5, 0.01, 0.02, 0.03
3/09/2022, 11:59:43.00, -0.5, -0.26, 12.5, 0.01, 0.02, 0.03
"""
NMEA = """$GPZDA,115942.00,09,03,2022,,
$GPGGA,115942.00,0030.0000,S,00015.6000,W,4,12,0.9,-4.5,M,17.0,M,,
$GPGST,115942.00,0.1,0.1,0.1,0,0.01,0.02,0.03
$GPGGA,115942.50,,,,,0,00,,,M,,M,,
$GPGGA,115943.00,0030.0000,S,00015.6000,W,4,12,0.9,-4.5,M,17.0,M,,
$GPGST,115943.00,0.1,0.1,0.1,0,0.01,0.02,0.03
"""
PRIDE = """Kinematic Trajectory  site   COMMENT
   END OF HEADER
59647 43200.00   6377842.570   -28941.900   -55286.560
59647 43201.00   6377842.570   -28941.900   -55286.560
"""
TEXTS = {
    "rtklib": RTKLIB,
    "csrs": CSRS,
    "explorer": EXPLORER,
    "dated": EXPLORER_DATED,
    "nmea": NMEA,
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("positions") / "track.txt"


@pytest.mark.parametrize("name", TEXTS)
def test_negative_angles_with_zero_degrees_in_each_format(path, name):
    path.write_text(TEXTS[name])
    fixes = read(path)
    assert (fixes.week, *fixes.time) == (2200, 302400, 302401)
    np.testing.assert_allclose(
        np.hstack([fixes.position, fixes.sd]), [[-0.5, -0.26, 12.5, 0.01, 0.02, 0.03]] * 2
    )


@pytest.mark.parametrize(
    "content", [RTKLIB.replace("ellipsoidal", "geodetic"), EXPLORER.replace("H-Ell", "H-MSL")]
)
def test_heights_above_sea_level_need_the_geoid(path, content):
    path.write_text(content)
    with pytest.raises(InputError, match="above sea level"):
        read(path)
    assert read(path, geoid_height_m=17).position[0, 2] == 29.5


def test_joined_solutions_in_two_time_systems_are_refused(path):
    path.write_text(RTKLIB + RTKLIB.replace("JST", "UTC"))
    with pytest.raises(InputError, match="different forms, time systems"):
        read(path)


PLAIN = "time,lat_deg,lon_deg,height_m,gps_week\n1,2.5,3.5,4,2200\n2,2.5,3.5,4,2200\n"


@pytest.mark.parametrize("content", [*TEXTS.values(), PRIDE, PLAIN], ids=[*TEXTS, "pride", "plain"])
@given(EDITS, st.sampled_from([None, 2200]))
def test_damage_never_gives_a_traceback(path, content, edits, week):
    path.write_bytes(damaged(content.encode(), edits))
    try:
        fixes = read(path, week)
    except InputError as error:
        assert "track.txt" in str(error)
    else:
        assert np.isfinite(fixes.position).all()
        assert (np.diff(fixes.time) > 0).all()
