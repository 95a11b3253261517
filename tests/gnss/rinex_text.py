"""Half a minute of a static rover and its base as RINEX text, and functions that rewrite it."""

import datetime
import functools
import os
import re
from types import SimpleNamespace

import numpy as np

from gnss.rinex.text import Document
from gravins.job.keys import Gnss
from gravins.notes import Notes
from gravins.read.gnss.rinex.accelerations import accelerations
from gravins.read.gnss.rinex.files import RinexSet
from gravins.read.gnss.rinex.positions import positions
from scenarios.rinex_writer import rinex_files
from tests.helpers import HOP, simulation

EPOCHS = 30
TYPES = "SYS / # / OBS TYPES"
HEIGHT = "ANTENNA: DELTA H/E/N"
GLONASS = """\
R03 2022 03 09 12 15 00 1.000000000000E-05 0.000000000000E+00 3.024000000000E+05
     1.200000000000E+04-1.500000000000E+00 0.000000000000E+00 0.000000000000E+00
    -1.100000000000E+04-3.000000000000E+00 0.000000000000E+00-3.000000000000E+00
     1.960000000000E+04-7.650000000000E-01 0.000000000000E+00 0.000000000000E+00
"""


@functools.cache
def clean():
    """Return each file's text by its role."""
    files = rinex_files(simulation(legs=HOP[:1]))
    roles = ("rover", "base", "nav", "sp3", "clk")
    texts = {
        role: "\n".join(lines) + "\n" for role, lines in zip(roles, files.values(), strict=True)
    }
    return texts | {role: "".join(split(texts[role])[: EPOCHS + 1]) for role in roles[:2]}


def split(text):
    """Return the header and each epoch."""
    return re.split(r"(?m)^(?=>)", text)


def record(text, label):
    return f"{text:60}{label}\n"


def with_header(text, *records):
    end = record("", "END OF HEADER")
    return text.replace(end, "".join(records) + end)


def offset(up, east=0.0, north=0.0):
    return record(f"{up:14.4f}{east:14.4f}{north:14.4f}", HEIGHT)


def event(flag, *records):
    return f">{flag:31d}{len(records):3d}\n" + "".join(records)


def with_event(text, epoch, lines):
    parts = split(text)
    return "".join([*parts[: epoch + 1], lines, *parts[epoch + 1 :]])


def changed(text, change):
    """Apply `change(epoch, satellite, fields)` to the 16-column fields C1C, L1C, C2W and L2W."""
    header, *epochs = split(text)
    for number, epoch in enumerate(epochs):
        first, *rows = epoch.splitlines()
        fields = ([row[at : at + 16].ljust(16) for at in range(3, 67, 16)] for row in rows)
        rows = [
            r[:3] + "".join(change(number, r[:3], f)) for r, f in zip(rows, fields, strict=True)
        ]
        header += "\n".join([first, *rows]) + "\n"
    return header


def shift_time_tags(text, seconds):
    """Shift the time tags of observations, orbits or clocks."""

    def moved(found):
        minute = datetime.datetime.strptime(found[2], "%Y %m %d %H %M")
        when = minute + datetime.timedelta(seconds=int(found[3]) + seconds)
        return f"{found[1]}{when:%Y %m %d %H %M}{when.second:3d}."

    return re.sub(r"(?m)^(> |\*  |AS G\d\d  )(.{16})(...)\.", moved, text)


def as_rinex_2(text, version=2.11, types=("C1", "L1", "P2", "L2")):
    header, *epochs = split(text)
    header = header.replace("     3.04", f"{version:9.2f}").replace(
        record("G    4 C1C L1C C2W L2W", TYPES),
        record(f"{len(types):6d}" + "".join(f"{kind:>6}" for kind in types), "# / TYPES OF OBSERV"),
    )
    for first, *rows in map(str.splitlines, epochs):
        names = "".join(row[:3] for row in rows)
        header += f" {first[4:35]}{names[:36]}\n" + f"{'':32}{names[36:]}\n" * (len(rows) > 12)
        header += "".join(f"{row[3:]}\n" for row in rows)
    return header


def document(text):
    return Document("the.file", text.encode())


def opened(folder, roles, **texts):
    """Write the files of `roles`, clean unless given, and open them. A role may have several."""
    keys = {}
    for role in roles.split():
        given = texts.get(role, clean()[role])
        for number, text in enumerate(given if isinstance(given, list) else [given]):
            name = f"{role}{number or ''}.file"
            (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
            keys.setdefault("path" if role == "rover" else role, []).append(name)
    return RinexSet(Gnss(**keys), folder.joinpath, None, Notes())


def solved(folder, roles="rover base nav", **texts):
    """Return the positions and the accelerations, where the files allow them, and warnings."""
    files = opened(folder, roles, **texts)
    fixes = positions(files)[0]
    has_phase = "base" in roles or "sp3" in roles
    return SimpleNamespace(
        time=fixes.time,
        position=fixes.position * [111e3, 71e3, 1],  # about metres, at this latitude
        acceleration=accelerations(files).acceleration if has_phase else np.zeros(1),
        warnings="\n".join(files.notes.texts()).replace(f"{folder}{os.sep}", ""),
    )
