"""A rover's RINEX files with their base stations and products, opened and checked together."""

from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from gnss import precise
from gnss.broadcast import Broadcast
from gnss.fixed_columns import Document
from gnss.orbits import Product
from gnss.rinex import ObservationFile
from gnss.signals import Signals, to_signals
from gravins.checks.notes import Notes
from gravins.job.keys import Gnss
from gravins.read import text_files
from models import gpstime
from models.errors import InputError
from models.series import runs
from models.types import Array


def read_document(path: Path) -> Document:
    """Unpack gzip, Unix compress and Hatanaka's compression, and make the line ends plain."""
    with text_files.open_bytes(path) as (stream, _):
        content = stream.read().removeprefix(b"\xef\xbb\xbf")
    if content.startswith(text_files.UNIX_COMPRESS) or b"CRINEX" in content[:100]:
        import hatanaka

        try:
            content = hatanaka.decompress(content, strict=True)
        except (hatanaka.HatanakaException, ValueError, UserWarning) as error:
            raise InputError(f"{path}: cannot be unpacked: {error}") from None
    return Document(
        str(path), content.replace(b"\r\n", b"\n") if b"\r" in content[:200] else content
    )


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
                    and np.linalg.norm(file.position - station[0].position) < 30
                ):
                    station.append(file)
                    break
            else:
                stations.append([file])
        return stations

    @cached_property
    def _broadcast(self) -> Broadcast:
        return Broadcast(self.documents["nav"], self.week)

    def signals(self, files: Sequence[ObservationFile]) -> Signals:
        return to_signals(files, self.keys.systems, self._broadcast.channels)

    @cached_property
    def time(self) -> Array:
        return np.unique(np.concatenate([file.time for file in self.rover_files]))

    def check_span(self, name: str, what: str, covered: Array) -> None:
        """Name the span that a product lacks: as an error if that is most of the rover's."""
        if covered.all():
            return
        spans = (
            gpstime.to_calendar(self.time[[a, b - 1]], self.week).astype("datetime64[s]")
            for a, b in runs(~covered)[:3]
        )
        listed = " and from ".join(f"{start} to {end}" for start, end in spans)
        lacks = f"{name}: lacks {what} from {listed} GPS time"
        if covered.mean() < 0.5:
            raise InputError(lacks)
        self.notes.add(lacks)

    def check_bases(self) -> None:
        for station in self.stations:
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
            orbits, clocks = self._broadcast.products((self.time[0], self.time[-1]))
        self.check_span(orbits.source, "orbits", orbits.covers(self.time))
        if self.documents["clk"]:
            clocks = precise.read_clocks(self.documents["clk"], self.week)
        elif precise_clocks:
            self.notes.add(
                f"{clocks.source}: its clocks are minutes apart, which adds noise: give clk files"
            )
        if clocks.source != orbits.source or not clocks.tables:
            self.check_span(clocks.source, "clocks", clocks.covers(self.time))
        return orbits, clocks
