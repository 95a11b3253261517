"""A rover's RINEX files with their base stations and products, opened and checked together."""

import codecs
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gnss import precise
from gnss.broadcast import Broadcast
from gnss.orbits import Product
from gnss.receiver import pseudorange_misfit
from gnss.rinex.dataset import DatasetObservations
from gnss.rinex.observation_file import ObservationFile
from gnss.rinex.observations import Observations, without_overlap
from gnss.rinex.text import Document
from gnss.signals import Signals, to_signals
from gnss.stations import check_static, group_stations
from gravins import text_files
from gravins.job.keys import Gnss
from gravins.notes import Notes
from models import gpstime
from models.errors import InputError
from models.series import match_epochs, runs
from models.types import Array

# Pseudoranges fit to metres, or to tens of metres under selective availability. With time tags in
# the wrong time system their residuals are kilometres.
_MAX_MISFIT = 150.0  # m


def read_document(path: Path) -> Document:
    """Read a file, undo gzip, Unix or Hatanaka compression, and normalize its line ends."""
    with text_files.open_bytes(path) as (stream, _):
        content = stream.read()
    if content.startswith(text_files.UNIX_COMPRESS):
        import ncompress

        try:
            content = ncompress.decompress(content)
        except ValueError as error:
            raise InputError(f"{path}: cannot be decompressed: {error}") from None
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", "replace").encode("latin-1", "replace")
    content = content.removeprefix(codecs.BOM_UTF8).lstrip(b"\r\n").rstrip(b"\0\x1a")
    if b"\r" in content:
        content = re.sub(rb"\r+\n|\r", b"\n", content)
    if b"CRINEX" in content[:100]:
        return _expand_hatanaka(path, content)
    return Document(str(path), content)


def _expand_hatanaka(path: Path, compact: bytes) -> Document:
    import hatanaka

    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            content = hatanaka.decompress(compact, strict=True)
    except (hatanaka.HatanakaException, ValueError) as error:
        raise InputError(f"{path}: cannot be decompressed: {error}") from None
    messages = (" ".join(str(w.message).split()) for w in caught if w.category is UserWarning)
    notes = tuple(f"{path}: is damaged, and epochs may be lost: {message}" for message in messages)
    return Document(str(path), content, notes)


