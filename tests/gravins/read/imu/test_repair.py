"""Faults in raw IMU rows are found, named and repaired, and sound sensors are left alone."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from gravins.job.keys import Imu
from gravins.notes import Notes
from gravins.read.imu import order
from gravins.read.imu.files import Samples
from gravins.read.imu.repair import repair_samples
from gravins.read.tables.table import MemoryTable

INTERVAL, COUNT, BLOCK = 0.02, 12_000, 1000
TIME = 302400.01 + INTERVAL * np.arange(COUNT)
SIZE = np.repeat([0.02, 0.5], 3)  # of the motion, in rad/s and m/s^2
GRAVITY = np.array([0, 0, 0, 0, 0, -9.8])
_RNG = np.random.default_rng(0)
_MOTION = sosfilt(butter(4, 0.04, output="sos"), _RNG.normal(size=(COUNT + 500, 6)), axis=0)[500:]
AT_REST = 1e-3 * SIZE * _RNG.normal(size=(COUNT, 6)) + GRAVITY
MOVING = AT_REST + SIZE * _MOTION / _MOTION.std()
CUT = 3999  # the first row of a segment

kinds = pytest.mark.parametrize("kind", ["rates", "increments"])


@pytest.fixture(autouse=True)
def short_segments(monkeypatch):
    monkeypatch.setattr(order, "SEGMENT", 70.0)


def repair(time, rates, kind="rates", axes="FRD"):
    """Return the repaired times, rates and variances of the increments, and the warnings."""
    notes, values = Notes(), rates * (INTERVAL if kind == "increments" else 1.0)
    origin = np.column_stack([np.zeros(len(time), int), np.arange(len(time))])
    rows = Samples(time.copy(), values, origin, [MemoryTable("imu", {"time": time}, notes)])
    blocks = (rows[start : start + BLOCK] for start in range(0, len(time), BLOCK))
    streams = list(repair_samples(blocks, Imu(kind=kind, axes=axes), notes))
    variance = [
        np.zeros((len(s.time), 2)) if s.fill_variance is None else s.fill_variance for s in streams
    ]
    time, rates = np.hstack([s.time for s in streams]), np.vstack([s.rates for s in streams])
    return time, rates, np.vstack(variance), notes.texts()


def normalized_error(rates, variance, channel):
    """Return the rms of a channel's error over its stated sd, in sums of 100 samples."""
    error = INTERVAL * (rates - MOVING)[:, channel].reshape(-1, 100).sum(axis=1)
    variance = variance[:, channel // 3].reshape(-1, 100).sum(axis=1)
    return np.sqrt(np.mean(error[variance > 0] ** 2 / variance[variance > 0]))


@pytest.mark.parametrize("lost", [0.01, 0.2])
def test_lost_samples_are_predicted_with_their_true_variance(lost):
    kept = np.random.default_rng(1).random(COUNT) > lost
    kept[[0, -1]] = True
    time, rates, variance, notes = repair(TIME[kept], MOVING[kept])
    np.testing.assert_allclose(time, TIME, rtol=0, atol=1e-6)
    assert ((rates - MOVING)[~kept].std(axis=0) < 4e-3 * SIZE).all()
    assert np.array_equal(variance.any(axis=1), ~kept)
    assert 0.6 < normalized_error(rates, variance, 5) < 1.3
    assert f"missing samples were filled in: {np.sum(~kept)}," in notes[0]


@kinds
@pytest.mark.parametrize(("channel", "side", "name"), [(0, 1, "gyro_x"), (5, -1, "accel_z")])
def test_saturated_samples_are_estimated(kind, channel, side, name):
    limit, clipped = side * np.quantile(side * MOVING[:, channel], 0.98), MOVING.copy()
    beyond = side * MOVING[:, channel] > side * limit
    clipped[beyond, channel] = limit
    _, rates, variance, notes = repair(TIME, clipped, kind)
    assert f"{name} saturates at {limit:.4g} " in notes[0]
    assert f"estimated: {beyond.sum()}," in notes[0]
    assert np.abs(rates - MOVING)[beyond].sum() < 0.2 * np.abs(clipped - MOVING).sum()
    np.testing.assert_allclose(rates[~beyond], MOVING[~beyond], rtol=1e-6)
    assert 0.4 < normalized_error(rates, variance, channel) < 2


def test_a_saturated_axis_is_named_as_in_the_file():
    assert "accel_z saturates at 10.8 m/s^2" in repair(TIME, MOVING.clip(-10.8), axes="RFU")[3][0]


@kinds
@pytest.mark.parametrize("rows", [[777], [CUT - 1, CUT, CUT + 1], range(50, COUNT, 40)])
def test_repeated_samples_are_missing(kind, rows):
    polled = MOVING.copy()
    for row in rows:
        polled[row] = polled[row - 1]
    _, rates, variance, notes = repair(TIME, polled, kind)
    assert len(notes) == 1
    assert f"previous row, were treated as missing: {len(rows)}, at row {rows[0]}" in notes[0]
    assert (np.abs(rates - MOVING) < 0.01 * SIZE).all()
    assert np.flatnonzero(variance[:, 1]).tolist() == list(rows)


@pytest.mark.parametrize("quantum", [1e-3, 2e-3, 6e-3, 0.05, 0.5])
@pytest.mark.parametrize("moving", [0, COUNT // 3, COUNT])
def test_a_coarse_sensor_repeats_values_without_a_fault(quantum, moving):
    step = quantum * SIZE
    coarse = np.rint(np.vstack([MOVING[:moving], AT_REST[moving:]]) / step) * step
    _, rates, _, notes = repair(TIME, coarse)
    assert not [note for note in notes if "frozen" not in note]
    assert notes or np.array_equal(rates, coarse)


def test_polling_faster_than_the_sensor_loses_no_sample():
    polled = MOVING[(np.arange(COUNT) * 0.97).astype(int)]
    _, rates, _, notes = repair(TIME, polled)
    assert not notes
    assert np.array_equal(rates, polled)


@pytest.mark.parametrize("span", [2, 5])
def test_an_increment_over_several_intervals_keeps_its_sum(span):
    summed, kept = MOVING.copy(), np.ones(COUNT, bool)
    for end in (500, CUT, 9000):
        summed[end], kept[end - span + 1 : end] = (
            MOVING[end - span + 1 : end + 1].sum(axis=0),
            False,
        )
    _, rates, _, notes = repair(TIME[kept], summed[kept], "increments")
    np.testing.assert_allclose(rates.sum(axis=0), MOVING.sum(axis=0), rtol=0, atol=1e-3)
    assert (np.abs(rates - MOVING) < 0.5 * SIZE).all()
    assert len(notes) == 1
    assert "cover several intervals were divided: 3," in notes[0]


@pytest.mark.parametrize("readings", [MOVING, AT_REST], ids=["moving", "at rest"])
@pytest.mark.parametrize(
    ("start", "stop", "offset"), [(950, 1050, -3e5), (3000, 9000, 1e9), (5000, 5500, 0.1)]
)
def test_stray_timestamps_are_put_back(readings, start, stop, offset):
    stamps = TIME.copy()
    stamps[start:stop] += offset
    time, rates, _, notes = repair(stamps, readings)
    np.testing.assert_allclose(time, TIME, rtol=0, atol=1e-6)
    assert np.array_equal(rates, readings)
    assert len(notes) == 1
    assert f"put back between their neighbours: {stop - start}, at row {start}," in notes[0]


def stepped(row, size):
    return TIME + size * (np.arange(COUNT) >= row)


@kinds
@pytest.mark.parametrize("row", [BLOCK, 7321])
@pytest.mark.parametrize("size", [0.001, -0.008, 0.02, 0.1, -1, 18, -18, 1000, -1000])
def test_a_step_of_the_clock_is_removed(kind, row, size):
    time, rates, _, notes = repair(stepped(row, size), MOVING, kind)
    np.testing.assert_allclose(time, TIME, rtol=0, atol=1e-6)
    np.testing.assert_allclose(rates, MOVING, rtol=1e-5)
    assert len(notes) == 1
    assert f"row {row}: the IMU's clock steps by {size:+g} s at {TIME[row]:.1f} s" in notes[0]


def test_a_step_is_found_among_jitter_and_lost_samples():
    rng = np.random.default_rng(2)
    stamps, kept = stepped(5000, 0.25) + rng.uniform(-1e-3, 1e-3, COUNT), rng.random(COUNT) > 0.02
    time, _, _, notes = repair(stamps[kept], MOVING[kept])
    np.testing.assert_allclose(time, TIME, rtol=0, atol=2e-4)
    assert "clock steps by +0.2" in notes[0]


def test_a_clock_that_is_first_set_after_the_start_keeps_its_later_time():
    time, _, _, notes = repair(stepped(1500, 3e5) - 3e5, MOVING)
    np.testing.assert_allclose(time, TIME, rtol=0, atol=1e-6)
    assert "earlier timestamps were shifted" in notes[0]


@pytest.mark.parametrize("size", [0.008, -0.1])
def test_at_rest_the_timestamps_alone_may_show_a_step(size):
    np.testing.assert_allclose(repair(stepped(5000, size), AT_REST)[0], TIME, rtol=0, atol=1e-6)


@pytest.mark.parametrize("lost", [1, 5, 500])
@pytest.mark.parametrize(("readings", "ambiguous"), [(MOVING, False), (AT_REST, True)])
def test_a_gap_is_no_step_but_at_rest_both_are_named(readings, ambiguous, lost):
    gap = np.s_[5000 : 5000 + lost]
    time, _, _, notes = repair(np.delete(TIME, gap), np.delete(readings, gap, axis=0))
    np.testing.assert_allclose(time, TIME, rtol=0, atol=1e-6)
    assert "missing samples" in notes[0]
    assert ("steps of the clock" in notes[0]) == ambiguous


@pytest.mark.parametrize("readings", [MOVING, AT_REST], ids=["moving", "at rest"])
def test_rows_that_are_logged_twice_or_late_are_no_step(readings):
    rows = np.r_[:3000, 2800:6000, 6200:6500, 6000:6200, 6500:COUNT]
    time, rates, _, _ = repair(TIME[rows], readings[rows])
    assert np.array_equal(time, TIME)
    assert np.array_equal(rates, readings)


def test_a_lost_row_and_a_later_copy_are_no_stray_timestamps():
    rows = np.r_[:3000, 3001:5001, 5000:COUNT]
    _, rates, _, notes = repair(TIME[rows], AT_REST[rows])
    assert np.array_equal(rates[3001:], AT_REST[3001:])
    assert not any("outlying" in note for note in notes)
