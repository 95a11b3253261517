"""Plans, trimming, held lines, and the verdict on each line."""

import json

import numpy as np
import pandas
import pyproj
import pytest

import gravins
from tests.gravins.lines.block import COUNT, NAMES, block, ends, field, taken, written
from tests.helpers import invoke, rms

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
    with pytest.raises(gravins.InputError, match="exclude L15: is no line; the nearest are L10"):
        gravins.control_lines(lines, exclude=["L15"])


@pytest.mark.parametrize("keys", [{}, {"damping": False}, {"drift": True, "spread": True}])
def test_the_others_are_levelled_onto_a_line_that_is_held(keys):
    table = block(BIASES, noise=0.05)
    levelled = gravins.level_lines(gravins.read_lines(table, "g"), hold=["L10"], **keys)["levelled"]
    np.testing.assert_allclose(levelled[:COUNT], table["g"][:COUNT], atol=1e-6)
    assert rms(levelled - field(table["lat_deg"], table["lon_deg"]) - BIASES[0]) < 0.12


def test_noise_is_not_taken_for_biases():
    errors = {True: [], False: []}
    for seed in range(20):
        table = block(noise=1.0, seed=seed)
        for damping, found in errors.items():
            levelled = gravins.level_lines(gravins.read_lines(table, "g"), damping=damping)
            found.append(rms(levelled["levelled"] - table["g"]))
    assert rms(errors[True]) < 0.15 and rms(errors[False]) > 0.5


def test_the_cross_validated_residual_is_that_of_a_fit_without_the_crossover():
    lines = gravins.read_lines(block(BIASES, noise=0.5), "g")
    found = gravins.find_crossovers(lines, damping=False, robust=False)
    design = np.subtract(
        *(found[f"line_{i}"][:, None] == np.array(NAMES) for i in (2, 1)), dtype=float
    )
    misfit = found["difference_mgal"]
    for i in range(12):
        biases = np.linalg.lstsq(np.delete(design, i, 0), np.delete(misfit, i))[0]
        assert found["cross_validated_mgal"][i] == pytest.approx(
            misfit[i] - design[i] @ biases, abs=1e-5
        )


SPECIFICATION = """min_length_km = 15
max_off_track_m = 100
max_off_height_m = 20
min_speed_mps = 50
max_speed_mps = 60
max_gap_s = 10
max_rms_g_mps2 = 0.5
max_misfit_mgal = 3
"""


def judged(folder, table, specification=SPECIFICATION):
    (folder / "plan.csv").write_text(plan_text("ends"))
    (folder / "limits.toml").write_text(specification)
    options = ("--plan", folder / "plan.csv", "--specification", folder / "limits.toml")
    invoke(
        "crossovers", written(folder / "a.csv", table), "--value", "g", *options, "--out", folder
    )
    again = json.loads((folder / "summary.json").read_text())["quality"]["fly_again"]
    return pandas.read_csv(folder / "quality.csv").set_index("line").fillna({"failed": ""}), again


def test_each_fault_fails_its_line_alone(tmp_path):
    table = {name: values.copy() for name, values in NUMBERED.items()}
    table["rms_g_mps2"], bump = np.full(7 * COUNT, 0.2), np.sin(np.linspace(0, np.pi, COUNT)) ** 2
    rows = np.arange(7 * COUNT).reshape(7, COUNT)
    table["lon_deg"][rows[0]] += 0.002 * bump
    table["height_m"][rows[1]] -= 30 * bump
    table["time"][rows[2]] = table["time"][rows[2, 0]] + 1.6 * np.arange(COUNT)
    table["g"][rows[3, 5:15]] = np.nan
    table["rms_g_mps2"][rows[4, 50]] = 0.8
    table = taken(table, np.delete(rows.ravel(), rows[5, 120:]))
    quality, again = judged(tmp_path, table)
    causes = ["off track", "off height", "highest speed", "longest gap", "turbulence", "length", ""]
    assert quality["failed"].tolist() == causes
    assert quality["result"].tolist() == ["fail"] * 6 + ["pass"] and tuple(again) == NAMES[:6]
    worst = quality.loc["L10", "off_track_m"], quality.loc["L20", "off_height_m"]
    assert worst == pytest.approx([0.002 * 111195 * np.cos(np.radians(50.1)), 30], rel=0.01)
    assert quality.loc["L30", "fastest_mps"] == pytest.approx(111.2 / 1.6, rel=0.01)
    assert quality.loc["L40", "gap_s"] == 20
    assert "<mark>fail</mark>" in (tmp_path / "crossovers.html").read_text()
    assert (
        judged(tmp_path, table, SPECIFICATION + "excursion_m = 500")[0].loc["T900", "result"]
        == "pass"
    )


def test_a_line_is_done_once_a_good_pass_covers_it(tmp_path):
    first = taken(NUMBERED, np.s_[: 6 * COUNT - 30])
    first["height_m"] = first["height_m"] + 50 * (first["line"] <= 2)
    again = taken(NUMBERED, np.s_[:COUNT]) | {"line": np.full(COUNT, 8)}
    table = {name: np.append(first[name], again[name]) for name in first}
    quality, to_fly = judged(tmp_path, table, "max_off_height_m = 20\nmax_rms_g_mps2 = 1")
    assert quality.loc["L10.1", ["line_kind", "result"]].tolist() == ["repeat", "unchecked"]
    assert to_fly == {
        "L20": "off height 50 m, limit 20",
        "T910": "3.3 of 22.1 km are missing",
        "T920": "not flown",
    }


def test_what_a_line_lacks_is_no_pass(tmp_path):
    table = {name: values.copy() for name, values in NUMBERED.items()}
    table["height_m"][: COUNT - 20] = np.nan
    table["g"][2 * COUNT - 50 : 3 * COUNT] = np.nan
    quality, again = judged(tmp_path, table, "max_off_height_m = 20\nmax_gap_s = 5")
    assert quality["result"].tolist()[:4] == ["unchecked", "fail", "no data", "pass"]
    assert again["L30"] == "no data" and quality.loc["L20", "gap_s"] >= 98


def test_one_tie_line_cannot_show_biases_and_says_so():
    lines = gravins.read_lines(taken(block(BIASES, noise=0.3), np.s_[: 5 * COUNT]), "g")
    assert "for 4 lines with a single crossing" in " ".join(gravins.level_lines(lines).warnings)


def test_flights_without_a_line_are_named(tmp_path):
    (tmp_path / "s.toml").write_text(
        'legs = [{ kind = "tie", duration_s = 300 }]\nimu.rate_hz = 10\n'
    )
    job = gravins.simulate(tmp_path / "s.toml", tmp_path / "quay")
    assert "there are no crossovers" in invoke(
        "campaign", job, "--workers", 1, "--out", tmp_path / "out"
    )


def test_a_bad_crossing_fails_the_misfit(tmp_path):
    table = block(BIASES, noise=0.1)
    table["g"][25:40] += 20
    assert judged(tmp_path, table, "max_misfit_mgal = 8")[0].query(
        "result == 'fail'"
    ).index.tolist() == ["L10", "T900"]
