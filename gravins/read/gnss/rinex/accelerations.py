"""Carrier-phase accelerations of a set of RINEX files, and their table."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gnss.acceleration import PhaseAcceleration, PhaseOptions, phase_acceleration
from gnss.rinex import ObservationFile
from gnss.signals import Signals
from gravins.read.gnss.rinex.base_stations import antenna_changes
from gravins.read.gnss.rinex.files import RinexSet
from gravins.write import output
from gravins.write.trajectory import named
from gravity.low_pass import LowPass
from models import frames
from models.earth import WGS84
from models.errors import InputError
from models.series import runs, typical_interval
from models.types import Array
from models.units import DEGREE, MGAL


def _base_signals(files: RinexSet, station: Sequence[ObservationFile]) -> Signals:
    """A change of the base's antenna breaks every phase, or it would seem to jolt the rover."""
    signals = files.signals(station)
    signals.lost[:, np.isin(signals.time, [time for time, _ in antenna_changes(station)])] = True
    return signals


def accelerations(files: RinexSet) -> PhaseAcceleration:
    keys, stations, name = files.keys.phase, files.stations, files.rover_files[0].name
    method = keys.method or ("ppp", "dd", "pop")[min(len(stations), 2)]
    if method != "ppp" and not stations:
        raise InputError(f"{name}: the method {method} needs a base station")
    used = {"ppp": 0, "dd": 1, "pop": len(stations)}[method]
    if stations[used:]:
        files.notes.add(
            f"the method {method} does not use {', '.join(s[0].name for s in stations[used:])}; "
            "pop does"
        )
    if used:
        files.check_bases()
    options = PhaseOptions(
        ionosphere_free={"auto": None, "l1": False, "ionosphere-free": True}[keys.signal],
        weighting=keys.weighting,
        cutoff=keys.cutoff_deg * DEGREE,
        soft_elevation=keys.soft_elevation,
        soft_loss=keys.soft_loss_s,
    )
    products = files.products(precise_clocks=not used)
    rover = files.signals(files.rover_files)
    bases = [_base_signals(files, station) for station in stations[:used]]
    found = phase_acceleration(rover, bases, *products, options)
    invalid = np.isnan(found.acceleration[1:-1, 0])
    if invalid.all():
        raise InputError(f"{name}: no epoch has enough satellites with unbroken phase for {method}")
    if invalid.any():
        files.notes.add(
            f"{name}: {invalid.sum()} epochs have too few satellites for an acceleration"
        )
    if typical_interval(found.time) > 1.5 * typical_interval(rover.time):
        files.notes.add(
            f"{name}: the base is slower, so there is an acceleration every "
            f"{typical_interval(found.time):g} s only"
        )
    reach = typical_interval(found.time) - typical_interval(rover.time) / 2
    before, after = (np.searchsorted(found.time, rover.time + way) for way in (-reach, reach))
    if (alone := before == after).any() and bases:
        files.notes.add(
            f"{name}: {alone.sum()} epochs have no base and no acceleration, {files.spans(alone)}"
        )
    return found


def filtered_columns(found: PhaseAcceleration, low_pass: LowPass) -> dict[str, Array]:
    """Filter each valid stretch in the local frame, and leave a filter length at its ends empty."""
    time, period = found.time, low_pass.period
    if period < 4 * typical_interval(time):
        raise InputError(
            f"--filter-length: {period:g} s is too short for epochs {typical_interval(time):g} s "
            "apart"
        )
    local = frames.rotate_back(
        frames.local_frame(*WGS84.to_geodetic(found.position)[:2]), found.acceleration
    )
    values = np.full_like(local, np.nan)
    for start, stop in runs(np.isfinite(local[:, 0])):
        span = time[start:stop]
        if (inner := (span >= span[0] + period) & (span <= span[-1] - period)).any():
            values[start:stop][inner] = low_pass.apply(span, local[start:stop])[inner]
    if np.isnan(values).all():
        raise InputError(f"--filter-length: no valid stretch is longer than twice {period:g} s")
    return {"time": time} | named(("north_mgal", "east_mgal", "down_mgal"), values / MGAL)


def write_accelerations(files: RinexSet, low_pass: LowPass, path: Path) -> str:
    """Write the table, and return a line about it."""
    found = accelerations(files)
    columns = filtered_columns(found, low_pass)
    with output.staged_file(path, inputs=files.paths.values()) as scratch:
        output.write_csv(scratch, columns)
    signal = "ionosphere-free" if found.ionosphere_free else "L1"
    return (
        f"GPS week {files.week}: {np.isfinite(columns['down_mgal']).sum()} of {len(found.time)} "
        f"epochs are valid; {signal}, {np.median(found.satellites):.0f} satellites, {found.slips} "
        f"slips, {found.outliers} outliers."
    )
