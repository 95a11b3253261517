"""Distinguish the files that Gravins wrote, and may replace, from the user's files.

A folder of results has a manifest. Single files and the folders of release 0.1 have none, and are
recognised by their content.
"""

import hashlib
import json
import re
from collections.abc import Collection, Mapping
from pathlib import Path

MANIFEST = ".gravins-files.json"

Manifest = Mapping[str, list[str]]  # the fingerprints that each file may have

_END = 1 << 16  # bytes that are read at each end of a file
_TABLE = rb"time,[\w,]+\n(?!(?s:.*)\.\d*0[,\n])"  # Gravins writes no trailing zeros
_PAGE = rb"(?s).*<p>Made by Gravins [^<]+</p></body></html>\s*\Z"
_JSON = rb'\{\r?\n  "format_version": 1,\r?\n  "(?:gravins_version|warnings|pairs)"'
_NETCDF = rb"(?s)\x89HDF.*Gravins \d"
_JOB = rb'title = "Simulated, seed \d'

# The signatures of the files that can be recognised on their own, under any name.
_SIGNATURES = (
    _PAGE,
    _JSON,
    _NETCDF,
    rb"(?=time,lat_deg,lon_deg,height_m(?:,sd_\w+|,v[ned]_mps)*,gps_week\n)" + _TABLE,
    rb"time,north_mgal,east_mgal,down_mgal\n",
    rb".*,(?:combined|upward)_mgal[,\n]",
    rb"# (?:Accelerometer errors: reading minus truth|What the accelerometers read too much)\.",
    rb"\[calibration\.magnetic\]\s+c1_ugal_per_ut = \S+  # sd \S+\s+kappa_deg = \S+  # sd ",
    rb"#dataset: GeoCSV 2\.0\n#title: .* by Gravins\n",
    rb"SURVEY_ID\tFORMAT_77\t.*\n.*\tGravins \d",
    rb'\{\r?\n  "gravins": "[^"]+",\r?\n  "job": ',
)
# A file, its signature, and the companion files that are written with it.
_COMPANIONS = (
    ("allan.html", _PAGE, ("allan.csv", "noise.toml")),
    ("campaign.json", _JSON, ("lines.csv",)),
    ("comparison.json", _JSON, ("comparison.csv",)),
    ("grid.json", _JSON, ("grid.nc", "grid.tif", "lines.geojson", "lines.xyz", "map.png")),
    ("grid.nc", _NETCDF, ("grid.tif",)),
    ("montecarlo.json", _JSON, ("runs.csv",)),
    ("reduced.json", _JSON, ("reduced.csv",)),
    ("summary.json", _JSON + rb'(?s:.*)"subnet', ("crossovers.csv", "levelled.csv")),
    ("sweep.json", _JSON, ("sweep.csv",)),
    ("tuning.json", _JSON, ("tuned.toml",)),
)
_SIMULATED_TABLES = (
    *("imu.csv", "gnss.csv", "truth.csv"),
    *("gravimeter.csv", "altimeter.csv", "drops.csv", "mirror.csv"),
)
_SIMULATED_RINEX = ("rover.obs", "base.obs", "orbits.nav", "orbits.sp3", "clocks.clk")
_TRUTH = rb"time,lat_deg,.*,disturbance_east_mgal,disturbance_mgal,line\n"
_TRIAL = re.compile(r"[0-9a-f]{16}-\d+\.json")  # the cached score of one run of a study


def _ends(path: Path) -> bytes:
    """Return a small file whole, and the two ends of a large one."""
    with path.open("rb") as file:
        if (size := path.stat().st_size) <= 2 * _END:
            return file.read()
        head = file.read(_END)
        file.seek(size - _END)
        return head + b" ... " + file.read()


def fingerprint(path: Path) -> str:
    """Return the file's size and a hash of its two ends, which is fast for a file of any size."""
    return f"{path.stat().st_size}-{hashlib.sha256(_ends(path)).hexdigest()[:16]}"


def read_manifest(folder: Path) -> Manifest:
    """Return the manifest of `folder`, which is empty if it is missing or damaged."""
    try:
        files = json.loads((folder / MANIFEST).read_bytes())["files"]
        return {name: list(fingerprints) for name, fingerprints in files.items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def manifest_text(folder: Path, written: Collection[Path]) -> str:
    """Return the manifest of `folder`, including the files that are about to be moved in.

    It stays valid for the files that they replace, in case the move is interrupted.
    """
    files = {name: v for name, v in read_manifest(folder).items() if (folder / name).exists()}
    for path in written:
        both = (path, folder / path.name)
        files[path.name] = sorted({fingerprint(one) for one in both if one.is_file()})
    return json.dumps({"format_version": 1, "files": files}, indent=1, sort_keys=True) + "\n"


def _matches(path: Path, *patterns: bytes) -> bool:
    if not path.is_file():
        return False
    content = _ends(path)
    return any(re.match(pattern, content) for pattern in patterns)


def listed_in_summary(folder: Path) -> list[str]:
    """Return the files of the run whose summary.json is in `folder`."""
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        return list(summary["files"]) if "gravins_version" in summary else []
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _has_companion(path: Path, manifest: Manifest) -> bool:
    """Return whether a companion file from a run without a manifest identifies `path`."""

    def identifies(name: str, pattern: bytes) -> bool:
        return name not in manifest and _matches(path.with_name(name), pattern)

    if path.name in _SIMULATED_TABLES:
        return identifies("truth.csv", _TRUTH) and _matches(path, _TABLE)
    if path.name == "job.toml":
        return identifies("truth.csv", _TRUTH) and _matches(path, _JOB)
    if path.name in _SIMULATED_RINEX:
        return identifies("job.toml", _JOB + rb'(?s:.*)"rover\.obs"')
    if _matches(path, rb"SURVEY_ID\tTIMEZONE\t"):
        return _matches(path.with_suffix(".h77t"), *_SIGNATURES)
    return path.name in listed_in_summary(path.parent) or any(
        path.name in names and identifies(companion, pattern)
        for companion, pattern, names in _COMPANIONS
    )


def protection_reason(path: Path, manifest: Manifest) -> str:
    """Return the reason why `path` must not be replaced, or "" if nothing would be lost."""
    if not path.exists():
        return ""
    if not path.is_file():
        return "is a folder" if path.is_dir() else "is not a regular file"
    if path.stat().st_size == 0 or _TRIAL.fullmatch(path.name):
        return ""
    try:
        if path.name in manifest:
            unchanged = fingerprint(path) in manifest[path.name]
            return "" if unchanged else "has changed since Gravins wrote it"
        known = _matches(path, *_SIGNATURES) or _has_companion(path, manifest)
    except PermissionError:
        return "cannot be read"
    return "" if known else "was not written by Gravins"
