"""The aiding sensors, real and simulated: ``python benchmarks/aiding.py [PART ...]``."""

import numpy as np
from common import run_parts

from tests.gravins.api.test_aiding import OUTAGES, outage_errors
from tests.helpers import rms, solve
from tests.ins.aiding.surveys import SENSORS, errors_and_sigmas, survey


def kingston(_):
    pairs = []
    for starts in OUTAGES:
        (_, unaided), (result, aided) = (outage_errors(aiding, starts) for aiding in (False, True))
        pairs.append((aided, unaided))
        found = result.summary["calibration"]
        print(
            f"outages from {starts} s: {aided:.1f} m against {unaided:.1f} m, ratio "
            f"{aided / unaided:.2f}; scale {found['speed_scale_percent']['value']:.2f} %, latency "
            f"{found['speed_latency_s']['value']:.2f} s"
        )
    aided, unaided = rms(pairs)
    print(f"all together: {aided:.1f} m against {unaided:.1f} m, ratio {aided / unaided:.2f}")


def simulated(_):
    for kind in SENSORS:
        for label, settings in (("aided", {}), ("unaided", {"aiding": ()})):
            runs = [errors_and_sigmas(*solve(survey(kind, seed), **settings)) for seed in range(10)]
            errors = np.array([rms(error) for error, _ in runs])
            print(
                f"{kind}, {label}: horizontal {np.hypot(*rms(errors)[:2]):.3f} m, yaw "
                f"{np.degrees(rms(errors[:, 8])):.3f} deg (at most "
                f"{np.degrees(errors[:, 8].max()):.3f}); error over sigma of position, velocity "
                f"and attitude {rms([rms(error / sd) for error, sd in runs]).round(2)}"
            )


if __name__ == "__main__":
    run_parts(kingston, simulated)
