"""Kinematic acceleration from the carrier phase (Johann 2023, section 4.4).

The range to each satellite is modelled along a preliminary trajectory and subtracted from the
phase. The second difference of this prefit residual contains only the acceleration error of that
trajectory and the clock terms. This equals the thesis's equation 4.15, with light time, Earth
rotation and troposphere included. The trajectory must be smooth, since its velocity error enters
at 30 mGal per m/s, so it is first refined with time-differenced carrier phases.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gnss import weights
from gnss.adjustment import adjust, data_snooping
from gnss.orbits import Product
from gnss.receiver import Receiver, prepare_receiver
from gnss.signals import Signals
from models import frames
from models.earth import WGS84
from models.errors import InputError
from models.series import (
    match_epochs,
    moving_mean,
    robust_sd,
    runs,
    second_difference,
    typical_interval,
)
from models.types import Array
from models.units import DEGREE

_SHORT_BASELINE = 10e3  # m; on shorter baselines the ionosphere cancels well enough
_SMOOTHING_TIME = 1800.0  # s; at longer periods the trajectory follows the code positions
_MIN_SD = 0.002  # m; a lower bound on the phase noise, so that clean data show no outliers
_HEADER_TOLERANCE = 30.0  # m between a valid header position and the code solution
_MIN_RESIDUALS = 30  # of a satellite, to estimate its own variance


@dataclass(frozen=True, kw_only=True)
class PhaseOptions:
    """Options of `phase_acceleration`.

    Attributes
    ----------
    ionosphere_free : bool or None
        Use the ionosphere-free combination instead of the first band. None chooses by the length
        of the baseline, and by whether there is a second band.
    weighting : str
        A key of `gnss.weights.VARIANCES`.
    cutoff : float
        The elevation mask, in rad.
    soft_elevation : bool
        Weight as if the elevation mask were the horizon.
    soft_loss : float
        The time over which a satellite's weight is tapered around a loss of lock, in s.
    """

    ionosphere_free: bool | None = None
    weighting: str = "king"
    cutoff: float = 10 * DEGREE
    soft_elevation: bool = True
    soft_loss: float = 300.0


@dataclass(frozen=True)
class PhaseAcceleration:
    """The kinematic acceleration of the rover's antenna.

    Attributes
    ----------
    time : ndarray, shape (n,)
        The rover's time tags, in GPS seconds.
    position : ndarray, shape (n, 3)
        Approximate ECEF positions, in m.
    acceleration : ndarray, shape (n, 3)
        ECEF, in m/s^2, with the triangular weighting of a second difference. NaN where invalid.
    satellites : ndarray of int, shape (n,)
        The number of satellites used.
    ionosphere_free : bool
        Whether the ionosphere-free combination was used.
    slips, outliers : int
        The numbers of detected cycle slips and rejected observations.
    """

    time: Array
    position: Array
    acceleration: Array
    satellites: Array
    ionosphere_free: bool
    slips: int
    outliers: int


def _on_common_epochs(rover: Signals, bases: Sequence[Signals]) -> tuple[Signals, list[Signals]]:
    """Keep the rover's epochs that any base has too, and resample every base to them."""
    matches = np.array([match_epochs(rover.time, base.time) for base in bases])
    for base, match in zip(bases, matches, strict=True):
        if np.sum(match >= 0) < 5:
            raise InputError(
                f"{base.name}: runs from {base.time[0]:.0f} to {base.time[-1]:.0f} s and lacks the "
                f"rover's epochs, from {rover.time[0]:.0f} to {rover.time[-1]:.0f} s of the week"
            )
    kept = np.flatnonzero((matches >= 0).any(axis=0))
    rover, aligned = rover.select_epochs(kept), []
    for base, match in zip(bases, matches[:, kept], strict=True):
        base = base.select_satellites(rover.satellites).select_epochs(
            np.maximum.accumulate(np.maximum(match, 0))
        )
        base.code[match < 0], base.time[match < 0] = np.nan, rover.time[match < 0]
        aligned.append(base)
    return rover, aligned


def _base_position(base: Receiver) -> Array:
    """Return the header's position, or the code solution if they disagree. Metres are harmless."""
    code_position = np.median(base.track, axis=0)
    header = base.signals.position
    return np.asarray(
        header if np.linalg.norm(header - code_position) < _HEADER_TOLERANCE else code_position
    )


def _needs_ionosphere_free(rover: Signals, bases: Sequence[Signals]) -> bool:
    """Tell whether all receivers have two bands and the baseline is long or absent."""
    if any(
        np.isfinite(s.phase[1]).sum() < np.isfinite(s.phase[0]).sum() / 2 for s in (rover, *bases)
    ):
        return False
    if not bases:
        return True
    # The spread of the single-differenced pseudoranges gives a lower bound on the baseline.
    single_difference = rover.code - bases[0].code
    spread = np.fmax.reduce(single_difference, axis=1) - np.fmin.reduce(single_difference, axis=1)
    return bool(np.quantile(np.nan_to_num(spread), 0.9) > 1.5 * _SHORT_BASELINE)


