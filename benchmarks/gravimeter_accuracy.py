"""Simulated gravimeters: ``python benchmarks/gravimeter_accuracy.py [PART ...]``."""

from common import rms, run_parts

import gravins
from tests.gravity.gravimeter import flights, test_altimetry, test_drops


def show(name, result, job, method="platform"):
    print(f"{name}: {rms(flights.errors(result, job, method)[0]):.2f} mGal rms")


def platform(folder):
    job = flights.simulate(folder, **flights.PLAIN)
    result = gravins.process(flights.without_imu(job))
    for method in ("platform", "platform_kalman"):
        show(method, result, job, method)
    for source in ("radar", "pressure"):
        show(f"heights from {source}", test_altimetry.with_altimeter(job, source=source), job)
    print(f"1 mbar of error: {test_altimetry.one_mbar_too_high(job)[1]:.2f} mGal")


def lacoste(folder):
    job = flights.simulate(folder, platform=flights.LACOSTE)
    show("LaCoste & Romberg", gravins.process(job), job)


def drops(folder):
    print(f"quiet drops: {rms(test_drops.quiet_drop_errors()):.4f} mGal rms")
    for mirror in ("accelerometer", "imu"):
        fit, error, _ = test_drops.shaken_drops(mirror, folder)
        print(
            f"drops under vibration, measured by the {mirror}: residuals from "
            f"{fit['plain_residual_nm']:.0f} to {fit['residual_nm']:.0f} nm; "
            f"{rms(error):.2f} mGal rms"
        )


if __name__ == "__main__":
    run_parts(platform, lacoste, drops)
