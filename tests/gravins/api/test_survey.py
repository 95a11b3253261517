"""From a campaign to the map: all routes agree, and other programs can read the results."""

import json
import re
import shutil
from html import unescape

import aseg_gdf2
import netCDF4
import numpy as np
import pandas
import pyproj
import pytest
import typer.main
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import gravins
from gravins.cli import app
from gravins.job.survey_keys import LevellingKeys
from gravins.report import plots
from tests.gravins.lines.block import COUNT, NAMES, block, written
from tests.gravity.gravimeter.cruises import with_code_fixes
from tests.helpers import change_job, invoke


def write_dem(path):
    """Ridges of 100 m every 4 km, across the lines."""
    lat, lon = np.arange(49.9, 50.4, 0.004), np.arange(8.8, 9.4, 0.01)
    with netCDF4.Dataset(path, "w") as file:
        for name, axis in (("lat", lat), ("lon", lon)):
            file.createDimension(name, len(axis))
            file.createVariable(name, "f8", name)[:] = axis
        ridges = 50 + 50 * np.sin(2 * np.pi * lat / 0.036)
        file.createVariable("z", "f8", ("lat", "lon"))[:] = ridges[:, None] + 0 * lon


def label_overflow(figure):
    """Return by how many inches the labels reach beyond a figure."""
    box = figure.get_tightbbox(FigureCanvasAgg(figure).get_renderer())
    return max(*-box.min, *(box.max - figure.get_size_inches()))


@pytest.fixture(scope="module")
def figures():
    """Collects each figure that is saved."""
    saved, save = [], Figure.savefig

    def keep(figure, *arguments, **options):
        saved.append(figure)
        save(figure, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Figure, "savefig", keep)
        yield saved


