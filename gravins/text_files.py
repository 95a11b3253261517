"""Text files as people save them: compressed or not, in any common encoding and line end."""

import bz2
import codecs
import gzip
import itertools
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from models.errors import InputError

LONGEST_LINE = 65536
UNIX_COMPRESS = b"\x1f\x9d"
_BLOCK = 4 << 20
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def open_bytes(path: Path) -> Iterator[tuple[IO[bytes], Callable[[], float]]]:
    """Yield the file's unpacked bytes, and a function that tells the fraction read."""
    try:
        with path.open("rb") as raw:
            start, size = raw.peek(8), max(path.stat().st_size, 1)
            opener = next((o for magic, o in _OPENERS.items() if start.startswith(magic)), None)
            yield (opener(raw) if opener else raw), lambda: raw.tell() / size
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path}: the compressed file is cut off or damaged ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def _wide_encoding(start: bytes) -> str | None:
    """Name the encoding if it is not one that writes ASCII as itself."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = (start[at:400:2] for at in (0, 1))
    if odd.count(0) > 0.6 * len(odd) and not even.count(0):
        return "utf-16-le"
    if even.count(0) > 0.6 * len(even) and not odd.count(0):
        return "utf-16-be"
    return None


def is_packed(start: bytes) -> bool:
    return start.startswith((*_OPENERS, UNIX_COMPRESS, b"PAR1"))


def is_plain(start: bytes) -> bool:
    """Tell from a file's first bytes whether it is text whose lines end in a line feed's byte."""
    return b"\n" in start and b"\0" not in start and not is_packed(start)


def decode(line: bytes) -> str:
    """Decode as UTF-8 or, failing that, as Windows' Western code page."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


def blocks(path: Path, size: int = _BLOCK) -> Iterator[tuple[bytes, float]]:
    """Yield whole lines, each ending in a line feed, and the fraction read.

    Only a last line that the file leaves unfinished has none.
    """
    with open_bytes(path) as (stream, done):
        data = stream.read(size)
        encoding = _wide_encoding(data)
        decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
        if data.startswith(b"PK\x03\x04"):
            raise InputError(
                f"{path}: is a spreadsheet or a zip archive: save or unpack it as text"
            )
        if not decoder and b"\0" in re.sub(rb"\0(?=[\r\n])", b"", data[:4096]).rstrip(b"\0"):
            raise InputError(f"{path}: is not a text file")
        data, rest = data.removeprefix(codecs.BOM_UTF8), b""
        bare_returns = None
        while data:
            if decoder:
                data = decoder.decode(data).encode()
            if bare_returns is None:
                bare_returns = b"\r" in data[:LONGEST_LINE] and b"\n" not in data[:LONGEST_LINE]
            if bare_returns:
                data = data.replace(b"\r", b"\n")
            end = data.rfind(b"\n") + 1
            if end:
                yield b"".join((rest, memoryview(data)[:end])), done()
                rest = b""
            rest += data[end:]
            if len(rest.rstrip(b"\0")) > LONGEST_LINE:
                raise InputError(
                    f"{path}: has a line longer than the limit of {LONGEST_LINE} bytes"
                )
            data = stream.read(size)
        if rest := rest.rstrip(b"\0\x1a"):
            yield rest, 1.0


def split_lines(block: bytes) -> list[str]:
    return [decode(line).rstrip("\r") for line in block.removesuffix(b"\n").split(b"\n")]


def lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield each line with its number, counted from 1."""
    every = (line for block, _ in blocks(path, 1 << 18) for line in split_lines(block))
    return enumerate(every, 1)


def head(path: Path, count: int = 300) -> list[str]:
    """Return the first `count` lines, from which a format is recognised."""
    return [line for _, line in itertools.islice(lines(path), count)]
