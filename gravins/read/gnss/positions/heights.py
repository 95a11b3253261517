"""Convert heights above sea level to ellipsoidal heights, and warn of regional datums."""

import re
from dataclasses import replace

import numpy as np

from gravins.job.keys import Gnss
from gravins.notes import Notes
from gravins.read.gnss.positions.fixes import Fixes
from models.errors import InputError
from models.types import Array

_REGIONAL = re.compile(
    r"(?<![A-Z])(NAD[ _]?(83|27)|ETR[SF]|GDA[ _]?\d|NZGD|SIRGAS|JGD|ED[ _]?50|OSGB)[\w(]*\)?",
    re.IGNORECASE,
)


def regional_frame(text: str) -> str:
    """Return the name of a regional reference frame that `text` gives, or ""."""
    return (
        found[0].rstrip(")") + ")" * ("(" in found[0]) if (found := _REGIONAL.search(text)) else ""
    )


def _geoid(fixes: Fixes, gnss: Gnss) -> Array | float:
    """Return the geoid undulation in metres, from the job's grid or constant."""
    if gnss.geoid is None:
        return gnss.geoid_height_m or 0.0
    from gravins.read.grids.geoid import geoid_heights

    lat, lon = np.radians(fixes.position[:, :2].T)
    valid, heights = (np.abs(lat) <= np.pi / 2) & (lat * lon != 0), np.zeros(len(lat))
    valid &= np.isfinite(lon)
    if valid.any():  # the kinks of bilinear interpolation would appear as accelerations
        heights[valid] = geoid_heights(gnss.geoid, lat[valid], lon[valid], smooth=True)
    return heights


def ellipsoidal(fixes: Fixes, gnss: Gnss, notes: Notes) -> Fixes:
    """Add the geoid to heights above sea level, or set `no_heights` if the job gives none."""
    key = "geoid" if gnss.geoid else "geoid_height_m" if gnss.geoid_height_m is not None else ""
    source, level = fixes.source, fixes.heights_from
    if fixes.frame:
        notes.add(
            f"{source}: is in the frame {fixes.frame}, and was not converted. Its heights may be "
            "up to 2 m from ITRF's, which is 0.6 mGal of the disturbance"
        )
    if key and level == "named ellipsoid":
        raise InputError(f"{source}: says that its heights are ellipsoidal: remove gnss.{key}")
    if key and level in ("ellipsoid", "nothing"):
        cause = "there are no heights" if level == "nothing" else "its heights are ellipsoidal"
        notes.add(f"{source}: gnss.{key} was not used, since {cause}")
    elif key:
        geoid = np.outer(fixes.at_sea_level * _geoid(fixes, gnss), [0, 0, 1])
        return replace(fixes, position=fixes.position + geoid, heights_from="ellipsoid")
    elif level == "zero separation":
        notes.add(
            f"{source}: its geoid separation is 0 throughout, so its altitudes were assumed to be "
            "ellipsoidal. If they are above sea level, give gnss.geoid_height_m: 30 m is 9 mGal"
        )
    elif level == "sea level":
        first = fixes.line[np.argmax(fixes.at_sea_level)]
        where = f", line {first} (no geoid separation)" * bool(np.ndim(fixes.at_sea_level))
        return replace(
            fixes,
            no_heights=f"{source}{where}: its heights are above sea level, not the ellipsoid, and "
            "30 m of difference is 9 mGal. Export ellipsoidal heights, or give a grid as "
            "gnss.geoid or, for a small area, geoid_height_m",
        )
    return fixes
