"""A platform gravimeter's cruise of 30 days at 1 Hz: ``python benchmarks/cruise.py [--raw]``.

It is timed beside pyarrow's bare read of the same tables. With ``--raw`` it is also processed from
the logs of a BGM-3 and an NMEA receiver.
"""

import functools
import operator
import subprocess
import sys
import time

import numpy as np
import pyarrow.csv
import tomli_w
from common import DATA, best_of, rms
from scipy.signal import lfilter

from gravins.write.output import write_csv
from gravity.gravimeter.motion_terms import eotvos_term
from models.earth import GRS80, MEAN_RADIUS
from models.units import DAY, MGAL

FOLDER, DAYS, UNIX = DATA / "cruise", 30, 315964800 + 2200 * 604800 - 18


def wander(rng, count, seconds, order=1):
    series = rng.normal(size=count)
    for _ in range(order):
        series = lfilter([1], [1, -np.exp(-1 / seconds)], series)
    return series / series.std()


def simulate():
    """Lines of 4 h at 5 m/s in a swell, with code fixes and a dropped reading every hour."""
    rng, t = np.random.default_rng(1), np.arange(DAYS * DAY)
    leg, into = np.divmod(t, 4 * 3600)
    turned = np.sin(np.pi / 2 * np.clip(into / 400, 0, 1)) ** 2
    course = np.radians(85 + 170 * np.where(leg % 2, turned, 1 - turned) + 10)
    velocity = 5 * np.column_stack([np.cos(course), np.sin(course)])
    integral = np.cumsum(velocity, axis=0) - velocity / 2
    lat = 0.6 + integral[:, 0] / 6.357e6
    lon = np.cumsum(velocity[:, 1] / 6.385e6 / np.cos(lat))
    field = 30 * wander(rng, len(t), 1500, 3) * np.exp(0.7 * wander(rng, len(t), DAY, 3))
    normal = np.linalg.norm(GRS80.normal_gravity(GRS80.to_earth(lat, lon, 0.0)), axis=1)
    swell = sum(1e4 * np.sin(2 * np.pi * t / period) for period in (6.1, 7.3, 8.2, 9.7, 12.9))
    reading = (normal - eotvos_term(lat, 0 * lat, velocity, GRS80)) / MGAL + field + swell
    reading += 3 * rng.normal(size=len(t))
    lat, lon = (np.degrees(x + wander(rng, len(t), 300) / MEAN_RADIUS).round(7) for x in (lat, lon))
    kept = rng.uniform(size=len(t)) > 1 / 3600
    FOLDER.mkdir(parents=True, exist_ok=True)
    write_csv(FOLDER / "truth.csv", {"mgal": field.round(3)})
    write_csv(FOLDER / "nav.csv", {"time": t, "lat_deg": lat, "lon_deg": lon})
    write_csv(FOLDER / "meter.csv", {"time": t[kept], "reading_mgal": reading[kept]})
    counts = np.diff(np.round(np.cumsum((reading - 855000) / 5)), prepend=0)
    with (FOLDER / "meter.log").open("w") as log:
        rows = zip(t[kept] + UNIX, counts[kept], strict=True)
        log.writelines(f"{stamp:.3f} 04:{count:06.0f} 00\n" for stamp, count in rows)
    with (FOLDER / "nav.log").open("w") as log:
        for stamp, y, x in zip(
            (t + UNIX).tolist(), lat.tolist(), (lon % 360).tolist(), strict=True
        ):
            x, side = (360 - x, "W") if x > 180 else (x, "E")
            place = f"{y // 1 * 100 + y % 1 * 60:.5f},N,{x // 1 * 100 + x % 1 * 60:011.5f},{side}"
            body = f"GPGGA,{time.strftime('%H%M%S', time.gmtime(stamp))},{place},2,9,1,12.0,M,,M,,"
            log.write(f"{stamp:.3f} ${body}*{functools.reduce(operator.xor, body.encode()):02X}\n")
    gravity = {"methods": ["platform", "platform_kalman"], "tides": False}
    for kind, meter in (("log", {"scale": 5.0, "bias_mgal": 855000.0}), ("csv", {})):
        job = {"gps_week": 2200, "gnss": {"path": f"nav.{kind}"}, "gravity": gravity}
        job["gravimeter"] = meter | {"path": f"meter.{kind}", "drift_sd_mgal_per_day": 0.0}
        (FOLDER / f"{kind}.toml").write_text(tomli_w.dumps(job))


def main():
    if not (FOLDER / "csv.toml").exists():  # children start with their parent's peak memory
        subprocess.run([sys.executable, __file__, "--simulate"], check=True)
    kinds = ["csv", "log"][: 1 + ("--raw" in sys.argv)]
    runs = {k: best_of(2, "process", FOLDER / f"{k}.toml", "--out", FOLDER / k) for k in kinds}
    start = time.perf_counter()
    for name in ("nav.csv", "meter.csv"):
        pyarrow.csv.read_csv(FOLDER / name)
    bare, truth = time.perf_counter() - start, pyarrow.csv.read_csv(FOLDER / "truth.csv")["mgal"]
    for kind, (seconds, memory) in runs.items():
        print(f"{kind}: {seconds:.0f} s, {seconds / bare:.0f} x a bare read, {memory:.2f} GB")
        table = pyarrow.csv.read_csv(FOLDER / kind / "gravity.csv").to_pandas()
        rows = (table.line > 0) & (table.flag_gap + table.flag_edge == 0)
        for method in ("platform", "platform_kalman"):
            error = (table[f"{method}_mgal"] - truth.to_numpy())[rows]
            ratio = error / table[f"{method}_sd_mgal"][rows]
            print(
                f"  {method}: {rms(error):.2f} mGal, {rms(ratio):.2f} sigma, at most "
                f"{ratio.abs().max():.1f}, on {rows.mean():.0%} of the rows"
            )


if __name__ == "__main__":
    simulate() if "--simulate" in sys.argv else main()
