"""Faults are injected into a simulated ship's logs. Each is repaired and reported, or rejected."""

import functools
import operator
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import gravins
from gravity.gravimeter.decimation import coarse_grid, decimate
from gravity.gravimeter.motion_terms import raw_gravity
from gravity.gravimeter.tilt import fit_pendulum
from models.earth import GRS80
from tests.gravity.gravimeter.cruises import (
    CODE,
    METHODS,
    START,
    Cruise,
    cruise,
    flat,
    taken,
    with_code_fixes,
)
from tests.helpers import rms


def test_carrier_heights_are_used_and_code_heights_are_not(tmp_path):
    carrier, code = (ship.process(tmp_path) for ship in (cruise(), with_code_fixes()))
    cruise().assert_clean(carrier)
    with_code_fixes().assert_clean(code, "heights are those of a code solution")
    assert carrier.warnings == [] and len(code.warnings) == 1
    assert [r.summary["gravity"]["quantity"] for r in (carrier, code)] == [
        "disturbance",
        "free-air anomaly",
    ]
    assert code.summary["gravity"]["filter_length_s"] == 300
    assert code.summary["gravity"]["line_rms_g_mps2"] == pytest.approx(0.3, rel=0.15)
    asked = with_code_fixes().process(tmp_path, gravimeter={"use_heights": True})
    error, sd = with_code_fixes().errors(asked)
    assert rms(error) > 3 and 0.5 < rms(error / sd) < 1.5


def _nmea(fixes, sentence):
    lines = []
    for time, lat, lon in zip(*flat(fixes).values(), strict=True):
        utc = datetime(2022, 3, 6) + timedelta(seconds=time - 18)
        place = f"{int(lat):02d}{lat % 1 * 60:08.5f},N,{int(-lon):03d}{-lon % 1 * 60:08.5f},W"
        for body in sentence(utc, place):
            lines.append(f"${body}*{functools.reduce(operator.xor, body.encode()):02X}")
    return lines


def _r2r(fixes, header, separator, extra):
    stamps = (datetime(2022, 3, 6) + timedelta(seconds=t - 18) for t in fixes["time"])
    rows = zip(stamps, fixes["lon_deg"], fixes["lat_deg"], strict=True)
    cells = ([f"{t:%Y-%m-%dT%H:%M:%S}.00Z", f"{x:.6f}", f"{y:.6f}", *extra] for t, x, y in rows)
    return [*header, *map(separator.join, cells)]


