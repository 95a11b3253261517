"""What a column of gravity is, how it was filtered, and what was applied to it."""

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
    """A filter along the track: half gain at `period_s`, and `gains` at falling `periods_s`.

    A run also tells the `noise` before the filter, as periods and densities in mGal^2/Hz, the times
    of its `ties`, and the `bias_sd` in mGal that they leave.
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
        """Return that of a method, from the "gravity" part of a run's summary."""
        own = figures["methods"][method]
        if not own.get("response"):
            return None
        return cls(
            kind="smoother" if method in _SMOOTHERS else figures["filter"],
            period_s=float(own["resolution_s"]),
            periods_s=tuple(map(float, own["response"]["period_s"])),
            gains=tuple(map(float, own["response"]["gain"])),
            noise=tuple(tuple(map(float, one)) for one in own.get("noise", {}).values()),
            ties=tuple(figures["tie_times"]) if "tie_times" in figures else None,
            bias_sd=own.get("bias_sd_mgal"),
        )

    @classmethod
    def of_filter(cls, period: float, kind: Any = "") -> Self:
        """Return that of a low-pass filter of this `kind`, or else of Butterworth's."""
        low_pass = LowPass(period, kind) if kind in _FILTERS else LowPass(period)
        periods = period * np.geomspace(50, 1 / 50, 400)
        gains = tuple(low_pass.response(1 / periods).tolist())
        return cls(
            kind=low_pass.kind, period_s=period, periods_s=tuple(periods.tolist()), gains=gains
        )

    def __call__(self, frequency: Array) -> Array:
        at = np.append(0.0, 1 / np.array(self.periods_s))
        return np.interp(frequency, at, np.append(1.0, self.gains), right=0.0)

    def density(self, frequency: Array) -> Array:
        """Return that of the `noise`, in mGal^2/Hz."""
        periods, densities = np.log(self.noise)
        return np.exp(np.interp(np.log(np.maximum(frequency, 1e-12)), -periods, densities))

    @property
    def name(self) -> str:
        return f"{_FILTERS[self.kind]} filter" if self.kind in _FILTERS else "Kalman smoother"


@dataclass(frozen=True, kw_only=True)
class Channel:
    """The meaning of a column of gravity.

    Attributes
    ----------
    quantity : {"gravity", "disturbance", "free_air", "bouguer", "other"}
    about : str
        What it is, if the quantity is "other".
    assumed : bool
        Whether nothing states the quantity.
    unit : str
        "mGal" for gravity: other units are converted on reading.
    sd : str or None
        The column of its standard deviation.
    filters : mapping
        By the flight's name, its filter along the track: `period_s` of half gain, and `gains` at
        `periods_s`. A flight whose filter is not known is absent.
    applied : tuple of str
        What was done to it, in order.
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
        """The quantity in words."""
        return "Gravity" if self.assumed else self.about or _NAMES[self.quantity]

    @property
    def filtering(self) -> str:
        """The filter in words."""
        if not self.filters:
            return "filter not known"
        names = " and ".join(dict.fromkeys(one.name for one in self.filters.values()))
        periods = sorted(round(one.period_s) for one in self.filters.values())
        span = " to ".join(map(str, dict.fromkeys((periods[0], periods[-1]))))
        return f"{names}, half gain at {span} s"


def _tuples(item: Any) -> Any:
    return tuple(map(_tuples, item)) if isinstance(item, list) else item


def channel_from(content: Mapping[str, Any]) -> Channel:
    """Return the channel that `dataclasses.asdict` turned into `content`."""
    filters = {
        flight: Response(**{key: _tuples(item) for key, item in one.items()})
        for flight, one in content["filters"].items()
    }
    return Channel(**{**content, "filters": filters, "applied": tuple(content["applied"])})


def in_common(channels: Sequence[Channel]) -> Channel:
    """Return the meaning of a column that several tables fill."""
    stated = [one for one in channels if not one.assumed] or channels
    joined = replace(
        stated[0],
        filters={flight: f for one in channels for flight, f in one.filters.items()},
        applied=tuple(step for step in stated[0].applied if all(step in c.applied for c in stated)),
    )
    if len({(one.quantity, one.about, ATMOSPHERE in one.applied) for one in stated}) > 1:
        return replace(joined, quantity="other", about=MIXED)
    return joined


def of_run(figures: Mapping[str, Any], flight: str, at_sea_level: bool) -> dict[str, Channel]:
    """Return the channels of a gravity.csv, from the "gravity" part of its summary."""
    return {
        f"{method}_mgal": Channel(
            quantity="free_air" if at_sea_level else "disturbance",
            sd=f"{method}_sd_mgal",
            filters={flight: found} if (found := Response.of_method(figures, method)) else {},
            applied=(f"the {method.replace('_kalman', ' Kalman')} method",),
        )
        for method in figures["methods"]
    }
