"""Orbits and clocks from broadcast ephemerides.

Each ephemeris fades into the next. A switch from one to the other would be a step of decimetres,
which is thousands of mGal in a second difference.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gnss.ephemerides import GLONASS_CHANNEL, read_navigation
from gnss.fixed_columns import BEIDOU_BEHIND_GPS, Document
from gnss.orbits import Product, Tabulated
from models import frames, gpstime
from models.earth import WGS84
from models.types import Array
from models.units import DEGREE, WEEK

# From each system's interface document: GM, the Earth's rate, and how long an ephemeris serves.
_CONSTANTS = {
    "G": (3.986005e14, 7.2921151467e-5, 7300.0),
    "J": (3.986005e14, 7.2921151467e-5, 7300.0),
    "E": (3.986004418e14, 7.2921151467e-5, 7300.0),
    "C": (3.986004418e14, 7.292115e-5, 7300.0),
    "R": (3.986004418e14, 7.292115e-5, 1900.0),
}
_SPACING = 60.0


def _kepler(name: str, since_clock: Array, clock_time: Array, numbers: Array) -> Array:
    gm, spin, _ = _CONSTANTS[name[0]]
    crs, dn, m0, cuc, e, cus, root_a, toe, cic, node0, cis, i0, crc, perigee, node_rate, i_rate = (
        numbers.T[4:20]
    )
    t = since_clock + (clock_time - toe + WEEK / 2) % WEEK - WEEK / 2
    mean = anomaly = m0 + (np.sqrt(gm) / root_a**3 + dn) * t
    for _ in range(6):
        anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
    u = np.arctan2(np.sqrt(1 - e**2) * np.sin(anomaly), np.cos(anomaly) - e) + perigee
    sin, cos = np.sin(2 * u), np.cos(2 * u)
    radius = root_a**2 * (1 - e * np.cos(anomaly)) + crs * sin + crc * cos
    u, tilt = u + cus * sin + cuc * cos, i0 + i_rate * t + cis * sin + cic * cos
    in_plane = radius[:, None] * np.column_stack(
        [np.cos(u), np.sin(u) * np.cos(tilt), np.sin(u) * np.sin(tilt)]
    )
    position = frames.rotate(frames.about_z(node0 + node_rate * t - spin * toe), in_plane)
    if (
        name[0] == "C" and not 5 < int(name[1:]) < 59
    ):  # geostationary: given in a frame tilted by 5 deg
        position = position @ frames.from_rotation_vector(np.array([5 * DEGREE, 0, 0])).T
    return frames.rotate(frames.about_z(-spin * t), position)


def _glonass(since: Array, numbers: Array) -> Array:
    """Integrate the broadcast state in the Earth frame, by Runge and Kutta."""
    position, velocity, pull = (numbers[:, at : at + 9 : 4] * 1e3 for at in (3, 4, 5))

    def slope(state: Array) -> Array:
        coriolis = 2 * np.cross(frames.EARTH_RATE_E, state[1])
        return np.array([state[1], WGS84.normal_gravity(state[0]) - coriolis + pull])

    state, h = np.array([position, velocity]), since[:, None] / 30
    for _ in range(30):
        a = slope(state)
        b = slope(state + h / 2 * a)
        c = slope(state + h / 2 * b)
        state = state + h / 6 * (a + 2 * b + 2 * c + slope(state + h * c))
    return np.asarray(state[0])


def _grid(span: tuple[float, float], epochs: Array, reach: float) -> Array:
    """Return regular times over `span`, but none of those that are far from every ephemeris."""
    around = np.arange(-reach // _SPACING, reach // _SPACING + 2)
    steps = np.unique((epochs[:, None] - span[0]) // _SPACING + around)
    inside = (steps >= -6) & (steps < (span[1] - span[0]) / _SPACING + 7)
    return np.asarray(span[0] + _SPACING * steps[inside])


def _tabulate(
    name: str, records: dict[float, Array], span: tuple[float, float], week: int
) -> tuple[Array, Array]:
    """Return times and, at each, position and clock."""
    own_time = np.array(sorted(records))
    numbers, reach = np.array([records[time] for time in own_time]), _CONSTANTS[name[0]][2]
    epoch = (
        gpstime.from_utc(own_time, week)
        if name[0] == "R"
        else own_time + BEIDOU_BEHIND_GPS * (name[0] == "C")
    )
    kept = np.diff(epoch, append=np.inf) > 300  # a new upload can follow within seconds
    own_time, epoch, numbers = own_time[kept], epoch[kept], numbers[kept]
    time = _grid(span, epoch, reach)
    after = np.searchsorted(epoch, time)
    pair = np.clip([after - 1, after], 0, len(epoch) - 1)
    distance, gap = np.abs(time - epoch[pair]), np.diff(epoch[pair], axis=0)[0]
    share = np.sin(np.pi / 2 * distance[0] / np.maximum(gap, 1.0)) ** 2 * (gap > 0)
    share = np.where(gap > 1.5 * reach, distance[1] < distance[0], share)
    longest = gap.max(initial=0.0)
    usable = distance.min(axis=0) < np.where(
        gap > 1.5 * reach, min(reach, longest / 2) - _SPACING, reach
    )
    values = np.zeros((len(time), 4))
    for index, weight in zip(pair, (1 - share, share), strict=True):
        since, row = time - epoch[index], numbers[index]
        since = np.clip(since, -2 * reach, 2 * reach)
        position = (
            _glonass(since, row) if name[0] == "R" else _kepler(name, since, own_time[index], row)
        )
        clock = row[:, 0] + since * (row[:, 1] + since * row[:, 2] * (name[0] != "R"))
        values += weight[:, None] * np.column_stack([position, clock])
    return time[usable], values[usable]


class Broadcast:
    """The healthy ephemerides of some files. `channels` are GLONASS's frequency numbers."""

    def __init__(self, documents: Sequence[Document], week: int) -> None:
        self._week, self.source = week, ", ".join(document.name for document in documents)
        self.files = [read_navigation(document, week) for document in documents]
        self._records: dict[str, dict[float, Array]] = defaultdict(dict)
        self.channels: dict[str, int] = {}
        for ephemeris in (ephemeris for file in self.files for ephemeris in file.ephemerides):
            name, numbers = ephemeris.satellite, ephemeris.numbers
            if name[0] == "R" and (ephemeris.healthy or name not in self.channels):
                self.channels[name] = int(numbers[GLONASS_CHANNEL])
            if ephemeris.healthy:
                self._records[name].setdefault(ephemeris.time, numbers)

    def products(self, span: tuple[float, float]) -> tuple[Product, Product]:
        """Return orbits and clocks for the times within `span`."""
        orbits, clocks = Product(self.source), Product(self.source)
        for name, records in self._records.items():
            time, values = _tabulate(name, records, span, self._week)
            if len(time) > 7:
                orbits.tables[name] = Tabulated(time, values[:, :3], 7)
                clocks.tables[name] = Tabulated(time, values[:, 3], 3)
        return orbits, clocks
