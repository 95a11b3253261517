"""What many tests need: scenarios made quick, runs of the engine, and the real recordings."""

import functools
import operator
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from gravins.job.toml_file import read_toml
from ins.navigation import navigate
from ins.strapdown.preintegration import preintegrate
from scenarios.description import BUILT_IN, Scenario
from scenarios.simulation import Simulation

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("GRAVINS_DATA", ROOT.parent / "shared" / "data"))

# A slow IMU without engine vibration simulates eight times faster.
QUICK = {"imu": {"rate_hz": 25}, "motion": {"vibration_mps2": 0, "vibration_deg": 0}}

HOP = [
    {"kind": "tie", "duration_s": 200},
    {"kind": "transit", "duration_s": 40, "speed_mps": 70},
    {"kind": "transit", "duration_s": 100, "height_m": 550},
    {"kind": "line", "duration_s": 300},
    {"kind": "turn", "duration_s": 100, "turn_deg": 180},
    {"kind": "line", "duration_s": 300},
    {"kind": "transit", "duration_s": 100, "height_m": 150},
    {"kind": "transit", "duration_s": 40, "speed_mps": 0},
    {"kind": "tie", "duration_s": 200},
]


def real_data(name):
    path = DATA / name
    if not path.exists():
        if os.environ.get("CI"):
            pytest.fail(f"{path} is missing, and CI must run the tests on real data")
        pytest.skip(f"the real recording {name} is not at {DATA}; set GRAVINS_DATA")
    return path


def nmea_sentence(body):
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}"


def merged(base, changes):
    both = dict(base)
    for key, value in changes.items():
        both[key] = merged(both.get(key, {}), value) if isinstance(value, dict) else value
    return both


def scenario_keys(name="grid", **changes):
    return merged(merged(read_toml(BUILT_IN / f"{name}.toml"), QUICK), changes)


def simulation(name="grid", seed=1, **changes):
    return Simulation(Scenario(**scenario_keys(name, **changes)), seed)


def solve(sim, gnss=None, **settings):
    settings = replace(sim.settings(), **settings)
    recording = preintegrate(sim.imu_chunks(), gnss or sim.gnss, settings.ties, settings.aiding)
    store = navigate(recording, settings)
    return store, sim.truth(store.time)


@functools.cache
def hop():
    """A 23 minute flight with two lines: its simulation, store and truth."""
    sim = simulation(seed=2, legs=HOP)
    return sim, *solve(sim)


def rms(values, axis=0):
    return np.sqrt(np.nanmean(np.square(values), axis=axis))


def angle_error(estimate, truth):
    return (estimate - truth + np.pi) % (2 * np.pi) - np.pi


def change_job(path, **changes):
    path.write_text(tomli_w.dumps(merged(read_toml(path), changes)))
    return path


def write_scenario(path, name="grid", **changes):
    path.write_text(tomli_w.dumps(scenario_keys(name, **changes)))
    return path


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def command(*arguments, cwd=None, env=None):
    """Run the command in a process of its own."""
    return subprocess.run(
        [sys.executable, "-m", "gravins", *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | (env or {}),
    )


def invoke(*arguments):
    """Run the command in this process, which is quicker. An InputError is raised as it is."""
    from typer.testing import CliRunner

    from gravins.cli import app

    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output