@pytest.fixture(scope="module")
def project(hop_folder, figures, tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    shutil.copytree(hop_folder, folder / "day1")
    write_dem(folder / "dem.nc")
    (folder / "survey.toml").write_text(
        'title = "A <b>long</b> title with $5 and $6 that goes on, and on, and on, and on and on"\n'
        'jobs = "day*/job.toml"\nmethod = "direct"\nreduce = { geoid = 47, dem = "dem.nc" }\n'
        'grid.method = "spline"\n'
    )
    invoke("survey", folder / "survey.toml", "--workers", 1, "--out", folder / "out")
    return folder


@pytest.mark.study
def test_the_bouguer_anomaly_is_the_same_by_every_route(project, tmp_path):
    def reduced(lines):
        table = gravins.reduce_lines(lines, geoid=47, dem=project / "dem.nc").to_pandas()
        return table[table.get("flight", table["time"]) != str(ties)].set_index("time")

    campaign = project / "out" / "campaign"
    run, ties = campaign / "day1" / "gravity.csv", tmp_path / "ties.csv"
    straight = reduced(gravins.read_lines(run, "direct_mgal"))
    assert straight["terrain_mgal"][straight["line"] != "0"].std() < 1  # 2.5 if it is not filtered
    lat, lon = (v.ravel() for v in np.mgrid[50.11:50.2:3j, 8.9:9.3:20j])
    across = {"lat_deg": lat, "lon_deg": lon, "line": np.repeat([1, 2, 3], 20)}
    written(ties, across | {"height_m": 550 + 0 * lat, "direct_mgal": 0 * lat})
    for source in (run, campaign / "lines.csv", campaign / "lines.nc"):
        invoke(
            "crossovers", source, ties, "--value", "direct_mgal", "--no-damping", "--out", tmp_path
        )
        table = reduced(gravins.read_lines(tmp_path / "levelled.csv"))
        table = table.dropna(subset="bouguer_mgal")
        correction = table["levelled"] - table["direct_mgal"]
        assert len(table) > 500 and correction.abs().max() > 1
        difference = table["bouguer_mgal"] - correction - straight["bouguer_mgal"][table.index]
        assert difference.abs().max() < 0.001
    table = pandas.read_csv(project / "out" / "reduced" / "reduced.csv").set_index("time")
    assert (table["bouguer_mgal"] - straight["bouguer_mgal"][table.index]).abs().max() < 0.001
    free_air = gravins.reduce_lines(
        gravins.read_lines(campaign / "lines.nc", "direct_mgal"), geoid=47
    )
    assert (reduced(free_air)["bouguer_mgal"] - table["bouguer_mgal"]).abs().max() < 0.001


@pytest.mark.parametrize("table", ["lines.csv", "day1/gravity.csv"])
@pytest.mark.study
def test_the_bouguer_anomaly_is_unchanged_by_deleted_and_rounded_rows(table, project, tmp_path):
    path = shutil.copytree(project / "out" / "campaign", tmp_path / "copy") / table
    found = []
    for _ in range(2):
        lines = gravins.reduce_lines(
            gravins.read_lines(path, "direct_mgal"), geoid=47, dem=project / "dem.nc"
        )
        found.append(lines.to_pandas().set_index("time")["bouguer_mgal"])
        rows = pandas.read_csv(path).query("line != 0")[40::3]
        rows.round({"lat_deg": 4, "lon_deg": 4}).to_csv(path, index=False)
    assert (found[1] - found[0]).abs().max() < 0.02


@pytest.mark.study
def test_the_terrain_filter_has_no_edge_effect_on_third_party_lines(project):
    whole = gravins.read_lines(project / "out/campaign/day1/gravity.csv", "direct_mgal").to_pandas()
    line = whole[whole["line"] == "1"].reset_index()[
        ["time", "lat_deg", "lon_deg", "height_m", "direct_mgal"]
    ]
    keys = {"geoid": 47, "dem": project / "dem.nc", "filter_length": 120}
    long, short = (
        gravins.reduce_lines(gravins.read_lines(rows, "direct_mgal"), **keys)["terrain_mgal"]
        for rows in (line, line[100:-100])
    )
    assert np.abs(long[100:-100] - short).max() < 0.1


@pytest.mark.study
def test_a_table_without_its_metadata_gives_a_warning(project, tmp_path):
    lines = gravins.read_lines(
        shutil.copy(project / "out/campaign/lines.csv", tmp_path), "direct_mgal"
    )
    reduced = gravins.reduce_lines(lines, geoid=47, dem=project / "dem.nc")
    assert "the terrain effect is not filtered" in " ".join(reduced.warnings)
    with pytest.raises(gravins.InputError, match="holds: Bouguer anomaly"):
        gravins.reduce_lines(reduced, geoid=47)


def test_a_ships_free_air_anomaly_is_not_corrected_twice(tmp_path):
    with_code_fixes().process(tmp_path).save(tmp_path / "run")
    ship = tmp_path / "run" / "gravity.csv"
    for path in (ship, shutil.copy(ship, tmp_path)):
        lines = gravins.reduce_lines(gravins.read_lines(path, "platform_mgal"), geoid=53.5)
        np.testing.assert_allclose(
            lines["free_air_mgal"] - lines["platform_mgal"], 0.874, atol=1e-3
        )
        np.testing.assert_allclose(
            lines["disturbance_mgal"] - lines["platform_mgal"], 0.3086 * 53.5, atol=0.02
        )
    invoke("upward", ship, "--value", "platform_mgal", "--by", 1000, "--out", tmp_path)
    raised = gravins.reduce_lines(gravins.read_lines(tmp_path / "upward.csv"), geoid=53.5)
    assert np.nanmedian(raised["free_air_mgal"] - raised["upward_mgal"]) == pytest.approx(
        0.7786, abs=1e-3
    )
    air = written(tmp_path / "air.csv", block() | {"platform_mgal": block()["g"]})
    mixed = gravins.read_lines([ship, air], "platform_mgal")
    assert "is not the same quantity throughout" in " ".join(mixed.warnings)
    with pytest.raises(gravins.InputError, match="Mixed quantities"):
        gravins.reduce_lines(mixed, geoid=53.5)


@pytest.mark.study
def test_only_the_steps_with_changed_inputs_are_rerun(project):
    def made(**changes):
        change_job(project / "survey.toml", **changes)
        printed = invoke(
            "survey", project / "survey.toml", "--workers", 1, "--out", project / "out"
        )
        assert "0 processed, 1 up to date" in printed
        return re.findall(r"(\w+): written", printed)

    assert made() == []
    assert made(grid={"colour_range": [0, 50]}) == ["map"]
    assert made(specification={"min_length_km": 500}) == ["campaign"]
    assert made(lines={"trim": {"*": [500, 500]}}) == ["campaign", "reduced", "map"]
    with pytest.raises(gravins.InputError, match=r"survey\.toml: reduce\.dems: unknown key"):
        made(reduce={"dems": "dem.nc"})


@pytest.fixture(scope="module")
def delivered(figures, tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("delivered"), block(np.arange(7.0), noise=0.1)
    table["gps_week"], table["other"] = (
        np.full(7 * COUNT, 2200),
        np.where(table["g"] > 30, 1, np.nan),
    )
    invoke("crossovers", written(folder / "a.csv", table), "--value", "g", "--out", folder)
    invoke(
        "grid",
        folder / "levelled.csv",
        "--value",
        "levelled",
        "--method",
        "spline",
        "--crs",
        "EPSG:32632",
        "--colour-range",
        "5,45",
        "--contour",
        2.5,
        "--out",
        folder,
    )
    return folder, pandas.read_csv(folder / "levelled.csv")


@pytest.mark.parametrize("method", ["whitespace", "fixed-widths"])
def test_the_gdf2_opens_in_another_program(method, delivered):
    folder, table = delivered
    theirs = aseg_gdf2.read(folder / "lines.dfn", method=method).df()
    assert theirs["LINE_NAME"].tolist() == table["line"].tolist()
    assert theirs["LINE"].unique().tolist() == [10, 20, 30, 40, 900, 910, 920]
    for name in ("levelled", "other", "lat_deg"):
        np.testing.assert_allclose(theirs[name], table[name], atol=1e-9)
    east, north = pyproj.Transformer.from_crs(4326, 32632).transform(
        table["lat_deg"], table["lon_deg"]
    )
    np.testing.assert_allclose(theirs[["easting_m", "northing_m"]].T, [east, north], atol=0.006)
    assert theirs[["date_utc", "seconds_utc"]].values[0].tolist() == [20220305, 86382]


def test_the_xyz_keeps_names_kinds_and_dates(delivered):
    folder, table = delivered
    headings = re.findall(r"^(?:Line|Tie) .*", (folder / "lines.xyz").read_text(), re.MULTILINE)
    assert headings[3:5] == ["Line 40", "Tie 900"]
    lines = gravins.read_lines(folder / "lines.xyz", "levelled")
    assert tuple(one.name for one in lines.lines) == NAMES
    np.testing.assert_allclose(lines["levelled"], table["levelled"], atol=1e-9)
    assert f"{lines['datetime_utc'][-1]}Z" == table["datetime_utc"].iloc[-1]


def test_the_map_has_what_a_client_expects(delivered, figures):
    sheet = next(f for f in figures if "UTM zone 32N" in " ".join(t.get_text() for t in f.texts))
    (ax, bar), folder = sheet.axes[:2], delivered[0]
    assert bar.get_ylim() == (5, 45) and bar.get_ylabel() == "Gravity (mGal)"
    assert {"20", "30"} <= {text.get_text() for text in ax.texts}
    meridians = {
        text.get_text(): at for text, at in zip(ax.get_xticklabels(), ax.get_xticks(), strict=True)
    }
    assert meridians["9°E"] == pytest.approx(500, abs=0.01)
    assert (folder / "map.pdf").read_bytes().startswith(b"%PDF")
    assert json.loads((folder / "grid.json").read_text())["filter"] == "filter not known"


@pytest.mark.parametrize(("lat", "lon", "stretch"), [(-89.9, 0, 1), (-17, 179.9, 1), (70, 20, 0.1)])
def test_a_map_anywhere_has_a_graticule(lat, lon, stretch, figures, tmp_path):
    x, y = (v.ravel() for v in np.mgrid[-30e3:30e3:9j, -30e3:30e3:9j])
    lons, lats = pyproj.Proj(proj="stere", lat_0=lat, lon_0=lon)(x * stretch, y, inverse=True)
    lines = gravins.read_lines(
        {"lat_deg": lats, "lon_deg": lons, "g": -1000 * np.cos(x / 3e4) / 9 + y / 1e3}, "g"
    )
    gravins.grid_lines(lines, method="spline").save(tmp_path)
    ax = figures[-1].axes[0]
    assert (
        len(ax.get_xticks()) >= 2 and len(ax.get_yticks()) >= 2 and label_overflow(figures[-1]) <= 0
    )


@pytest.mark.study
def test_no_label_falls_outside_its_figure(project, delivered, figures):
    assert len(figures) > 15
    assert [
        round(reach, 2) for reach in map(label_overflow, dict.fromkeys(figures)) if reach > 0
    ] == []
    figure, (ax,) = plots.panels(1)
    plots.label(ax, y="A label that is far too long for so low a figure as this one is")
    assert label_overflow(figure) > 0


@pytest.mark.study
def test_reports_show_no_internal_names(project, delivered):
    pages = [*(project / "out").rglob("*.html"), *delivered[0].glob("*.html")]
    assert len(pages) == 6
    for path in pages:
        text = re.sub(r"<(style|pre|ul)\b.*?</\1>|<[^>]*>", " ", path.read_text(), flags=re.DOTALL)
        assert not re.findall(
            r"\b[a-z]+_[a-z_]+\b|\b1 (?:line|flight|crossover)s", unescape(text)
        ), path
        assert "2022-03-0" in text and "filter" in text and "<b>" not in path.read_text()


def test_no_curve_is_drawn_across_a_gap():
    x = np.delete(np.arange(20000.0), np.s_[9000:9010]) / 3600
    ax = plots.panels(1)[1][0]
    plots.curves(ax, x, np.sin(x))
    drawn = ax.lines[0].get_xydata()
    across = (drawn[:-1, 0] < 9005 / 3600) & (drawn[1:, 0] > 9005 / 3600)
    assert across.sum() == 1 and np.isnan(np.diff(drawn[:, 1])[across]).all()


def test_campaign_and_crossovers_have_the_same_options_and_defaults():
    commands, expected = typer.main.get_command(app).commands, LevellingKeys().model_dump()
    for name in ("campaign", "crossovers"):
        defaults = {one.name: one.default for one in commands[name].params}
        assert {key: defaults[key] for key in expected} == expected | {"hold": None}
