"""Read RTKLIB solution files: geodetic, in degrees or deg-min-sec, ECEF, or as a baseline."""

import contextlib
import re

import numpy as np

from gravins import text_files
from gravins.read.gnss.positions import fixes
from gravins.read.gnss.positions.fixes import Fixes, Request
from gravins.read.time.dates import day_number
from models import frames
from models.earth import WGS84
from models.errors import InputError
from models.types import Array

_NAMES = re.compile(r"%\s*(GPST|UTC|JST)[\s,;]+(latitude\(|x-ecef|e-baseline)")
_FRAME = re.compile(r"%\s*\((lat/lon|x/y/z|e/n/u)")
_DATA_ROW = re.compile(
    r"\s*(\d{4}/\d\d/\d\d \S+|\d{3,4} +\d+\.\d+)( +-?\d+\.\d+){3} +[0-7] +\d+( +\S+){8}"
)
_JST_OFFSET = 9 * 3600
_ENU_TO_NED = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


def recognises(head: list[str]) -> bool:
    """Tell whether the first lines of a file have this format."""
    return any(_NAMES.match(line) or _DATA_ROW.match(line) for line in head)


def _cells(line: str) -> list[str]:
    return line.replace(",", " ").replace(";", " ").split()


def _base(header: list[str], request: Request) -> Array:
    """Return the latitude, longitude and height to which a baseline refers."""
    bases = {line for line in header if re.match(r"%\s*ref pos", line)}
    cells = _cells(bases.pop().partition(":")[2]) if len(bases) == 1 else []
    with contextlib.suppress(ValueError):
        if len(cells) == 7:
            return np.array(
                [fixes.from_dms(*cells[:3]), fixes.from_dms(*cells[3:6]), float(cells[6])]
            )
        base = np.array(cells, float).reshape(3)
        return fixes.geodetic_degrees(base[None])[0] if np.linalg.norm(base) > 1e6 else base
    raise InputError(
        f"{request.path}: holds baselines, but no single '% ref pos' line gives their base"
    )


def _sigmas(terms: Array, to_local: Array) -> Array:
    """Rotate RTKLIB's signed square roots of xx, yy, zz, xy, yz and zx to local sigmas."""
    covariance = (terms * np.abs(terms))[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]]
    variance = np.einsum("...ij,...ij->...i", to_local @ covariance, to_local)
    return np.asarray(np.sqrt(np.maximum(variance, 0.0)))


def read(request: Request) -> Fixes:
    """Read an RTKLIB solution in GPS time, UTC or JST.

    Parameters
    ----------
    request : Request
        The file and the job's keys.

    Returns
    -------
    Fixes
        Positions in degrees and metres, sigmas (m) and any velocities (m/s), each of shape (n, 3).
    """
    header = [line for _, line in text_files.lines(request.path) if line[:1] == "%"]
    for kind in (_NAMES, _FRAME):
        if len({" ".join(line.split()) for line in header if kind.match(line)}) > 1:
            raise InputError(
                f"{request.path}: joins solutions of different forms, time systems or heights: "
                "name them as separate files"
            )
    names = next((line for line in header if _NAMES.match(line)), None)
    if names is None:
        raise InputError(
            f"{request.path}: looks like an RTKLIB solution without its header, which states the "
            "time system and the kind of height: write it again with the header"
        )
    system, form = _NAMES.findall(names)[0]
    dms, has_velocity = "latitude(d'" in names, "(m/s)" in names
    count = 3 + 2 + 6 + 2 + 9 * has_velocity

    def parse(line: str) -> list[float]:
        first, second, *cells = _cells(line)
        if "/" in first:
            stamp = [day_number(*first.split("/")), fixes.second_of_day(second)]
        else:
            stamp = [7 * int(first), float(second)]
        angles = [fixes.from_dms(*cells[at : at + 3]) for at in (0, 3)] if dms else []
        values = [*angles, *map(float, cells[6 * dms :][: count - len(angles)])]
        if len(values) < count:
            raise ValueError
        return stamp + values

    rows = (row for row in text_files.lines(request.path) if row[1].strip()[:1] not in ("", "%"))
    line, table = request.parse(rows, parse, "an RTKLIB solution")
    table[table[:, 5] == 0, 2:5] = np.nan  # quality 0: no solution
    frame = next(filter(_FRAME.match, header), "")  # other lines may hold arbitrary paths
    position, to_local = table[:, 2:5], np.diag([1.0, 1.0, -1.0])
    if form == "x-ecef":
        position = fixes.geodetic_degrees(position)
        to_local = frames.transpose(frames.local_frame(*np.radians(position[:, :2]).T))
    elif form == "e-baseline":
        base = _base(header, request)
        lat, lon = np.radians(base[:2])
        mat_e = frames.local_frame(lat, lon) @ _ENU_TO_NED
        position = fixes.geodetic_degrees(WGS84.to_earth(lat, lon, base[2]) + position @ mat_e.T)
        to_local = frames.transpose(frames.local_frame(*np.radians(position[:, :2]).T)) @ mat_e
    elif "=Tokyo" in frame:
        raise InputError(f"{request.path}: is in the Tokyo datum: write it again in WGS84")
    return request.fixes(
        line,
        table[:, 0],
        table[:, 1] - _JST_OFFSET * (system == "JST"),
        utc=system != "GPST",
        position=position,
        heights_from="sea level" if "/geodetic" in frame else "ellipsoid",
        sd=_sigmas(table[:, 7:13], to_local),
        velocity=frames.rotate(to_local, table[:, 15:18]) if has_velocity else None,
        velocity_sd=_sigmas(table[:, 18:24], to_local) if has_velocity else None,
    )
