"""Read the kin_ files of PRIDE PPP-AR: modified Julian day, GPS second and ECEF position."""

import itertools

from gravins import text_files
from gravins.read.gnss.positions import fixes
from gravins.read.gnss.positions.fixes import Fixes, Request

_GPS_EPOCH_MJD = 44244


def recognises(head: list[str]) -> bool:
    """Tell whether the first lines of a file have this format."""
    return any(line.startswith("Kinematic Trajectory") for line in head[:3]) or any(
        line.split()[:5] == ["*", "Mjd", "Sod", "X", "Y"] for line in head
    )


def read(request: Request) -> Fixes:
    """Read a kinematic PRIDE solution in the old or new layout, without its flagged epochs.

    Parameters
    ----------
    request : Request
        The file and the job's keys.

    Returns
    -------
    Fixes
        Positions in degrees and metres, shape (n, 3), without sigmas.
    """

    def parse(line: str) -> list[float]:
        day, second, x, y, z, *_ = line.replace("*", " ").split()
        if len(z.partition(".")[2]) < len(x.partition(".")[2]):
            raise ValueError
        return [int(day) - _GPS_EPOCH_MJD, float(second), float(x), float(y), float(z), "*" in line]

    body = itertools.dropwhile(
        lambda row: "END OF HEADER" not in row[1], text_files.lines(request.path)
    )
    rows = (row for row in itertools.islice(body, 1, None) if row[1].strip()[:1] not in ("", "*"))
    line, table = request.parse(rows, parse, "a PRIDE solution")
    flagged = table[:, 5] > 0
    line, table, left_out = line[~flagged], table[~flagged], line[flagged]
    position = fixes.geodetic_degrees(table[:, 2:5])
    result = request.fixes(line, table[:, 0], table[:, 1], utc=False, position=position)
    request.notes.count(result, "epochs that PRIDE marks as unreliable were left out", left_out)
    return result
