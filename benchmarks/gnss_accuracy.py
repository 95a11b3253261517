"""Accelerations and positions from RINEX: ``python benchmarks/gnss_accuracy.py [PART ...]``."""

import numpy as np
from common import run_parts

from tests.gnss import test_solutions as cases
from tests.helpers import rms


def static(folder):
    for method in ("dd", "pop"):
        print(f"static, {method}: {rms(cases.static_acceleration(folder, method)):.3f} mGal rms")
    down = cases.ppp_acceleration(folder)[0]["down_mgal"]
    print(f"static, ppp: sd {np.nanstd(down):.3f}, mean {np.nanmean(down):.3f} mGal")


def moving(folder):
    phase, positions = cases.moving_accelerations(folder)
    print(f"phase minus positions, north, east, down: {rms(phase - positions).round(2)} mGal rms")


def faults(_):
    for fault in cases.FAULTS:
        change = max(np.nanmax(cases.effect_of_fault(fault, systems)) for systems in cases.SYSTEMS)
        print(f"{fault}: moves the result by at most {change:.3f} mGal")


def peers(folder):
    for name in cases.PEERS:
        difference = 1000 * rms(cases.difference_from_peer(name, folder))
        print(f"{name} minus its peer, north, east, down: {difference.round(1)} mm rms")


def flight(folder):
    result, error = cases.rinex_flight(folder)
    for method in ("indirect", "direct"):
        print(f"a simulated flight from RINEX, {method}: {error(result, method):.2f} mGal rms")


if __name__ == "__main__":
    run_parts(static, moving, faults, peers, flight)
