"""A simulated survey as RINEX 3: rover, base station, broadcast orbits and precise products."""

from collections.abc import Iterator

import numpy as np

from models import gpstime
from models.types import Array
from models.units import HOUR, WEEK
from scenarios import constellation
from scenarios.constellation import COUNT, Constellation
from scenarios.coordinates import ned_axes, z_rotation
from scenarios.simulation import Simulation

_NAMES = [f"G{number:02d}" for number in range(1, COUNT + 1)]


def base_station(simulation: Simulation) -> Array:
    """Return its position: 300 m north of where the survey starts."""
    start = simulation.route.position[0]
    return np.asarray(start + 300 * ned_axes(start)[:, 0]).round(4)


def _header(first: str, *records: tuple[str, str]) -> Iterator[str]:
    every = (
        (first, "RINEX VERSION / TYPE"),
        ("Gravins", "PGM / RUN BY / DATE"),
        ("SIMULATED", "COMMENT"),
        *records,
    )
    return (f"{text:60}{label}" for text, label in (*every, ("", "END OF HEADER")))


def _stamp(week: int, time: float, digits: int = 7) -> str:
    when = gpstime.to_calendar(time, week).astype("datetime64[us]").item()
    return f"{when:%Y %m %d %H %M}{when.second + when.microsecond / 1e6:{4 + digits}.{digits}f}"


def _observations(simulation: Simulation, sky: Constellation, name: str) -> Iterator[str]:
    scenario, rng = simulation.scenario, simulation.random(name)
    stamps = simulation.gnss.time if name == "rover" else scenario.start_s + simulation.elapsed
    clock = constellation.receiver_clock(stamps, rng)
    time = stamps - scenario.start_s - clock
    antenna = np.tile(base_station(simulation), (len(time), 1))
    if name == "rover":
        antenna = simulation.motion.state(time, scenario.gnss.lever_arm_m)[0]
    seen = constellation.observe(sky, time, clock, antenna, not scenario.perfect_sensors, rng)
    first = "".join(
        f"{int(float(cell)):6d}" for cell in _stamp(scenario.gps_week, stamps[0]).split()[:5]
    )
    yield from _header(
        "     3.04           OBSERVATION DATA    G",
        (name, "MARKER NAME"),
        ("".join(f"{value:14.4f}" for value in antenna[0]), "APPROX POSITION XYZ"),
        ("G    4 C1C L1C C2W L2W", "SYS / # / OBS TYPES"),
        (f"{first}{stamps[0] % 60:13.7f}     GPS", "TIME OF FIRST OBS"),
    )
    values = np.stack([seen.code[0], seen.phase[0], seen.code[1], seen.phase[1]], axis=-1)
    for stamp, rows in zip(stamps, values, strict=True):
        visible = np.flatnonzero(np.isfinite(rows[:, 0]))
        yield f"> {_stamp(scenario.gps_week, stamp)}  0{len(visible):3d}"
        for i in visible:
            yield _NAMES[i] + "{:14.3f}  {:14.3f}  {:14.3f}  {:14.3f}".format(*rows[i].tolist())


def _navigation(simulation: Simulation, sky: Constellation) -> Iterator[str]:
    """An ephemeris every two hours, each half a metre off along the track and in its clock."""
    yield from _header("     3.04           N: GNSS NAV DATA    G")
    week, rng = simulation.scenario.gps_week, simulation.random("broadcast")
    for issue, toe in enumerate(
        np.arange(sky.epoch // 7200 * 7200, sky.epoch + simulation.duration + 7200, 7200)
    ):
        age, of_week = toe - sky.epoch, toe % WEEK
        for i, name in enumerate(_NAMES):
            anomaly = (sky.anomaly[i] + sky.motion * age + rng.normal(0, 2e-8) + np.pi) % (
                2 * np.pi
            ) - np.pi
            node = (sky.node[i] + constellation.SPIN * (of_week - age) + np.pi) % (
                2 * np.pi
            ) - np.pi
            clock = sky.clock_offset[i] + sky.clock_drift[i] * age + rng.normal(0, 1.5e-9)
            rows = (
                (clock, sky.clock_drift[i], 0),
                (issue, 0, 0, anomaly),
                (0, sky.eccentricity[i], 0, constellation.RADIUS**0.5),
                (of_week, 0, node, 0),
                (constellation.INCLINATION, 0, sky.perigee[i], 0),
                (0, 1, week + toe // WEEK, 0),
                (2, 0, 0, issue),
                (of_week - 2 * HOUR, 4),
            )
            start = f"{name} {_stamp(week, toe)[:16]} 00"
            for row in rows:
                yield start + "".join(f"{value:19.12E}" for value in row)
                start = "    "


def _grid(simulation: Simulation, spacing: float, margin: float) -> Array:
    start = simulation.scenario.start_s
    end = start + simulation.duration + margin
    return np.arange((start - margin) // spacing, end // spacing + 2) * spacing


def _orbits(simulation: Simulation, sky: Constellation) -> Iterator[str]:
    week, stamps = simulation.scenario.gps_week, _grid(simulation, 300, 1800)
    time = (stamps - sky.epoch)[:, None]
    position = sky.inertial(time)[0] @ z_rotation(constellation.SPIN * time[:, 0]) / 1e3
    clock = sky.clock(np.tile(time, COUNT)) * 1e6
    yield f"#cP{_stamp(week, stamps[0], 8)} {len(stamps):7d} ORBIT IGS20 FIT  SIM"
    day, second = divmod(stamps[0], 86400)
    of_week = f"{week + int(stamps[0] // WEEK):4d} {stamps[0] % WEEK:15.8f}"
    yield f"## {of_week} {300:14.8f} {44244 + 7 * week + int(day):5d} {second / 86400:15.13f}"
    listed = "".join(_NAMES) + "  0" * (85 - COUNT)
    yield from (
        f"+  {COUNT if row == 0 else '':>3}   {listed[51 * row : 51 * row + 51]}"
        for row in range(5)
    )
    yield from (
        ["++       " + "  2" * 17] * 5
        + ["%c G  cc GPS ccc"] * 2
        + ["%f  1.2500000  1.025000000"] * 2
    )
    yield from ["%i    0    0"] * 2 + ["/* SIMULATED"] * 4
    for stamp, places, clocks in zip(stamps, position, clock, strict=True):
        yield f"*  {_stamp(week, stamp, 8)}"
        for name, place, offset in zip(_NAMES, places, clocks, strict=True):
            yield f"P{name}" + "".join(f"{value:14.6f}" for value in (*place, offset))
    yield "EOF"


def _clocks(simulation: Simulation, sky: Constellation) -> Iterator[str]:
    yield from _header("     3.00           C                   G")
    stamps = _grid(simulation, 30, 120)
    for stamp, clocks in zip(
        stamps, sky.clock(np.tile((stamps - sky.epoch)[:, None], COUNT)), strict=True
    ):
        when = _stamp(simulation.scenario.gps_week, stamp, 6)
        yield from (
            f"AS {name}  {when}  1   {offset:19.12E}"
            for name, offset in zip(_NAMES, clocks, strict=True)
        )


def rinex_files(simulation: Simulation) -> dict[str, Iterator[str]]:
    """Return the lines of each file, by its name."""
    sky = Constellation(simulation.scenario.start_s, simulation.duration, simulation.random("sky"))
    return {
        "rover.obs": _observations(simulation, sky, "rover"),
        "base.obs": _observations(simulation, sky, "base"),
        "orbits.nav": _navigation(simulation, sky),
        "orbits.sp3": _orbits(simulation, sky),
        "clocks.clk": _clocks(simulation, sky),
    }
