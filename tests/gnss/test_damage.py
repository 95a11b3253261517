"""Damaged RINEX, SP3 and NMEA text gives a result or an InputError that names the file.

GRAVINS_SEEDS multiplies the number of seeds.
"""

import datetime
import functools
import operator
import os
import random
import re

import hatanaka
import ncompress
import numpy as np
import pytest

from gravins import InputError
from gravins.api.convert import convert_positions
from gravins.read.gnss.rinex.accelerations import accelerations
from gravins.read.gnss.rinex.positions import positions
from tests.gnss.rinex_text import (
    GLONASS,
    TYPES,
    as_rinex_2,
    clean,
    event,
    offset,
    opened,
    record,
    split,
    with_event,
    with_header,
)

SEED_FACTOR = int(os.environ.get("GRAVINS_SEEDS", "1"))
FRAGMENTS = [
    *(bytes([c]) for c in b"\n\r\0\xff -+.,*$>9DER"),
    b"",
    b"nan",
    b"inf",
    b"E+99",
    b"9" * 14,
]


def damaged(content, rng):
    """Change up to three places, preferring headers and the starts of lines."""
    for _ in range(rng.randint(1, 3)):
        lines = content.splitlines(keepends=True) or [b""]
        row = rng.randrange(min(len(lines), rng.choice([12, 60, len(lines)])))
        line, fragment = lines[row], rng.choice(FRAGMENTS)
        at = rng.randrange(min(len(line) + 1, rng.choice([36, 200])))
        digit = rng.choice([found.start() for found in re.finditer(rb"\d", line)] or [0])
        lines[row] = rng.choice(
            [
                line[:at] + fragment + line[at + len(fragment) :],
                line[:at] + fragment + line[at + rng.randint(0, 20) :],
                *[line[:digit] + b"%d" % rng.randrange(10) + line[digit + 1 :]] * 2,
                rng.choice([b"", line * 2, rng.choice(lines)]),
            ]
        )
        content = b"".join(lines)
    return content[: rng.randrange(len(content) + 1)] if rng.random() < 0.1 else content


@functools.cache
def samples():
    """Return by kind of file: the roles in a run, the role of the damaged file, and its content."""
    rover, base = ("".join(split(clean()[role])[:13]) for role in ("rover", "base"))
    records = offset(1.0), record("  1 R03 -3", "GLONASS SLOT / FRQ #")
    records += (record("G    1   1 L1C", "SYS / SCALE FACTOR"),)
    with_events = with_event(
        with_header(base, *records), 2, event(4, record("G    4 C1C L1C C2W L2W", TYPES), offset(2))
    )
    nav = clean()["nav"].replace("HEADER\n", "HEADER\n" + GLONASS)
    nav_4 = re.sub(r"(?m)^(?=([GR]\d\d) )", r"> EPH \1 LNAV\n", nav.replace("3.04", "4.00", 1))
    return {
        "rinex 3": ("rover nav", "rover", with_events.encode()),
        "rinex 2": ("rover base nav", "rover", as_rinex_2(rover).encode()),
        "base": (
            "rover base nav",
            "base",
            with_event(clean()["base"], 2, event(4, *records)).encode(),
        ),
        "hatanaka": ("rover base nav", "rover", hatanaka.rnx2crx(rover.encode())),
        "navigation": ("rover base nav", "nav", nav.encode()),
        "navigation 4": ("rover base nav", "nav", nav_4.encode()),
        "sp3": ("rover nav sp3", "sp3", clean()["sp3"].encode()),
        "sp3.Z": ("rover nav sp3", "sp3", ncompress.compress(clean()["sp3"].encode())),
        "clocks": ("rover nav sp3 clk", "clk", clean()["clk"].encode()),
    }


KINDS = ["rinex 3", "rinex 2", "base", "hatanaka", "navigation", "navigation 4"]
KINDS += ["sp3", "sp3.Z", "clocks"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("compute", "seeds"), [(accelerations, 8), (positions, 2)])
def test_damage_to_rinex_and_products(kind, compute, seeds, tmp_path):
    roles, role, content = samples()[kind]
    roles += " base" * (compute is accelerations and roles == "rover nav")
    for seed in range(seeds * SEED_FACTOR):
        rng = random.Random(f"{kind} {compute.__name__} {seed}")
        try:
            found = compute(opened(tmp_path, roles, **{role: damaged(content, rng)}))
        except InputError as error:
            assert ".file" in str(error), seed
            assert "RTKLIB stopped" not in str(error) and "not finish" not in str(error), seed
        else:
            fixes = found[0] if compute is positions else found
            assert np.isfinite(fixes.position).all() and np.isfinite(fixes.time).all(), seed


def nmea_sentences():
    for second in range(12):
        utc = datetime.datetime(2022, 3, 9, 23, 59, 55) + datetime.timedelta(seconds=second)
        clock, place = f"{utc:%H%M%S}.00", f"5000.{second:04d},N,00900.0008,E"
        for body in (
            f"GPGGA,{clock},{place},4,12,0.8,104.5,M,47.0,M,,",
            f"GNGNS,{clock},{place},RR,12,0.8,104.5,47.0,,",
            f"GPRMC,{clock},A,{place},0.4,0.0,{utc:%d%m%y},,,D",
            f"GPGST,{clock},0.1,0.02,0.01,10.0,0.01,0.01,0.03",
            f"GPZDA,{clock},{utc:%d,%m,%Y},00,00",
        ):
            yield utc, body


@pytest.mark.parametrize("logged", [False, True])
@pytest.mark.parametrize("checksums", [False, True])
@pytest.mark.parametrize("kinds", ["GGA GST ZDA", "GGA GNS RMC", "GNS GST RMC"])
def test_damage_to_nmea(logged, checksums, kinds, tmp_path):
    content = "".join(
        f"{utc:%Y-%m-%dT%H:%M:%S}.1Z " * logged
        + f"${body}"
        + f"*{functools.reduce(operator.xor, body.encode()):02X}" * checksums
        + "\n"
        for utc, body in nmea_sentences()
        if body[2:5] in kinds
    ).encode()
    path, out = tmp_path / "the.file", tmp_path / "out.csv"
    for seed in range(10 * SEED_FACTOR):
        path.write_bytes(damaged(content, random.Random(f"{kinds} {seed}")))
        try:
            convert_positions([path], out, None, {})
        except InputError as error:
            assert "the.file" in str(error), seed
        else:
            table = np.loadtxt(out, delimiter=",", skiprows=1, usecols=range(4), ndmin=2)
            assert np.isfinite(table).all(), seed
