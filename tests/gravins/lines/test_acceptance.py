"""Each line is checked against the plan and the specification."""

import json

import numpy as np
import pandas
import pytest

from tests.gravins.lines.block import COUNT, NAMES, block, taken, written
from tests.gravins.lines.test_control import BIASES, NUMBERED, plan_text
from tests.helpers import invoke

SPECIFICATION = """min_length_km = 15
max_off_track_m = 100
max_off_height_m = 20
min_speed_mps = 50
max_speed_mps = 60
max_gap_s = 10
max_rms_g_mps2 = 0.5
max_misfit_mgal = 3
"""


def assessed(folder, table, specification=SPECIFICATION):
    (folder / "plan.csv").write_text(plan_text("ends"))
    (folder / "limits.toml").write_text(specification)
    options = ("--plan", folder / "plan.csv", "--specification", folder / "limits.toml")
    invoke(
        "crossovers", written(folder / "a.csv", table), "--value", "g", *options, "--out", folder
    )
    reflights = json.loads((folder / "summary.json").read_text())["quality"]["fly_again"]
    return pandas.read_csv(folder / "quality.csv").set_index("line").fillna(
        {"failed": ""}
    ), reflights


def test_each_violation_fails_only_its_own_line(tmp_path):
    table = {name: values.copy() for name, values in NUMBERED.items()}
    table["rms_g_mps2"], bump = np.full(7 * COUNT, 0.2), np.sin(np.linspace(0, np.pi, COUNT)) ** 2
    rows = np.arange(7 * COUNT).reshape(7, COUNT)
    table["lon_deg"][rows[0]] += 0.002 * bump
    table["height_m"][rows[1]] -= 30 * bump
    table["time"][rows[2]] = table["time"][rows[2, 0]] + 1.6 * np.arange(COUNT)
    table["g"][rows[3, 5:15]] = np.nan
    table["rms_g_mps2"][rows[4, 50]] = 0.8
    table = taken(table, np.delete(rows.ravel(), rows[5, 120:]))
    quality, reflights = assessed(tmp_path, table)
    causes = ["off track", "off height", "highest speed", "longest gap", "turbulence", "length", ""]
    assert quality["failed"].tolist() == causes
    assert quality["result"].tolist() == ["fail"] * 6 + ["pass"] and tuple(reflights) == NAMES[:6]
    worst = quality.loc["L10", "off_track_m"], quality.loc["L20", "off_height_m"]
    assert worst == pytest.approx([0.002 * 111195 * np.cos(np.radians(50.1)), 30], rel=0.01)
    assert quality.loc["L30", "fastest_mps"] == pytest.approx(111.2 / 1.6, rel=0.01)
    assert quality.loc["L40", "gap_s"] == 20
    assert "<mark>fail</mark>" in (tmp_path / "crossovers.html").read_text()
    assert (
        assessed(tmp_path, table, SPECIFICATION + "excursion_m = 500")[0].loc["T900", "result"]
        == "pass"
    )


def test_a_planned_line_is_complete_once_an_accepted_pass_covers_it(tmp_path):
    first = taken(NUMBERED, np.s_[: 6 * COUNT - 30])
    first["height_m"] = first["height_m"] + 50 * (first["line"] <= 2)
    second = taken(NUMBERED, np.s_[:COUNT]) | {"line": np.full(COUNT, 8)}
    table = {name: np.append(first[name], second[name]) for name in first}
    quality, to_refly = assessed(tmp_path, table, "max_off_height_m = 20\nmax_rms_g_mps2 = 1")
    assert quality.loc["L10.1", ["line_kind", "result"]].tolist() == ["repeat", "unchecked"]
    assert to_refly == {
        "L20": "off height 50 m, limit 20",
        "T910": "3.3 of 22.1 km are missing",
        "T920": "not flown",
    }


def test_a_line_with_missing_data_does_not_pass(tmp_path):
    table = {name: values.copy() for name, values in NUMBERED.items()}
    table["height_m"][: COUNT - 20] = np.nan
    table["g"][2 * COUNT - 50 : 3 * COUNT] = np.nan
    quality, reflights = assessed(tmp_path, table, "max_off_height_m = 20\nmax_gap_s = 5")
    assert quality["result"].tolist()[:4] == ["unchecked", "fail", "no data", "pass"]
    assert reflights["L30"] == "no data" and quality.loc["L20", "gap_s"] >= 98


def test_a_bad_crossover_fails_both_of_its_lines(tmp_path):
    table = block(BIASES, noise=0.1)
    table["g"][25:40] += 20
    assert assessed(tmp_path, table, "max_misfit_mgal = 8")[0].query(
        "result == 'fail'"
    ).index.tolist() == ["L10", "T900"]
