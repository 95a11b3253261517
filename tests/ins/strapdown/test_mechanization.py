from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from ins.inputs import GnssTrack, ImuChunk
from ins.strapdown.mechanization import propagate
from ins.strapdown.preintegration import matrices, preintegrate, vectors
from models import frames
from models.earth import GRS80
from models.generated import layout
from tests.helpers import simulation

CLIMBING_TURNS = [
    {"kind": "turn", "duration_s": 200, "speed_mps": 80, "turn_deg": 360, "height_m": 1200},
    {"kind": "line", "duration_s": 200, "speed_mps": 100, "height_m": 2000},
    {"kind": "turn", "duration_s": 200, "turn_deg": -270, "height_m": 3000},
]


def integrated(time, rates, epochs, cuts=()):
    chunks = map(ImuChunk, np.split(time, cuts), np.split(rates, cuts))
    return preintegrate(chunks, GnssTrack(epochs, np.zeros((len(epochs), 3)))).steps


@pytest.mark.parametrize(
    ("rate", "origin", "rough", "limit"),
    [
        (10, {}, False, 0.02),
        (50, {}, True, 0.01),
        (100, {}, True, 0.01),
        (1000, {}, False, 0.01),
        (100, {"lat_deg": 89.9, "lon_deg": 0, "heading_deg": 0}, True, 0.01),
        (100, {"lat_deg": -30, "lon_deg": 179.95, "heading_deg": 90}, True, 0.01),
    ],
)
def test_free_inertial_flight_of_ten_minutes(rate, origin, rough, limit):
    calm = {} if rough else {"rms_g_mps2": 0, "wobble_deg": [0, 0, 0]}
    sim = simulation(
        legs=CLIMBING_TURNS,
        perfect_sensors=True,
        imu={"rate_hz": rate},
        origin=origin,
        motion=calm,
        field={"gradient_mgal_per_km": 0, "regional_mgal": 0, "tides": False},
    )
    # Start on a sample's edge: within a sample, the increments do not define the attitude exactly.
    time = np.append(next(sim.imu_chunks()).time[0], sim.gnss.time[1:])
    recording = preintegrate(sim.imu_chunks(), replace(sim.gnss, time=time))
    position, velocity, mat_eb, _ = sim.motion.state(recording.time - sim.scenario.start_s)
    state = np.zeros(layout.STATE_SIZE)
    state[:9] = *position[0], *velocity[0], *frames.to_rotation_vector(mat_eb[0])
    for step in recording.steps[1:]:
        propagate(
            state, step, np.zeros(layout.PLACE_SIZE), np.zeros(layout.NOISE_SIZE), GRS80.constants
        )
    error = frames.rotate_back(
        frames.local_frame(*GRS80.to_geodetic(position[-1])[:2]), state[:3] - position[-1]
    )
    print(f"{rate} Hz: horizontal error {np.hypot(*error[:2]) * 1000:.3f} mm")
    assert len(recording.time) == 601
    assert np.hypot(*error[:2]) < limit
    assert abs(error[2]) < limit


def test_coning_and_sculling_follow_their_closed_forms():
    """Vibration at a tenth of the sampling rate, for which leaving the terms out costs 6 %."""
    edges, omega, epochs = np.arange(2102) / 100 - 0.0137, 2 * np.pi * 10, np.arange(21.0)
    cos, sin = (np.diff(f(omega * edges)) * 100 for f in (np.sin, lambda x: -np.cos(x)))
    angle, push, zero = 1e-3, 2.0, 0 * cos
    coning = integrated(edges[1:], np.column_stack([angle * cos, angle * sin, *[zero] * 4]), epochs)
    assert coning[2:-1, layout.STEP_ROTATION + 2].mean() == pytest.approx(
        angle**2 * omega / 2, rel=3e-3
    )
    rates = np.column_stack([angle * cos, zero, zero, zero, push * sin / omega, zero])
    sculling = integrated(edges[1:], rates, epochs)
    assert sculling[2:-1, layout.STEP_VELOCITY + 2].mean() == pytest.approx(
        angle * push / 2, rel=3e-3
    )


def tumbling():
    time = np.arange(1, 621) / 50 - 0.013
    return time, np.sin(np.outer(time, [1, 2, 3, 4, 5, 6])) * [0.3, 0.3, 0.3, 2, 2, 2] + [
        0,
        0,
        0,
        0,
        0,
        -9.8,
    ]


@given(st.lists(st.integers(0, 620), max_size=12))
def test_the_steps_do_not_depend_on_the_chunks(cuts):
    whole = integrated(*tumbling(), np.arange(13.0))
    np.testing.assert_array_equal(integrated(*tumbling(), np.arange(13.0), sorted(cuts)), whole)


def test_bias_jacobians_agree_with_integrating_again():
    (time, rates), bias = tumbling(), np.array([1.0, -2, 3, 40, 50, -60]) * 1e-6
    steps, without = (integrated(time, r, np.arange(13.0))[1:] for r in (rates, rates - bias))
    for at, by_accel, by_gyro in (
        (layout.STEP_VELOCITY, layout.STEP_ONCE, layout.STEP_VELOCITY_BY_GYRO),
        (layout.STEP_POSITION, layout.STEP_TWICE, layout.STEP_POSITION_BY_GYRO),
    ):
        change = matrices(steps, by_gyro) @ bias[:3] - matrices(steps, by_accel) @ bias[3:]
        np.testing.assert_allclose(vectors(without - steps, at), change, atol=2e-8)
    before, after = (
        Rotation.from_rotvec(vectors(s, layout.STEP_ROTATION)) for s in (steps, without)
    )
    expected = -matrices(steps, layout.STEP_ONCE) @ bias[:3]
    np.testing.assert_allclose((after * before.inv()).as_rotvec(), expected, atol=1e-9)
