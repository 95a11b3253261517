"""The simulated aiding sensors, against the truth and the engine's own coordinate conversions."""

import numpy as np
import pytest

import gravins
from gravins.checks.unused_scenario_keys import unused_scenario_keys
from models import frames
from models.earth import GRS80
from scenarios.description import Scenario
from tests.helpers import angle_error, read_csv, rms, scenario_keys, simulation, write_scenario

LEGS = [
    {"kind": "line", "duration_s": 60, "speed_mps": 8},
    {"kind": "turn", "duration_s": 60, "turn_deg": -170},
    {"kind": "transit", "duration_s": 40, "speed_mps": 4},
]
MOUNT = {"lever_arm_m": [-4.0, 1.5, 3.0], "boresight_deg": [10.0, -20.0, 40.0], "latency_s": 0.3}


def ship(*sensors, **changes):
    return simulation("ship", legs=LEGS, aiding=list(sensors), **changes)


def sensor_pose(sim, keys, time):
    """Return the sensor's ECEF position, and its axes in ECEF and in the local frame."""
    truth = sim.truth(time)
    mat_en = frames.local_frame(*GRS80.to_geodetic(truth.position)[:2])
    mat_nb = frames.from_euler(truth.attitude)
    mat_ns = mat_nb @ frames.from_euler(np.radians(keys.boresight_deg))
    return truth.position + mat_en @ mat_nb @ keys.lever_arm_m, mat_en @ mat_ns, mat_ns


def sensor_velocity(sim, keys, time):
    """Return the velocity on the sensor's axes from a central difference of its positions."""
    before, now, after = (sensor_pose(sim, keys, time + step) for step in (-1e-3, 0, 1e-3))
    return frames.rotate_back(now[1], (after[0] - before[0]) / 2e-3)


def test_heading_is_the_azimuth_of_the_sensors_forward_axis():
    sim = ship({"kind": "heading", **MOUNT}, perfect_sensors=True)
    (record,) = sim.aiding
    yaw = frames.to_euler(sensor_pose(sim, record.keys, record.time - 0.3)[2])[:, 2]
    assert np.ptp(yaw) > 6  # it passes through north
    np.testing.assert_allclose(record.values[:, 0], yaw, atol=2e-6)


def test_body_velocity_is_the_scaled_velocity_at_the_lever_arm():
    sim = ship({"kind": "body_velocity", "scale_percent": 2, **MOUNT}, perfect_sensors=True)
    (record,) = sim.aiding
    expected = 1.02 * sensor_velocity(sim, record.keys, record.time - 0.3)
    np.testing.assert_allclose(record.values, expected, atol=1e-5)


def test_noise_outliers_and_outages_are_as_stated():
    sensor = {"kind": "heading", "rate_hz": 20, "sd_deg": 0.2, "outages_s": [[100, 20]]}
    changes = {"gnss": {"outages_s": [[30, 40]]}}
    sim = ship(sensor | {"outliers": 7}, **changes)
    (noisy,), (exact,) = sim.aiding, ship(sensor, perfect_sensors=True, **changes).aiding
    error = angle_error(noisy.values, exact.values)[:, 0] / np.radians(0.2)
    assert noisy.sd == np.radians(0.2)
    assert np.count_nonzero(np.abs(error) > 40) == 7
    assert rms(error[np.abs(error) < 40]) == pytest.approx(1, abs=0.04)
    counts, _ = np.histogram(noisy.time - sim.scenario.start_s, [0, 30, 70, 100, 120, 160])
    assert counts.tolist() == [600, 800, 600, 0, 800]
    assert np.abs(noisy.time - noisy.time.round()).min() > 0.004


def test_each_sensor_has_its_own_random_stream():
    heading = {"kind": "heading"}
    alone, several = ship(heading), ship({"kind": "body_velocity"}, heading, heading)
    np.testing.assert_array_equal(alone.aiding[0].values, several.aiding[1].values)
    assert not np.array_equal(several.aiding[1].values, several.aiding[2].values)
    np.testing.assert_array_equal(ship().gnss.position, several.gnss.position)


