"""A small survey with a known field: four traverses of 22 km, and three tie lines."""

import numpy as np

from gravins.write.output import write_csv

NAMES = ("L10", "L20", "L30", "L40", "T900", "T910", "T920")
COUNT = 201  # rows per line, 2 s and 111 m apart


def field(lat, lon):
    return 20 + 15 * np.sin(30 * (lat - 50)) + 40 * (lon - 9)


def ends(name):
    """Return the latitudes and the longitudes of a line's start and end."""
    i = NAMES.index(name)
    return (
        ([50.0, 50.2], [9.03 + 0.07 * i] * 2) if i < 4 else ([49.77 + 0.0655 * i] * 2, [9.0, 9.31])
    )


def block(biases=0.0, noise=0.0, seed=1):
    lat, lon = np.hstack([[np.linspace(*span, COUNT) for span in ends(name)] for name in NAMES])
    line = np.repeat(np.arange(len(NAMES)), COUNT)
    errors = (biases + np.zeros(len(NAMES)))[line]
    errors += noise * np.random.default_rng(seed).normal(size=len(line))
    return {
        "line": np.array(NAMES, object)[line],
        "time": 2.0 * np.arange(len(line)) + 100 * line,
        "lat_deg": lat,
        "lon_deg": lon,
        "height_m": np.full(len(line), 1200.0),
        "g": (field(lat, lon) + errors).round(4),
    }


def taken(table, rows):
    return {name: values[rows] for name, values in table.items()}


def written(path, table):
    write_csv(path, table, rounded=False)
    return path
