"""The Earth's magnetic field, and an accelerometer's response to it (Johann 2023, section 3.3)."""

from dataclasses import dataclass

import numpy as np

from models import frames, gpstime
from models.earth import WGS84
from models.errors import InputError
from models.series import interpolate
from models.types import Array

UGAL_PER_UT = 1e-8 / 1e-6
_KNOTS = 300
_LAST_DATE = np.datetime64("2030-01-01")


def igrf(week: int, time: Array, position_e: Array) -> Array:
    """Return the International Geomagnetic Reference Field in tesla, in the Earth frame."""
    import ppigrf

    knots = np.unique(np.linspace(0, len(time) - 1, _KNOTS).astype(int))
    date = gpstime.to_calendar(time[0], week).astype("datetime64[s]")
    if date > _LAST_DATE:
        raise InputError(
            f"gps_week: the magnetic field is known up to {_LAST_DATE}, and this is {date}"
        )
    lat, lon, height = WGS84.to_geodetic(position_e[knots])
    lat = np.clip(lat, -1.5707, 1.5707)  # the library divides by zero at a pole
    east, north, up = ppigrf.igrf(np.degrees(lon), np.degrees(lat), height / 1e3, date.item())
    local = np.column_stack([north[0], east[0], -up[0]]) * 1e-9
    return interpolate(time, time[knots], frames.rotate(frames.local_frame(lat, lon), local))


@dataclass(frozen=True)
class MagneticModel:
    """The magnetic error of an accelerometer.

    Gravity reads too high by ``horizontal * B_H * cos(yaw - declination + angle) + vertical *
    B_D``.

    Attributes
    ----------
    horizontal, vertical : float
        The sensitivities, in m/s^2 per tesla.
    angle : float
        The most sensitive direction relative to the vehicle's forward axis, in rad.
    measured : (ndarray, ndarray) or None
        A magnetometer's (m,) times and (m, 3) field in the body frame in tesla, in place of the
        IGRF.
    """

    horizontal: float
    angle: float
    vertical: float = 0.0
    measured: tuple[Array, Array] | None = None

    @property
    def sensitivity(self) -> Array:
        """The error per tesla of field forward, right and down."""
        return np.array(
            [
                self.horizontal * np.cos(self.angle),
                self.horizontal * np.sin(self.angle),
                self.vertical,
            ]
        )
