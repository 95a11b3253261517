"""Run the filter and the smoother over a whole problem, in blocks.

The forward pass keeps one covariance per block. The smoother works back through the blocks and
filters each of them again, so the memory for covariances does not grow with the recording.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from ins.kalman import filter_kernel
from ins.kalman.gating import OUTLIER
from ins.kalman.restarts import Watch
from ins.kalman.state_space import Innovations, Problem, Record, Start
from models.ahead import one_ahead
from models.generated import layout
from models.types import Array, Progress, no_progress

BLOCK = 128  # epochs; their covariances take a few MB

SPATIAL = (layout.POSITION, layout.VELOCITY, layout.ATTITUDE, layout.GRAVITY)
"""The blocks whose 3 x 3 covariance is kept, since they are reported in another frame."""


@dataclass(frozen=True)
class Filtered:
    """The forward pass: states, innovations, and what is needed to repeat each block."""

    problem: Problem
    states: Array
    innovations: Innovations
    checkpoints: list[tuple[Array, Array]]
    covariance: Array  # of the active states at the last epoch
    engine: ModuleType

    def final(self) -> tuple[Array, Array]:
        """Return the last epoch's states and sigmas, which for constants are the smoothed ones."""
        sd = np.zeros(layout.STATE_SIZE)
        sd[self.problem.active] = np.sqrt(np.diag(self.covariance))
        return self.states[-1], sd

    def cost(self) -> float:
        """Return the negative log-likelihood of the GNSS measurements, but for a constant.

        Beyond the outlier threshold it grows only with the logarithm, so outliers do not rule it.
        """
        used = self.problem.kind <= layout.KIND_VELOCITY
        nis = self.innovations.nis[used]
        misfit = np.minimum(nis, OUTLIER) + OUTLIER * np.log(np.maximum(nis / OUTLIER, 1.0))
        return float(np.sum(misfit + self.innovations.log_determinant[used]) / 2)


