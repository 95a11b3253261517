"""A simulated block of four flights with the errors of the `drape` scenario, and its true field."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyproj
from scipy.interpolate import RBFInterpolator

import gravins
from gravins.api.simulate import gnss_columns, job_content
from gravins.lines.table import with_columns
from gravins.read.grids.icgem import read_model
from gravins.write import output
from models import frames
from models.earth import GRS80
from tests.gravity.survey.test_simulated_campaigns import imu_columns, turn
from tests.helpers import rms, scenario_keys, simulation

DRAPE = scenario_keys("drape")["legs"]
LINE = {"kind": "line", "duration_s": 650}


def zigzag(approach):
    """Six lines of 36 km, 6 km apart, between the scenario's own start and end."""
    lines = [leg for i in range(5) for leg in (LINE, turn(180 * (-1) ** i, 186))]
    return [*DRAPE[:7], *approach, *lines, LINE, *DRAPE[-7:]]


def ahead(seconds):
    return {"kind": "transit", "duration_s": seconds}


# Three flights interleave their traverses, 2 km apart. The fourth flies the tie lines.
FLIGHTS = [
    zigzag([ahead(60)]),
    zigzag([turn(60, 39), turn(-60, 39)]),
    zigzag([turn(90, 40), ahead(25), turn(-90, 40)]),
    zigzag([ahead(570), turn(-30, 20), ahead(50), turn(120, 60)]),
]


def flight(number, seed, warm_up):
    legs = FLIGHTS[number]
    end = sum(leg["duration_s"] for leg in legs)
    field = {"seed": seed, "radius_km": 70, "gradient_mgal_per_km": 2.5, "rugged_mgal_per_km": 0}
    return simulation(
        "drape",
        10 * seed + number,
        legs=legs,
        origin={"heading_deg": 290.0},  # which the tow turns to north
        field=field,
        imu={"warm_up_mgal": warm_up},
        gnss={"outages_s": [[0.0, 720.0], [end - 720.0, 721.0]]},
    )


def write_run(result, folder):
    """Write only gravity.csv and summary.json, which is quick, and return the first."""
    folder.mkdir(parents=True)
    output.write_json(folder / "summary.json", result.summary | {"files": ["gravity.csv"]})
    output.write_csv(folder / "gravity.csv", result.gravity)
    return folder / "gravity.csv"


def process(folder, seed, warm_up):
    """Write each flight's gravity.csv and summary.json, if need be. Return the tables."""
    tables = [folder / f"f{number}" / "gravity.csv" for number in range(len(FLIGHTS))]
    for number, table in ((i, table) for i, table in enumerate(tables) if not table.exists()):
        sim = flight(number, seed, warm_up)
        result = gravins.process(job_content(sim), imu=imu_columns(sim), gnss=gnss_columns(sim))
        write_run(result, table.parent)
    return tables


def true_field(masses, lat_deg, lon_deg, height):
    """Return the disturbance, its gradient, north and east in mGal, and the height anomaly in m."""
    lat, lon = np.radians([lat_deg, lon_deg])

    def attraction(rise):
        vector = masses.attraction(GRS80.to_earth(lat, lon, height + rise + 0 * lat))
        return 1e5 * frames.rotate_back(frames.local_frame(lat, lon), vector).T

    place, (north, east, down) = GRS80.to_earth(lat, lon, height + 0 * lat), attraction(0)
    pairs = zip(masses.position, masses.gm, strict=True)
    return {
        "gravity": down,
        "gradient": 100 * (attraction(5)[2] - attraction(-5)[2]),
        "north": north,
        "east": east,
        "height_anomaly": sum(gm / np.linalg.norm(place - at, axis=1) for at, gm in pairs) / 9.81,
    }


def long_waves(path, seed, degree=120):
    """Write an ICGEM model that is GRS80 plus random terms by Kaula's rule. Return their field."""
    n, m = np.tril_indices(degree + 1)
    terms = (
        np.random.default_rng(seed).normal(size=(2, len(n)))
        * (n > 1)
        * 1e-5
        / np.maximum(n, 1) ** 2
    )
    gm, axis, *zonal = GRS80.constants
    even = (m == 0) & (n % 2 == 0) & (n <= 2 * len(zonal))
    terms[0, even] += np.append(1, np.negative(zonal)) / np.sqrt(2 * n[even] + 1)
    rows = (
        f"gfc {row[0]:.0f} {row[1]:.0f} {row[2]:.15e} {row[3]:.15e}"
        for row in np.column_stack([n, m, *terms])
    )
    head = f"earth_gravity_constant {gm}\nradius {axis}\nmax_degree {degree}\nend_of_head\n"
    path.write_text(head + "\n".join(rows) + "\n")
    probes = np.random.default_rng(0).uniform([49.9, 8.8, 0], [50.7, 9.8, 2000], (150, 3))
    down, north, east, potential = read_model(path).disturbing(
        GRS80, *np.radians(probes.T[:2]), probes[:, 2]
    )
    scale = np.array([1, 1, 1e-5])
    spline = RBFInterpolator(
        probes * scale,
        np.column_stack([1e5 * down, 1e5 * north, 1e5 * east, potential / 9.81]),
        kernel="quintic",
        degree=3,
    )

    def field(lat, lon, height):
        here, above = (
            spline(np.column_stack([lat, lon, height + up + 0 * lat]) * scale) for up in (0, 1000)
        )
        return dict(zip(("gravity", "north", "east", "height_anomaly"), here.T, strict=True)) | {
            "gradient": (above - here)[:, 0]
        }

    return field


