"""Repeat errors of the platform methods on four real passes, and the picture in the docs.

Usage: python benchmarks/eastvic.py EastVicTest.xyz [PICTURE]
"""

import itertools
import sys
from pathlib import Path

import numpy as np

import gravins
from gravins.checks.notes import Notes
from gravins.read.table import open_table
from gravins.report import plots

CUT = 300  # rows, or 150 s, at each end of a pass


def repeat_error(lon, values, passes):
    differences = []
    for a, b in itertools.combinations(passes, 2):
        b = b[np.argsort(lon[b])]
        differences.append(values[a] - np.interp(lon[a], lon[b], values[b], np.nan, np.nan))
    return np.sqrt(np.nanmean(np.concatenate(differences) ** 2) / 2)


def main(path, picture=None):
    table = open_table(Path(path), (), Notes())
    rows = table.read({n: table.require(n) for n in ("FA100s_GRS80", "ATMCOR", "STATCOR")})
    theirs = rows["FA100s_GRS80"] - rows["ATMCOR"] - rows["STATCOR"]
    methods = ["platform", "platform_kalman"]
    figure, axes = plots.panels(3, height=1.7)
    for length in (100, 200, 150):
        gravity = {"methods": methods, "filter_length_s": length, "tides": False}
        job = {"gps_week": 2253, "gravimeter": {"path": path}, "gravity": gravity}
        result = gravins.process(job)
        ours = result.gravity
        lon, passes = (
            ours["lon_deg"],
            [np.flatnonzero(ours["line"] == n)[CUT:-CUT] for n in range(1, 5)],
        )
        series = {"contractor, 100 s": theirs}
        for method, figures in result.summary["gravity"]["methods"].items():
            series[f"{method}, {figures['resolution_s']:.0f} s"] = ours[f"{method}_mgal"]
        for ax, (name, values) in zip(axes, series.items(), strict=True):
            error = repeat_error(lon, values, passes)
            means = np.round([np.mean((values - theirs)[rows]) for rows in passes], 2)
            print(f"{name}: repeat error {error:.2f} mGal; means less the contractor's {means}")
            for number, rows in enumerate(passes if length == 150 else (), 1):
                ax.plot(lon[rows], values[rows], linewidth=1, label=f"pass {number}")
            plots.label(ax, y="Disturbance (mGal)", title=f"{name}: repeat error {error:.2f} mGal")
    plots.legend(axes[0])
    axes[2].set_xlabel("Longitude (deg)", fontsize=9)
    if picture:
        figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
