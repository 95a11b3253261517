"""Naming lines after a flight plan, and trimming and excluding them."""

import json

import numpy as np
import pyproj
import pytest

import gravins
from tests.gravins.lines.block import COUNT, NAMES, block, ends, taken

NUMBERED = block() | {"line": np.repeat(np.arange(1, 8), COUNT)}
TO_UTM = pyproj.Transformer.from_crs(4326, 32632).transform
BIASES = np.array([3.0, -2, 1, -4, 2, -1, 1])


def plan_text(form, names=NAMES):
    places = {name: list(zip(*ends(name), strict=True)) for name in names}
    if form == "geojson":
        features = [
            {
                "properties": {"Name": name},
                "geometry": {"type": "LineString", "coordinates": [[x, y, 1200] for y, x in both]},
            }
            for name, both in places.items()
        ]
        return json.dumps({"type": "FeatureCollection", "features": features})
    if form == "waypoints":
        rows = [f"{name};{y};{x};3937" for name, both in places.items() for y, x in both]
        return "\n".join(["Line;Latitude;Longitude;Height (ft)", *rows, ""])
    if form == "ends":
        rows = [f"{name},{a[0]},{a[1]},{b[0]},{b[1]},1200" for name, (a, b) in places.items()]
        return "\n".join(["name,start_lat,start_lon,end_lat,end_lon,height_m", *rows, ""])
    return "".join(
        f"{'Tie' if name[0] == 'T' else 'Line'} {name}\n"
        + "".join("{:.1f} {:.1f} 1200\n".format(*TO_UTM(*place)) for place in both)
        for name, both in places.items()
    )


@pytest.mark.parametrize("form", ["geojson", "waypoints", "ends", "xyz"])
def test_a_plan_names_the_lines(form, tmp_path):
    (plan := tmp_path / "plan.txt").write_text(plan_text(form))
    lines = gravins.read_lines(taken(NUMBERED, np.s_[::-1]), "g")
    if form == "xyz":
        with pytest.raises(gravins.InputError, match="is not in degrees: give its projection"):
            gravins.control_lines(lines, plan=plan)
    named = gravins.control_lines(lines, plan=plan, plan_crs="EPSG:32632" * (form == "xyz"))
    assert tuple(one.name for one in named.lines) == NAMES[::-1] and not named.warnings
    assert [one.kind for one in named.lines] == ["tie"] * 3 + ["traverse"] * 4


def test_trimming_and_excluding():
    lines = gravins.read_lines(block(), "g")
    cut = gravins.control_lines(lines, trim={"L*": (1000, 2000)}, exclude=["T910"])
    off = cut["flag_excluded"].reshape(7, COUNT) > 0
    assert off[0].tolist() == [True] * 9 + [False] * 174 + [True] * 18
    assert off.sum(axis=1).tolist() == [27] * 4 + [0, COUNT, 0]
    assert len(gravins.find_crossovers(cut)["used"]) == 8
    with pytest.raises(gravins.InputError, match="exclude L15: no such line; the nearest are L10"):
        gravins.control_lines(lines, exclude=["L15"])
