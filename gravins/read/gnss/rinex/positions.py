"""Positions of a set of RINEX files, and how the base stations agree on them."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from gnss import rtklib, rtklib_input
from gnss.fixed_columns import Document
from gnss.receiver import prepare_receiver
from gnss.rinex import ObservationFile, header_changes, in_a_row
from gravins.job.keys import Gnss
from gravins.read.gnss.positions import read_positions
from gravins.read.gnss.positions.fixes import Fixes, geodetic_degrees
from gravins.read.gnss.positions.repair import repair_fixes
from gravins.read.gnss.rinex.base_stations import antenna_changes
from gravins.read.gnss.rinex.files import RinexSet
from models import frames
from models.earth import WGS84
from models.errors import InputError
from models.series import match_epochs
from models.types import Array
from models.units import DEGREE, WEEK

_STAMPS_APART = 0.02  # s by which two receivers may differ in their stamps of one epoch
_NEAR = 15e3  # m from the base, within which ambiguities are fixed


def _earth(fixes: Fixes) -> Array:
    lat, lon, height = fixes.position.T
    return WGS84.to_earth(lat * DEGREE, lon * DEGREE, height)


def _products(files: RinexSet) -> dict[str, list[Document]]:
    """Return what RTKLIB needs beside the observations."""
    week, documents = files.week, files.documents
    return {
        "nav": [rtklib_input.navigation(f, week, files.channels) for f in files.broadcast.files],
        "sp3": [rtklib_input.orbits(document, week) for document in documents["sp3"]],
        "clk": [rtklib_input.clocks(document, week) for document in documents["clk"]],
        "atx": documents["atx"],
    }


def _observations(
    files: RinexSet, receiver: Sequence[ObservationFile], span: tuple[float, float], is_base: bool
) -> list[Document]:
    """Return a receiver's epochs in `span`. A rover's offset is left to `_at_marker`."""
    documents = []
    for part in (file.between(*span) for file in in_a_row(receiver)):
        if len(part.time):
            offset = part.headers[part.header_at[0]].offset if is_base else (0.0, 0.0, 0.0)
            documents += [
                rtklib_input.observations(part, files.keys.systems, files.channels, offset)
            ]
    return documents


def _at_marker(files: RinexSet, fixes: Fixes, epoch: Array) -> Fixes:
    """Move the fixes of these epochs from the rover's antenna to its marker."""
    changes = header_changes(files.rover_files)
    which = np.searchsorted([time for time, _, _ in changes], files.time[epoch], "right") - 1
    up, east, north = np.array([header.offset for _, _, header in changes])[which].T
    if not np.any([up, east, north]):
        return fixes
    mat_en = frames.local_frame(*np.radians(fixes.position[:, :2].T))
    offset = frames.rotate(mat_en, np.column_stack([north, east, -up]))
    return replace(fixes, position=geodetic_degrees(_earth(fixes) - offset))


def _run(
    files: RinexSet,
    products: Mapping[str, Sequence[Document]],
    preset: str,
    station: Sequence[ObservationFile] = (),
    at: Array | None = None,
) -> Fixes:
    """RTKLIB knows one antenna for each receiver, so it starts anew wherever one changes."""
    name, parts = files.rover_files[0].name, list[Fixes]()
    cuts = {time for time, _ in antenna_changes(station)} | {
        time
        for (_, _, old), (time, _, new) in pairwise(header_changes(files.rover_files))
        if old.antenna != new.antenna
    }
    for span in pairwise([-np.inf, *sorted(cut - _STAMPS_APART for cut in cuts), np.inf]):
        rover = _observations(files, files.rover_files, span, is_base=False)
        base = _observations(files, station, span, is_base=True) if rover else []
        if not rover or (station and not base):
            continue
        with tempfile.TemporaryDirectory() as folder:
            documents = {"rover": rover, "base": base, **products}
            if path := rtklib.post_process(Path(folder), preset, files.keys.systems, documents, at):
                fixes = read_positions(path, Gnss(), None, files.notes)
                numbers = np.arange(len(fixes.time)) + 1 + sum(len(p.time) for p in parts)
                parts.append(replace(fixes, source=name, row_word="solution", line=numbers))
    if not parts:
        raise InputError(f"{name}: RTKLIB found no position; check that the products cover it")
    fixes = parts[0] if len(parts) == 1 else replace(repair_fixes(parts, files.notes), source=name)
    time = fixes.time + (fixes.week - files.week) * WEEK
    epoch = np.searchsorted((files.time[:-1] + files.time[1:]) / 2, time)
    if (lost := ~np.isin(np.arange(len(files.time)), epoch)).any():
        files.notes.add(
            f"{name}: {lost.sum()} of {len(lost)} epochs have no position"
            + (f" against {station[0].name}" if station else "")
            + f", {files.spans(lost)}"
        )
    return _at_marker(files, fixes, epoch)


