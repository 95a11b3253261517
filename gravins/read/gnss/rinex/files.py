"""A rover's RINEX files with their base stations and products, opened and checked together."""

import codecs
import re
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from gnss import precise
from gnss.broadcast import Broadcast
from gnss.fixed_columns import Document
from gnss.orbits import Product
from gnss.receiver import code_misfit
from gnss.rinex import ObservationFile, in_a_row
from gnss.signals import Signals, to_signals
from gravins import text_files
from gravins.job.keys import Gnss
from gravins.notes import Notes
from gravins.read.gnss.rinex.base_stations import SAME_PLACE, check_standing
from models import gpstime
from models.errors import InputError
from models.series import match_epochs, runs
from models.types import Array

# m. Code ranges fit to metres, or to tens of metres under selective availability. Stamps in the
# wrong time system miss by kilometres.
_WORST_MISFIT = 150.0
_TRIALS, _TRIAL_EPOCHS = 3, 20  # parts of a file, and epochs of each, that measure this misfit


def read_document(path: Path) -> Document:
    """Unpack gzip, Unix compress and Hatanaka's compression, and make the text plain."""
    with text_files.open_bytes(path) as (stream, _):
        content = stream.read()
    if content.startswith(text_files.UNIX_COMPRESS):
        import ncompress

        try:
            content = ncompress.decompress(content)
        except ValueError as error:
            raise InputError(f"{path}: cannot be unpacked: {error}") from None
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", "replace").encode("latin-1", "replace")
    content = content.removeprefix(codecs.BOM_UTF8).lstrip(b"\r\n").rstrip(b"\0\x1a")
    if b"\r" in content:
        content = re.sub(rb"\r+\n|\r", b"\n", content)
    return _expanded(path, content) if b"CRINEX" in content[:100] else Document(str(path), content)


def _expanded(path: Path, compact: bytes) -> Document:
    import hatanaka

    try:
        with warnings.catch_warnings(record=True, action="always") as said:
            content = hatanaka.decompress(compact, strict=True)
    except (hatanaka.HatanakaException, ValueError) as error:
        raise InputError(f"{path}: cannot be unpacked: {error}") from None
    faults = (" ".join(str(w.message).split()) for w in said if w.category is UserWarning)
    notes = tuple(f"{path}: is damaged, and epochs may be lost: {fault}" for fault in faults)
    return Document(str(path), content, notes)


