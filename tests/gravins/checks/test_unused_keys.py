"""Keys and options act, are refused, or give a warning, and stated limits hold."""

import tomllib
from types import SimpleNamespace

import numpy as np
import pytest

import gravins
from gravins.api.simulate import read_scenario
from gravins.checks.unused_keys import note_unused_keys, unused_by_methods
from gravins.checks.unused_scenario_keys import unused_scenario_keys
from gravins.job.keys import read_job
from gravins.notes import Notes
from gravins.sources import read_sources
from gravins.write.output import write_csv
from models.errors import InputError
from scenarios.description import BUILT_IN, Scenario
from tests.helpers import ROOT, change_job, invoke, merged

STOP = {"legs": [{"kind": "tie", "duration_s": 30}], "imu": {"rate_hz": 10}}
IMU = {"imu": {"path": "imu.csv", "kind": "rates"}, "gnss": {"path": "gnss.csv"}}
RINEX = merged(IMU, {"gnss": {"path": "rover.obs", "nav": "orbits.nav"}})
METER = {"gravimeter": {"path": "meter.csv"}}


def warnings_of(job):
    job, notes = read_job(job), Notes()
    read_sources(job, notes)
    return [text for text in notes.texts() + unused_by_methods(job.keys) if "no effect" in text]


def test_rinex_keys_with_a_table_of_positions(hop_job):
    assert not warnings_of(hop_job)
    keys = {"systems": "G", "position_method": "ppp", "base_position_m": [[4e6, 6e5, 4.8e6]]}
    assert warnings_of(change_job(hop_job, gnss=keys)) == [
        "gnss.base_position_m, gnss.systems, gnss.position_method: have no effect unless "
        "gnss.path is a RINEX file"
    ]


@pytest.mark.parametrize(
    ("base", "line"),
    [
        (IMU, "gnss.phase.cutoff_deg = 5"),
        (RINEX, "gnss.phase.cutoff_deg = 5"),
        (RINEX, "gnss.time_system = 'utc'"),
        (RINEX, "gnss.columns.lat_deg = 2"),
        (RINEX, "gnss.base_position_m = [[4e6, 6e5, 4.8e6]]"),
        (IMU | {"gravity": {"filter": "gaussian"}}, "gravity.filter_order = 4"),
        (IMU | {"gravity": {"methods": ["indirect"]}}, "gravity.filter = 'fir'"),
        (IMU | METER, "gravimeter.use_heights = false"),
        (METER, "gravity.differentiator = 'cubic'"),
        (METER | {"gnss": {"path": "gnss.csv"}}, "gnss.lever_arm_sd_m = 1"),
        (METER, "gravimeter.k_factor = 30"),
        (METER, "gravimeter.horizontal_scale = 2"),
        (METER, "gravimeter.drops.gradient_ugal_per_m = 300"),
        (METER | {"altimeter": {"path": "radar.csv"}}, "altimeter.segment_s = 600"),
    ],
)
def test_a_key_without_effect_is_named(base, line, tmp_path, monkeypatch):
    def found(keys):
        job, notes = read_job({"gps_week": 2200} | keys), Notes()
        readings = job.keys.gravimeter and SimpleNamespace(channels={"reading"})
        note_unused_keys(job, readings, notes, arrays=False)
        return [text.partition(":")[0] for text in notes.texts() + unused_by_methods(job.keys)]

    monkeypatch.chdir(tmp_path)
    (tmp_path / "gnss.csv").write_text("time,lat_deg,lon_deg,height_m\n")
    (tmp_path / "rover.obs").write_text(f"{'3.04':60}RINEX VERSION / TYPE\n")
    assert not found(base)
    assert found(merged(base, tomllib.loads(line))) == [line.split()[0]]


def test_reprocessing_names_an_option_without_effect(hop_result):
    result = gravins.reprocess(hop_result.store, methods=["indirect"], differentiator="cubic")
    assert any(text.startswith("gravity.differentiator: has no effect") for text in result.warnings)


@pytest.mark.parametrize("meter", ["platform.k_factor = 30\n[altimeter]", "[absolute]"])
def test_a_simulated_job_has_no_idle_key(meter, tmp_path):
    path = tmp_path / "stop.toml"
    path.write_text(f'legs = [{{ kind = "tie", duration_s = 30 }}]\nimu.rate_hz = 10\n{meter}\n')
    assert not warnings_of(gravins.simulate(path, tmp_path / "out"))


def test_a_tuned_job_has_no_idle_key():
    assert not unused_by_methods(read_job(ROOT / "tests/release/v1/tuned.toml").keys)


def test_the_built_in_scenarios_have_no_idle_key():
    for path in BUILT_IN.glob("*.toml"):
        assert not unused_scenario_keys(read_scenario(path)[0]), path.name


@pytest.mark.parametrize(
    "line", ["field.radius_km = 5", "gnss.outlier_m = 9", "gnss.multipath_time_s = 9"]
)
def test_a_scenarios_key_without_effect_is_named(line):
    (text,) = unused_scenario_keys(Scenario(**merged(STOP, tomllib.loads(line))))
    assert text.startswith(f"{line.split()[0]}: has no effect")


@pytest.fixture
def stations(tmp_path):
    lat, lon = (values.ravel() for values in np.mgrid[50:50.1:5j, 9:9.1:5j])
    write_csv(tmp_path / "g.csv", {"lat_deg": lat, "lon_deg": lon, "g_mgal": 50 * (lat - lon - 41)})
    return tmp_path / "g.csv", "--value", "g_mgal", "--out", tmp_path / "out"


def test_a_spacing_beyond_the_data_is_refused(stations):
    with pytest.raises(InputError, match=r"--spacing 1e\+09: is too coarse"):
        invoke("grid", *stations, "--method", "spline", "--spacing", 1e9, "--mask", 1e10)


@pytest.mark.parametrize(("crs", "cause"), [(28355, "outside its area"), (3857, "distorts")])
def test_a_projection_that_does_not_suit_the_data_is_refused(crs, cause, stations):
    with pytest.raises(InputError, match=f"{cause}.* use UTM, EPSG:32632"):
        invoke("grid", *stations, "--crs", f"EPSG:{crs}")


def test_a_limit_without_its_column(stations):
    assert "--max-rms-g: has no effect" in invoke("crossovers", *stations, "--max-rms-g", 1)


def test_an_endless_spacing_is_refused(stations):
    with pytest.raises(InputError, match="--spacing: must be a number"):
        invoke("grid", *stations, "--spacing", "inf")


@pytest.mark.parametrize(("with_imu", "days"), [(True, 14), (False, 120)])
def test_the_stated_duration_is_enforced(with_imu, days, hop_job, tmp_path):
    time = 302400 + np.arange(0, (days + 1) * 86400, 60.0)
    fixes = {
        "time": time,
        "lat_deg": 50 + time * 1e-7,
        "lon_deg": 9 + 0 * time,
        "height_m": time % 7,
    }
    write_csv(tmp_path / "meter.csv", {"time": time[:99], "reading_mgal": 981e3 + time[:99] % 7})
    job = (
        hop_job
        if with_imu
        else {"gps_week": 2200, "gravimeter": {"path": str(tmp_path / "meter.csv")}}
    )
    with pytest.raises(InputError, match=f"the limit is {days}:"):
        read_sources(read_job(job), Notes(), gnss=fixes)
