"""Crossovers, reductions and grids: ``python benchmarks/map_accuracy.py [PART ...]``."""

import numpy as np
from common import rms, run_parts

from tests.gravity.maps import test_maps as cases
from tests.gravity.survey.test_network import c2308_crossovers


def cruise(folder):
    differences = c2308_crossovers(folder, "--max-gap-s", 1900)["difference_mgal"]
    print(f"C2308: {len(differences)} crossovers, {rms(differences):.2f} mGal rms")


def model(_):
    print(f"JGM3 less ICGEM's grid: at most {np.abs(cases.jgm3_errors()).max():.5f} mGal")


def upward(folder):
    kept = [share for share, _ in cases.raised_waves(folder)]
    print(f"a 5 km wave raised by 1 km keeps {min(kept):.2%} to {max(kept):.2%}")


def terrain(_):
    worst = max(abs(cases.cylinder_error(*case)[0]) for case in cases.CYLINDERS)
    print(f"less the closed form: cylinders {worst:.3f}, cap {abs(cases.cap_error()[0]):.3f} mGal")


def grid(folder):
    campaign = cases.two_flights(folder)
    for method in ("sources", "spline"):
        error = cases.grid_errors(folder, method, *campaign)
        print(f"the grid of two flights by {method}: {rms(error):.2f} mGal rms")


if __name__ == "__main__":
    run_parts(cruise, model, upward, terrain, grid)
