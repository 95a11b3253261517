"""Levelling on ten simulated campaigns: ``python benchmarks/levelling_accuracy.py``."""

import common  # noqa: F401

from tests.gravity.survey import test_simulated_campaigns as cases

for layout in cases.LAYOUTS:
    tables = [cases.campaign(layout, seed) for seed in range(1, 11)]
    for bias_sd in (0.0, 0.5, 3.0):
        for drift in (False, True):
            found = cases.over_all(tables, "direct", bias_sd, drift=drift)
            figures = (f"{name} {value:.2f}" for name, value in found.items())
            print(layout, f"biases {bias_sd:g}", f"drift {drift}", *figures, sep=" | ")
