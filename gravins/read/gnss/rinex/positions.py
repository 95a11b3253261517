"""Positions from a set of RINEX files, by RTKLIB."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gnss import positioning, rtklib, rtklib_input
from gnss.rinex.dataset import DatasetObservations
from gnss.rinex.observations import Observations, without_overlap
from gnss.rinex.text import Document
from gnss.stations import antenna_changes
from gravins.job.keys import Gnss
from gravins.read.gnss.positions import read_positions
from gravins.read.gnss.positions.fixes import Fixes, geodetic_degrees
from gravins.read.gnss.positions.repair import repair_fixes
from gravins.read.gnss.rinex.files import RinexSet
from models.earth import WGS84
from models.errors import InputError
from models.series import match_epochs
from models.types import Array
from models.units import DEGREE, WEEK


def _ecef(fixes: Fixes) -> Array:
    lat, lon, height = fixes.position.T
    return WGS84.to_earth(lat * DEGREE, lon * DEGREE, height)


def _products(files: RinexSet) -> dict[str, list[Document]]:
    """Return the ephemerides and products in the form that RTKLIB needs."""
    week, documents = files.week, files.documents
    return {
        "nav": [rtklib_input.navigation(f, week, files.channels) for f in files.broadcast.files],
        "sp3": [rtklib_input.orbits(document, week) for document in documents["sp3"]],
        "clk": [rtklib_input.clocks(document, week) for document in documents["clk"]],
        "atx": documents["atx"],
    }


def _observations(
    files: RinexSet, receiver: Sequence[Observations], span: tuple[float, float], is_base: bool
) -> list[Document]:
    """Return a receiver's epochs in `span` for RTKLIB. Only a base keeps its antenna offset."""
    documents = []
    for part in (file.between(*span) for file in without_overlap(receiver)):
        if len(part.time):
            offset = part.headers[part.header_index[0]].offset if is_base else (0.0, 0.0, 0.0)
            documents += [
                rtklib_input.observations(part, files.keys.systems, files.channels, offset)
            ]
    return documents


def _solve(
    files: RinexSet,
    products: Mapping[str, Sequence[Document]],
    preset: str,
    station: Sequence[Observations] = (),
    marker: Array | None = None,
) -> Fixes:
    """Run RTKLIB on each session, and return the positions of the rover's marker."""
    name, parts = files.rover_files[0].name, list[Fixes]()
    for span in positioning.sessions(files.rover_files, station):
        rover = _observations(files, files.rover_files, span, is_base=False)
        base = _observations(files, station, span, is_base=True) if rover else []
        if not rover or (station and not base):
            continue
        with tempfile.TemporaryDirectory() as folder:
            documents = {"rover": rover, "base": base, **products}
            path = rtklib.post_process(Path(folder), preset, files.keys.systems, documents, marker)
            if path:
                fixes = read_positions(path, Gnss(), None, files.notes)
                numbers = np.arange(len(fixes.time)) + 1 + sum(len(p.time) for p in parts)
                parts.append(replace(fixes, source=name, row_word="solution", line=numbers))
    if not parts:
        raise InputError(f"{name}: RTKLIB found no position; check that the products cover it")
    fixes = parts[0] if len(parts) == 1 else replace(repair_fixes(parts, files.notes), source=name)
    time = fixes.time + (fixes.week - files.week) * WEEK
    epoch = np.searchsorted((files.time[:-1] + files.time[1:]) / 2, time)
    if (missing := ~np.isin(np.arange(len(files.time)), epoch)).any():
        files.notes.add(
            f"{name}: {missing.sum()} of {len(missing)} epochs have no position"
            + (f" against {station[0].name}" if station else "")
            + f", {files.describe_spans(missing)}"
        )
    position = positioning.reduce_to_marker(files.rover_files, files.time[epoch], _ecef(fixes))
    return replace(fixes, position=geodetic_degrees(position))


def _base_marker(files: RinexSet, number: int) -> Array:
    """Return the ECEF position of a station's marker, as given or from its header."""
    file, given = files.stations[number][0], files.keys.base_position_m
    marker = np.array(given[number]) if given else file.position
    if not 6.3e6 < np.linalg.norm(marker) < 6.4e6:
        raise InputError(
            f"{file.name}: its position is unknown: give the base position, x, y, z in metres"
        )
    if not given:
        files.notes.add(
            f"{file.name}: its position is the header's, and an error in it shifts all positions"
        )
    if isinstance(file, DatasetObservations):
        files.notes.add(
            f"{file.name}: has no antenna height or type, so the base position is taken as that "
            "of its antenna. If it is the marker's, all heights are too low by the antenna height"
        )
    return np.asarray(marker)


def positions(files: RinexSet) -> tuple[Fixes, list[str]]:
    """Compute the rover's positions with the method in ``gnss.position_method``.

    Parameters
    ----------
    files : RinexSet
        Its notes receive the warnings.

    Returns
    -------
    fixes : Fixes
        Latitude and longitude in degrees and height in m of the rover's marker, shape (n, 3). With
        several base stations, this is the solution from the first.
    comparisons : list of str
        For each further base station, how its solution differs.

    Raises
    ------
    InputError
        If the method lacks a base station or a product, or RTKLIB finds no position.
    """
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
    if isinstance(files.rover_files[0], DatasetObservations):
        files.notes.add(
            f"{name}: has no antenna height or type, so no antenna offset is applied: the "
            "positions, and gnss.lever_arm_m, refer to the antenna's phase centre"
        )
    if method != "differential":
        if method == "ppp" and not keys.antex:
            files.notes.add(
                f"{name}: without an ANTEX file, ppp positions are off by a decimetre or more"
            )
        return _solve(files, _products(files), method), []
    if not files.stations:
        raise InputError(f"{name}: differential positions need a base station")
    if keys.base_position_m and len(keys.base_position_m) != len(files.stations):
        raise InputError(
            f"{name}: give one base position for each of the {len(files.stations)} stations"
        )
    files.check_bases()
    markers = [_base_marker(files, number) for number in range(len(files.stations))]
    presets = positioning.differential_presets(files.signals(files.rover_files), markers, *products)
    documents = _products(files)
    first, *others = (
        _solve(files, documents, preset, station, marker)
        for preset, station, marker in zip(presets, files.stations, markers, strict=True)
    )
    names = [station[0].name for station in files.stations[1:]]
    return first, [_compare(first, *other) for other in zip(others, names, strict=True)]


def _compare(first: Fixes, other: Fixes, name: str) -> str:
    """Describe how the solution from the base station `name` differs from the first."""
    match = match_epochs(first.time, other.time)
    if not (common := match >= 0).any():
        return f"{name}: gives no epoch in common with the first base"
    statistics = positioning.difference_statistics(
        _ecef(other)[match[common]], _ecef(first)[common]
    )
    mean, sd = ("/".join(f"{value:.3f}" for value in part) for part in statistics)
    return f"{name}: minus the first base's solution, north/east/up: mean {mean} m, sd {sd} m"
