"""The older form of the navigation products of Rolling Deck to Repository: `.r2rnav`.

Its cells lie between tabs, and a comment names them between commas. Rows that failed R2R's checks
are comments too. The newer form, GeoCSV, is an ordinary table.
"""

import re
from dataclasses import replace
from pathlib import Path

from gravins.read.tables.dialect import Dialect

_HEADER = re.compile(r"//\s*Datetime \[UTC\], *Longitude \[deg\], *Latitude \[deg\]")
_PLACE = ("utc", "lon_deg", "lat_deg")
_MOTION = ("speed_made_good", "course_made_good")
_BEST_RESOLUTION = (*_PLACE, "nmea_quality", "nsv", "hdop", "antenna_height", *_MOTION)


def with_names(found: Dialect, path: Path, head: list[str]) -> Dialect:
    """Return the dialect with the names of its columns, if the file is such a product."""
    if not any(map(_HEADER.match, head)) and (found.names or ".r2rnav" not in path.suffixes):
        return found
    names = (*_PLACE, *_MOTION) if found.width == 5 else _BEST_RESOLUTION
    return replace(found, names=names[: found.width], units=())
