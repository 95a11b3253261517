"""Name the columns of `.r2rnav` files, the older navigation product of Rolling Deck to Repository.

Their cells are separated by tabs, but the names in their header comment by commas. Rows that
failed R2R's quality checks are commented out. The newer GeoCSV product is an ordinary table.
"""

import re
from dataclasses import replace
from pathlib import Path

from gravins.read.tables.dialect import Dialect

_HEADER = re.compile(r"//\s*Datetime \[UTC\], *Longitude \[deg\], *Latitude \[deg\]")
_POSITION = ("utc", "lon_deg", "lat_deg")
_MOTION = ("speed_made_good", "course_made_good")
_BEST_RESOLUTION = (*_POSITION, "nmea_quality", "nsv", "hdop", "antenna_height", *_MOTION)


def with_names(found: Dialect, path: Path, head: list[str]) -> Dialect:
    """Return the dialect with the names of its columns, if the file is such a product."""
    if not any(map(_HEADER.match, head)) and (found.names or ".r2rnav" not in path.suffixes):
        return found
    names = (*_POSITION, *_MOTION) if found.width == 5 else _BEST_RESOLUTION
    return replace(found, names=names[: found.width], units=())
