"""Faults, tuning and navigation, simulated: ``python benchmarks/filter_checks.py [PART ...]``."""

import json
import math

from common import rms, run_parts

import gravins
from tests.gravins.checks import test_faults
from tests.helpers import HOP, change_job, invoke, read_csv, write_scenario
from tests.ins.alignment.test_alignment import test_a_rocking_vehicle_finds_north
from tests.ins.strapdown.test_mechanization import test_free_inertial_flight_of_ten_minutes

# A noisier IMU than the preset's, so that a flight of 23 minutes determines its random walks.
NOISE = {"gyro_arw_deg_per_sqrt_h": 0.01, "accel_vrw_mgal_per_sqrt_hz": 20.0}


def faults(_):
    print("common faults, indirect and direct:", end=" ")
    test_faults.test_the_survey_flight_with_every_common_fault()


def clock(_):
    summary = test_faults.short().process(test_faults.shift(-0.04)).summary
    print(f"a clock offset of 40 ms is found as {1000 * summary['imu_time_offset_s']:.2f} ms")


def tuning(folder):
    scenario = write_scenario(folder / "s.toml", legs=HOP, imu={"noise": NOISE})
    job = gravins.simulate(scenario, folder / "data")
    truth = read_csv(job.with_name("truth.csv"))

    def error(path):
        gravity = gravins.process(path).gravity["indirect_mgal"]
        return rms((gravity - truth["disturbance_mgal"])[truth["line"] > 0])

    print(f"with the true noise: {error(job):.2f} mGal rms")
    change_job(job, imu={"noise": {key: 10 * true for key, true in NOISE.items()}})
    invoke("tune", job, "--out", folder / "fit")
    print(f"tuned from 10 times too high: {error(folder / 'fit' / 'tuned.toml'):.2f} mGal rms")
    fitted = json.loads((folder / "fit" / "tuning.json").read_text())["parameters"]
    for key, true in NOISE.items():
        print(f"{key}: {fitted[key]['value'] / true:.2f} times the truth")


def inertial(_):
    for rate, rough in ((100, True), (10, False), (10, True)):
        print("free inertial,", "turbulence," if rough else "calm air,", end=" ")
        test_free_inertial_flight_of_ten_minutes(rate, {}, rough, limit=math.inf)


def parked(_):
    for vehicle in ("grid", "ship"):
        for seed, heading in enumerate((0, 77, 180, 291)):
            print(f"parked and rocking, {vehicle}, heading {heading}:", end=" ")
            test_a_rocking_vehicle_finds_north(vehicle, seed, heading)


if __name__ == "__main__":
    run_parts(faults, clock, tuning, inertial, parked)
