"""Kinematic acceleration from the carrier phase (Johann 2023, section 4.4).

The range to each satellite is modelled along a preliminary track and taken from the phase. The
second difference of what is left holds only the track's error of acceleration, and the clocks. That
equals the thesis's equation 4.15, with light time, Earth rotation and troposphere included. The
track must be smooth, since its velocity error enters at 30 mGal per m/s, so it is first improved
from the phases' first differences.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnss import weights
from gnss.adjustment import adjust, snoop
from gnss.orbits import Product
from gnss.receiver import Receiver, prepare_receiver
from gnss.signals import Signals
from models.errors import InputError
from models.series import match_epochs, moving_mean, robust_sd, second_difference, typical_interval
from models.types import Array
from models.units import DEGREE

_SHORT_BASELINE = 10e3  # m; over less, the ionosphere cancels better than it can be measured
_ANCHOR = 1800.0  # s over which the code positions hold the phase track in place
_LEAST_SD = 0.002  # m; a floor on the phase's noise, so that clean data show no outliers
_HEADER_AGREES = 30.0  # m; a header's position further from the code's is another place
_FEWEST_RESIDUALS = 30  # of a satellite, for a sigma of its own


@dataclass(frozen=True, kw_only=True)
class PhaseOptions:
    """`ionosphere_free` of None chooses by the baseline, and by whether there is a second band."""

    ionosphere_free: bool | None = None
    weighting: str = "king"
    cutoff: float = 10 * DEGREE
    soft_elevation: bool = True
    soft_loss: float = 300.0


@dataclass(frozen=True)
class PhaseAcceleration:
    """At each epoch: the antenna's rough position, and its acceleration in the Earth frame.

    The acceleration is weighted as a second difference, and NaN where it is not valid.
    """

    time: Array
    position: Array
    acceleration: Array
    satellites: Array
    ionosphere_free: bool
    slips: int
    outliers: int


def _on_common_epochs(rover: Signals, bases: Sequence[Signals]) -> tuple[Signals, list[Signals]]:
    """Keep the rover's epochs that a base has too, and give every base exactly those."""
    matches = np.array([match_epochs(rover.time, base.time) for base in bases])
    for base, match in zip(bases, matches, strict=True):
        if np.sum(match >= 0) < 5:
            raise InputError(
                f"{base.name}: runs from {base.time[0]:.0f} to {base.time[-1]:.0f} s and lacks the "
                f"rover's epochs, from {rover.time[0]:.0f} to {rover.time[-1]:.0f} s of the week"
            )
    kept = np.flatnonzero((matches >= 0).any(axis=0))
    rover, aligned = rover.at(kept), []
    for base, match in zip(bases, matches[:, kept], strict=True):
        base = base.of(rover.satellites).at(np.maximum.accumulate(np.maximum(match, 0)))
        base.code[match < 0], base.time[match < 0] = np.nan, rover.time[match < 0]
        aligned.append(base)
    return rover, aligned


def _base_position(base: Receiver) -> Array:
    """The header's position if the code agrees with it. Metres do not matter here."""
    by_code = np.median(base.track, axis=0)
    header = base.signals.position
    return np.asarray(header if np.linalg.norm(header - by_code) < _HEADER_AGREES else by_code)


def _wants_ionosphere_free(rover: Signals, bases: Sequence[Signals]) -> bool:
    if any(
        np.isfinite(s.phase[1]).sum() < np.isfinite(s.phase[0]).sum() / 2 for s in (rover, *bases)
    ):
        return False
    if not bases:
        return True
    # A baseline cannot be shorter than the spread of the between-receiver code differences shows.
    apart = rover.code - bases[0].code
    spread = np.fmax.reduce(apart, axis=1) - np.fmin.reduce(apart, axis=1)
    return bool(np.quantile(np.nan_to_num(spread), 0.9) > 1.5 * _SHORT_BASELINE)


