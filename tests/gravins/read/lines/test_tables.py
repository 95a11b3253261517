"""Every layout of a table gives the same survey lines, and their metadata are preserved."""

import shutil

import netCDF4
import numpy as np
import pandas
import pytest
import xarray

import gravins
from gravins.lines.table import to_survey
from tests.gravins.lines.block import COUNT, block, taken, written
from tests.helpers import invoke, real_data

CLEAN = block(np.arange(7.0))


def changed(**changes):
    """Return the block with columns renamed and scaled: old=(new, factor)."""
    table = {}
    for name, values in CLEAN.items():
        new, factor = changes.get(name, (name, 1))
        table[new] = values * factor
    return table


def assert_clean(lines):
    ours, clean = to_survey(lines), to_survey(gravins.read_lines(CLEAN, "g"))
    for name in ("lat", "lon", "height", "value", "time", "line"):
        np.testing.assert_allclose(getattr(ours, name), getattr(clean, name), atol=1e-8)
    assert [(one.name, one.kind) for one in lines.lines][3:5] == [
        ("L40", "traverse"),
        ("T900", "tie"),
    ]


@pytest.mark.parametrize(
    ("changes", "value", "stated"),
    [
        ({"g": ("g (um/s^2)", 10)}, "g", {}),
        ({"g": ("g [µm s-2]", 10)}, "g", {}),
        ({"g": ("g_ugal", 1000)}, "g_ugal", {}),
        ({"g": ("g um/s2", 10)}, "g um/s2", {}),
        ({"g": ("g_nms2", 1e4)}, 6, {}),
        ({"g": ("g", 1e-5)}, "g", {"units": {"value": "m/s2"}}),
        ({"height_m": ("height (ft)", 1 / 0.3048)}, "g", {}),
        ({"height_m": ("elevation_m", 1), "line": ("Line_No", 1)}, "g", {}),
        ({"lat_deg": ("Lat (rad)", np.pi / 180), "time": ("time (ms)", 1000)}, "g", {}),
        (
            {"height_m": ("Z", 1e-3), "line": ("Ln", 1), "time": ("fid", 1)},
            "g",
            {"columns": {"height_m": "Z", "line": "Ln", "time": 2}, "units": {"height_m": "km"}},
        ),
    ],
)
def test_names_and_units(changes, value, stated, tmp_path):
    lines = gravins.read_lines(written(tmp_path / "a.csv", changed(**changes)), value, **stated)
    assert_clean(lines)
    for name in ("b.csv", "c.nc"):
        lines.save(tmp_path / name)
        assert_clean(gravins.read_lines(tmp_path / name))
        assert_clean(gravins.read_lines(tmp_path / name, value))


def test_a_table_without_a_header(tmp_path):
    pandas.DataFrame(CLEAN).to_csv(tmp_path / "a.txt", sep="\t", header=False, index=False)
    options = ("crossovers", tmp_path / "a.txt", "--value", 6, "--out", tmp_path)
    with pytest.raises(gravins.InputError, match="--columns lat_deg=NAME"):
        invoke(*options)
    printed = invoke(*options, "--columns", "lat_deg=3,lon_deg=4")
    assert "no column of line names" in printed and "no column of heights" in printed
    invoke(*options, "--columns", "line=1,time=2,lat_deg=3,lon_deg=4", "--columns", "height_m=5")
    assert_clean(gravins.read_lines(tmp_path / "levelled.csv", "column_6"))


@pytest.mark.parametrize(
    ("header", "units", "cause"),
    [("g (nT)", None, "is in 'nt'"), ("g (gu)", {"value": "mGal"}, "header gives g .* in gu")],
)
def test_a_unit_that_is_unknown_or_contradicted(header, units, cause, tmp_path):
    with pytest.raises(gravins.InputError, match=cause):
        gravins.read_lines(written(tmp_path / "a.csv", changed(g=(header, 1))), "g", units=units)


@pytest.mark.parametrize(
    ("column", "fill"),
    [
        ("g", -99999),
        ("g", 999.9),
        ("g", -9999.99),
        ("g", -1e32),
        ("g", 99.99),
        ("g", -888.88),
        ("height_m", -9999),
        ("time", -99999),
        ("time", -999.25),
        ("time", -1e32),
    ],
)
def test_a_fill_value_is_refused_unless_declared(column, fill):
    table = CLEAN | {column: np.where(np.arange(7 * COUNT) % 400 == 7, fill, CLEAN[column])}
    with pytest.raises(gravins.InputError, match=r"data row 8: .* --fill="):
        gravins.read_lines(table, "g")
    assert np.isnan(gravins.read_lines(table, "g", fill=[fill])[column]).sum() == 4


@pytest.mark.parametrize("start", [-1, -999])
def test_times_may_begin_before_zero(start):
    time = CLEAN["time"] + start
    np.testing.assert_array_equal(gravins.read_lines(CLEAN | {"time": time}, "g")["time"], time)


