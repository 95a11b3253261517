"""The input of the joint adjustment."""

from collections.abc import Sequence
from dataclasses import dataclass

from gravity.adjustment.error_model import Spectrum
from gravity.survey.lines import Survey
from models.earth import Ellipsoid
from models.types import Array


@dataclass(frozen=True)
class AlongTrackFilter:
    """The `gain` as a function of frequency in Hz, and the cut-off `period` in s."""

    gain: Spectrum
    period: float


@dataclass(frozen=True, kw_only=True)
class FlightModel:
    """What is known about the errors of one flight, cruise or set of stations.

    Attributes
    ----------
    rows : ndarray of int
        Its rows in the survey.
    group : str
        The instrument type or input table. Flights of one group share their variance components.
    are_stations : bool
        Whether the points are independent stations, and not samples along lines.
    filter : AlongTrackFilter or None
        The filter that was applied to the data, if known.
    noise_density : callable or None
        The power spectral density of the noise before that filter, in m^2/s^4/Hz, if known.
    ties : sequence of float, or None
        The times of the base ties in s. It is empty if there were none, and None if unknown.
    bias_sd : float or None
        The standard deviation of the bias between the ties, in m/s^2, if known.
    track : ndarray, shape (k, 4), or None
        Time in s, latitude and longitude in radians, and height in m of all epochs, if known.
    """

    rows: Array
    group: str
    are_stations: bool = False
    filter: AlongTrackFilter | None = None
    noise_density: Spectrum | None = None
    ties: Sequence[float] | None = None
    bias_sd: float | None = None
    track: Array | None = None


@dataclass(frozen=True)
class Observations:
    """The data of all flights, as one gravity quantity.

    Attributes
    ----------
    survey : Survey
        With n values in m/s^2.
    sd : ndarray, shape (n,)
        Their stated standard deviations in m/s^2, or NaN.
    flights : sequence of FlightModel
        In the order of the survey's flight indices.
    ellipsoid : Ellipsoid
    """

    survey: Survey
    sd: Array
    flights: Sequence[FlightModel]
    ellipsoid: Ellipsoid
