"""A platform gravimeter's real passes, each processed alone, against the contractor's result."""

import itertools

import numpy as np
import pytest

import gravins
from gravins.read.tables.xyz import read_xyz
from gravins.write.output import write_csv
from tests.helpers import real_data, rms

METHODS = ("platform", "platform_kalman")
CUT = 300  # rows, or 150 s, at each end of a pass
CONTRACTOR_SD = 0.5  # mGal


def passes(folder, scratch, length=120, files="*.xyz", **gravity):
    found = []
    for path in sorted(folder.glob(files)):
        names, rows = read_xyz(path)
        cells = np.char.replace(np.array(list(rows.values())), "*", "nan")
        table = dict(zip(names, cells[:, : len(names)].astype(float).T, strict=True))
        for line in np.unique(table["LINE"]):
            one = {name: values[table["LINE"] == line] for name, values in table.items()}
            write_csv(scratch / "pass.csv", one, rounded=False)
            keys = {"methods": METHODS, "filter_length_s": length, "tides": False} | gravity
            meter = {"path": str(scratch / "pass.csv")}
            result = gravins.process({"gps_week": 2253, "gravimeter": meter, "gravity": keys})
            theirs = one["FA100s_GRS80"] - one["ATMCOR"] - one["STATCOR"]
            kept = {"file": path.name, "result": result, "contractor": theirs[CUT:-CUT]}
            kept["lon"] = one["LONG"][CUT:-CUT]
            for method, figures in result.summary["gravity"]["methods"].items():
                kept[method] = result.gravity[f"{method}_mgal"][CUT:-CUT]
                kept["sd", method] = result.gravity[f"{method}_sd_mgal"][CUT:-CUT]
                kept["resolution", method] = figures["resolution_s"]
            found.append(kept)
    return found


def against_the_contractor(found, method):
    """Return the rms difference in mGal, and in units of the two results' joint sigma."""
    error = np.concatenate([one[method] - one["contractor"] for one in found])
    sd = np.concatenate([one["sd", method] for one in found])
    return rms(error), rms(error / np.hypot(sd, CONTRACTOR_SD))


def repeat_error(lines):
    pairs = []
    for (x, a), (y, b) in itertools.combinations(lines, 2):
        pairs.append(a - np.interp(x, y[np.argsort(y)], b[np.argsort(y)], np.nan, np.nan))
    return rms(np.concatenate(pairs)) / 2**0.5


@pytest.fixture(scope="module")
def victoria(tmp_path_factory):
    return passes(real_data("eastvic-airgrav"), tmp_path_factory.mktemp("passes"))


def test_the_smoother_agrees_with_the_contractor(victoria):
    assert len(victoria) == 14
    assert against_the_contractor(victoria, "platform_kalman")[0] <= 1.3


@pytest.mark.parametrize("method", METHODS)
def test_the_standard_deviations_are_consistent(victoria, method):
    assert 0.7 < against_the_contractor(victoria, method)[1] < 1.3


def test_a_single_pass_keeps_its_anomaly_and_its_line(victoria):
    (one,) = (one for one in victoria if one["file"] == "latrobe_single.xyz")
    error, ratio = against_the_contractor([one], "platform_kalman")
    assert error < 2 and ratio < 1.5
    assert (one["result"].gravity["line"] == 1).all()


def test_the_jobs_field_model_is_used(victoria, tmp_path):
    field = {"sd_mgal": 5, "correlation_length_km": 100}
    (smooth,) = passes(real_data("eastvic-airgrav"), tmp_path, files="*single*", field=field)
    (fitted,) = (one for one in victoria if one["file"] == smooth["file"])
    key = "resolution", "platform_kalman"
    assert smooth[key] > 2 * fitted[key]
    smooth["result"].save(tmp_path)
    again = gravins.reprocess(tmp_path / "solution.nc").gravity["platform_kalman_mgal"]
    np.testing.assert_allclose(again[CUT:-CUT], smooth["platform_kalman"])
