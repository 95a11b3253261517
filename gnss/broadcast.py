"""Broadcast orbits and clocks, from RINEX 2, 3 and 4 navigation files.

Each ephemeris fades into the next. A switch from one to the other would be a step of decimetres,
which is thousands of mGal in a second difference.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from gnss.fixed_columns import BEIDOU_BEHIND_GPS, SYSTEMS, Document, satellite_name, seconds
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
_MESSAGES = ("LNAV", "INAV", "FNAV", "FDMA", "D1", "D2")  # RINEX 4's names for the classic layouts
_SPACING = 60.0
_HEALTH, _GLONASS_HEALTH, _GLONASS_CHANNEL = 24, 6, 10


def _records(document: Document, week: int) -> Iterator[tuple[str, float, Array]]:
    """Yield satellite, the time of its clock terms on its own scale, and the record's numbers."""
    version, _, body = document.header("navigation", "NG")
    lines, at = document.lines(), document.content.count(b"\n", 0, body)
    indent, default = (4, "G") if version >= 3 else (3, "R" if lines[0][20:21] == "G" else "G")
    for index in range(at, len(lines)):
        line = lines[index]
        if not line[: indent - 1].strip() or (
            version >= 4
            and not (
                lines[index - 1].startswith("> EPH") and lines[index - 1].split()[-1] in _MESSAGES
            )
        ):
            continue
        try:
            name = satellite_name(line[: indent - 1], default)
            if name[0] not in SYSTEMS:
                continue
            more = lines[index + 1 : index + (4 if name[0] == "R" else 8)]
            if index + len(more) + 1 >= len(lines):
                return  # the file is cut off within this record
            text = line[indent + 19 : indent + 76].ljust(57) + "".join(
                m[indent : indent + 76].ljust(76) for m in more
            )
            text = text.upper().replace("D", "E")
            numbers = [float(text[i : i + 19].strip() or 0) for i in range(0, len(text), 19)]
            yield name, seconds(line[indent - 1 : indent + 19].split(), week), np.array(numbers)
        except (ValueError, IndexError):
            raise document.fault(index, "the ephemeris that starts here is unreadable") from None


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
    time = np.arange(span[0] - 6 * _SPACING, span[1] + 7 * _SPACING, _SPACING)
    after = np.searchsorted(epoch, time)
    pair = np.clip([after - 1, after], 0, len(epoch) - 1)
    distance, gap = np.abs(time - epoch[pair]), np.diff(epoch[pair], axis=0)[0]
    share = np.sin(np.pi / 2 * distance[0] / np.maximum(gap, 1.0)) ** 2 * (gap > 0)
    share = np.where(gap > 1.5 * reach, distance[1] < distance[0], share)
    usable = distance.min(axis=0) < np.where(
        gap > 1.5 * reach, min(reach, gap.max() / 2) - _SPACING, reach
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
        self._records: dict[str, dict[float, Array]] = defaultdict(dict)
        self.channels: dict[str, int] = {}
        for document in documents:
            for name, time, numbers in _records(document, week):
                if name[0] == "R":
                    self.channels[name] = int(numbers[_GLONASS_CHANNEL])
                    healthy = not numbers[_GLONASS_HEALTH] and np.linalg.norm(numbers[3:12:4]) > 1e4
                else:  # QZSS's last health bit is for a signal that is not used here
                    healthy = (
                        int(numbers[_HEALTH]) <= (name[0] == "J")
                        and numbers[10] > 1e3
                        and 0 <= numbers[8] < 0.5
                    )
                if healthy:
                    self._records[name].setdefault(time, numbers)

    def products(self, span: tuple[float, float]) -> tuple[Product, Product]:
        """Return orbits and clocks for the times within `span`."""
        orbits, clocks = Product(self.source), Product(self.source)
        for name, records in self._records.items():
            time, values = _tabulate(name, records, span, self._week)
            if len(time) > 7:
                orbits.tables[name] = Tabulated(time, values[:, :3], 7)
                clocks.tables[name] = Tabulated(time, values[:, 3], 3)
        return orbits, clocks
