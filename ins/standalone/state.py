"""The filter's state: its layout, and its values at one or more times."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ins.strapdown.preintegration import vectors
from models import frames
from models.earth import ELLIPSOIDS
from models.errors import InputError
from models.generated import layout
from models.types import Array


class StateBlock(NamedTuple):
    """A block of the state vector.

    Attributes
    ----------
    indices : slice
        Its place in the state vector, and in the rows and columns of F, G and H.
    unit : str
        Its SI unit.
    description : str
        What it is, and in which frame.
    components : tuple of str
        The name of each of its states.
    """

    indices: slice
    unit: str
    description: str
    components: tuple[str, ...]


STATE_SIZE: int = layout.STATE_SIZE
STATE_BLOCKS: Mapping[str, StateBlock] = MappingProxyType(
    {
        name: StateBlock(layout.SLICES[name], block.unit, block.about, block.components)
        for name, block in layout.STATE_BLOCKS.items()
    }
)


def finite_array(name: str, values: ArrayLike, shape: tuple[int | None, ...]) -> Array:
    """Return an argument as floats, having checked its shape (None for any length) and values."""
    try:
        array = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: must be numbers ({error})") from None
    sizes = zip(array.shape, shape, strict=False)
    if array.ndim != len(shape) or any(want not in (None, have) for have, want in sizes):
        raise InputError(f"{name}: has shape {array.shape}, not {str(shape).replace('None', 'n')}")
    if not np.isfinite(array).all():
        where = f" in row {np.argwhere(~np.isfinite(array))[0, 0]}" if array.ndim else ""
        raise InputError(f"{name}: is not finite{where}")
    return array


def _indices(name: str) -> slice:
    if name not in STATE_BLOCKS:
        raise InputError(f"{name!r} is not a block of the state: {', '.join(STATE_BLOCKS)}")
    return STATE_BLOCKS[name].indices


@dataclass(frozen=True, eq=False)
class State:
    """The full state at one time, or at n times, in SI units and radians.

    The attitude is kept as the rotation vector from the body frame to ECEF. Its error is a small
    rotation in ECEF, and all other errors add. Index a series to get one of its states.

    Attributes
    ----------
    time : float or ndarray, shape (n,)
        In seconds.
    vector : ndarray, shape (STATE_SIZE,) or (n, STATE_SIZE)
        Laid out as `STATE_BLOCKS` says.
    ellipsoid : {"GRS80", "WGS84"}
        For geodetic coordinates and normal gravity.
    """

    time: Any
    vector: Array
    ellipsoid: str = "GRS80"

    @classmethod
    def from_geodetic(
        cls,
        time: float,
        lat: float,
        lon: float,
        height: float,
        velocity_ned: ArrayLike = (0.0, 0.0, 0.0),
        attitude: ArrayLike = (0.0, 0.0, 0.0),
        *,
        ellipsoid: str = "GRS80",
        **blocks: ArrayLike,
    ) -> "State":
        """Return one state.

        Parameters
        ----------
        time : float
            In seconds.
        lat, lon, height : float
            Of the IMU, in radians and in metres above the ellipsoid.
        velocity_ned : array_like, shape (3,)
            North, east and down, in m/s.
        attitude : array_like, shape (3,)
            Roll, pitch and yaw in radians.
        ellipsoid : {"GRS80", "WGS84"}
        **blocks : array_like
            Further blocks of `STATE_BLOCKS`, such as ``lever_arm``. The others are zero.

        Returns
        -------
        State
        """
        time, lat, lon, height = finite_array(
            "time, lat, lon, height", (time, lat, lon, height), (4,)
        )
        if abs(lat) > np.pi / 2 or abs(lon) > 2 * np.pi:
            raise InputError(f"lat and lon are {lat:g} and {lon:g}, but must be in radians")
        if ellipsoid not in ELLIPSOIDS:
            raise InputError(f"ellipsoid: must be one of {', '.join(ELLIPSOIDS)}")
        if own := blocks.keys() & {"position", "velocity"}:
            raise InputError(f"{min(own)}: give it as lat, lon, height and velocity_ned")
        mat_en, vector = frames.local_frame(lat, lon), np.zeros(STATE_SIZE)
        mat_nb = frames.from_euler(finite_array("attitude", attitude, (3,)))
        vector[:3] = ELLIPSOIDS[ellipsoid].to_earth(lat, lon, height)
        vector[3:6] = mat_en @ finite_array("velocity_ned", velocity_ned, (3,))
        vector[6:9] = frames.to_rotation_vector(mat_en @ mat_nb)
        for name, values in blocks.items():
            block = vector[_indices(name)]
            block[:] = finite_array(name, np.atleast_1d(values), block.shape)
        return cls(float(time), vector, ellipsoid)

    def __getitem__(self, index: int | slice | Array) -> "State":
        return State(self.time[index], self.vector[index], self.ellipsoid)

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        if np.ndim(self.time):
            return f"State({len(self)} times)"
        place = f"{np.degrees(self.lat):.7f} {np.degrees(self.lon):.7f} deg, {self.height:.3f} m"
        return f"State({self.time:.3f} s, {place})"

    def block(self, name: str) -> Array:
        """Return the values of one of `STATE_BLOCKS`, with its components along the last axis."""
        return self.vector[..., _indices(name)]

    def _geodetic(self) -> tuple[Array, Array, Array]:
        return ELLIPSOIDS[self.ellipsoid].to_geodetic(self.block("position"))

    @property
    def lat(self) -> Array:
        """Geodetic latitude in radians."""
        return self._geodetic()[0]

    @property
    def lon(self) -> Array:
        """Longitude in radians."""
        return self._geodetic()[1]

    @property
    def height(self) -> Array:
        """Height above the ellipsoid in metres."""
        return self._geodetic()[2]

    @property
    def ned_to_ecef(self) -> Array:
        """The rotation matrix from north, east and down to ECEF, shape (..., 3, 3)."""
        return frames.local_frame(*self._geodetic()[:2])

    @property
    def body_to_ecef(self) -> Array:
        """The rotation matrix from forward, right and down to ECEF, shape (..., 3, 3)."""
        return frames.from_rotation_vector(self.block("attitude"))

    @property
    def velocity_ned(self) -> Array:
        """Velocity north, east and down in m/s, shape (..., 3)."""
        return frames.rotate_back(self.ned_to_ecef, self.block("velocity"))

    @property
    def attitude(self) -> Array:
        """Roll, pitch and yaw in radians, shape (..., 3). Yaw runs from 0 to 2 pi."""
        return frames.to_euler(frames.transpose(self.ned_to_ecef) @ self.body_to_ecef)

    def corrected(self, error: ArrayLike) -> "State":
        """Return the state plus an error state.

        Parameters
        ----------
        error : array_like, shape (..., STATE_SIZE)
            In the convention of F, G and H: true less nominal.

        Returns
        -------
        State
        """
        error = finite_array("error", error, (*np.shape(error)[:-1], STATE_SIZE))
        vector, turn = self.vector + error, frames.from_rotation_vector(vectors(error, 6))
        vector[..., 6:9] = frames.to_rotation_vector(turn @ self.body_to_ecef)
        return State(self.time, vector, self.ellipsoid)

    def error_from(self, nominal: "State") -> Array:
        """Return the error state that `corrected` takes from `nominal` to this state.

        Parameters
        ----------
        nominal : State

        Returns
        -------
        ndarray, shape (..., STATE_SIZE)
        """
        error = self.vector - nominal.vector
        turn = self.body_to_ecef @ frames.transpose(nominal.body_to_ecef)
        error[..., 6:9] = frames.to_rotation_vector(turn)
        return np.asarray(error)


def single(name: str, state: State) -> Array:
    """Return a copy of the vector of an argument that must be one state."""
    if not isinstance(state, State) or np.ndim(state.time):
        raise InputError(f"{name}: must be one State; index a series to get one")
    return finite_array(name, state.vector, (STATE_SIZE,))
