"""Simulated flights with a gravimeter, and their errors against the truth."""

import numpy as np

import gravins
from gravins.job.toml_file import read_toml
from tests.helpers import (
    HOP,
    change_job,
    read_csv,
    write_scenario,
)

LONG = [*HOP[:3], HOP[3] | {"duration_s": 700}, HOP[4], HOP[3] | {"duration_s": 700}, *HOP[6:]]
OVER_THE_IMU = {"gnss": {"lever_arm_m": [0.0, 0.0, 0.0]}}
PLAIN = {"platform": {}, "altimeter": {}, **OVER_THE_IMU}
LACOSTE = {
    "lever_arm_m": [3.0, 0.5, 0.2],
    "k_factor": 30.0,
    "cross_coupling_mgal": 3000.0,
    "rc_time_constants_s": [20.0, 20.0, 20.0],
    "time_offset_s": 2.3,
    "period_s": 1000.0,
}


def simulate(folder, **changes):
    return gravins.simulate(write_scenario(folder / "s.toml", legs=LONG, **changes), folder, seed=3)


def without_imu(job, **changes):
    keys = read_toml(job)
    del keys["imu"]
    keys["gravity"]["methods"] = keys["gravity"]["methods"][2:]
    path = job.with_name("alone.toml")
    path.write_text("")
    change_job(path, **keys)
    return change_job(path, **changes)


def errors(result, job, method="platform"):
    """Return the errors on the lines, and their reported sigmas."""
    truth, table = read_csv(job.with_name("truth.csv")), result.gravity
    true, line = (
        np.interp(table["time"], truth["time"], truth[k]) for k in ("disturbance_mgal", "line")
    )
    rows = (line > 0) & (table["flag_gap"] == 0)
    return (table[f"{method}_mgal"] - true)[rows], table[f"{method}_sd_mgal"][rows]


def columns(path):
    table = read_csv(path)
    return {name: table[name] for name in table.dtype.names}