def test_a_fill_value_does_not_blank_valid_times_or_heights():
    lines = gravins.read_lines(CLEAN, "g", fill=[0, 1200])
    assert lines["time"][0] == 0 and (lines["height_m"] == 1200).all()
    assert lines.assumed == ("table gives no unit for g, so mGal is assumed.",)


def test_a_real_value_of_nines_is_kept():
    values = CLEAN["g"] - CLEAN["g"][50] + 99.9
    assert gravins.read_lines(CLEAN | {"g": values.round(4)}, "g")["g"][50] == 99.9


def test_flights_with_the_same_line_numbers_remain_distinct(tmp_path):
    numbered = CLEAN | {"line": np.repeat([1, 2, 3, 4, 1, 2, 3], COUNT)}
    parts = {"a.csv": np.s_[: 4 * COUNT], "b.csv": np.s_[4 * COUNT :]}
    paths = [written(tmp_path / name, taken(numbered, rows)) for name, rows in parts.items()]
    invoke("crossovers", *paths, "--value", "g", "--out", tmp_path)
    for _ in ("with the NetCDF file beside it", "without"):
        lines = gravins.read_lines(tmp_path / "levelled.csv", "levelled")
        assert [one.name for one in lines.flights] == list(map(str, paths))
        assert [one.kind for one in lines.lines] == ["traverse"] * 4 + ["tie"] * 3
        (tmp_path / "levelled.nc").unlink(missing_ok=True)


def test_the_filter_and_the_date_of_a_run_are_preserved(hop_output, tmp_path):
    lines = gravins.read_lines(hop_output / "gravity.csv", "direct_mgal")
    channel = lines.channels["direct_mgal"]
    assert (channel.quantity, channel.sd) == ("disturbance", "direct_sd_mgal")
    assert channel.filtering == "Butterworth filter, half gain at 120 s"
    assert str(lines["datetime_utc"][0]) == "2022-03-09T11:59:42.000"
    gravins.level_lines(lines).save(tmp_path / "a.csv")
    for name in ("a.csv", "a.nc"):
        again = gravins.read_lines(tmp_path / name)
        assert again.channels["levelled"].filters == channel.filters
        assert again.channels["levelled"].applied == (
            "the direct method",
            "damped levelling by line",
        )
        np.testing.assert_array_equal(again["datetime_utc"], lines["datetime_utc"])
    with xarray.open_dataset(tmp_path / "a.nc") as stored:
        for dataset in (stored, again.to_xarray()):
            assert dataset.featureType == "trajectory" and dataset.levelled.units == "mGal"
            np.testing.assert_array_equal(dataset.datetime_utc, lines["datetime_utc"])
            assert list(dataset.trajectory_id.values) == ["1", "2"]
    assert gravins.read_lines(again.to_pandas(), "levelled").channels == again.channels


def test_a_stored_file_that_is_newer_damaged_or_foreign(hop_output, tmp_path):
    path, lines = tmp_path / "a.nc", gravins.read_lines(CLEAN, "g")
    lines.save(path)
    content = path.read_bytes()
    path.write_bytes(content.replace(CLEAN["g"][:9].tobytes(), bytes(72)))
    with pytest.raises(gravins.InputError, match="is damaged"):
        gravins.read_lines(path)
    path.write_bytes(content)
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = 2
    with pytest.raises(gravins.InputError, match="has format version 2"):
        gravins.read_lines(path)
    shutil.copy(hop_output / "solution.nc", tmp_path)
    with pytest.raises(gravins.InputError, match="holds no survey lines"):
        lines.save(tmp_path / "solution.csv")


def test_users_text_survives(tmp_path):
    names = ("=1+1", "a, b", "0100", "8001.10", "Süd", 'say "x"', "-A")
    table = CLEAN | {"line": np.repeat(np.array(names, object), COUNT)}
    gravins.read_lines(table, "g").save(tmp_path / "a.csv")
    assert '"\'=1+1"' in (tmp_path / "a.csv").read_text()
    for name in ("a.csv", "a.nc"):
        assert tuple(one.name for one in gravins.read_lines(tmp_path / name).lines) == names


def test_a_contractors_names_survive_a_run(tmp_path):
    path = real_data("eastvic-airgrav") / "EastVicTest.xyz"
    given = gravins.read_lines(path, "FA100s_GRS80")
    assert str(given["datetime_utc"][0]) == "2023-03-15T00:04:55.000"
    job = {
        "gps_week": 2253,
        "gravimeter": {"path": str(path)},
        "gravity": {"methods": ["platform"]},
    }
    gravins.process(job).save(tmp_path)
    ours = gravins.level_lines(gravins.read_lines(tmp_path / "gravity.csv"))
    assert [one.name for one in ours.lines] == [f"8001.0{i}" for i in (4, 5, 6, 7)]
    assert [one.kind for one in ours.lines] == ["traverse", *["repeat"] * 3]
    assert ours.figures["crossovers"] == 0 and ours["datetime_utc"][0] == given["datetime_utc"][0]
    assert len(gravins.find_crossovers(ours, repeat_width=0)["used"]) > 50
