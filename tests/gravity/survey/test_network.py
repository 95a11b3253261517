import json

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import gravins
from gravins.lines.survey_lines import to_survey
from gravins.write.output import write_csv
from gravity.survey.crossings import Limits, find_crossovers
from gravity.survey.levelling import small_sample_factor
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


@pytest.mark.parametrize("place", [(45, 10), (-20, 180), (90, 0)])
def test_levelling_recovers_the_biases_anywhere(place, tmp_path):
    table = grid(*place)
    summary, levelled = run(tmp_path, table)
    assert summary["crossovers"] == 36
    assert summary["rms_mgal"] == pytest.approx(rms(BIASES[6:] - BIASES[:6, None], None))
    assert levelled.dtype.names == (*table, "levelled", "line_name", "line_kind")
    np.testing.assert_allclose(levelled["levelled"], table["true"] + BIASES.mean(), atol=1e-5)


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
def test_crossings_of_random_walks_agree_with_shapely(seed):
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


def test_small_sample_factors():
    np.testing.assert_allclose(
        small_sample_factor(np.array([2, 3, 1000])), [1.25, 1.13, 1], atol=0.005
    )


@pytest.mark.study
def test_the_levelled_figure_is_honest_and_an_outlier_does_no_harm(tmp_path):
    table = grid(noise=0.5)
    clean = [
        run(tmp_path, grid(noise=0.5, seed=seed))[0]["levelled"]["rmse_mgal"] for seed in range(12)
    ]
    assert rms(clean) == pytest.approx(0.5, rel=0.2)
    table["g"][61 + 15] += 40
    summary, levelled = run(tmp_path, table)
    assert summary["levelled"]["outliers"] == 1
    assert np.median(np.abs(levelled["levelled"] - table["true"] - BIASES.mean())[61:122]) < 0.6
    assert run(tmp_path, table, options=["--no-robust"])[0]["levelled"]["rmse_mgal"] > 3


@pytest.mark.study
def test_subnets_flights_drift_and_spreading(tmp_path):
    here, far = grid(), grid(lat=10)
    far["g"] += 100
    summary, levelled = run(tmp_path, here, far)
    assert summary["levelled"]["subnets"] == 2
    np.testing.assert_allclose(
        levelled["levelled"][732:], far["true"] + 100 + BIASES.mean(), atol=1e-5
    )

    here["g"] = here["true"] + np.repeat([2.0, -1.0], 366)
    flights = [
        {key: values[part] for key, values in here.items()} for part in (np.s_[:366], np.s_[366:])
    ]
    summary, _ = run(tmp_path, *flights, options=["--level", "flight"])
    assert [row["bias_mgal"] for row in summary["corrections"]] == pytest.approx([1.5, -1.5])

    here["g"] = here["true"] + BIASES[here["line"]] * (1 + np.tile(np.linspace(-1, 1, 61), 12))
    assert run(tmp_path, here)[0]["levelled"]["rms_mgal"] > 1
    assert run(tmp_path, here, options=["--drift"])[0]["levelled"]["rms_mgal"] < 0.02
    here["g"] = run(tmp_path, here, options=["--spread", "--no-robust"])[1]["levelled"]
    assert run(tmp_path, here)[0]["rms_mgal"] < 1e-5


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


def test_two_instruments_combined(tmp_path):
    time, rng = np.arange(20000.0), np.random.default_rng(0)
    true, line = 10 * np.sin(time / 100), time // 2000
    write_csv(tmp_path / "a.csv", {"time": time, "line": line, "g": true + 4 * np.sin(time / 5000)})
    write_csv(
        tmp_path / "b.csv", {"time": time[::2], "other": (true + 2 * rng.normal(size=20000))[::2]}
    )
    for options, limit in (([], 0.45), (["--filter-length", 3000], 0.15)):
        invoke(
            "combine",
            tmp_path / "a.csv",
            tmp_path / "b.csv",
            "--value",
            "g",
            "--stable-value",
            "other",
            *options,
            "--out",
            tmp_path / "c.csv",
        )
        assert (
            rms(read_csv(tmp_path / "c.csv")["combined_mgal"][2000:-2000] - true[2000:-2000])
            < limit
        )
    with pytest.raises(gravins.InputError, match="has no column 'g'"):
        invoke(
            "combine",
            tmp_path / "a.csv",
            tmp_path / "b.csv",
            "--value",
            "g",
            "--out",
            tmp_path / "c.csv",
        )
