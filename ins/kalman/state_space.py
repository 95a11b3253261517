"""The estimation problem as plain arrays: what both the compiled and the reference filter solve."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ins.kalman.error_model import ErrorModel
from models.earth import Ellipsoid
from models.generated import layout
from models.tape import Tape, link
from models.types import Array


@dataclass(frozen=True, kw_only=True)
class Observations:
    """The m measurements of one source, each with r rows, assigned to the filter's epochs.

    Attributes
    ----------
    name : str
        The source's name.
    tape : Tape
        The residual and its Jacobian.
    time, epoch : ndarray, shape (m,)
        The timestamp of each measurement, and the index of the epoch at which it is applied.
    latency : float
        What was subtracted from the timestamps, in s.
    inputs : ndarray, shape (m, k)
        The tape's inputs other than the state.
    sd : ndarray, shape (m, r)
        The standard deviation of each row, in SI units.
    limits : (float, float)
        The NIS above which a measurement is down-weighted, and above which it is rejected.
    rejected : ndarray of bool, shape (m,)
        The measurements that are rejected in advance, whatever their NIS.
    in_likelihood : bool
        Whether the innovations enter the likelihood.
    prior, prior_sd : ndarray, shape (p,)
        The prior of the source's own constant states.
    """

    name: str
    tape: Tape
    time: Array
    epoch: Array
    latency: float
    inputs: Array
    sd: Array
    limits: tuple[float, float]
    rejected: Array
    in_likelihood: bool
    prior: Array
    prior_sd: Array


@dataclass(frozen=True)
class Start:
    """The state at the first epoch and the covariance of all its components."""

    state: Array
    covariance: Array

    def extended(self, prior: Array, prior_sd: Array) -> "Start":
        """Return it with the sources' own constant states, unless it has them already."""
        if len(self.state) > layout.STATE_SIZE:
            return self
        covariance = np.diag(np.r_[np.zeros(layout.STATE_SIZE), prior_sd**2])
        covariance[: layout.STATE_SIZE, : layout.STATE_SIZE] = self.covariance
        return Start(np.r_[self.state, prior], covariance)


class Problem(NamedTuple):
    """n epochs, and m measurements from s sources with up to r rows.

    Steps, places and noise are laid out as `models.derivation.ROWS` says. The state is that of
    `models.derivation.STATE`, followed by the p constant states that the sources declare. The
    measurements of epoch k are those from ``first[k]`` up to ``first[k + 1]``. `restart` is extra
    variance per step of position, velocity, attitude and the down accelerometer's bias.
    """

    steps: Array  # (n, STEP_SIZE)
    places: Array  # (n, PLACE_SIZE)
    restart: Array  # (n, 4)
    noise: Array  # (NOISE_SIZE,)
    earth: Array
    active: Array  # (k,) the states that are estimated; the first 15 always are
    first: Array  # (n + 1,)
    kind: Array  # (m,) the index of each measurement's source
    time: Array  # (m,)
    inputs: Array  # (m, any)
    sd: Array  # (m, r)
    rejected: Array  # (m,)
    in_likelihood: Array  # (m,)
    encoded_names: Array  # see `names`; Numba is slow to dispatch on text
    rows: Array  # (s,) from here on, as in `Observations`
    limits: Array  # (s, 2)
    tape: Tape
    own_states: Array  # (s + 1,) the index at which each source's own states begin
    prior: Array  # (p,)
    prior_sd: Array  # (p,)

    @property
    def names(self) -> Array:
        """(s,) the name of each source."""
        return np.array(self.encoded_names.tobytes().decode().split())

    @property
    def state_size(self) -> int:
        return int(self.own_states[-1])

    def of(self, name: str) -> Array:
        """Return (m,) true for the measurements of a source."""
        return np.asarray((self.names == name)[self.kind])

    def epochs_of(self, name: str) -> Array:
        """Return the epoch of each measurement of a source."""
        return np.searchsorted(self.first, np.flatnonzero(self.of(name)), side="right") - 1

    def states_of(self, name: str) -> slice:
        """Return where a source's own constant states lie in the state."""
        kind = self.names.tolist().index(name)
        return slice(*self.own_states[kind : kind + 2].tolist())


