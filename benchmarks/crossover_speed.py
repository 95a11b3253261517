"""A million points on 500 lines, crossed and levelled: ``python benchmarks/crossover_speed.py``."""

import json

import numpy as np
from common import DATA, best_of

from gravins.write.output import write_csv

rng = np.random.default_rng(0)
along, across = np.meshgrid(np.linspace(-1.01, 1.01, 2000), np.linspace(-1, 1, 250))
across = across + 2e-4 * np.sin(50 * along + rng.uniform(0, 7, (250, 1)))
lat, lon = np.append(along, across) + 45, np.append(across, along)
line = np.repeat(np.arange(1, 501), 2000)
value = (
    30 * np.sin(9 * lat) * np.cos(7 * lon) + rng.normal(size=501)[line] + rng.normal(0, 0.3, 10**6)
)
DATA.mkdir(parents=True, exist_ok=True)
columns = {
    "time": np.arange(1e6),
    "lat_deg": lat,
    "lon_deg": lon,
    "line": line,
    "value_mgal": value,
}
write_csv(DATA / "lines.csv", columns)
seconds, memory = best_of(
    2, "crossovers", DATA / "lines.csv", "--value", "value_mgal", "--out", DATA / "levelled"
)
count = json.loads((DATA / "levelled" / "summary.json").read_text())["crossovers"]
print(f"{count} crossovers, the whole command: {seconds:.1f} s, {memory:.2f} GB")