def some_lines(lines, last_flight, every):
    """Return the indices of `every` so many traverses, and of tie lines a third as far apart."""
    each = line_rows(lines)
    middles = np.array([[np.mean(lines[k][rows]) for k in ("lat_deg", "lon_deg")] for rows in each])
    across = np.array([one.flight == last_flight for one in lines.lines])
    long = np.array([len(rows) > 400 for rows in each])
    long[np.argmax(across)] = False  # the way to the first tie line
    return np.concatenate(
        [
            np.flatnonzero(mine)[np.argsort(middles[mine, axis])][::step]
            for mine, axis, step in ((long & ~across, 1, every), (long & across, 0, -(-every // 3)))
        ]
    )


def scores(tables, seed, every=1, earth=None):
    """Return errors, and errors over sigma, with only `every` so many of the lines.

    With `earth`, the field gets long waves like the Earth's in place of its regional level. They
    are "unknown", or "known" from a model.
    """
    lines, masses = gravins.read_lines(tables, "direct_mgal"), flight(0, seed, 0.0).masses
    model, place = (
        tables[0].with_name("earth.gfc"),
        [lines[k] for k in ("lat_deg", "lon_deg", "height_m")],
    )
    fields = [partial(true_field, masses)]
    if earth:
        level = partial(
            true_field, replace(masses, position=masses.position[-1:], gm=-masses.gm[-1:])
        )
        fields += [level, long_waves(model, seed)]
        added = sum(one(*place)["gravity"] for one in fields[1:])
        lines = with_columns(
            lines, {f"{m}_mgal": lines[f"{m}_mgal"] + added for m in ("direct", "indirect")}
        )

    def truth(*place):
        parts = [one(*place) for one in fields]
        return {name: sum(part[name] for part in parts) for name in parts[0]}

    kept = some_lines(lines, str(tables[-1]), every)
    lines = gravins.control_lines(
        lines, exclude=[one.label for i, one in enumerate(lines.lines) if i not in kept]
    )
    field = gravins.adjust_lines(lines, model=model if earth == "known" else None, workers=1)
    table, each = field.lines, line_rows(lines)
    rows = np.concatenate([each[i] for i in kept])[::5]
    true = truth(*(one[rows] for one in place))["gravity"]
    errors = {
        name: table[f"{name}_mgal"][rows] - true for name in ("indirect", "direct", "adjusted")
    }
    found = {name: rms(error) for name, error in errors.items()}
    found["on lines / sd"] = rms(errors["adjusted"] / table["adjusted_sd_mgal"][rows])
    return found | between_lines(field, truth, place[0][rows], place[1][rows])


def over_seeds(folder, seeds, warm_up, **options):
    """Return the rms of the scores, and the worst ratios of the adjusted error to the methods'."""
    runs = [
        scores(process(folder / f"{seed}-{warm_up}", seed, warm_up), seed, **options)
        for seed in seeds
    ]
    worst = {
        f"worst / {m}": max(run["adjusted"] / run[m] for run in runs)
        for m in ("direct", "indirect")
    }
    return {name: rms([run[name] for run in runs]) for name in runs[0]} | worst


def line_rows(lines):
    return [
        np.flatnonzero((lines["flight"] == one.flight) & (lines["line_name"] == one.name))
        for one in lines.lines
    ]


def between_lines(field, truth, lat, lon):
    grid = field.grids["gravity"]
    lons, lats = pyproj.Transformer.from_crs(grid.crs, 4326, always_xy=True).transform(
        *np.meshgrid(grid.x, grid.y)
    )
    inside = np.isfinite(grid.values)
    for nodes, data in ((lats, lat), (lons, lon)):
        inside &= (nodes > np.quantile(data, 0.04)) & (nodes < np.quantile(data, 0.96))
    height, figures = grid.figures["height_m"], field.lines.figures
    true = truth(lats[inside], lons[inside], height)
    if zero := figures["height_anomaly_zero_at_deg"]:
        true["height_anomaly"] -= truth(*np.transpose([zero]), height)["height_anomaly"]
    found = {}
    for name, values in true.items():
        error, sd = (
            field.grids[name].values[inside] - values,
            field.grids[f"{name}_sd"].values[inside],
        )
        found |= {name: rms(error), f"{name} / sd": rms(error) / rms(sd)}
    return found
