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
    """Return the ECEF position in m of the base station, 300 m north of the start."""
    start = simulation.route.position[0]
    return np.asarray(np.round(start + 300 * ned_axes(start)[:, 0], 4))


def _header(first: str, *records: tuple[str, str]) -> Iterator[str]:
    all_records = (
        (first, "RINEX VERSION / TYPE"),
        ("Gravins", "PGM / RUN BY / DATE"),
        ("SIMULATED", "COMMENT"),
        *records,
    )
    return (f"{text:60}{label}" for text, label in (*all_records, ("", "END OF HEADER")))


def _time_tag(week: int, time: float, digits: int = 7) -> str:
    when = gpstime.to_calendar(time, week).astype("datetime64[us]").item()
    return f"{when:%Y %m %d %H %M}{when.second + when.microsecond / 1e6:{4 + digits}.{digits}f}"


def _observations(simulation: Simulation, satellites: Constellation, name: str) -> Iterator[str]:
    """Yield the lines of the observation file of the "rover" or the "base"."""
    scenario, rng = simulation.scenario, simulation.random(name)
    tags = simulation.gnss.time if name == "rover" else scenario.start_s + simulation.elapsed
    clock = constellation.receiver_clock(tags, rng)
    time = tags - scenario.start_s - clock
    antenna = np.tile(base_station(simulation), (len(time), 1))
    if name == "rover":
        antenna = simulation.motion.state(time, scenario.gnss.lever_arm_m)[0]
    observed = constellation.observe(
        satellites, time, clock, antenna, not scenario.perfect_sensors, rng
    )
    first = "".join(
        f"{int(float(cell)):6d}" for cell in _time_tag(scenario.gps_week, tags[0]).split()[:5]
    )
    yield from _header(
        "     3.04           OBSERVATION DATA    G",
        (name, "MARKER NAME"),
        ("".join(f"{value:14.4f}" for value in antenna[0]), "APPROX POSITION XYZ"),
        ("G    4 C1C L1C C2W L2W", "SYS / # / OBS TYPES"),
        (f"{first}{tags[0] % 60:13.7f}     GPS", "TIME OF FIRST OBS"),
    )
    values = np.stack(
        [observed.code[0], observed.phase[0], observed.code[1], observed.phase[1]], axis=-1
    )
    for tag, rows in zip(tags, values, strict=True):
        visible = np.flatnonzero(np.isfinite(rows[:, 0]))
        yield f"> {_time_tag(scenario.gps_week, tag)}  0{len(visible):3d}"
        for i in visible:
            yield _NAMES[i] + "{:14.3f}  {:14.3f}  {:14.3f}  {:14.3f}".format(*rows[i].tolist())


def _navigation(simulation: Simulation, satellites: Constellation) -> Iterator[str]:
    """Yield an ephemeris every two hours, with along-track and clock errors of half a metre."""
    yield from _header("     3.04           N: GNSS NAV DATA    G")
    week, rng = simulation.scenario.gps_week, simulation.random("broadcast")
    for iode, toe in enumerate(
        np.arange(
            satellites.epoch // 7200 * 7200, satellites.epoch + simulation.duration + 7200, 7200
        )
    ):
        age, of_week = toe - satellites.epoch, toe % WEEK
        for i, name in enumerate(_NAMES):
            anomaly = (
                satellites.mean_anomaly[i]
                + satellites.mean_motion * age
                + rng.normal(0, 2e-8)
                + np.pi
            ) % (2 * np.pi) - np.pi
            node = (satellites.node[i] + constellation.EARTH_RATE * (of_week - age) + np.pi) % (
                2 * np.pi
            ) - np.pi
            clock = (
                satellites.clock_offset[i] + satellites.clock_drift[i] * age + rng.normal(0, 1.5e-9)
            )
            rows = (
                (clock, satellites.clock_drift[i], 0),
                (iode, 0, 0, anomaly),
                (0, satellites.eccentricity[i], 0, constellation.SEMIMAJOR_AXIS**0.5),
                (of_week, 0, node, 0),
                (constellation.INCLINATION, 0, satellites.perigee[i], 0),
                (0, 1, week + toe // WEEK, 0),
                (2, 0, 0, iode),
                (of_week - 2 * HOUR, 4),
            )
            start = f"{name} {_time_tag(week, toe)[:16]} 00"
            for row in rows:
                yield start + "".join(f"{value:19.12E}" for value in row)
                start = "    "


def _grid(simulation: Simulation, spacing: float, margin: float) -> Array:
    """Return the epochs of a product, in GPS seconds, with a `margin` in s around the survey."""
    start = simulation.scenario.start_s
    end = start + simulation.duration + margin
    return np.arange((start - margin) // spacing, end // spacing + 2) * spacing


def _orbits(simulation: Simulation, satellites: Constellation) -> Iterator[str]:
    """Yield the lines of an SP3 file with the true orbits and clocks."""
    week, tags = simulation.scenario.gps_week, _grid(simulation, 300, 1800)
    time = (tags - satellites.epoch)[:, None]
    position = (
        satellites.inertial_position(time)[0]
        @ z_rotation(constellation.EARTH_RATE * time[:, 0])
        / 1e3
    )
    clock = satellites.clock(np.tile(time, COUNT)) * 1e6
    yield f"#cP{_time_tag(week, tags[0], 8)} {len(tags):7d} ORBIT IGS20 FIT  SIM"
    day, second = divmod(tags[0], 86400)
    of_week = f"{week + int(tags[0] // WEEK):4d} {tags[0] % WEEK:15.8f}"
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
    for tag, positions, clocks in zip(tags, position, clock, strict=True):
        yield f"*  {_time_tag(week, tag, 8)}"
        for name, xyz, offset in zip(_NAMES, positions, clocks, strict=True):
            yield f"P{name}" + "".join(f"{value:14.6f}" for value in (*xyz, offset))
    yield "EOF"


def _clocks(simulation: Simulation, satellites: Constellation) -> Iterator[str]:
    """Yield the lines of a RINEX clock file with the true satellite clocks."""
    yield from _header("     3.00           C                   G")
    tags = _grid(simulation, 30, 120)
    for tag, clocks in zip(
        tags, satellites.clock(np.tile((tags - satellites.epoch)[:, None], COUNT)), strict=True
    ):
        when = _time_tag(simulation.scenario.gps_week, tag, 6)
        yield from (
            f"AS {name}  {when}  1   {offset:19.12E}"
            for name, offset in zip(_NAMES, clocks, strict=True)
        )


def rinex_files(simulation: Simulation) -> dict[str, Iterator[str]]:
    """Return the lines of the observation, navigation, orbit and clock files, by file name."""
    satellites = Constellation(
        simulation.scenario.start_s, simulation.duration, simulation.random("sky")
    )
    return {
        "rover.obs": _observations(simulation, satellites, "rover"),
        "base.obs": _observations(simulation, satellites, "base"),
        "orbits.nav": _navigation(simulation, satellites),
        "orbits.sp3": _orbits(simulation, satellites),
        "clocks.clk": _clocks(simulation, satellites),
    }
