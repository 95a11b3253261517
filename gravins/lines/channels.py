"""The metadata of a gravity column: its quantity, its filter and its processing history."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from gravity.low_pass import LowPass
from models.types import Array

Quantity = Literal["gravity", "disturbance", "free_air", "bouguer", "other"]

ATMOSPHERE = "the atmospheric term"
MIXED = "Mixed quantities"
_NAMES = {
    "gravity": "Gravity",
    "disturbance": "Gravity disturbance",
    "free_air": "Free-air anomaly",
    "bouguer": "Bouguer anomaly",
}
_FILTERS = {"butterworth": "Butterworth", "fir": "FIR", "gaussian": "Gaussian", "rc": "RC"}
_SMOOTHERS = ("indirect", "platform_kalman")


@dataclass(frozen=True, kw_only=True)
class Response:
    """The frequency response of a flight's along-track filter, and the flight's error statistics.

    Attributes
    ----------
    kind : str
        The type of low-pass filter, or "smoother".
    period_s : float
        The period at which the gain is one half (-6 dB), in s.
    periods_s, gains : sequence of float
        The response, at decreasing periods in s.
    noise : (periods, densities), or empty
        The power spectral density of the noise before the filter, in s and mGal^2/Hz.
    ties : sequence of float, or None
        The times of the base ties in s, if known.
    bias_sd : float or None
        The standard deviation of the bias between the ties, in mGal.
    """

    kind: str
    period_s: float
    periods_s: Sequence[float]
    gains: Sequence[float]
    noise: Sequence[Sequence[float]] = ()
    ties: Sequence[float] | None = None
    bias_sd: float | None = None

    @classmethod
    def of_method(cls, figures: Mapping[str, Any], method: str) -> Self | None:
        """Return the response of a method, from the "gravity" entry of a run's summary."""
        own = figures["methods"][method]
        if not own.get("response"):
            return None
        return cls(
            kind="smoother" if method in _SMOOTHERS else figures["filter"],
            period_s=float(own["resolution_s"]),
            periods_s=tuple(map(float, own["response"]["period_s"])),
            gains=tuple(map(float, own["response"]["gain"])),
            noise=tuple(tuple(map(float, series)) for series in own.get("noise", {}).values()),
            ties=tuple(figures["tie_times"]) if "tie_times" in figures else None,
            bias_sd=own.get("bias_sd_mgal"),
        )

    @classmethod
    def of_filter(cls, period: float, kind: Any = "") -> Self:
        """Return the response of a low-pass filter, by default Butterworth. `period` is in s."""
        low_pass = LowPass(period, kind) if kind in _FILTERS else LowPass(period)
        periods = period * np.geomspace(50, 1 / 50, 400)
        gains = tuple(low_pass.response(1 / periods).tolist())
        return cls(
            kind=low_pass.kind, period_s=period, periods_s=tuple(periods.tolist()), gains=gains
        )

    def __call__(self, frequency: Array) -> Array:
        """Return the gain at frequencies in Hz."""
        frequencies = np.append(0.0, 1 / np.array(self.periods_s))
        return np.interp(frequency, frequencies, np.append(1.0, self.gains), right=0.0)

    def density(self, frequency: Array) -> Array:
        """Return the power spectral density of the noise in mGal^2/Hz, at frequencies in Hz."""
        periods, densities = np.log(self.noise)
        return np.exp(np.interp(np.log(np.maximum(frequency, 1e-12)), -periods, densities))

    @property
    def name(self) -> str:
        """The name of the filter, for reports."""
        return f"{_FILTERS[self.kind]} filter" if self.kind in _FILTERS else "Kalman smoother"


@dataclass(frozen=True, kw_only=True)
class Channel:
    """The metadata of a gravity column.

    Attributes
    ----------
    quantity : {"gravity", "disturbance", "free_air", "bouguer", "other"}
    about : str
        A description, if the quantity is "other".
    assumed : bool
        Whether the quantity was assumed because the input did not state it.
    unit : str
        "mGal" for gravity. Other gravity units are converted on reading.
    sd : str or None
        The name of the column that holds its standard deviation.
    filters : mapping
        The along-track filter of each flight, by the flight's name. It has the half-gain period
        `period_s` in s, and the `gains` at `periods_s`. Flights whose filter is unknown are absent.
    applied : tuple of str
        The processing steps that were applied, in order.
    """

    quantity: Quantity
    about: str = ""
    assumed: bool = False
    unit: str = "mGal"
    sd: str | None = None
    filters: Mapping[str, Response] = field(default_factory=dict)
    applied: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """The name of the quantity, such as "Free-air anomaly"."""
        return "Gravity" if self.assumed else self.about or _NAMES[self.quantity]

    @property
    def filtering(self) -> str:
        """A description of the filters and their half-gain periods."""
        if not self.filters:
            return "filter not known"
        names = " and ".join(dict.fromkeys(response.name for response in self.filters.values()))
        periods = sorted(round(response.period_s) for response in self.filters.values())
        span = " to ".join(map(str, dict.fromkeys((periods[0], periods[-1]))))
        return f"{names}, half gain at {span} s"


def _tuples(item: Any) -> Any:
    return tuple(map(_tuples, item)) if isinstance(item, list) else item


def channel_from(content: Mapping[str, Any]) -> Channel:
    """Rebuild a channel from the output of `dataclasses.asdict`."""
    filters = {
        flight: Response(**{key: _tuples(item) for key, item in response.items()})
        for flight, response in content["filters"].items()
    }
    return Channel(**{**content, "filters": filters, "applied": tuple(content["applied"])})


def common_channel(channels: Sequence[Channel]) -> Channel:
    """Return the metadata of a column that is joined from several tables."""
    stated = [channel for channel in channels if not channel.assumed] or channels
    joined = replace(
        stated[0],
        filters={flight: f for channel in channels for flight, f in channel.filters.items()},
        applied=tuple(step for step in stated[0].applied if all(step in c.applied for c in stated)),
    )
    if (
        len(
            {(channel.quantity, channel.about, ATMOSPHERE in channel.applied) for channel in stated}
        )
        > 1
    ):
        return replace(joined, quantity="other", about=MIXED)
    return joined


def run_channels(figures: Mapping[str, Any], flight: str, at_sea_level: bool) -> dict[str, Channel]:
    """Return the channels of a gravity.csv, from the "gravity" entry of its summary."""
    return {
        f"{method}_mgal": Channel(
            quantity="free_air" if at_sea_level else "disturbance",
            sd=f"{method}_sd_mgal",
            filters={flight: response} if (response := Response.of_method(figures, method)) else {},
            applied=(f"the {method.replace('_kalman', ' Kalman')} method",),
        )
        for method in figures["methods"]
    }
