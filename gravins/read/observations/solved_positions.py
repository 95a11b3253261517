"""Positions of a set of RINEX files, and how the base stations agree on them."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from gnss import rtklib
from gnss.receiver import prepare_receiver
from gnss.rinex import ObservationFile
from gravins.job.keys import Gnss
from gravins.read.observations.rinex_set import RinexSet
from gravins.read.positions import read_positions
from gravins.read.positions.fixes import Fixes
from models import frames
from models.earth import WGS84
from models.errors import InputError
from models.series import match_epochs
from models.types import Array
from models.units import DEGREE

_NEAR = 15e3  # m from the base, within which ambiguities are fixed


def _earth(fixes: Fixes) -> Array:
    lat, lon, height = fixes.position.T
    return WGS84.to_earth(lat * DEGREE, lon * DEGREE, height)


def _run(
    files: RinexSet,
    preset: str,
    station: list[ObservationFile] | None = None,
    at: Array | None = None,
) -> Fixes:
    names = [file.name for file in station or ()]
    documents = files.documents | {"base": [d for d in files.documents["base"] if d.name in names]}
    with tempfile.TemporaryDirectory() as folder:
        path = rtklib.post_process(Path(folder), preset, files.keys.systems, documents, at)
        fixes = read_positions(path, Gnss(), None, files.notes)
    name, numbers = files.rover_files[0].name, np.arange(len(fixes.time)) + 1
    return replace(fixes, source=name, row_word="solution", line=numbers)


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
    if method != "differential":
        if method == "ppp" and not keys.antex:
            files.notes.add(
                f"{name}: without an ANTEX file, ppp positions are off by a decimetre or more"
            )
        return _run(files, method), []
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
    solutions = []
    for number, station in enumerate(files.stations):
        marker = _base_marker(files, number)
        near = np.quantile(np.linalg.norm(track - marker, axis=1), 0.98) < _NEAR
        two_bands = np.isfinite(rover.phase[1]).any()
        solutions.append(_run(files, "near" if near or not two_bands else "far", station, marker))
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
