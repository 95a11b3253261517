import numpy as np
import pytest

import gravins
from gravins.api.simulate import read_scenario
from gravity.survey.quality import rms_g
from models import frames
from models.earth import EARTH_RATE, GRS80
from models.units import MGAL
from scenarios.description import BUILT_IN
from tests.helpers import HOP, hop, read_csv, real_data, rms, simulation

STILL = {"legs": [{"kind": "rest", "duration_s": 1000}], "motion": {"rocking_deg": 0}}
NO_FIELD = {"gradient_mgal_per_km": 0, "regional_mgal": 0, "tides": False}


def readings(sim):
    return np.vstack([chunk.rates for chunk in sim.imu_chunks()])


def test_a_parked_imu_reads_earth_rate_and_somiglianas_gravity():
    sim = simulation(
        **STILL, perfect_sensors=True, field=NO_FIELD, origin={"heading_deg": 90, "height_m": 0}
    )
    sin, cos = np.sin(np.radians(50)), np.cos(np.radians(50))
    gravity = 9.7803267715 * (1 + 0.001931851353 * sin**2) / np.sqrt(1 - 0.00669438002290 * sin**2)
    expected = [0, -EARTH_RATE * cos, -EARTH_RATE * sin, 0, 0, -gravity]
    np.testing.assert_allclose(readings(sim).mean(axis=0), expected, atol=1e-9)


def test_flying_east_along_the_equator_shows_the_eotvos_effect():
    sim = simulation(
        legs=[{"kind": "line", "duration_s": 30, "speed_mps": 100}],
        perfect_sensors=True,
        field=NO_FIELD,
        origin={"lat_deg": 0, "heading_deg": 90, "height_m": 0},
        motion={"rms_g_mps2": 0, "wobble_deg": [0, 0, 0], "phugoid_m": 0, "trim_deg": 0},
    )
    speed = sim.truth().velocity[15, 1]
    expected = 9.7803267715 - 2 * EARTH_RATE * speed - speed**2 / GRS80.semimajor_axis
    assert -readings(sim)[300:450, 5].mean() == pytest.approx(expected, abs=0.01 * MGAL)


def test_sensor_noise_has_the_stated_size():
    per_second = readings(simulation(**STILL))[:25000].reshape(1000, 25, 6).mean(axis=1)
    expected = np.repeat([np.radians(0.0011) / 60, 2 * MGAL], 3)
    np.testing.assert_allclose(per_second.std(axis=0), expected, rtol=0.1)


def test_quantised_increments_lose_nothing():
    smooth, counted = (
        readings(simulation(**STILL, imu={"accel_quantum_mps": q}))[:, 5] / 25 for q in (0, 1e-3)
    )
    np.testing.assert_allclose(counted / 1e-3, np.round(counted / 1e-3), atol=1e-5)
    assert np.abs(np.cumsum(counted - smooth)).max() <= 0.51e-3


def test_the_field_is_harmonic_and_curl_free():
    sim = hop()[0]
    steps = np.vstack([np.eye(3), -np.eye(3)]) * 5.0
    pull = sim.masses.attraction(sim.truth().position[500] + steps)
    gradient = (pull[:3] - pull[3:]) / 10
    assert abs(np.trace(gradient)) < 1e-3 * np.abs(gradient).max()
    np.testing.assert_allclose(gradient, gradient.T, atol=1e-3 * np.abs(gradient).max())


def test_the_flight_has_the_stated_conditions():
    truth = simulation().truth()
    on_line = truth.line > 0
    assert rms_g(truth.time, GRS80.to_geodetic(truth.position)[2])[on_line].mean() == pytest.approx(
        0.3, rel=0.05
    )
    gradient = np.abs(np.gradient(truth.gravity[:, 2]))[on_line].mean() / MGAL / 0.070
    assert gradient == pytest.approx(1.0, rel=0.05)
    assert rms(truth.gravity[:, :2]).min() > MGAL


def test_a_seed_repeats_and_another_differs():
    first, again, other = (readings(simulation(seed=seed, legs=HOP[:2])) for seed in (3, 3, 4))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize("path", sorted(BUILT_IN.glob("*.toml")), ids=lambda path: path.stem)
def test_built_in_scenarios_begin_and_end_with_a_tie(path):
    scenario, _ = read_scenario(path.stem)
    assert scenario.legs[0].kind == scenario.legs[-1].kind == "tie"


def test_the_polar_flight_crosses_the_date_line():
    lat, lon, _ = np.degrees(GRS80.to_geodetic(simulation("polar").truth().position))
    assert lat.max() < -85
    assert lon.min() < -179
    assert lon.max() > 179


def test_a_rest_at_speed_is_refused(tmp_path):
    path = tmp_path / "s.toml"
    path.write_text(
        'legs = [{kind="transit", duration_s=30, speed_mps=5}, {kind="rest", duration_s=30}]'
    )
    with pytest.raises(gravins.InputError, match="leg 2 is a rest, but the vehicle moves"):
        gravins.simulate(path, tmp_path)


@pytest.mark.study
def test_a_recorded_track_is_flown_and_gives_gravity(tmp_path):
    track = real_data("pride-aircraft-2008/kin_2008279_rov1")
    (tmp_path / "s.toml").write_text(f"track = '{track}'\n[imu]\nrate_hz = 20\n")
    result = gravins.process(gravins.simulate(tmp_path / "s.toml", tmp_path))
    truth = read_csv(tmp_path / "truth.csv")
    recorded = np.array([-2055089.366, 5072425.677, 3264557.925])
    end = GRS80.to_earth(
        *np.radians([truth["lat_deg"][-1], truth["lon_deg"][-1]]), truth["height_m"][-1]
    )
    assert np.linalg.norm(frames.rotate_back(result.store.mat_en[-1], end - recorded)) < 10
    on_line = truth["line"] > 0
    assert on_line.mean() > 0.3
    for method in ("indirect", "direct"):
        assert np.std((result.gravity[f"{method}_mgal"] - truth["disturbance_mgal"])[on_line]) < 0.8
