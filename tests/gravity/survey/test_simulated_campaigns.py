"""Levelling on simulated campaigns, whose errors are those of the whole processing chain."""

import numpy as np
import pytest

import gravins
from gravins.api.simulate import gnss_columns, job_content, truth_columns
from tests.helpers import HOP, rms, scenario_keys, simulation

READINGS = ("gyro_x", "gyro_y", "gyro_z", "accel_x", "accel_y", "accel_z")
VARIANTS = {"damped": {}, "plain": {"damping": False}}


def turn(degrees, seconds):
    return {"kind": "turn", "duration_s": seconds, "turn_deg": degrees}


def legs(count, line_s, turn_s, approach=()):
    line, tie = {"kind": "line", "duration_s": line_s}, {"kind": "tie", "duration_s": 500}
    lines = [leg for i in range(count - 1) for leg in (line, turn(180 * (-1) ** i, turn_s))]
    return [tie, *HOP[1:3], *approach, *lines, line, *HOP[6:8], tie]


NORTH = {"kind": "transit", "duration_s": 520}
# Each flight's first heading and its legs. The block has traverses 2.5 km apart, and tie lines.
LAYOUTS = {
    "block": [
        (0, legs(5, 600, 110)),
        (0, legs(5, 600, 110, [turn(45, 47), turn(-45, 47)])),
        (0, legs(3, 500, 250, [NORTH, turn(-90, 50), turn(-180, 130)])),
    ],
    "three grids": [(heading, scenario_keys()["legs"]) for heading in (0, 20, 40)],
}


def imu_columns(sim):
    chunks = list(sim.imu_chunks())
    increments = np.vstack([chunk.rates for chunk in chunks]) / sim.scenario.imu.rate_hz
    columns = dict(zip(READINGS, increments.T, strict=True))
    return columns | {"time": np.concatenate([chunk.time for chunk in chunks])}


def campaign(layout, seed):
    """Return the columns of three flights through one field, with the truth."""
    tables = []
    for number, (heading, route) in enumerate(LAYOUTS[layout]):
        origin = {"heading_deg": heading}
        sim = simulation(seed=10 * seed + number, legs=route, origin=origin, field={"seed": seed})
        table = gravins.process(
            job_content(sim), imu=imu_columns(sim), gnss=gnss_columns(sim)
        ).gravity
        truth = truth_columns(sim)
        true = np.interp(table["time"], truth["time"], truth["disturbance_mgal"])
        table |= {"true": true, "flight": np.full(len(true), number)}
        tables.append({name: values[table["line"] > 0] for name, values in table.items()})
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def scores(table, method, bias_sd, seed, **keys):
    """Return the true error as given and after each kind of levelling, and the stated precision."""
    line = (100 * table["flight"] + table["line"]).astype(int)
    biases = bias_sd * np.random.default_rng(seed).normal(size=line.max() + 1)
    biases -= biases[np.unique(line)].mean()  # crossovers cannot observe the mean
    lines = gravins.read_lines(table | {"g": table[f"{method}_mgal"] + biases[line]}, "g")
    found = {"given": rms(lines["g"] - table["true"])}
    for variant, more in VARIANTS.items():
        levelled = gravins.level_lines(lines, **keys, **more)
        found[variant] = rms(levelled["levelled"] - table["true"])
        found[f"{variant}, stated"] = levelled.figures["levelled"]["rmse_mgal"]
    return found


def over_all(tables, method, bias_sd, **keys):
    runs = [scores(table, method, bias_sd, seed, **keys) for seed, table in enumerate(tables)]
    return {name: rms([run[name] for run in runs]) for name in runs[0]}


@pytest.mark.study
def test_damped_levelling_adds_no_error_and_states_its_precision():
    tables = [campaign("block", seed) for seed in range(1, 11)]
    for method in ("indirect", "direct"):
        for drift in (False, True):
            clean, biased = (over_all(tables, method, sd, drift=drift) for sd in (0.0, 3.0))
            assert clean["damped"] < 1.03 * clean["given"] < clean["plain"]
            assert biased["damped"] < 1.01 * biased["plain"]
            for found in (clean, biased):
                assert found["damped, stated"] == pytest.approx(found["damped"], rel=0.25)
