"""Crossovers, reductions and grids: ``python benchmarks/map_accuracy.py [PART ...]``."""

import numpy as np
from common import rms, run_parts

from tests.gravins.api.maps import test_reduce_and_grid as cases
from tests.gravity.maps.test_continuation import continued_waves
from tests.gravity.reference.test_global_model import jgm3_errors
from tests.gravity.reference.test_terrain import CYLINDERS, cap_error, cylinder_error
from tests.gravity.survey.test_crossovers import c2308_crossovers


def cruise(folder):
    differences = c2308_crossovers(folder, "--max-gap-s", 1900)["difference_mgal"]
    print(f"C2308: {len(differences)} crossovers, {rms(differences):.2f} mGal rms")


def model(_):
    print(f"JGM3 minus ICGEM's grid: at most {np.abs(jgm3_errors()).max():.5f} mGal")


def upward(folder):
    gains = [gain for gain, _ in continued_waves(folder)]
    print(f"a 5 km wave continued by 1 km keeps {min(gains):.2%} to {max(gains):.2%}")


def terrain(_):
    worst = max(abs(cylinder_error(*case)[0]) for case in CYLINDERS)
    print(f"minus the closed form: cylinders {worst:.3f}, cap {abs(cap_error()[0]):.3f} mGal")


def grid(folder):
    campaign = cases.two_flights(folder)
    for method in ("sources", "spline"):
        error = cases.grid_errors(folder, method, *campaign)
        print(f"the grid of two flights by {method}: {rms(error):.2f} mGal rms")


if __name__ == "__main__":
    run_parts(cruise, model, upward, terrain, grid)