class Record(NamedTuple):
    """The forward filter's record of b epochs and their m measurements, which the smoother needs.

    F leads to an epoch from the one before. It has rows for the states that can change, of which
    `changing` are active. If nothing is to be smoothed, all but `states` have one row, as a place
    to work in. A last axis w is padded, for `row_products`.
    """

    states: Array  # (b, state size)
    covariance: Array  # (b, k, w)
    mat_f: Array  # (b, CHANGING_SIZE, state size)
    mat_h: Array  # (m, r, w)
    gain: Array  # (m, r, w) transposed
    inverse_s: Array  # (m, r, r) of the innovation's covariance
    changing: int
    columns: Array  # (state size,) each state's place among the active ones, or -1
    counter: Array  # (w,) counts from zero; from here on, work space for the kernels
    work: Array  # (4, w, w)
    thin: Array  # (4, r, w)
    mat_eb: Array  # (9,)
    registers: Array  # for the tape

    @property
    def covariances(self) -> Array:
        """`covariance` without its padding."""
        return self.covariance[..., : self.covariance.shape[1]]


class Innovations(NamedTuple):
    """Per measurement: measured minus predicted, its standard deviation, and its weight.

    Rows that a measurement does not have are zero, with a sigma of 1.
    """

    value: Array  # (m, r)
    sd: Array  # (m, r)
    nis: Array  # (m,) the normalised innovation squared
    log_determinant: Array  # (m,) of the innovation's covariance
    weight: Array  # (m,) 1 as stated, less for an outlier, 0 if rejected


def _stacked(tables: Sequence[Array], order: Array) -> Array:
    """Stack tables of different widths, padded with zeros, and take their rows in this order."""
    stack = np.zeros((sum(map(len, tables)), max(table.shape[1] for table in tables)))
    for table, end in zip(tables, np.cumsum([len(table) for table in tables]), strict=True):
        stack[end - len(table) : end, : table.shape[1]] = table
    return stack.take(order, axis=0)


def build_problem(
    steps: Array,
    places: Array,
    sources: Sequence[Observations],
    model: ErrorModel,
    start: Start,
    ellipsoid: Ellipsoid,
) -> Problem:
    """Assemble a problem. Measurements after the last step are left out."""
    epoch = np.concatenate([source.epoch for source in sources])
    order = np.argsort(epoch, kind="stable")
    order = order[epoch[order] < len(steps)]
    restart = np.zeros((len(steps), 4))
    restart[:, 0], restart[:, 3] = model.step_variance, model.tare_variance
    prior = np.concatenate([source.prior for source in sources])
    prior_sd = np.concatenate([source.prior_sd for source in sources])
    own_states = [len(source.prior) for source in sources]
    return Problem(
        steps=steps,
        places=places[: len(steps)],
        restart=restart,
        noise=model.noise_row(),
        earth=ellipsoid.constants,
        active=np.flatnonzero(np.diag(start.extended(prior, prior_sd).covariance) > 0),
        first=np.searchsorted(epoch[order], np.arange(len(steps) + 1)),
        kind=np.repeat(np.arange(len(sources)), [len(source.epoch) for source in sources])[order],
        time=np.concatenate([source.time for source in sources])[order],
        inputs=_stacked([source.inputs for source in sources], order),
        sd=_stacked([source.sd for source in sources], order),
        encoded_names=np.frombuffer(" ".join(s.name for s in sources).encode(), np.uint8),
        rows=np.array([source.sd.shape[1] for source in sources]),
        limits=np.array([source.limits for source in sources], float),
        rejected=np.concatenate([source.rejected for source in sources])[order],
        in_likelihood=np.concatenate([~s.rejected & s.in_likelihood for s in sources])[order],
        tape=link([source.tape for source in sources], own_states),
        own_states=np.cumsum([layout.STATE_SIZE, *own_states]),
        prior=prior,
        prior_sd=prior_sd,
    )
