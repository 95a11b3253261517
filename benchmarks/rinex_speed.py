"""Time the RINEX reader against georinex, and the accelerations of a 5 h flight.

Usage: python benchmarks/rinex_speed.py OBS_FILE
"""

import sys
import time
import warnings
from pathlib import Path

from common import best_of, long_survey

from gnss.rinex.observation_file import ObservationFile
from gravins.read.gnss.rinex.files import read_document


def read_all(path: Path) -> float:
    start = time.perf_counter()
    file = ObservationFile(read_document(path))
    for system, obs_types in file.types.items():
        for obs_type in obs_types:
            file.read(system, obs_type)
    return time.perf_counter() - start


def main() -> None:
    folder = long_survey("grid", 5, rinex=True).parent
    files = {"rover": "rover.obs", "base": "base.obs", "nav": "orbits.nav", "out": "phase.csv"}
    options = [part for role, name in files.items() for part in (f"--{role}", folder / name)]
    seconds, memory = best_of(2, "gnss", "acceleration", *options)
    print(f"5 h at 1 Hz, rover and base, GPS: {seconds:.1f} s, {memory:.2f} GB")

    import georinex

    path = Path(sys.argv[1])
    ours, start = min(read_all(path) for _ in range(3)), time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        georinex.load(path)
    theirs = time.perf_counter() - start
    print(f"reading {path.name}: {ours:.3f} s, georinex {theirs:.1f} s, {theirs / ours:.0f} x")


if __name__ == "__main__":
    main()