class _Network:
    """The prefit phase residuals and weights of all receivers, shape (receivers, n, satellites)."""

    def __init__(self, receivers: list[Receiver], options: PhaseOptions) -> None:
        self._receivers, self._options = receivers, options
        self.slip = np.array([receiver.slip for receiver in receivers])
        self.prefit, self.weight = np.empty((2, *self.slip.shape))
        for row, base in enumerate(receivers[1:], 1):
            self._linearize(row, _base_position(base))
        self.set_track(receivers[0].track)

    def _linearize(self, row: int, position: Array) -> Array:
        """Compute a receiver's residuals and weights at `position`; return its directions."""
        geometry, options = self._receivers[row].states.lines_of_sight(position), self._options
        self.prefit[row] = self._receivers[row].phase - geometry.range
        self.weight[row] = weights.by_elevation(
            geometry.elevation, options.weighting, options.cutoff, options.soft_elevation
        )
        return geometry.direction

    def set_track(self, track: Array) -> None:
        """Linearize the rover's ranges about new (n, 3) ECEF positions."""
        self.track, self.direction = track, self._linearize(0, track)

    def time_differences(self) -> Array:
        """Return the change of the residuals since the previous epoch, NaN across a cycle slip."""
        return np.where(self.slip, np.nan, np.diff(self.prefit, axis=1, prepend=np.nan))

    def refine_track(self, time: Array) -> None:
        """Smooth the rover's code positions with time-differenced carrier phases."""
        solution, _ = data_snooping(
            self.time_differences(), self.weight, self.direction, _MIN_SD * 2
        )
        drift = (
            np.cumsum(np.nan_to_num(solution.rover), axis=0) + self.track - self._receivers[0].track
        )
        half = round(_SMOOTHING_TIME / 2 / typical_interval(time))
        self.set_track(
            self._receivers[0].track + drift - moving_mean(moving_mean(drift, half), half)
        )


def _satellite_weights(residual: Array) -> Array:
    """Return a factor on each satellite's weight from the variance of its residuals."""
    known = np.isfinite(residual)
    overall = max(float(robust_sd(residual[known])), 1e-9) if known.any() else 1.0
    columns = (residual[..., i][known[..., i]] for i in range(residual.shape[2]))
    sd = np.array(
        [robust_sd(values) if len(values) > _MIN_RESIDUALS else overall for values in columns]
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
        accelerations in m/s^2, both ECEF and of shape (n, 3).

    Raises
    ------
    InputError
        If there are too few epochs or satellites.

    References
    ----------
    Johann (2023), *Magnetic Calibration and GNSS Processing in Strapdown Dynamic Gravimetry*,
    section 4.4.
    """
    rover = rover.select_satellites(
        [name for name in rover.satellites if name in orbits.tables and name in clocks.tables]
    )
    if len(rover.satellites) < 4 or len(rover.time) < 5:
        raise InputError(
            f"{rover.name}: has fewer than five epochs, or fewer than four satellites with "
            f"orbits in {orbits.source}"
        )
    if bases:
        rover, bases = _on_common_epochs(rover, bases)
    combine = options.ionosphere_free
    combine = _needs_ionosphere_free(rover, bases) if combine is None else combine
    receivers = [prepare_receiver(signals, orbits, clocks, combine) for signals in (rover, *bases)]
    network, time = _Network(receivers, options), receivers[0].time
    for _ in range(2):
        network.refine_track(time)

    # Clocks and their jumps are the same for all satellites, so all use the rover's intervals.
    steps = np.diff(time, prepend=np.nan)
    rate = network.time_differences() / steps[:, None]
    observed = (
        np.diff(rate, axis=1, append=np.nan) * (2 / (steps + np.append(steps[1:], np.nan)))[:, None]
    )
    min_sd = _MIN_SD / typical_interval(time) ** 2
    available = np.isfinite(observed) & (network.weight > 0)
    solution, weight = data_snooping(observed, network.weight, network.direction, min_sd)
    usable = weight > 0
    outliers = int(np.sum(available & ~usable))
    if bases:  # a satellite that no base observes contributes nothing
        usable[0] &= usable[1:].any(axis=0)
    continuous = usable.copy()
    continuous[:, [0, -1]] = usable[:, [1, -2]]
    weight = weight * weights.soft_loss(time, continuous, options.soft_loss)
    weight *= _satellite_weights(solution.residual)
    tapered = adjust(observed, weight, network.direction).rover
    correction = np.where(np.isnan(tapered), solution.rover, tapered)
    tracked = np.isfinite(np.diff(network.prefit, axis=1)) & (network.weight[:, 1:] > 0)
    return PhaseAcceleration(
        time=rover.time,
        position=network.track,
        acceleration=second_difference(time, network.track) + correction,
        satellites=usable[0].sum(axis=1),
        ionosphere_free=combine,
        slips=int(np.sum(network.slip[:, 1:] & tracked)),
        outliers=outliers,
    )


def filter_in_local_frame(
    solution: PhaseAcceleration, low_pass: Callable[[Array, Array], Array], margin: float
) -> Array:
    """Rotate accelerations to the local frame, and filter each segment without gaps.

    Parameters
    ----------
    solution : PhaseAcceleration
    low_pass : callable
        Takes (m,) times in s and (m, 3) values, and returns the filtered values.
    margin : float
        The time at each end of a segment that the filter's edge effects spoil, in s.

    Returns
    -------
    ndarray, shape (n, 3)
        North, east and down in m/s^2. NaN in gaps and margins.
    """
    mat_en = frames.local_frame(*WGS84.to_geodetic(solution.position)[:2])
    local = frames.rotate_back(mat_en, solution.acceleration)
    filtered = np.full_like(local, np.nan)
    for start, stop in runs(np.isfinite(local[:, 0])):
        time = solution.time[start:stop]
        if (inner := (time >= time[0] + margin) & (time <= time[-1] - margin)).any():
            filtered[start:stop][inner] = low_pass(time, local[start:stop])[inner]
    return filtered
