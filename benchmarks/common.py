"""What the benchmarks share: long simulated surveys, and commands timed with their memory."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tomli_w

from gravins.job.toml_file import read_toml
from scenarios.description import BUILT_IN

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "out" / "benchmark"
RECORDINGS = Path(os.environ.get("GRAVINS_DATA", ROOT.parent / "shared" / "data"))

sys.path.append(str(ROOT))  # the benchmarks of accuracy take their set-up from the tests


def run_parts(*parts: Callable[[Path], None]) -> None:
    """Call each part with an empty folder: those named on the command line, or else all."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(by_name):
        raise SystemExit(f"no part is named {min(unknown)}; there are {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        with tempfile.TemporaryDirectory() as folder:
            by_name[name](Path(folder))


def rms(values: object) -> float:
    return float(np.sqrt(np.nanmean(np.square(values))))


def merged(base: dict, changes: dict) -> dict:
    """Return nested keys with some of them changed."""
    return base | {
        k: merged(base.get(k, {}), v) if isinstance(v, dict) else v for k, v in changes.items()
    }


def long_survey(name: str, hours: float, gnss_rate: float = 1.0, *, rinex: bool = False) -> Path:
    """Return the job of a built-in survey, lengthened by more lines, with a 300 Hz IMU.

    It is simulated once and kept under `DATA`.
    """
    folder = DATA / f"{name}-{hours:g}h-{gnss_rate:g}hz{'-rinex' * rinex}"
    if not (folder / "job.toml").exists():
        scenario = read_toml(BUILT_IN / f"{name}.toml")
        legs = scenario["legs"]
        at = next(i for i, leg in enumerate(legs) if leg["kind"] == "line")
        left = hours * 3600 - sum(leg["duration_s"] for leg in legs)
        count, turn = max(round(hours / 2), 1) * 2, legs[at + 1]["duration_s"]
        for number in range(count):
            line = {"kind": "line", "duration_s": left / count - turn}
            legs[at:at] = [
                line,
                {"kind": "turn", "duration_s": turn, "turn_deg": 180 * (-1) ** number},
            ]
        scenario.setdefault("imu", {})["rate_hz"] = 10 if rinex else 300
        scenario["gnss"] = scenario.get("gnss", {}) | {"rate_hz": gnss_rate, "rinex": rinex}
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "scenario.toml").write_text(tomli_w.dumps(scenario))
        run("simulate", folder / "scenario.toml", "--out", folder)
    return folder / "job.toml"


def run(*arguments: object, **environment: str) -> tuple[float, float]:
    """Run a gravins command, and return its seconds and its peak memory in GB."""
    command = [sys.executable, "-m", "gravins", *map(str, arguments)]
    environment["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode
    start = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | environment)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    return time.perf_counter() - start, usage.ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    ) / 1e9


def run_with_children(*arguments: object) -> tuple[float, float]:
    """Like `run`, with the peak memory of the command and its workers together."""
    import psutil

    start, peak = time.perf_counter(), 0
    child = psutil.Popen([sys.executable, "-m", "gravins", *map(str, arguments)])
    while child.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(p.memory_info().rss for p in [child, *child.children(True)]))
        time.sleep(0.2)
    if child.returncode:
        raise SystemExit(f"failed: {arguments}")
    return time.perf_counter() - start, peak / 1e9


def best_of(count: int, *arguments: object) -> tuple[float, float]:
    return min(run(*arguments) for _ in range(count))