R2R = "// Datetime [UTC], Longitude [deg], Latitude [deg], "
GEOCSV = ["#dataset: GeoCSV 2.0", "#field_unit: ISO_8601,degree_east,degree_north,meter"]
FORMS = {
    "rmc": lambda f: _nmea(f, lambda t, p: [f"GPRMC,{t:%H%M%S}.00,A,{p},9.7,80.0,{t:%d%m%y},,,D"]),
    "gga": lambda f: _nmea(
        f, lambda t, p: [f"GPZDA,{t:%H%M%S,%d,%m,%Y},,", f"GPGGA,{t:%H%M%S},{p},2,9,1,12.0,M,,M,,"]
    ),
    "bestres": lambda f: _r2r(f, [R2R + "GPS quality"], "\t", ["2", "9", "0.9", "12.0", "5", "70"]),
    "1min": lambda f: _r2r(taken(f, slice(0, None, 60)), [R2R + "Speed"], "\t", ["5", "70"]),
    "geocsv": lambda f: _r2r(
        f, [*GEOCSV, "iso_time,ship_longitude,ship_latitude,antenna_height"], ",", ["12.0"]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_navigation_without_heights_is_enough(form, tmp_path):
    ship = with_code_fixes()
    (tmp_path / "nav.txt").write_text("\n".join(FORMS[form](ship.fixes)) + "\n")
    result = ship.process(tmp_path, gnss={"path": str(tmp_path / "nav.txt")})
    ship.assert_clean(result, "the result is the free-air anomaly")
    assert len(result.warnings) == 1 and result.summary["gravity"]["lines"] == 2


@pytest.mark.parametrize("offset", [18.0, -400.0, 3600.0, -8 * 3600.0])
def test_the_eotvos_steps_determine_the_time_offset(offset, tmp_path):
    ship = with_code_fixes()
    late = ship.readings | {"time": ship.readings["time"] + offset}
    result = ship.process(tmp_path, flat(ship.fixes), late)
    ship.assert_clean(result, "stamps needed a correction")
    found = result.summary["gravity"]["gravimeter"]
    assert abs(found["time_offset_s"] + offset) < 3 * found["sd_time_offset_s"] < 5


def _spike(fixes):
    fixes["lon_deg"][1500] += 0.01


def _wrong_sign(fixes):
    fixes["lon_deg"][1500] *= -1


def _excursion(fixes):
    fixes["lat_deg"][1500:1900] += 0.1


def _step(fixes):
    fixes["lon_deg"][1500:] += 3e-4


def _frozen(fixes):
    for name in ("lat_deg", "lon_deg"):
        fixes[name][1500:1800] = fixes[name][1500]


def _slow(fixes):
    for name in ("lat_deg", "lon_deg"):
        fixes[name] = fixes[name][np.arange(len(fixes[name])) // 10 * 10]


def _outage(fixes):
    fixes.update(taken(fixes, np.abs(fixes["time"] - START - 1700) > 200))


@pytest.mark.parametrize(
    ("inject", "warning"),
    [
        (_spike, "were left out: 303900.0 s"),
        (_wrong_sign, "were left out: 303900.0 s"),
        (_excursion, "400 of the fixes jump off the track"),
        (_step, "the positions step, by up to 2"),
        (_frozen, "frozen position were left out: 303901.0 to 304199.0 s"),
        (_slow, "updated only every 10 s"),
        (_outage, "outages of the positions: 1, the longest 402 s"),
    ],
)
def test_a_fault_of_the_track_is_repaired_and_reported(inject, warning, tmp_path):
    ship = with_code_fixes()
    inject(fixes := flat(ship.fixes))
    result = ship.process(tmp_path, fixes)
    ship.assert_clean(result, warning)
    assert result.summary["gravity"]["lines"] == 2
    np.testing.assert_array_equal(result.gravity["time"][:5000], ship.fixes["time"][:5000])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda lat, lon: (lon, lat), "latitude and longitude are swapped"),
        (lambda lat, lon: np.radians([lat, lon]), "in radians"),
        (lambda lat, lon: (lat, -lon), "longitude counts westward"),
        (lambda lat, lon: (35 + (lat - 35) * 0.6, (lon + 60) * 0.6 - 60), "degrees and minutes"),
        (lambda lat, lon: (lat, (lon + 60) * 3), r"step by 0\.3. times the predicted amount"),
        (lambda lat, lon: (lat + (np.arange(len(lat)) > 2000), lon), "jump by 111 km"),
    ],
)
def test_coordinates_that_the_readings_contradict_are_refused(change, cause, tmp_path):
    fixes = flat(with_code_fixes().fixes)
    fixes["lat_deg"], fixes["lon_deg"] = change(fixes["lat_deg"], fixes["lon_deg"])
    with pytest.raises(gravins.InputError, match=rf"nav\.csv: .*{cause}"):
        with_code_fixes().process(tmp_path, fixes)


def test_a_wrong_reading_is_found_in_a_swell(tmp_path):
    ship = with_code_fixes()
    readings = ship.readings | {"reading_mgal": ship.readings["reading_mgal"].copy()}
    readings["reading_mgal"][1500] += 3000  # a tenth of the heave, and 20 mGal after the filter
    ship.assert_clean(ship.process(tmp_path, readings=readings), "outliers in readings")


@pytest.mark.parametrize(("mean_delay", "share"), [(0.005, 1.0), (0.15, 1.0), (0.3, 0.003)])
def test_late_time_stamps_are_fitted_to_the_meters_clock(mean_delay, share, tmp_path):
    ship, rng = with_code_fixes(), np.random.default_rng(1)
    count = len(ship.readings["time"])
    delay = rng.exponential(mean_delay, count).clip(max=0.95) * (rng.random(count) < share)
    late = ship.readings | {"time": ship.readings["time"] + delay}
    late = taken(late, np.abs(np.arange(count) - 2850) > 1)
    ship.assert_clean(ship.process(tmp_path, readings=late), "a steady clock was fitted")


def test_missing_lines_and_poor_overlap_are_reported(tmp_path):
    ship = with_code_fixes()
    result = ship.process(tmp_path, taken(flat(ship.fixes), slice(480)), ties=[])
    assert "no line was found" in " ".join(result.warnings)
    assert "90% of the readings have no positions" in " ".join(result.warnings)


