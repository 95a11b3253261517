"""Record the inputs of a folder's results, so that they are recomputed only after a change."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import gravins
from gravins.write import output

NAME = "made_from.json"


def stamp(keys: str, files: Iterable[Path]) -> dict[str, Any]:
    """Return the version, the settings as text, and each file's size and modification time."""
    stats = {str(f): [f.stat().st_size, f.stat().st_mtime_ns] for f in files if f.exists()}
    return {"gravins": gravins.__version__, "job": keys, "files": stats}


def _with_date(provenance: Mapping[str, Any], summary: Path) -> dict[str, Any]:
    return {**provenance, "written": summary.stat().st_mtime_ns}


def is_current(provenance: Mapping[str, Any], summary: Path, names: Iterable[str]) -> bool:
    """Return whether the result files `names`, in the folder of `summary`, are up to date."""
    try:
        same = json.loads(summary.with_name(NAME).read_bytes()) == _with_date(provenance, summary)
        return same and all(summary.with_name(name).exists() for name in names)
    except (OSError, ValueError):
        return False


def record(provenance: Mapping[str, Any], summary: Path) -> None:
    """Store the provenance in the folder of `summary`."""
    with output.staged_file(summary.with_name(NAME)) as scratch:
        output.write_json(scratch, _with_date(provenance, summary))
