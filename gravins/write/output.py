"""Write results atomically, so that a failure keeps earlier results and no user's file is lost."""

import json
import math
import os
import re
import shutil
import signal
import tempfile
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from gravins.write import ownership
from models.errors import InputError
from models.types import Array

Columns = Mapping[str, Array]

_DECIMALS = {"time": 6, "lat_deg": 11, "lon_deg": 11}
_DECIMALS_BY_UNIT = {"_m": 5, "_mps": 6, "_deg": 7, "_mgal": 4, "_per_h": 6, "_ppm": 3, "_mps2": 6}
_PLAIN_NUMBER = re.compile(r"((0|[1-9]\d{0,7})(\.\d{0,5}[1-9])?)?")  # survives a round trip
_ROWS = 1 << 14
LARGE = 20e6  # bytes, above which loading the compiled writer pays off


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C within the block."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def make_folder(folder: Path) -> None:
    """Create a folder for results, or raise an InputError that gives the cause."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{folder}: cannot hold the results: it is a file, not a folder") from None
    except PermissionError:
        raise InputError(f"{folder}: cannot hold the results: permission denied") from None


def check_free(folder: Path, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
    """Raise an InputError if these files would replace an input or a file not made by Gravins.

    `staged` checks this before it moves any file. Commands also call it first, to fail early.
    """
    protected, manifest = {path.resolve() for path in inputs}, ownership.read_manifest(folder)
    for target in (folder / name for name in names):
        if target.resolve() in protected:
            raise InputError(f"{target}: is an input of this run, and a result would replace it")
        if cause := ownership.protection_reason(target, manifest):
            raise InputError(
                f"{target}: {cause}, and a result would replace it: move it away, or write "
                "elsewhere"
            )


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def staged(
    folder: Path, *, inputs: Iterable[Path] = (), stale: Collection[str] = (), listed: bool = True
) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` once all of them are complete.

    They replace only files that Gravins wrote, and never one of `inputs`. Under the same rule, the
    files named in `stale` are deleted unless they are replaced. If `listed`, a manifest is written.
    """
    make_folder(folder)
    try:
        scratch = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
    except PermissionError:
        raise InputError(f"{folder}: cannot hold the results: permission denied") from None
    try:
        yield scratch
        written, manifest = sorted(scratch.iterdir()), ownership.read_manifest(folder)
        names, protected = [path.name for path in written], {path.resolve() for path in inputs}
        check_free(folder, names, protected)
        obsolete = [folder / name for name in stale if name not in names]
        obsolete = [
            p
            for p in obsolete
            if p.resolve() not in protected and not ownership.protection_reason(p, manifest)
        ]
        if listed or manifest.keys() & names:
            text = ownership.manifest_text(folder, written)
            written.insert(0, scratch / ownership.MANIFEST)
            written[0].write_text(text, encoding="utf-8")
        for path in written:
            _flush(path)
        with _uninterrupted():
            for path in obsolete:
                path.unlink(missing_ok=True)
            for path in written:
                path.replace(folder / path.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def staged_file(path: Path, *, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Like `staged`, for a single file of a type that `ownership` recognises by its content."""
    inputs = list(inputs)
    check_free(path.parent, [path.name], inputs)
    with staged(path.parent, inputs=inputs, listed=False) as scratch:
        yield scratch / path.name


def as_text(cell: str) -> str:
    """Escape a user's text so that a spreadsheet does not evaluate it as a formula."""
    if cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        try:
            float(cell)
        except ValueError:
            return "'" + cell
    return cell


def _decimals(name: str) -> int | None:
    by_unit = (count for unit, count in _DECIMALS_BY_UNIT.items() if name.endswith(unit))
    return _DECIMALS.get(name, next(by_unit, None))


def _to_arrow(name: str, values: Array, rounded: bool) -> Any:
    import pyarrow as pa

    if values.dtype.kind == "M":
        stamps = np.datetime_as_string(values, "ms", "UTC").tolist()
        return pa.array([None if stamp == "NaT" else stamp for stamp in stamps], pa.string())
    if values.dtype.kind in "OU":
        cells = values.tolist()
        if all(_PLAIN_NUMBER.fullmatch(str(cell)) for cell in set(cells)):  # such as line numbers
            return _to_arrow(name, np.array([cell or "nan" for cell in cells], float), False)
        safe = {cell: as_text(str(cell)) or None for cell in set(cells)}
        return pa.array([safe[cell] for cell in cells], pa.string())
    values = np.ascontiguousarray(values, float)
    if rounded and (decimals := _decimals(name)) is not None:
        values = np.round(values, decimals) + 0.0  # adding zero turns -0 into 0
    valid = np.packbits(np.isfinite(values), bitorder="little")
    return pa.Array.from_buffers(
        pa.float64(), len(values), [pa.py_buffer(valid), pa.py_buffer(values)]
    )


def append_csv(file: IO[bytes], columns: Columns, *, rounded: bool = True) -> None:
    """Write rows, after the header if the file is empty. NaN is written as an empty cell.

    If `rounded`, each column is rounded to the number of decimals for the unit in its name.
    """
    import pyarrow as pa
    import pyarrow.csv

    if file.tell() == 0:
        names = (as_text(name).replace('"', '""') for name in columns)
        header = ",".join(f'"{name}"' if set(name) & set(',"\n\r') else name for name in names)
        file.write(header.encode() + b"\n")
    count = len(next(iter(columns.values())))
    large = rounded and file.tell() + 8 * count * len(columns) > LARGE
    for start in range(0, count, _ROWS):
        part = {name: values[start : start + _ROWS] for name, values in columns.items()}
        if large:
            from gravins.write.digits_kernel import plain_rows

            if (text := plain_rows(list(part.values()), list(map(_decimals, part)))) is not None:
                file.write(text.data)
                continue
        arrays = [_to_arrow(name, values, rounded) for name, values in part.items()]
        table = pa.Table.from_arrays(arrays, names=list(columns))
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))


def write_csv(path: Path, columns: Columns, *, rounded: bool = True) -> None:
    """Write (n,) columns to a new CSV file, as `append_csv` does."""
    with path.open("wb") as file:
        append_csv(file, columns, rounded=rounded)


def to_plain(value: Any, digits: int = 12) -> Any:
    """Convert `value` to JSON types. Floats are rounded, and non-finite ones become None."""
    if isinstance(value, Mapping):
        return {key: to_plain(item, digits) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return to_plain(value.tolist(), digits)
    if isinstance(value, list | tuple):
        return [to_plain(item, digits) for item in value]
    if isinstance(value, float):
        return float(f"{value:.{digits}g}") if math.isfinite(value) else None
    return value


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write `content`, which may contain NumPy values, as indented JSON."""
    path.write_text(json.dumps(to_plain(content), indent=2) + "\n", encoding="utf-8")
