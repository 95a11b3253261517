"""The joint adjustment: ``python benchmarks/adjust_accuracy.py [block] [real]``."""

import numpy as np
from common import DATA, rms, run_parts

from tests.gravity.adjustment import simulated_block, test_real_lines

ROWS = {
    "2 km": (0.0, {}),
    "2 km, warming": (4.0, {}),
    "10 km": (0.0, {"every": 5}),
    "10 km, warming": (4.0, {"every": 5}),
    "unknown long waves": (4.0, {"earth": "unknown"}),
    "long waves from a model": (4.0, {"earth": "known"}),
}


def block(_):
    """The flights are processed once, and kept."""
    for name, (warm_up, options) in ROWS.items():
        found = simulated_block.over_seeds(DATA / "block", range(1, 11), warm_up, **options)
        print(name, *(f"{key} {value:.3f}" for key, value in found.items()), sep=" | ", flush=True)


def real(folder):
    given, levelled, adjusted, sd = map(rms, test_real_lines.cruise_misfits())
    print(
        f"C2308: given {given:.2f}, levelled {levelled:.2f}, adjusted {adjusted:.2f}, sd {sd:.2f}"
    )
    filtered, smoothed, together, sd = test_real_lines.repeat_misfits(folder)
    print(
        f"line 8001: filtered {np.sort(filtered).round(2)}, smoothed {np.sort(smoothed).round(2)}"
    )
    print(f"  together {together:.2f}, sd {sd:.2f}")


run_parts(block, real)
