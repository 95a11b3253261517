"""Read the .pos files of Natural Resources Canada's CSRS-PPP service, which use GPS time."""

from gravins import text_files
from gravins.read.gnss.positions import fixes
from gravins.read.gnss.positions.fixes import Fixes, Request
from gravins.read.gnss.positions.heights import regional_frame
from gravins.read.time.dates import day_number
from models.errors import InputError
from models.units import DAY

_SIGMAS_IN_95 = 1.96


def _is_header(line: str) -> bool:
    return line.startswith("DIR") and "LATDD" in line and "YEAR-MM-DD" in line


def recognises(head: list[str]) -> bool:
    """Tell whether the first lines of a file have this format."""
    return any(map(_is_header, head))


def read(request: Request) -> Fixes:
    """Read a CSRS-PPP solution, from its backward pass if it has one.

    Parameters
    ----------
    request : Request
        The file and the job's keys.

    Returns
    -------
    Fixes
        Positions in degrees and metres, and one-sigma errors in metres, each of shape (n, 3).
    """
    lines = list(text_files.lines(request.path))
    names = next(line for _, line in lines if _is_header(line)).split()

    def column(start: str) -> int:
        for i, name in enumerate(names):
            if name.startswith(start):
                return i
        raise InputError(f"{request.path}: is a CSRS-PPP solution without the column {start}")

    date, clock, lat, lon, height = map(column, ("YEAR-", "HR:MN", "LATDD", "LONDD", "HGT("))
    sigmas = [column(start) for start in ("SDLAT", "SDLON", "SDHGT")]
    factor = 1 / _SIGMAS_IN_95 if "95" in names[sigmas[0]] else 1.0

    def parse(line: str) -> list[float]:
        cells = line.split()
        if "." not in cells[height] or len(cells[height].partition(".")[2]) < 3:
            raise ValueError
        return [
            day_number(*cells[date].split("-")),
            fixes.second_of_day(cells[clock]),
            fixes.from_dms(*cells[lat : lat + 3]),
            fixes.from_dms(*cells[lon : lon + 3]),
            float(cells[height]),
            *(float(cells[i]) * factor for i in sigmas),
        ]

    # The backward pass, where there is one, is the smoothed solution. SCA rows are not epochs.
    direction = "BWD" if any(line.startswith("BWD") for _, line in lines) else "FWD"
    rows = (row for row in lines if row[1].startswith(direction))
    line, table = request.parse(rows, parse, "a CSRS-PPP solution")
    if direction == "BWD" and table[0, 0] * DAY + table[0, 1] > table[-1, 0] * DAY + table[-1, 1]:
        line, table = line[::-1], table[::-1]
    frame = regional_frame(lines[line[0] - 1][1].split()[1]) if names[1] == "FRAME" else ""
    return request.fixes(
        line,
        table[:, 0],
        table[:, 1],
        utc=False,
        position=table[:, 2:5],
        sd=table[:, 5:],
        frame=frame,
    )
