"""The logs of a simulated ship with a platform gravimeter."""

import functools

import numpy as np

import gravins
from gravins.api.simulate import gnss_columns, job_content, truth_columns
from gravins.write.output import write_csv
from scenarios.meters import platform_readings
from tests.helpers import merged, rms, simulation

METHODS = ("platform", "platform_kalman")
TIE = {"kind": "tie", "duration_s": 500}
CRUISE = [
    TIE,
    {"kind": "transit", "duration_s": 200, "speed_mps": 5},
    {"kind": "line", "duration_s": 2000},
    {"kind": "turn", "duration_s": 300, "turn_deg": 160},
    {"kind": "line", "duration_s": 1700},
    {"kind": "transit", "duration_s": 200, "speed_mps": 0},
    TIE,
]
CODE = {"white_sd_m": [0.3, 0.3, 0.6], "correlated_sd_m": [1, 1, 2], "correlation_time_s": 300}
START = 302400


class Cruise:
    """A ship's logs as columns. Its antenna is 12 m up the mast."""

    def __init__(self, seed=1, legs=CRUISE, **changes):
        keys = {
            "origin": {"height_m": 0.0, "lat_deg": 35.0, "lon_deg": -60.0},
            "filter_length_s": 300,
            "platform": {},
            "gnss": {"lever_arm_m": [0.0, 0.0, -12.0]},
        }
        self.sim = simulation("ship", seed, legs=legs, **merged(keys, changes))
        self.truth, fixes = truth_columns(self.sim), gnss_columns(self.sim)
        self.fixes = {name: fixes[name] for name in ("time", "lat_deg", "lon_deg", "height_m")}
        readings = platform_readings(self.sim, self.sim.scenario.platform)
        self.all_readings = readings
        self.readings = {name: readings[name] for name in ("time", "reading_mgal")}

    def job(self, folder, fixes=None, readings=None, **changes):
        write_csv(folder / "meter.csv", readings or self.readings, rounded=False)
        write_csv(folder / "nav.csv", fixes or self.fixes, rounded=False)
        keys = {name: job_content(self.sim)[name] for name in ("gps_week", "gnss", "ties")}
        keys["gnss"]["path"] = str(folder / "nav.csv")
        keys |= {"gravimeter": {"path": str(folder / "meter.csv")}, "gravity": {"methods": METHODS}}
        return merged(keys, changes)

    def process(self, folder, fixes=None, readings=None, **changes):
        return gravins.process(self.job(folder, fixes, readings, **changes))

    def errors(self, result, method="platform"):
        """Return the errors and the sigmas of the rows that are on a line and have no flag."""
        table = result.gravity
        rows = (table["line"] > 0) & (table["flag_gap"] + table["flag_edge"] == 0)
        true = np.interp(table["time"], self.truth["time"], self.truth["disturbance_mgal"])
        return (table[f"{method}_mgal"] - true)[rows], table[f"{method}_sd_mgal"][rows]

    def assert_clean(self, result, warning="", share=0.6):
        assert warning in " ".join(result.warnings)
        for method in METHODS:
            error, sd = self.errors(result, method)
            assert len(error) > share * np.mean(self.truth["line"] > 0) * len(
                result.gravity["time"]
            )
            assert rms(error) < 0.4 and rms(error / sd) < 1.4


cruise = functools.cache(Cruise)


@functools.cache
def with_code_fixes(seed=1):
    return Cruise(seed, gnss=CODE)


def flat(fixes):
    return {name: fixes[name].copy() for name in ("time", "lat_deg", "lon_deg")}


def taken(columns, rows):
    return {name: values[rows] for name, values in columns.items()}
