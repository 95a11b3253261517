"""Recovery of the sample clock from timestamps that were assigned on arrival."""

import numpy as np
import pytest

from gravins.notes import Notes
from gravins.read.imu import order
from gravins.read.tables.table import MemoryTable
from models.errors import InputError
from tests.gravins.read.imu.test_layouts import INTERVAL, NAMES, ROW, TIME, VALUES, repaired


def in_bursts(size, apart):
    return TIME[ROW // size * size + size - 1] + ROW % size * apart


def shared(share, towards):
    rows = np.flatnonzero(np.random.default_rng(1).random(1990) < share) * 3 + 10
    stamps = TIME.copy()
    stamps[rows] = TIME[rows + towards]
    return stamps


def stalled():
    stamps = TIME.copy()
    stamps[1000:1100] = TIME[1100] - 1e-5 * np.arange(100, 0, -1)
    return stamps


# The timestamps, and their constant delay in seconds, which is not observable from them.
ARRIVALS = {
    "bursts": (in_bursts(4, 2e-5), 6e-5),
    "long bursts": (in_bursts(60, 1e-6), 6e-5),
    "one stamp for a burst": (in_bursts(4, 0.0), 0.0),
    "the next row's stamp": (shared(0.03, 1), 0.0),
    "often the next row's stamp": (shared(0.5, 1), 0.0),
    "the last row's stamp": (shared(0.03, -1), 0.0),
    "a stall": (stalled(), 0.0),
    "a timer of 64 Hz": (np.ceil(TIME * 64) / 64, 1 / 128),
}


@pytest.mark.parametrize("kind", ["rates", "increments"])
@pytest.mark.parametrize("arrival", ARRIVALS)
def test_the_sample_clock_is_recovered_from_arrival_times(arrival, kind, monkeypatch):
    monkeypatch.setattr(order, "SEGMENT", 40.0)  # so that the clock is carried across segments
    stamps, delay = ARRIVALS[arrival]
    values = VALUES * (INTERVAL if kind == "increments" else 1)
    table = MemoryTable("imu", dict(zip(NAMES, [stamps, *values.T], strict=True)), notes := Notes())
    time, rates = repaired(table, notes, kind)
    np.testing.assert_allclose(time, TIME + delay, rtol=0, atol=3e-4 if delay > 1e-3 else 2e-6)
    np.testing.assert_allclose(rates, VALUES, rtol=1e-5)
    assert len(notes.texts()) == 1


def test_large_jitter_is_not_mistaken_for_a_delay():
    stamps = TIME + np.random.default_rng(2).uniform(-0.45, 0.45, len(TIME)) * INTERVAL
    table = MemoryTable("imu", dict(zip(NAMES, [stamps, *VALUES.T], strict=True)), notes := Notes())
    np.testing.assert_allclose(repaired(table, notes)[0], TIME, rtol=0, atol=0.02 * INTERVAL)
    assert "jitter" in notes.texts()[0]


@pytest.mark.parametrize("faster", [2, 5])
def test_a_rate_increase_is_not_mistaken_for_a_burst(faster):
    stamps = np.minimum(TIME, TIME[5700] + (TIME - TIME[5700]) / faster)
    table = MemoryTable("imu", dict(zip(NAMES, [stamps, *VALUES.T], strict=True)), notes := Notes())
    with pytest.raises(InputError, match="fit no steady rate"):
        repaired(table, notes, "increments")


def test_a_lost_burst_is_filled_and_a_surplus_row_is_left_out():
    kept = (ROW < 2000) | (ROW >= 2008)
    surplus = np.insert(np.c_[TIME, VALUES], 3001, [TIME[3000], *VALUES[0]], axis=0)
    for rows, time, fault in (
        (np.c_[in_bursts(4, 0.0), VALUES][kept], TIME[kept], "filled in: 8,"),
        (surplus, TIME, "have no free slot were left out: 1,"),
    ):
        table = MemoryTable("imu", dict(zip(NAMES, rows.T, strict=True)), notes := Notes())
        np.testing.assert_allclose(repaired(table, notes)[0], time, rtol=0, atol=1e-6)
        assert fault in notes.texts()[-1]
