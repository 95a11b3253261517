import numpy as np
import pandas as pd
import pytest

import gravins
from gravins.job.keys import Gnss
from gravins.notes import Notes
from gravins.read.gnss.positions import read_positions
from tests.gravity.gravimeter.cruises import cruise, with_code_fixes
from tests.helpers import invoke


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    with_code_fixes().process(folder).save(folder / "results")
    return folder / "results"


def test_mgd77t_satisfies_the_formulas_of_its_specification(results, tmp_path):
    invoke("export", results, "--out", tmp_path / "XX2201.m77t")
    table = pd.read_csv(tmp_path / "XX2201.m77t", sep="\t")
    assert table.shape[1] == 26 and (table.SURVEY_ID == "XX2201").all()
    assert (table.DATE[1], table.TIME[1], table.TIME[62]) == (20220309, 1200, 1301)
    sin2 = np.sin(np.radians(table.LAT)) ** 2
    normal = 978032.67715 * (1 + 0.001931851353 * sin2) / np.sqrt(1 - 0.0066943800229 * sin2)
    np.testing.assert_allclose(table.GRA_OBS - normal, table.FREEAIR, atol=0.011)
    knots, row = 5 / 0.514444, table.iloc[28]
    eotvos = (
        7.503 * knots * np.cos(np.radians(row.LAT)) * np.sin(np.radians(70)) + 0.004154 * knots**2
    )
    assert (pytest.approx(eotvos, abs=0.5), 1, 1) == (row.EOTVOS, row.LINEID, row.GRA_QUALCO)
    header = pd.read_csv(tmp_path / "XX2201.h77t", sep="\t")
    assert header.shape == (1, 58) and header.G_FORMU_CO[0] == 4


@pytest.mark.parametrize("format_", ["mgd77t", "r2r"])
def test_an_export_reads_back_as_positions(format_, results, tmp_path):
    invoke("export", results, "--format", format_, "--interval", 10, "--out", tmp_path / "a.txt")
    fixes = read_positions(tmp_path / "a.txt", Gnss(), 2200, Notes(), need_heights=False)
    track = pd.read_csv(results / "trajectory.csv").set_index("time").loc[fixes.time.round(2)]
    np.testing.assert_allclose(fixes.position[:, :2], track[["lat_deg", "lon_deg"]], atol=1e-7)
    assert np.median(np.diff(fixes.time)) == pytest.approx(10)


def test_a_disturbance_needs_the_geoid(tmp_path):
    cruise().process(tmp_path).save(tmp_path / "results")
    arguments = ["export", tmp_path / "results", "--interval", 1, "--out", tmp_path / "a.m77t"]
    with pytest.raises(gravins.InputError, match="give --geoid-height"):
        invoke(*arguments)
    invoke(*arguments, "--geoid-height", 10)
    ours = pd.read_csv(tmp_path / "results" / "gravity.csv").platform_mgal
    assert np.median(pd.read_csv(tmp_path / "a.m77t", sep="\t").FREEAIR - ours) == pytest.approx(
        -3.086, abs=0.01
    )


def test_an_archived_cruise_with_a_time_zone_and_short_records(tmp_path):
    tabs = "\t" * 14
    (tmp_path / "c.m77t").write_text(
        "C1\t10\t19820813\t2359.5\t21.2\t-157.9\n"
        f"C1\t10\t19820814\t9\t21.3\t-157.8\t1\t{tabs}\t12.5\t1\n"
        f"C1\t10\t19820814\t19\t21.4\t-157.7\t1\t{tabs}\t99\t5\n"
    )
    table = gravins.read_lines(tmp_path / "c.m77t", "FREEAIR")
    assert table.columns["time"][0] == "1982-08-14T09:59:30.000Z"
    np.testing.assert_array_equal(np.diff(table["time_s"]), [570, 600])
    np.testing.assert_array_equal(table["FREEAIR"], [np.nan, 12.5, 99])
    assert list(table["flag_gap"]) == [0, 0, 1]
