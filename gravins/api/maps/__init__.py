"""Reductions, grids and the joint adjustment. This package needs the extra "maps"."""

import importlib.util

from models.errors import InputError

_LIBRARIES = ("harmonica", "pyproj", "pyshtools", "rasterio", "verde")

if _missing := [name for name in _LIBRARIES if importlib.util.find_spec(name) is None]:
    raise InputError(
        f"maps need {', '.join(_missing)}: install the extra, as with pip install 'gravins[maps]'"
    )
