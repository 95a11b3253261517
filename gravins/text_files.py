"""Read text files, compressed or not, in any common encoding and with any line ending."""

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
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def open_bytes(path: Path) -> Iterator[tuple[IO[bytes], Callable[[], float]]]:
    """Open a file, yielding its decompressed stream and a function for the fraction read."""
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
    """Return the encoding if the first bytes are UTF-16 or UTF-32, or else None."""
    for mark, name in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return name
    even, odd = (start[at:400:2] for at in (0, 1))
    if odd.count(0) > 0.6 * len(odd) and not even.count(0):
        return "utf-16-le"
    if even.count(0) > 0.6 * len(even) and not odd.count(0):
        return "utf-16-be"
    return None


def is_compressed_or_parquet(start: bytes) -> bool:
    """Tell from a file's first bytes whether it is compressed or a Parquet file."""
    return start.startswith((*_OPENERS, UNIX_COMPRESS, b"PAR1"))


def is_plain(start: bytes) -> bool:
    """Tell from a file's first bytes whether it is uncompressed 8-bit text with line feeds."""
    return b"\n" in start and b"\0" not in start and not is_compressed_or_parquet(start)


def decode(line: bytes) -> str:
    """Decode a line as UTF-8 or, failing that, as Windows-1252."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


def blocks(path: Path, size: int = _BLOCK) -> Iterator[tuple[bytes, float]]:
    """Read a text file in blocks of whole lines.

    Parameters
    ----------
    path : Path
        The file, which may be compressed with gzip, bzip2 or xz.
    size : int
        The number of bytes to read at a time.

    Yields
    ------
    block : bytes
        Lines that each end in a line feed, with UTF-16 and UTF-32 converted to UTF-8. An
        unterminated last line is a block of its own.
    done : float
        The fraction of the file that has been read.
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
        cr_line_ends = None
        while data:
            if decoder:
                data = decoder.decode(data).encode()
            if cr_line_ends is None:
                cr_line_ends = b"\r" in data[:LONGEST_LINE] and b"\n" not in data[:LONGEST_LINE]
            if cr_line_ends:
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
    """Decode a block into lines without their line endings."""
    return [decode(line).rstrip("\r") for line in block.removesuffix(b"\n").split(b"\n")]


def lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield each line with its number, counted from 1."""
    every = (line for block, _ in blocks(path, 1 << 18) for line in split_lines(block))
    return enumerate(every, 1)


def head(path: Path, count: int = 300) -> list[str]:
    """Return the first `count` lines, from which a format is recognised."""
    return [line for _, line in itertools.islice(lines(path), count)]