def _base_marker(files: RinexSet, number: int) -> Array:
    """Return a station's marker, as given or from its header."""
    header, given = files.stations[number][0], files.keys.base_position_m
    marker = np.array(given[number]) if given else header.position
    if not 6.3e6 < np.linalg.norm(marker) < 6.4e6:
        raise InputError(
            f"{header.name}: its position is unknown: give the base position, x, y, z in metres"
        )
    if not given:
        files.notes.add(
            f"{header.name}: its position is the header's, and an error in it shifts all positions"
        )
    return np.asarray(marker)


def positions(files: RinexSet) -> tuple[Fixes, list[str]]:
    """Return the fixes, from the first base if there are bases, and how the others' differ."""
    keys, name = files.keys, files.rover_files[0].name
    method = keys.position_method or (
        "differential" if files.stations else "ppp" if keys.sp3 else "single"
    )
    if not keys.nav:
        raise InputError(
            f"{name}: RTKLIB needs broadcast ephemerides, even for ppp: give nav files"
        )
    products = files.products(precise_clocks=method == "ppp")
    for _, where in antenna_changes(files.rover_files):
        files.notes.add(
            f"{where}: the rover's antenna or its height changes, so positions may step"
        )
    if method != "differential":
        if method == "ppp" and not keys.antex:
            files.notes.add(
                f"{name}: without an ANTEX file, ppp positions are off by a decimetre or more"
            )
        return _run(files, _products(files), method), []
    if not files.stations:
        raise InputError(f"{name}: differential positions need a base station")
    if keys.base_position_m and len(keys.base_position_m) != len(files.stations):
        raise InputError(
            f"{name}: give one base position for each of the {len(files.stations)} stations"
        )
    files.check_bases()
    rover = files.signals(files.rover_files)
    track = prepare_receiver(
        rover.at(np.arange(0, len(rover.time), len(rover.time) // 500 + 1)), *products, False
    ).track
    solutions, documents = [], _products(files)
    for number, station in enumerate(files.stations):
        marker = _base_marker(files, number)
        near = np.quantile(np.linalg.norm(track - marker, axis=1), 0.98) < _NEAR
        two_bands = np.isfinite(rover.phase[1]).any()
        preset = "near" if near or not two_bands else "far"
        solutions.append(_run(files, documents, preset, station, marker))
    others = zip(solutions[1:], files.stations[1:], strict=True)
    return solutions[0], [
        _agreement(solutions[0], fixes, station[0].name) for fixes, station in others
    ]


def _agreement(first: Fixes, other: Fixes, name: str) -> str:
    match = match_epochs(first.time, other.time)
    if not (both := match >= 0).any():
        return f"{name}: gives no epoch in common with the first base"
    mat_en = frames.local_frame(*np.radians(first.position[both, :2].T))
    apart = _earth(other)[match[both]] - _earth(first)[both]
    difference = frames.rotate_back(mat_en, apart) * [1, 1, -1]
    mean, sd = (
        "/".join(f"{v:.3f}" for v in part)
        for part in (difference.mean(axis=0), difference.std(axis=0))
    )
    return f"{name}: less the first base's positions, north/east/up: mean {mean} m, sd {sd} m"