class RinexSet:
    """`gnss` names the files and `locate` finds them. `week` defaults to the rover's first."""

    def __init__(
        self, gnss: Gnss, locate: Callable[[str], Path], week: int | None, notes: Notes
    ) -> None:
        self.keys, self.notes = gnss, notes
        names = {"rover": gnss.paths} | {n: getattr(gnss, n) for n in ("base", "nav", "sp3", "clk")}
        names["atx"] = (gnss.antex,) if gnss.antex else ()
        self.paths = {name: locate(name) for role in names.values() for name in role}
        self.documents = {
            role: [read_document(self.paths[n]) for n in listed] for role, listed in names.items()
        }
        if not gnss.nav and not gnss.sp3:
            raise InputError(
                f"{self.documents['rover'][0].name}: needs orbits: give nav or sp3 files"
            )
        for document in self.documents["atx"]:
            if b"ANTEX VERSION" not in document.content[:100]:
                raise InputError(f"{document.name}: is not an ANTEX file")
        self.rover_files = self._observations("rover", week)
        self.week = self.rover_files[0].week
        self.stations = self._stations()
        for files in (self.rover_files, *self.stations):
            self._check_overlaps(files)

    def _observations(self, role: str, week: int | None) -> list[ObservationFile]:
        files: list[ObservationFile] = []
        for document in self.documents[role]:
            files.append(ObservationFile(document, files[0].week if files else week))
            for warning in files[-1].warnings:
                self.notes.add(warning)
        return files

    def _stations(self) -> list[list[ObservationFile]]:
        """Group the base files: those of one name and place are days of one station."""
        stations: list[list[ObservationFile]] = []
        for file in self._observations("base", self.week):
            for station in stations:
                overlap = any(
                    file.time[0] < f.time[-1] and f.time[0] < file.time[-1] for f in station
                )
                if (
                    file.marker == station[0].marker
                    and not overlap
                    and np.linalg.norm(file.position - station[0].position) < SAME_PLACE
                ):
                    station.append(file)
                    break
            else:
                stations.append([file])
        return stations

    def _check_overlaps(self, files: Sequence[ObservationFile]) -> None:
        kept = np.concatenate([file.time for file in in_a_row(files)])
        for file in files:
            if lost := np.count_nonzero(match_epochs(file.time, kept) < 0):
                self.notes.add(
                    f"{file.name}: {lost} epochs between those of an earlier file were left out"
                )

    @cached_property
    def broadcast(self) -> Broadcast:
        broadcast = Broadcast(self.documents["nav"], self.week)
        for warning in (warning for file in broadcast.files for warning in file.warnings):
            self.notes.add(warning)
        return broadcast

    @cached_property
    def channels(self) -> dict[str, int]:
        """GLONASS's frequency numbers: as broadcast, or else from any receiver's header."""
        channels = dict(self.broadcast.channels)
        for file in (file for files in (self.rover_files, *self.stations) for file in files):
            others = [s for s, own in file.channels.items() if channels.setdefault(s, own) != own]
            if others and "R" in self.keys.systems:
                self.notes.add(
                    f"{file.name}: its header's channels for {', '.join(others)} differ from "
                    f"those in {self.broadcast.source or 'the other files'} and were not used"
                )
        if not channels and "R" in self.keys.systems and not self.documents["nav"]:
            for file in (file for file in self.rover_files if file.satellites("R")):
                self.notes.add(f"{file.name}: GLONASS is not used: give nav files for its channels")
        return channels

    def signals(self, files: Sequence[ObservationFile]) -> Signals:
        return to_signals(files, self.keys.systems, self.channels)

    @cached_property
    def time(self) -> Array:
        return np.concatenate([file.time for file in in_a_row(self.rover_files)])

    def spans(self, which: Array) -> str:
        """Name the first few stretches of the rover's epochs at which `which` is true."""
        stretches = runs(which)
        ends = (
            gpstime.to_calendar(self.time[[a, b - 1]], self.week).astype("datetime64[s]")
            for a, b in stretches[:3]
        )
        listed = " and ".join(f"from {start} to {end}" for start, end in ends)
        return f"{listed} GPS time" + ", and later" * (len(stretches) > 3)

    def check_span(self, name: str, what: str, covered: Array) -> None:
        """Name the span that a product lacks: as an error if that is most of the rover's."""
        if covered.all():
            return
        lacks = f"{name}: lacks {what} {self.spans(~covered)}"
        if covered.mean() < 0.5:
            raise InputError(lacks)
        self.notes.add(lacks)

    def check_bases(self) -> None:
        for station in self.stations:
            check_standing(station, self.time[-1], self.notes)
            spans = [(self.time > f.time[0] - 31) & (self.time < f.time[-1] + 31) for f in station]
            covered = np.any(spans, axis=0)
            self.check_span(", ".join(file.name for file in station), "observations", covered)

    def products(self, *, precise_clocks: bool) -> tuple[Product, Product]:
        """Return the best orbits and clocks at hand."""
        if self.documents["sp3"]:
            orbits, clocks = precise.read_sp3(self.documents["sp3"], self.week)
        elif precise_clocks:
            raise InputError(
                f"{self.rover_files[0].name}: ppp needs precise products: give sp3 and clk files"
            )
        else:
            orbits, clocks = self.broadcast.products((self.time[0], self.time[-1]))
        self.check_span(orbits.source, "orbits", orbits.covers(self.time))
        if self.documents["clk"]:
            clocks = precise.read_clocks(self.documents["clk"], self.week)
        elif precise_clocks:
            self.notes.add(
                f"{clocks.source}: its clocks are minutes apart, which adds noise: give clk files"
            )
        if clocks.source != orbits.source or not clocks.tables:
            self.check_span(clocks.source, "clocks", clocks.covers(self.time))
        for file in (file for files in (self.rover_files, *self.stations) for file in files):
            self._check_stamps(file, orbits, clocks)
        return orbits, clocks

    def _check_stamps(self, file: ObservationFile, orbits: Product, clocks: Product) -> None:
        """Refuse stamps that are not in the time system that the header names."""
        shared = file.time[(file.time >= self.time[0]) & (file.time <= self.time[-1])]
        misfit = np.nan
        for part in (part for part in np.array_split(shared, _TRIALS) if len(part) > 1):
            trial = file.between(part[0], part[:_TRIAL_EPOCHS][-1])
            misfit = np.fmin(misfit, code_misfit(trial, self.keys.systems, orbits, clocks))
            if misfit <= _WORST_MISFIT:
                return
        if misfit > _WORST_MISFIT:
            raise InputError(
                f"{file.name}: its ranges miss the orbits in {orbits.source} by {misfit:.0f} m: "
                "check the time system in TIME OF FIRST OBS, and that of the orbits"
            )
