"""Orbits and clocks from broadcast ephemerides.

Consecutive ephemerides are blended. Switching from one to the next would cause a discontinuity of
decimetres, which is thousands of mGal in a second difference.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gnss.orbits import Product, Tabulated
from gnss.rinex.navigation import GLONASS_CHANNEL, read_navigation
from gnss.rinex.text import BEIDOU_BEHIND_GPS, Document
from models import frames, gpstime
from models.earth import WGS84
from models.types import Array
from models.units import DEGREE, WEEK

# GM and the Earth's rotation rate from each system's interface control document, and the validity
# of an ephemeris in s on either side of its epoch.
_CONSTANTS = {
    "G": (3.986005e14, 7.2921151467e-5, 7300.0),
    "J": (3.986005e14, 7.2921151467e-5, 7300.0),
    "E": (3.986004418e14, 7.2921151467e-5, 7300.0),
    "C": (3.986004418e14, 7.292115e-5, 7300.0),
    "R": (3.986004418e14, 7.292115e-5, 1900.0),
}
_SPACING = 60.0  # s between the tabulated positions


def _kepler(name: str, since_clock: Array, clock_time: Array, parameters: Array) -> Array:
    """Return (n, 3) ECEF positions from Keplerian elements, `since_clock` s after their epoch."""
    gm, earth_rate, _ = _CONSTANTS[name[0]]
    crs, dn, m0, cuc, e, cus, sqrt_a, toe, cic, node0, cis, i0, crc, perigee, node_rate, i_rate = (
        parameters.T[4:20]
    )
    t = since_clock + (clock_time - toe + WEEK / 2) % WEEK - WEEK / 2
    mean_anomaly = anomaly = m0 + (np.sqrt(gm) / sqrt_a**3 + dn) * t
    for _ in range(6):
        anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean_anomaly) / (
            1 - e * np.cos(anomaly)
        )
    u = np.arctan2(np.sqrt(1 - e**2) * np.sin(anomaly), np.cos(anomaly) - e) + perigee
    sin, cos = np.sin(2 * u), np.cos(2 * u)
    radius = sqrt_a**2 * (1 - e * np.cos(anomaly)) + crs * sin + crc * cos
    u, inclination = u + cus * sin + cuc * cos, i0 + i_rate * t + cis * sin + cic * cos
    in_plane = radius[:, None] * np.column_stack(
        [np.cos(u), np.sin(u) * np.cos(inclination), np.sin(u) * np.sin(inclination)]
    )
    position = frames.rotate(frames.about_z(node0 + node_rate * t - earth_rate * toe), in_plane)
    if name[0] == "C" and not 5 < int(name[1:]) < 59:  # BeiDou GEO: a frame inclined by 5 deg
        position = position @ frames.from_rotation_vector(np.array([5 * DEGREE, 0, 0])).T
    return frames.rotate(frames.about_z(-earth_rate * t), position)


def _glonass(age: Array, parameters: Array) -> Array:
    """Return (n, 3) ECEF positions by fourth-order Runge-Kutta integration of the state vector."""
    position, velocity, lunisolar = (parameters[:, at : at + 9 : 4] * 1e3 for at in (3, 4, 5))

    def derivative(state: Array) -> Array:
        coriolis = 2 * np.cross(frames.EARTH_RATE_E, state[1])
        return np.array([state[1], WGS84.normal_gravity(state[0]) - coriolis + lunisolar])

    state, h = np.array([position, velocity]), age[:, None] / 30
    for _ in range(30):
        a = derivative(state)
        b = derivative(state + h / 2 * a)
        c = derivative(state + h / 2 * b)
        state = state + h / 6 * (a + 2 * b + 2 * c + derivative(state + h * c))
    return np.asarray(state[0])


def _grid(span: tuple[float, float], epochs: Array, validity: float) -> Array:
    """Return regular times over `span`, except those outside the validity of every ephemeris."""
    around = np.arange(-validity // _SPACING, validity // _SPACING + 2)
    steps = np.unique((epochs[:, None] - span[0]) // _SPACING + around)
    inside = (steps >= -6) & (steps < (span[1] - span[0]) / _SPACING + 7)
    return np.asarray(span[0] + _SPACING * steps[inside])


def _tabulate(
    name: str, records: dict[float, Array], span: tuple[float, float], week: int
) -> tuple[Array, Array]:
    """Return (m,) times, and a satellite's (m, 4) blended position and clock offset at them."""
    system_time = np.array(sorted(records))
    parameters, validity = np.array([records[time] for time in system_time]), _CONSTANTS[name[0]][2]
    epoch = (
        gpstime.from_utc(system_time, week)
        if name[0] == "R"
        else system_time + BEIDOU_BEHIND_GPS * (name[0] == "C")
    )
    kept = np.diff(epoch, append=np.inf) > 300  # a new upload can follow within seconds
    system_time, epoch, parameters = system_time[kept], epoch[kept], parameters[kept]
    time = _grid(span, epoch, validity)
    after = np.searchsorted(epoch, time)
    pair = np.clip([after - 1, after], 0, len(epoch) - 1)
    distance, gap = np.abs(time - epoch[pair]), np.diff(epoch[pair], axis=0)[0]
    blend = np.sin(np.pi / 2 * distance[0] / np.maximum(gap, 1.0)) ** 2 * (gap > 0)
    blend = np.where(gap > 1.5 * validity, distance[1] < distance[0], blend)
    longest = gap.max(initial=0.0)
    usable = distance.min(axis=0) < np.where(
        gap > 1.5 * validity, min(validity, longest / 2) - _SPACING, validity
    )
    values = np.zeros((len(time), 4))
    for index, weight in zip(pair, (1 - blend, blend), strict=True):
        age, row = time - epoch[index], parameters[index]
        age = np.clip(age, -2 * validity, 2 * validity)
        position = (
            _glonass(age, row) if name[0] == "R" else _kepler(name, age, system_time[index], row)
        )
        clock = row[:, 0] + age * (row[:, 1] + age * row[:, 2] * (name[0] != "R"))
        values += weight[:, None] * np.column_stack([position, clock])
    return time[usable], values[usable]


class Broadcast:
    """The healthy ephemerides of some navigation files.

    Parameters
    ----------
    documents : sequence of Document
    week : int
        The GPS week from whose start times count.

    Attributes
    ----------
    files : list of NavigationFile
    channels : dict of str to int
        The GLONASS frequency channels, by satellite.
    """

    def __init__(self, documents: Sequence[Document], week: int) -> None:
        self._week, self.source = week, ", ".join(document.name for document in documents)
        self.files = [read_navigation(document, week) for document in documents]
        self._records: dict[str, dict[float, Array]] = defaultdict(dict)
        self.channels: dict[str, int] = {}
        for ephemeris in (ephemeris for file in self.files for ephemeris in file.ephemerides):
            name, parameters = ephemeris.satellite, ephemeris.parameters
            if name[0] == "R" and (ephemeris.healthy or name not in self.channels):
                self.channels[name] = int(parameters[GLONASS_CHANNEL])
            if ephemeris.healthy:
                self._records[name].setdefault(ephemeris.time, parameters)

    def products(self, span: tuple[float, float]) -> tuple[Product, Product]:
        """Return ECEF orbits in m and clock offsets in s for a `span` of GPS seconds."""
        orbits, clocks = Product(self.source), Product(self.source)
        for name, records in self._records.items():
            time, values = _tabulate(name, records, span, self._week)
            if len(time) > 7:
                orbits.tables[name] = Tabulated(time, values[:, :3], 7)
                clocks.tables[name] = Tabulated(time, values[:, 3], 3)
        return orbits, clocks