class _Network:
    """The rover and its bases: phase less modelled range, by receiver, epoch and satellite."""

    def __init__(self, receivers: list[Receiver], options: PhaseOptions) -> None:
        self._receivers, self._options = receivers, options
        self.broken = np.array([receiver.broken for receiver in receivers])
        self.misfit, self.weight = np.empty((2, *self.broken.shape))
        for row, base in enumerate(receivers[1:], 1):
            self._place(row, _base_position(base))
        self.move_rover(receivers[0].track)

    def _place(self, row: int, position: Array) -> Array:
        view, options = self._receivers[row].sky.seen_from(position), self._options
        self.misfit[row] = self._receivers[row].phase - view.range
        self.weight[row] = weights.by_elevation(
            view.elevation, options.weighting, options.cutoff, options.soft_elevation
        )
        return view.direction

    def move_rover(self, track: Array) -> None:
        self.track, self.direction = track, self._place(0, track)

    def changes(self) -> Array:
        """Return the misfit's change since the epoch before, NaN across a slip."""
        return np.where(self.broken, np.nan, np.diff(self.misfit, axis=1, prepend=np.nan))

    def improve_track(self, time: Array) -> None:
        solution, _ = snoop(self.changes(), self.weight, self.direction, _LEAST_SD * 2)
        drift = (
            np.cumsum(np.nan_to_num(solution.rover), axis=0) + self.track - self._receivers[0].track
        )
        half = round(_ANCHOR / 2 / typical_interval(time))
        self.move_rover(
            self._receivers[0].track + drift - moving_mean(moving_mean(drift, half), half)
        )


def _satellite_scales(residual: Array) -> Array:
    """Return a factor on each satellite's weight from its residuals: clocks and signals differ."""
    known = np.isfinite(residual)
    overall = max(float(robust_sd(residual[known])), 1e-9) if known.any() else 1.0
    columns = (residual[..., i][known[..., i]] for i in range(residual.shape[2]))
    sd = np.array(
        [robust_sd(values) if len(values) > _FEWEST_RESIDUALS else overall for values in columns]
    )
    return np.asarray(np.clip(sd / overall, 0.5, 10.0) ** -2)


def phase_acceleration(
    rover: Signals,
    bases: Sequence[Signals],
    orbits: Product,
    clocks: Product,
    options: PhaseOptions,
) -> PhaseAcceleration:
    """Return the rover's kinematic acceleration from second differences of the carrier phase.

    Parameters
    ----------
    rover : Signals
    bases : sequence of Signals
        With any, the satellite clocks cancel; without, `clocks` must be precise.
    orbits, clocks : Product
    options : PhaseOptions

    Returns
    -------
    PhaseAcceleration
        At the n epochs that the rover shares with a base, or at all without one: positions in m and
        accelerations in m/s^2, both of shape (n, 3) and in the Earth frame.

    Raises
    ------
    InputError
        If there are too few epochs or satellites.

    References
    ----------
    Johann (2023), *Magnetic Calibration and GNSS Processing in Strapdown Dynamic Gravimetry*,
    section 4.4.
    """
    rover = rover.of(
        [name for name in rover.satellites if name in orbits.tables and name in clocks.tables]
    )
    if len(rover.satellites) < 4 or len(rover.time) < 5:
        raise InputError(
            f"{rover.name}: has fewer than five epochs, or four satellites that {orbits.source} "
            "has too"
        )
    if bases:
        rover, bases = _on_common_epochs(rover, bases)
    free = options.ionosphere_free
    free = _wants_ionosphere_free(rover, bases) if free is None else free
    receivers = [prepare_receiver(signals, orbits, clocks, free) for signals in (rover, *bases)]
    network, time = _Network(receivers, options), receivers[0].time
    for _ in range(2):
        network.improve_track(time)

    # Clocks and their jumps are the same for all satellites, so all take the rover's intervals.
    steps = np.diff(time, prepend=np.nan)
    rate = network.changes() / steps[:, None]
    observed = (
        np.diff(rate, axis=1, append=np.nan) * (2 / (steps + np.append(steps[1:], np.nan)))[:, None]
    )
    least_sd = _LEAST_SD / typical_interval(time) ** 2
    offered = np.isfinite(observed) & (network.weight > 0)
    solution, weight = snoop(observed, network.weight, network.direction, least_sd)
    usable = weight > 0
    outliers = int(np.sum(offered & ~usable))
    if bases:  # a satellite that no base has tells the rover nothing
        usable[0] &= usable[1:].any(axis=0)
    fading = usable.copy()
    fading[:, [0, -1]] = usable[:, [1, -2]]
    weight = weight * weights.soft_loss(time, fading, options.soft_loss)
    weight *= _satellite_scales(solution.residual)
    faded = adjust(observed, weight, network.direction).rover
    correction = np.where(np.isnan(faded), solution.rover, faded)
    tracked = np.isfinite(np.diff(network.misfit, axis=1)) & (network.weight[:, 1:] > 0)
    return PhaseAcceleration(
        time=rover.time,
        position=network.track,
        acceleration=second_difference(time, network.track) + correction,
        satellites=usable[0].sum(axis=1),
        ionosphere_free=free,
        slips=int(np.sum(network.broken[:, 1:] & tracked)),
        outliers=outliers,
    )
