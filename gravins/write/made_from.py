"""Record what a folder's results were made from, so that they are made again only if it changed."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import gravins
from gravins.write import output

NAME = "made_from.json"


def stamp(keys: str, files: Iterable[Path]) -> dict[str, Any]:
    """Return the version, the keys as text, and the size and date of each file."""
    seen = {str(f): [f.stat().st_size, f.stat().st_mtime_ns] for f in files if f.exists()}
    return {"gravins": gravins.__version__, "job": keys, "files": seen}


def _with_date(made_from: Mapping[str, Any], summary: Path) -> dict[str, Any]:
    return {**made_from, "written": summary.stat().st_mtime_ns}


def is_current(made_from: Mapping[str, Any], summary: Path, names: Iterable[str]) -> bool:
    """Tell whether the results with these `names`, beside their `summary`, still hold."""
    try:
        same = json.loads(summary.with_name(NAME).read_bytes()) == _with_date(made_from, summary)
        return same and all(summary.with_name(name).exists() for name in names)
    except (OSError, ValueError):
        return False


def record(made_from: Mapping[str, Any], summary: Path) -> None:
    with output.staged_file(summary.with_name(NAME)) as scratch:
        output.write_json(scratch, _with_date(made_from, summary))