def test_a_car_without_slip_obeys_the_non_holonomic_constraints_at_its_axle():
    sim = simulation(
        "car",
        aiding=[{"kind": "speed", "scale_percent": -3, **MOUNT}],
        motion={"slip_deg_per_g": 0, "wobble_deg": [0.5, 0, 0]},
        perfect_sensors=True,
    )
    (record,) = sim.aiding
    velocity = sensor_velocity(sim, record.keys, record.time - 0.3)
    assert np.abs(velocity[:, 1:]).max() < 1e-3
    np.testing.assert_allclose(record.values[:, 0], 0.97 * velocity[:, 0], atol=1e-5)
    truth = sim.truth()
    assert np.abs(truth.velocity[:, 2]).max() > 0.3  # the road has hills
    stop = slice(402, 428)
    assert np.abs(truth.velocity[stop]).max() < 1e-6
    assert np.ptp(truth.attitude[stop], axis=0).max() < 1e-7


def test_a_car_slips_outwards_in_a_turn():
    legs = [{"kind": "turn", "duration_s": 72, "speed_mps": 10, "turn_deg": 360}]
    smooth = {"wobble_deg": [0, 0, 0], "rms_g_mps2": 0, "hills_mps2": 0}
    sim = simulation("car", legs=legs, motion=smooth)
    forward, right, _ = sensor_velocity(sim, sim.aiding[0].keys, sim.truth().time[[36]])[0]
    lateral_g = 10 * np.radians(6) / 9.80665  # the turn's 12 s tapers leave 6 deg/s
    assert np.degrees(right / forward) == pytest.approx(-2 * lateral_g, rel=0.01)


def test_each_sensor_is_written_as_a_table(tmp_path):
    aiding = [{"kind": kind} for kind in ("heading", "speed", "heading", "body_velocity")]
    gravins.simulate(write_scenario(tmp_path / "s.toml", "car", legs=LEGS, aiding=aiding), tmp_path)
    headers = {
        "heading": "time,heading_deg,sd_deg",
        "speed": "time,speed_mps,sd_mps",
        "heading_2": "time,heading_deg,sd_deg",
        "body_velocity": "time,forward_mps,right_mps,down_mps,sd_mps",
    }
    records = simulation("car", legs=LEGS, aiding=aiding).aiding
    for (name, header), record in zip(headers.items(), records, strict=True):
        table = read_csv(tmp_path / f"{name}.csv")
        assert ",".join(table.dtype.names) == header
        values = np.column_stack([record.values, np.full(len(record.time), record.sd)])
        values = np.degrees(values) if "heading" in name else values
        expected = np.column_stack([record.time, values])
        np.testing.assert_allclose(table.tolist(), expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("ship", {"aiding": [{"kind": "speed"}]}, r'aiding\[1\].*motion.vehicle = "car"'),
        ("ship", {"aiding": [{"kind": "heading", "scale_percent": 1}]}, "scale_percent does not"),
        ("car", {"aiding": [{"kind": "speed", "sd_deg": 1}]}, r"aiding\[1\]: sd_deg does not"),
        ("car", {"aiding": [{"kind": "speed"}, {"kind": "speed", **MOUNT}]}, "the car's axle"),
        ("car", {"legs": [{"kind": "rest", "duration_s": 30, "height_m": 9}]}, "leg 1: a car"),
    ],
)
def test_an_impossible_sensor_or_drive_is_refused(name, changes, cause, tmp_path):
    with pytest.raises(gravins.InputError, match=cause):
        gravins.simulate(write_scenario(tmp_path / "s.toml", name, **changes), tmp_path)


def test_keys_without_effect_are_named():
    keys = scenario_keys("ship", aiding=[{"kind": "heading", "outlier_sigmas": 9}])
    keys["motion"] = {"vehicle": "ship", "slip_deg_per_g": 1}
    assert unused_scenario_keys(Scenario(**keys)) == [
        'motion.slip_deg_per_g: has no effect unless motion.vehicle is "car"',
        "aiding[1].outlier_sigmas: has no effect without outliers",
    ]
