import numpy as np
import pytest

from ins.strapdown.imu_rate import at_imu_rate
from models.errors import InputError
from models.units import ARCSEC, DEGREE
from tests.helpers import HOP, angle_error, hop, rms, simulation, solve

IN_FLIGHT = [
    {"kind": "line", "duration_s": 200, "speed_mps": 70},
    {"kind": "turn", "duration_s": 80, "turn_deg": 150},
    {"kind": "line", "duration_s": 100},
]


def attitude_error(store, truth):
    return np.abs(angle_error(store.smoothed.attitude.value, truth.attitude)).max(axis=0) / DEGREE


@pytest.mark.parametrize(("seed", "heading"), enumerate([0, 77, 180, 291]))
@pytest.mark.parametrize("vehicle", ["grid", "ship"])
def test_a_rocking_vehicle_finds_north(vehicle, seed, heading):
    legs = [{"kind": "rest", "duration_s": 600}]
    sim = simulation(
        vehicle, seed, legs=legs, motion={"rocking_deg": 0.3}, origin={"heading_deg": heading}
    )
    store, truth = solve(sim)
    print(f"yaw error {attitude_error(store, truth)[2]:.4f} deg")
    assert store.alignment == "gyrocompassing"
    assert np.std(truth.attitude[:, 0]) > 0.25 * DEGREE
    assert attitude_error(store, truth)[2] < 0.05


@pytest.mark.parametrize("heading", [10, 200])
@pytest.mark.parametrize(
    ("sensor", "limit"), [("navigation", 0.01), ("tactical", 0.2), ("mems", 1.0)]
)
@pytest.mark.parametrize("legs", [IN_FLIGHT, HOP[:5]], ids=["in flight", "from rest"])
def test_alignment_in_motion(legs, sensor, limit, heading):
    sim = simulation(legs=legs, imu={"sensor": sensor}, origin={"heading_deg": heading})
    assert attitude_error(*solve(sim)).max() < limit


def test_alignment_at_the_pole():
    store, truth = solve(simulation(legs=HOP[:5], origin={"lat_deg": -89.99}))
    assert store.alignment == "heading search"
    assert attitude_error(store, truth).max() < 0.02


def test_a_given_attitude_serves_gyros_that_cannot_find_north():
    sim = simulation(legs=HOP[:1], imu={"sensor": "mems"})
    store, truth = solve(sim, attitude=tuple(sim.truth().attitude[0]), attitude_sd=0.2 * DEGREE)
    assert store.alignment == "given"
    assert attitude_error(store, truth)[2] < 0.5
    assert np.median(solve(sim)[0].smoothed.attitude.sd[:, 2]) > 90 * DEGREE


def test_attitude_between_epochs():
    sim = simulation(legs=IN_FLIGHT, origin={"heading_deg": 300}, motion={"period_s": 30})
    store, _ = solve(sim)
    time = np.linspace(store.time[0], store.time[-1], 999)
    assert rms(angle_error(store.attitude_at(time), sim.truth(time).attitude)).max() < 0.02 * DEGREE
    np.testing.assert_allclose(
        store.attitude_at(store.time[5]), store.smoothed.attitude.value[5], atol=1e-12
    )
    with pytest.raises(InputError, match="outside the solution"):
        store.attitude_at(store.time[-1] + 1)


def test_the_states_at_the_imus_rate_are_as_good_as_those_at_the_epochs():
    sim, store, _ = hop()
    parts = list(at_imu_rate(store, sim.imu_chunks()))
    time, attitude, velocity, geodetic = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("time", "attitude", "velocity", "geodetic")
    )
    np.testing.assert_allclose(np.diff(time), 0.04, atol=1e-9)
    truth = sim.truth(time)
    assert rms(angle_error(attitude, truth.attitude)).max() < 5 * ARCSEC
    assert np.abs(velocity - truth.velocity).max() < 0.002
    assert np.abs(store.ellipsoid.to_earth(*geodetic.T) - truth.position).max() < 0.08