class RinexSet:
    """The observations of a rover and its base stations, and the products that go with them.

    Parameters
    ----------
    gnss : Gnss
        The job's ``[gnss]`` table, which names the files.
    locate : callable
        Returns the path of a file name.
    week : int or None
        The GPS week from whose start times count; by default that of the rover's first epoch.
    notes : Notes
        Receives the warnings.
    datasets : mapping of str to sequence of xarray.Dataset, optional
        georinex datasets that replace the files of the role "rover" or "base".

    Attributes
    ----------
    rover_files : list of Observations
    stations : list of list of Observations
        The files of each base station.
    documents : dict of str to list of Document
        The content of the files by role: rover, base, nav, sp3, clk and atx.
    paths : dict of str to Path
        The files that were read, by their names in the job.
    """

    def __init__(
        self,
        gnss: Gnss,
        locate: Callable[[str], Path],
        week: int | None,
        notes: Notes,
        datasets: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        self.keys, self.notes, datasets = gnss, notes, datasets or {}
        names = {"rover": gnss.paths} | {n: getattr(gnss, n) for n in ("base", "nav", "sp3", "clk")}
        names |= {"atx": (gnss.antex,) if gnss.antex else ()} | dict.fromkeys(datasets, ())
        self.paths = {name: locate(name) for role in names.values() for name in role}
        self.documents = {
            role: [read_document(self.paths[n]) for n in listed] for role, listed in names.items()
        }
        self.rover_files = self._observations("rover", datasets.get("rover", ()), week)
        if not gnss.nav and not gnss.sp3:
            raise InputError(f"{self.rover_files[0].name}: needs orbits: give nav or sp3 files")
        for document in self.documents["atx"]:
            if b"ANTEX VERSION" not in document.content[:100]:
                raise InputError(f"{document.name}: is not an ANTEX file")
        self.week = self.rover_files[0].week
        bases = self._observations("base", datasets.get("base", ()), self.week)
        self.stations = group_stations(bases)
        for files in (self.rover_files, *self.stations):
            self._check_overlaps(files)

    def _observations(
        self, role: str, datasets: Sequence[Any], week: int | None
    ) -> list[Observations]:
        """Open the files or datasets of the rover or the bases, with times in one GPS week."""
        files: list[Observations] = []
        for document in self.documents[role]:
            files.append(ObservationFile(document, files[0].week if files else week))
        for number, dataset in enumerate(datasets, 1):
            name = f"{role} dataset {number}" if datasets[1:] else f"the {role} dataset"
            files.append(DatasetObservations(dataset, name, files[0].week if files else week))
        for warning in (warning for file in files for warning in file.warnings):
            self.notes.add(warning)
        return files

    def _check_overlaps(self, files: Sequence[Observations]) -> None:
        """Warn of epochs that are dropped because an earlier file covers their span."""
        kept = np.concatenate([file.time for file in without_overlap(files)])
        for file in files:
            if dropped := np.count_nonzero(match_epochs(file.time, kept) < 0):
                self.notes.add(
                    f"{file.name}: {dropped} epochs between those of an earlier file were left out"
                )

    @cached_property
    def broadcast(self) -> Broadcast:
        """The broadcast ephemerides."""
        broadcast = Broadcast(self.documents["nav"], self.week)
        for warning in (warning for file in broadcast.files for warning in file.warnings):
            self.notes.add(warning)
        return broadcast

    @cached_property
    def channels(self) -> dict[str, int]:
        """The GLONASS frequency channels: as broadcast, or else from any receiver's header."""
        channels = dict(self.broadcast.channels)
        for file in (file for files in (self.rover_files, *self.stations) for file in files):
            conflicting = [
                s for s, own in file.channels.items() if channels.setdefault(s, own) != own
            ]
            if conflicting and "R" in self.keys.systems:
                self.notes.add(
                    f"{file.name}: its header's channels for {', '.join(conflicting)} differ from "
                    f"those in {self.broadcast.source or 'the other files'} and were not used"
                )
        if not channels and "R" in self.keys.systems and not self.documents["nav"]:
            for file in (file for file in self.rover_files if file.satellites("R")):
                self.notes.add(f"{file.name}: GLONASS is not used: give nav files for its channels")
        return channels

    def signals(self, files: Sequence[Observations]) -> Signals:
        """Return the codes and phases of one receiver's files, for the job's systems."""
        return to_signals(files, self.keys.systems, self.channels)

    @cached_property
    def time(self) -> Array:
        """The rover's time tags, shape (n,), in GPS seconds."""
        return np.concatenate([file.time for file in without_overlap(self.rover_files)])

    def describe_spans(self, mask: Array) -> str:
        """Describe the first three spans of the rover's epochs in which `mask` is true."""
        segments = runs(mask)
        ends = (
            gpstime.to_calendar(self.time[[a, b - 1]], self.week).astype("datetime64[s]")
            for a, b in segments[:3]
        )
        listed = " and ".join(f"from {start} to {end}" for start, end in ends)
        return f"{listed} GPS time" + ", and later" * (len(segments) > 3)

    def check_coverage(self, name: str, what: str, covered: Array) -> None:
        """Warn of the rover's epochs that a file does not cover, or refuse it if that is most."""
        if covered.all():
            return
        message = f"{name}: lacks {what} {self.describe_spans(~covered)}"
        if covered.mean() < 0.5:
            raise InputError(message)
        self.notes.add(message)

    def check_bases(self) -> None:
        """Check that each base station is static and covers the rover's epochs."""
        for station in self.stations:
            for warning in check_static(station, self.time[-1]):
                self.notes.add(warning)
            spans = [(self.time > f.time[0] - 31) & (self.time < f.time[-1] + 31) for f in station]
            covered = np.any(spans, axis=0)
            self.check_coverage(", ".join(file.name for file in station), "observations", covered)

    def products(self, *, precise_clocks: bool) -> tuple[Product, Product]:
        """Return precise orbits and clocks if there are any, and broadcast ones otherwise."""
        if self.documents["sp3"]:
            orbits, clocks = precise.read_sp3(self.documents["sp3"], self.week)
        elif precise_clocks:
            raise InputError(
                f"{self.rover_files[0].name}: ppp needs precise products: give sp3 and clk files"
            )
        else:
            orbits, clocks = self.broadcast.products((self.time[0], self.time[-1]))
        self.check_coverage(orbits.source, "orbits", orbits.covers(self.time))
        if self.documents["clk"]:
            clocks = precise.read_clocks(self.documents["clk"], self.week)
        elif precise_clocks:
            self.notes.add(
                f"{clocks.source}: its clocks are minutes apart, which adds noise: give clk files"
            )
        if clocks.source != orbits.source or not clocks.tables:
            self.check_coverage(clocks.source, "clocks", clocks.covers(self.time))
        for file in (file for files in (self.rover_files, *self.stations) for file in files):
            self._check_time_system(file, orbits, clocks)
        return orbits, clocks

    def _check_time_system(self, file: Observations, orbits: Product, clocks: Product) -> None:
        """Refuse time tags that are not in the time system that the header states."""
        span = self.time[0], self.time[-1]
        misfit = pseudorange_misfit(file, span, self.keys.systems, orbits, clocks, _MAX_MISFIT)
        if misfit > _MAX_MISFIT:
            raise InputError(
                f"{file.name}: its pseudoranges disagree with the orbits in {orbits.source} by "
                f"{misfit:.0f} m: check the time systems of the observations and of the orbits"
            )