def inject_random_faults(rng, fixes, readings):
    """Inject one to four faults, of any size and anywhere."""
    for kind in rng.integers(9, size=rng.integers(1, 5)):
        count, name = len(fixes["time"]), rng.choice(["lat_deg", "lon_deg"])
        at, size = rng.integers(count), rng.choice([-1, 1]) * 10 ** rng.uniform(-4.5, 0)
        stretch = slice(at, at + int(10 ** rng.uniform(0, 3)))
        if kind == 0:
            fixes[name][rng.integers(count, size=rng.integers(1, 20))] += size
        elif kind == 1:
            fixes[name][stretch] += size
        elif kind == 2:
            fixes[name][at:] += size / 30
        elif kind in (3, 4):
            rows, every = np.arange(count), rng.integers(2, 31)
            rows[stretch] = at
            rows = rows if kind == 3 else np.arange(count) // every * every
            fixes |= {key: fixes[key][rows] for key in ("lat_deg", "lon_deg")}
        elif kind == 5:
            fixes = {key: np.delete(values, stretch) for key, values in fixes.items()}
        elif kind == 6:
            fixes |= {key: fixes[key].round(rng.integers(4, 7)) for key in ("lat_deg", "lon_deg")}
        elif kind == 7:
            readings = readings | {
                "time": readings["time"] + np.sign(size) * 10 ** rng.uniform(0, 4.5)
            }
        else:
            readings = {key: np.delete(values, stretch) for key, values in readings.items()}
    return fixes, readings


def worst_row(seed, folder):
    """Return the largest error of an unflagged row in sigmas, or None for a refusal."""
    ship, rng = with_code_fixes(1 + seed % 2), np.random.default_rng(seed)
    try:
        result = ship.process(folder, *inject_random_faults(rng, flat(ship.fixes), ship.readings))
    except gravins.InputError:
        return None
    table = result.gravity
    rows = table["flag_gap"] + table["flag_edge"] + table["flag_turn"] == 0
    true = np.interp(table["time"], ship.truth["time"], ship.truth["disturbance_mgal"])
    ratios = [((table[f"{m}_mgal"] - true) / table[f"{m}_sd_mgal"])[rows] for m in METHODS]
    return np.abs(ratios).max(initial=0.0)


@pytest.mark.study
def test_random_faults_leave_no_unflagged_error_of_five_sigma(tmp_path):
    worst = [worst_row(seed, tmp_path) for seed in range(20)]
    assert worst.count(None) <= 2
    assert all(one < 5 for one in worst if one is not None)


def test_a_tie_at_the_quay_from_a_land_station(tmp_path):
    """The station has 2 mGal less than the quay, which is 3 m above the water."""
    ship, ties = with_code_fixes(), []
    for tie in ship.sim.ties():
        lat, lon, _ = GRS80.to_geodetic(ship.sim.truth(np.array([tie.start])).position)
        at_quay = np.linalg.norm(GRS80.normal_gravity(GRS80.to_earth(lat, lon, 3.0))) + tie.value
        start, end = (
            datetime(2022, 3, 6, tzinfo=UTC) + timedelta(seconds=t - 18)
            for t in (tie.start, tie.end)
        )
        station = {"gravity_mgal": at_quay * 1e5 - 2, "to_quay_mgal": 2}
        ties.append({"start": start, "end": end, "quay_above_water_m": [2.9, 3.1], **station})
    result, plain = ship.process(tmp_path, ties=ties), ship.process(tmp_path)
    np.testing.assert_allclose(*(r.gravity["platform_mgal"] for r in (result, plain)), atol=0.005)
    result.save(tmp_path)
    assert len(gravins.reprocess(tmp_path / "solution.nc").store.ties) == 2


def test_cross_coupling_is_quantified_or_fitted(tmp_path):
    ship = Cruise(gnss=CODE, platform={"cross_coupling_mgal": 300.0})
    readings = ship.readings | {"vcc": ship.all_readings["vcc"]}
    left = ship.process(tmp_path, readings=readings)
    assert "cross-coupling of up to" in " ".join(left.warnings)
    error, sd = ship.errors(left)
    assert rms(error) > 1 and 0.5 < rms(error / sd) < 1.4
    fitted = ship.process(tmp_path, readings=readings, gravimeter={"cross_coupling": "regress"})
    ship.assert_clean(fitted)


def test_the_off_level_error_of_a_ships_turns_is_quantified(tmp_path):
    ship = Cruise(gnss=CODE, platform={"period_s": 360.0})
    result = ship.process(tmp_path)
    table = result.gravity
    error = table["platform_mgal"] - ship.truth["disturbance_mgal"]
    assert np.abs(error).max() > 2 and np.abs(error / table["platform_sd_mgal"]).max() < 4
    store = result.store
    grid = coarse_grid(store.time)
    raw = decimate(grid, store.time, raw_gravity(store, store.gravimeter))
    assert fit_pendulum(store, grid, raw)[0] == pytest.approx(360, rel=0.15)
