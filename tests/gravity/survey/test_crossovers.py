"""Crossovers and repeat lines, against GMT, Shapely and known geometries."""

import json

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import gravins
from gravins.lines.table import to_survey
from gravins.write.output import write_csv
from gravity.survey.crossovers import Limits, find_crossovers
from models import frames
from tests.helpers import invoke, read_csv, real_data, rms

BIASES = np.random.default_rng(0).normal(0, 3, 12)


def field(x, y):
    return 20 * np.sin(3 * x) + 10 * y


def grid(lat=45.0, lon=10.0, noise=0.0, seed=1):
    """Six lines each way, whose crossings all fall on points of both lines."""
    along, across = np.meshgrid(np.linspace(-0.3, 0.3, 61), np.linspace(-0.25, 0.25, 6))
    x, y = np.append(along, across), np.append(across, along)
    line = np.repeat(np.arange(12), 61)
    point = (
        np.column_stack([np.radians(y), np.radians(x), -np.ones(len(x))])
        @ frames.local_frame(*np.radians([lat, lon])).T
    )
    return {
        "lat_deg": np.degrees(np.arctan2(point[:, 2], np.hypot(*point[:, :2].T))),
        "lon_deg": np.degrees(np.arctan2(point[:, 1], point[:, 0])),
        "line": line,
        "time": np.arange(len(x)) * 10.0,
        "height_m": np.full(len(x), 500.0),
        "g": field(x, y) + BIASES[line] + noise * np.random.default_rng(seed).normal(size=len(x)),
        "true": field(x, y),
    }


def run(tmp_path, *tables, options=()):
    paths = [tmp_path / f"{i}.csv" for i in range(len(tables))]
    for path, table in zip(paths, tables, strict=True):
        write_csv(path, table, rounded=False)
    invoke("crossovers", *paths, "--value", "g", *options, "--out", tmp_path / "out")
    return json.loads((tmp_path / "out" / "summary.json").read_text()), read_csv(
        tmp_path / "out" / "levelled.csv"
    )


def c2308_crossovers(tmp_path, *options):
    rows = (real_data("c2308-oahu-marine") / "c2308.txt").read_text()
    (tmp_path / "c.txt").write_text("lon_deg\tlat_deg\ttime\tfaa\n" + rows)
    invoke("crossovers", tmp_path / "c.txt", "--value", "faa", *options, "--out", tmp_path)
    return read_csv(tmp_path / "crossovers.csv")


def test_c2308_gives_the_crossovers_of_gmt(tmp_path):
    folder = real_data("c2308-oahu-marine")
    theirs = np.loadtxt(folder / "peer_x2sys_cross.txt", comments=["#", ">"], usecols=(0, 1, 10))
    ours = c2308_crossovers(tmp_path, "--max-gap-s", 1900)
    assert len(ours) == 22
    assert rms(ours["difference_mgal"]) == pytest.approx(5.98, abs=0.005)
    np.testing.assert_allclose(np.sort(ours["lat_deg"]), np.sort(theirs[:, 1]), atol=1e-4)
    ours = c2308_crossovers(tmp_path)  # with no gap limit at all there would be 164, of 49.6 mGal
    assert 20 <= len(ours) <= 30 and rms(ours["difference_mgal"]) < 8


@given(st.integers(0, 10**6))
def test_crossovers_of_random_walks_agree_with_shapely(seed):
    rng = np.random.default_rng(seed)
    walks = np.cumsum(rng.normal(0, 1e-3, (2, 40, 2)) * rng.uniform(0.5, 3, (2, 40, 1)), axis=1)
    lon, lat = walks.reshape(-1, 2).T
    table = {"lat_deg": lat, "lon_deg": lon, "g": lat, "line": np.repeat([1.0, 2], 40)}
    survey = to_survey(gravins.read_lines(table, "g"))
    found = find_crossovers(survey, Limits(with_repeats=True))
    between = np.diff(survey.line[found.rows[..., 0]], axis=0)[0] != 0
    expected = shapely.get_coordinates(shapely.intersection(*map(shapely.LineString, walks)))
    assert (
        abs(between.sum() - len(expected)) <= 2
    )  # a step under a twentieth of the usual is skipped
    assert np.abs(found.difference(lat)).max(initial=0) < 1e-8


@pytest.mark.parametrize(
    ("column", "where", "value", "options", "count"),
    [
        ("g", np.s_[3:8], np.nan, [], 35),
        ("g", np.s_[5], np.nan, [], 36),
        ("height_m", np.s_[:61], 700, [], 30),
        ("height_m", np.s_[:61], 700, ["--max-height-difference", 300], 36),
        ("rms_g_mps2", np.s_[:61], 0.9, ["--max-rms-g", 0.5], 30),
        ("g", np.s_[0], 0, ["--min-end-distance", 7000], 16),
        ("lat_deg", np.s_[4], 44.7, ["--min-turn-radius", 20000], 35),
    ],
)
def test_gaps_and_limits(column, where, value, options, count, tmp_path):
    table = grid() | {"rms_g_mps2": np.full(732, 0.2)}
    table[column][where] = value
    assert run(tmp_path, table, options=options)[0]["crossovers"] == count


def test_repeat_lines_are_compared_in_pairs(tmp_path):
    x = np.linspace(0, 0.3, 300)
    lon = np.concatenate([x, x[::-1] + 3e-4, x])
    table = {
        "lat_deg": np.repeat([0, 3e-4, -2e-4], 300),
        "lon_deg": lon,
        "line": np.repeat(["=A", "B", "C"], 300),
    }
    summary, levelled = run(tmp_path, table | {"g": 50 * lon + np.repeat([0.0, 1, 3], 300)})
    assert (summary["crossovers"], summary["repeats"]["pairs"]) == (0, 3)
    assert summary["repeats"]["rms_mgal"] == pytest.approx(rms([1, 3, 2]), rel=0.01)
    assert summary["repeats"]["rmse_zero_mean_mgal"] < 1e-6
    assert levelled["line"][0] == '"\'=A"'