class History:
    """States and their uncertainty at every epoch.

    `covariance` is that of the `kept` states at every `stride`-th epoch, and `middle` that of all
    active ones at the middle epoch.
    """

    def __init__(self, problem: Problem, stride: int, kept: Array) -> None:
        count, size = len(problem.steps), len(problem.active)
        self.active, self.stride = problem.active, stride
        self.kept = np.intersect1d(problem.active, kept)
        self.states = np.empty((count, layout.STATE_SIZE))
        self.variance = np.empty((count, size), np.float32)
        self.spatial = {at: np.empty((count, 3, 3)) for at in SPATIAL if at in problem.active}
        self.covariance = np.empty((-(-count // stride), len(self.kept), len(self.kept)))
        self.middle = np.empty((size, size))
        self._where = {at: int(np.searchsorted(problem.active, at)) for at in self.spatial}
        self._columns = np.searchsorted(self.active, self.kept)

    def record(self, start: int, states: Array, covariances: Array) -> None:
        rows = slice(start, start + len(states))
        self.states[rows] = states
        self.variance[rows] = np.abs(np.diagonal(covariances, axis1=1, axis2=2))
        for at, i in self._where.items():
            self.spatial[at][rows] = covariances[:, i : i + 3, i : i + 3]
        some, first = covariances[-start % self.stride :: self.stride], -(-start // self.stride)
        self.covariance[first : first + len(some)] = some[:, self._columns[:, None], self._columns]
        if 0 <= (middle := len(self.states) // 2 - start) < len(states):
            self.middle[:] = covariances[middle]


def _new_record(problem: Problem, epochs: int) -> Record:
    size, changing = len(problem.active), np.count_nonzero(problem.active < layout.CHANGING_SIZE)
    measurements = max(epochs * np.diff(problem.first).max(), 1)
    return Record(
        states=np.zeros((BLOCK, layout.STATE_SIZE)),
        covariance=np.zeros((epochs, size, size)),
        mat_f=np.zeros((epochs, changing, size)),
        mat_h=np.zeros((measurements, 3, size)),
        gain=np.zeros((measurements, 3, size)),
        inverse_s=np.zeros((measurements, 3, 3)),
    )


def _new_innovations(count: int) -> Innovations:
    return Innovations(*np.zeros((2, count, 3)), *np.zeros((3, count)))


def run_filter(
    problem: Problem,
    start: Start,
    *,
    reference: bool = False,
    recover: bool = True,
    progress: Progress = no_progress,
) -> Filtered:
    """Filter forward over the whole problem.

    Parameters
    ----------
    problem : Problem
    start : Start
        The state and covariance before the first epoch's measurements, in SI units.
    reference : bool
        Use the plain filter on filterpy in place of the compiled one.
    recover : bool
        Restart after a run of outliers. The restarts are written into ``problem.restart``.

    Returns
    -------
    Filtered
        The (n, STATE_SIZE) states, the innovations, and what the smoother needs.
    """
    engine: ModuleType = filter_kernel
    if reference:
        from ins.kalman import reference as engine
    count = len(problem.steps)
    record, innovations = _new_record(problem, 1), _new_innovations(len(problem.kind))
    states = np.empty((count, layout.STATE_SIZE))
    watch = Watch(problem, innovations)
    checkpoints = [(start.state, start.covariance[np.ix_(problem.active, problem.active)])]
    while (low := (len(checkpoints) - 1) * BLOCK) < count:
        high = min(low + BLOCK, count)
        state, covariance = (array.copy() for array in checkpoints[-1])
        engine.forward(problem, low, high, state, covariance, record, innovations)
        states[low:high] = record.states[: high - low]
        checkpoints.append((state, covariance))
        if recover and (epoch := watch.restart_before(high)) is not None:
            del checkpoints[epoch // BLOCK + 1 :]
        progress("Filtering", high / count)
    return Filtered(problem, states, innovations, checkpoints[:-1], checkpoints[-1][1], engine)


def _refiltered(filtered: Filtered) -> Iterator[tuple[int, int, Record]]:
    """Yield the first epoch, the end and the record of each block, from the last to the first."""
    problem = filtered.problem
    records = [_new_record(problem, BLOCK) for _ in range(2)]
    unused = _new_innovations(len(problem.kind))

    def refilter(index: int) -> tuple[int, int, Record]:
        low, high = index * BLOCK, min((index + 1) * BLOCK, len(problem.steps))
        state, covariance = (array.copy() for array in filtered.checkpoints[index])
        filtered.engine.forward(problem, low, high, state, covariance, records[index % 2], unused)
        return low, high, records[index % 2]

    return one_ahead(map(refilter, reversed(range(len(filtered.checkpoints)))))


def smoothed_states(filtered: Filtered) -> Array:
    """Return the smoothed states, shape (n, STATE_SIZE). It is quicker than `run_smoother`."""
    states, carried = np.empty_like(filtered.states), np.zeros(layout.STATE_SIZE)
    for low, high, record in _refiltered(filtered):
        filter_kernel.backward(
            filtered.problem, low, high, record, filtered.innovations, carried, np.zeros((0, 0))
        )
        states[low:high] = record.states[: high - low]
    return states


def run_smoother(
    filtered: Filtered, kept: Array, *, stride: int = BLOCK, progress: Progress = no_progress
) -> tuple[History, History]:
    """Smooth a forward pass.

    Parameters
    ----------
    filtered : Filtered
    kept : (k,) array
        The indices of the states whose full covariance is wanted.
    stride : int
        That covariance is kept at every so many epochs.

    Returns
    -------
    forward, smoothed : History

    References
    ----------
    Durbin and Koopman (2012), Time Series Analysis by State Space Methods, section 4.4.
    """
    problem = filtered.problem
    forward, smoothed = History(problem, stride, kept), History(problem, stride, kept)
    carried = np.zeros(layout.STATE_SIZE), np.zeros_like(filtered.covariance)
    for low, high, record in _refiltered(filtered):
        states, covariances = record.states[: high - low], record.covariance[: high - low]
        forward.record(low, states, covariances)
        filtered.engine.backward(problem, low, high, record, filtered.innovations, *carried)
        smoothed.record(low, states, covariances)
        progress("Smoothing", 1 - low / len(problem.steps))
    return forward, smoothed
