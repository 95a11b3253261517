"""Cross-validation of the adjustment on a real cruise and on real repeat passes."""

import numpy as np
import pandas
import pytest

import gravins
from tests.gravity.adjustment.simulated_block import write_run
from tests.gravity.gravimeter.test_real_passes import passes
from tests.helpers import real_data, rms


def cruise():
    """Return C2308's rows, cut into lines at gaps and where the course changes by 30 degrees."""
    path = real_data("c2308-oahu-marine") / "c2308.txt"
    rows = pandas.read_csv(
        path, sep="\t", comment="#", names=["lon", "lat", "time", "faa"]
    ).dropna()
    gap = pandas.to_datetime(rows["time"]).diff().dt.total_seconds().to_numpy() > 1900
    steps = np.diff(rows["lon"] * np.cos(np.radians(21.5)) + 1j * rows["lat"].to_numpy(), prepend=0)
    line, number, course = [], 0, None
    for is_gap, step in zip(gap, steps, strict=True):
        if is_gap or (course is not None and abs(np.angle(step / course)) > np.radians(30)):
            number, course = number + 1, None
        elif course is None and line:
            course = step or None
        line.append(number)
    return gravins.read_lines(rows.assign(line=line), "faa")


def cruise_misfits():
    """Return each line's prediction errors at its crossovers: as given, levelled, and adjusted.

    The prediction is the crossing line's value, the same after the others were levelled, and the
    field of the others. The last row is the adjustment's sigma.
    """
    lines = cruise()
    found, misfits = gravins.find_crossovers(lines, max_gap_s=1900), []
    for name in sorted({*found["line_1"], *found["line_2"]}):
        others = gravins.control_lines(lines, exclude=[name])
        levelled = gravins.level_lines(others, max_gap_s=1900)
        adjusted = gravins.adjust_lines(others, spacing=5e4, workers=1).lines
        for mine, theirs in ("12", "21"):
            for i in np.flatnonzero(
                (found[f"line_{mine}"] == name) & (found[f"line_{theirs}"] != name)
            ):
                at = [(found[f"time_{k}"][i], lines["time_s"]) for k in (mine, theirs)]
                value = found[f"value_{mine}_mgal"][i]
                misfits.append(
                    [
                        found[f"value_{theirs}_mgal"][i] - value,
                        np.interp(*at[1], levelled["levelled"]) - value,
                        np.interp(*at[0], adjusted["adjusted_mgal"]) - value,
                        np.interp(*at[0], adjusted["adjusted_sd_mgal"]),
                    ]
                )
    return np.transpose(misfits)


@pytest.mark.study
def test_a_left_out_line_of_a_cruise_is_predicted_better_than_by_levelling():
    given, levelled, adjusted, _ = map(rms, cruise_misfits())
    assert adjusted < min(given, levelled)


def repeat_misfits(folder):
    """Return the rms from the contractor's mean of each pass of line 8001, and of all adjusted."""
    found = passes(real_data("eastvic-airgrav"), folder, files="*[tT]est*.xyz")
    found = [one for one in found if one["lon"].mean() > 145]
    at = np.linspace(
        max(one["lon"].min() for one in found), min(one["lon"].max() for one in found), 500
    )

    def along(lon, values):
        return np.interp(at, np.sort(lon), values[np.argsort(lon)])

    theirs, tables = np.mean([along(one["lon"], one["contractor"]) for one in found], axis=0), []
    for number, one in enumerate(found):
        tables.append(write_run(one["result"], folder / str(number)))
    lines = gravins.adjust_lines(gravins.read_lines(tables, "platform_mgal"), workers=1).lines
    mine = [lines["flight"] == str(table) for table in tables]
    single, together, sd = (
        np.array([along(lines["lon_deg"][rows], lines[name][rows]) for rows in mine])
        for name in ("platform_mgal", "adjusted_mgal", "adjusted_sd_mgal")
    )
    smoothed = [rms(along(one["lon"], one["platform_kalman"]) - theirs) for one in found]
    return rms(single - theirs, 1), smoothed, rms(together - theirs, None), rms(sd, None)


@pytest.mark.study
def test_eight_passes_together_are_better_than_any_one(tmp_path):
    filtered, smoothed, together, _ = repeat_misfits(tmp_path)
    assert len(filtered) == 8 and together < min(*filtered, *smoothed)
