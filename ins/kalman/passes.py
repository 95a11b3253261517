"""Run the filter and the smoother over a whole problem, in blocks.

The forward pass keeps one covariance per block. The smoother works back through the blocks and
filters each of them again, so the memory for covariances does not grow with the recording.
"""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from ins.kalman import kernel
from ins.kalman.row_products import padded
from ins.kalman.state_space import Innovations, Problem, Record, Start
from models.generated import layout
from models.types import Array, Progress, no_progress

BLOCK = 128  # epochs; their covariances take a few MB

SPATIAL = (layout.POSITION, layout.VELOCITY, layout.ATTITUDE, layout.GRAVITY)
"""The blocks whose 3 x 3 covariance is kept, since they are reported in another frame."""

Monitor = Callable[[Innovations, int], int | None]
"""Called with the innovations up to an epoch. It may return an epoch from which to filter again."""

_Visit = Callable[[int, int, Record], None]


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
        sd = np.zeros(self.problem.state_size)
        sd[self.problem.active] = np.sqrt(np.diag(self.covariance))
        return self.states[-1], sd

    def innovations_of(self, name: str) -> Innovations:
        """Return the innovations of one source, with the rows that it has."""
        chosen, rows = self.problem.of(name), int(self.problem.rows[self.problem.names == name][0])
        value, sd, *others = (part[chosen] for part in self.innovations)
        return Innovations(value[:, :rows], sd[:, :rows], *others)

    def cost(self) -> float:
        """Return the negative log-likelihood of the measurements, up to a constant.

        Beyond the outlier threshold it grows only logarithmically, so outliers do not dominate it.
        """
        used = self.problem.in_likelihood
        nis, limit = self.innovations.nis[used], self.problem.limits[self.problem.kind[used], 0]
        capped = np.minimum(nis, limit)
        penalty = capped * (1 + np.log(np.maximum(nis / limit, 1.0)))
        return float(np.sum(penalty + self.innovations.log_determinant[used]) / 2)


class History:
    """States and their uncertainty at every epoch.

    `covariance` is that of the `kept` states at every `stride`-th epoch, with zeros for those that
    are not active, and `middle` that of all active ones at the middle epoch.
    """

    def __init__(self, problem: Problem, states: Array, stride: int, kept: Array) -> None:
        count, size = len(problem.steps), len(problem.active)
        self.active, self.states, self.stride = problem.active, states, stride
        self.variance = np.empty((count, size), np.float32)
        self.spatial = {at: np.empty((count, 3, 3)) for at in SPATIAL if at in problem.active}
        self.covariance = np.empty((-(-count // stride), len(kept), len(kept)))
        self.middle = np.empty((size, size))
        self._where = {at: int(np.searchsorted(problem.active, at)) for at in self.spatial}
        self._chosen = np.equal.outer(kept, problem.active) * 1.0

    def record(self, start: int, covariances: Array) -> None:
        rows = slice(start, start + len(covariances))
        self.variance[rows] = np.abs(np.diagonal(covariances, axis1=1, axis2=2))
        for at, i in self._where.items():
            self.spatial[at][rows] = covariances[:, i : i + 3, i : i + 3]
        some, first = covariances[-start % self.stride :: self.stride], -(-start // self.stride)
        self.covariance[first : first + len(some)] = self._chosen @ some @ self._chosen.T
        if 0 <= (middle := len(self.states) // 2 - start) < len(covariances):
            self.middle[:] = covariances[middle]


def _width(problem: Problem) -> int:
    """Return the length of the padded rows."""
    return len(padded(max(problem.state_size, problem.sd.shape[1])))


def _new_record(problem: Problem, epochs: int) -> Record:
    size, changing = len(problem.active), np.count_nonzero(problem.active < layout.CHANGING_SIZE)
    in_blocks = np.diff(problem.first[::BLOCK], append=problem.first[-1])
    count, rows = max(in_blocks.max(), 1) if epochs > 1 else 1, problem.sd.shape[1]
    width = _width(problem)
    columns = np.full(problem.state_size, -1)
    columns[problem.active] = np.arange(size)
    return Record(
        states=np.zeros((BLOCK, problem.state_size)),
        covariance=padded(epochs, size, width),
        mat_f=np.zeros((epochs, layout.CHANGING_SIZE, problem.state_size)),
        mat_h=padded(count, rows, width),
        gain=padded(count, rows, width),
        inverse_s=np.zeros((count, rows, rows)),
        changing=int(changing),
        columns=columns,
        counter=np.arange(width),
        work=padded(4, width, width),
        thin=padded(4, rows, width),
        mat_eb=np.zeros(9),
        registers=np.zeros(np.diff(problem.tape.starts[:, 0]).max()),
    )


def _new_innovations(problem: Problem) -> Innovations:
    shape = problem.sd.shape
    return Innovations(np.zeros(shape), np.ones(shape), *np.zeros((3, shape[0])))


def _first_checkpoint(problem: Problem, start: Start) -> tuple[Array, Array]:
    start = start.extended(problem.prior, problem.prior_sd)
    return start.state.copy(), start.covariance[np.ix_(problem.active, problem.active)]


def run_filter(
    problem: Problem,
    start: Start,
    *,
    monitor: Monitor | None = None,
    reference: bool = False,
    progress: Progress = no_progress,
) -> Filtered:
    """Filter forward over the whole problem.

    Parameters
    ----------
    problem : Problem
    start : Start
        The state and covariance before the first epoch's measurements, in SI units.
    monitor : callable, optional
        Called after each block of epochs. It may change ``problem.restart``.
    reference : bool
        Use the plain filter on filterpy in place of the compiled one.

    Returns
    -------
    Filtered
        The (n, state size) states, the innovations, and what the smoother needs.
    """
    engine: ModuleType = kernel
    if reference:
        from ins.kalman import reference as engine
    count = len(problem.steps)
    record, innovations = _new_record(problem, 1), _new_innovations(problem)
    states = np.empty((count, problem.state_size))
    checkpoints = [_first_checkpoint(problem, start)]
    while (low := (len(checkpoints) - 1) * BLOCK) < count:
        high = min(low + BLOCK, count)
        state, covariance = (array.copy() for array in checkpoints[-1])
        engine.forward(problem, low, high, state, covariance, record, innovations)
        states[low:high] = record.states[: high - low]
        checkpoints.append((state, covariance))
        if monitor and (epoch := monitor(innovations, high)) is not None:
            del checkpoints[epoch // BLOCK + 1 :]
        progress("Filtering", high / count)
    return Filtered(problem, states, innovations, checkpoints[:-1], checkpoints[-1][1], engine)


def forward_only(problem: Problem, start: Start) -> Filtered:
    """Filter in one call, which frees Python for other threads. The result cannot be smoothed."""
    count, innovations = len(problem.steps), _new_innovations(problem)
    record = _new_record(problem, 1)._replace(states=np.empty((count, problem.state_size)))
    state, covariance = _first_checkpoint(problem, start)
    kernel.forward(problem, 0, count, state, covariance, record, innovations)
    return Filtered(problem, record.states, innovations, [], covariance, kernel)


def _backward_recursion(problem: Problem, with_covariance: bool) -> tuple[Array, Array]:
    """Return the smoother's r and N at the end of the problem, which are zero."""
    width = _width(problem)
    return padded(1, width), padded(len(problem.active) * with_covariance, width)


def _smooth_blocks(
    filtered: Filtered, before: _Visit, smooth: _Visit, after: _Visit, progress: Progress
) -> None:
    """Filter each block again, and call three functions with its first epoch, end and record.

    Two threads share the blocks. Only `smooth` must wait its turn, from the last to the first.
    """
    problem, count = filtered.problem, len(filtered.checkpoints)
    records = [_new_record(problem, BLOCK) for _ in range(2)]
    unused = _new_innovations(problem)
    smoothed = [threading.Event() for _ in range(count + 1)]
    smoothed[count].set()

    def work(index: int) -> float:
        low, high = index * BLOCK, min((index + 1) * BLOCK, len(problem.steps))
        record = records.pop()
        try:
            state, covariance = (array.copy() for array in filtered.checkpoints[index])
            filtered.engine.forward(problem, low, high, state, covariance, record, unused)
            before(low, high, record)
            smoothed[index + 1].wait()
            smooth(low, high, record)
            smoothed[index].set()
            after(low, high, record)
        finally:
            smoothed[index].set()  # or after an error the other thread would wait for ever
            records.append(record)
        return 1 - index / count

    with ThreadPoolExecutor(2) as pool:
        for done in pool.map(work, reversed(range(count))):
            progress("Smoothing", done)


def smoothed_states(filtered: Filtered) -> Array:
    """Return the smoothed states, shape (n, state size). It is quicker than `run_smoother`."""
    states, adjoint = np.empty_like(filtered.states), _backward_recursion(filtered.problem, False)

    def smooth(low: int, high: int, record: Record) -> None:
        kernel.backward(filtered.problem, low, high, record, filtered.innovations, *adjoint)

    def keep(low: int, high: int, record: Record) -> None:
        states[low:high] = record.states[: high - low]

    _smooth_blocks(filtered, lambda *_: None, smooth, keep, no_progress)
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
        That covariance is kept at every `stride`-th epoch.

    Returns
    -------
    forward, smoothed : History

    References
    ----------
    Durbin and Koopman (2012), Time Series Analysis by State Space Methods, section 4.4.
    """
    problem = filtered.problem
    forward = History(problem, filtered.states, stride, kept)
    smoothed = History(problem, filtered.states.copy(), stride, kept)
    # The final estimates of the constant states apply at every epoch.
    smoothed.states[:, layout.CHANGING_SIZE :] = filtered.states[-1, layout.CHANGING_SIZE :]
    adjoint = _backward_recursion(problem, True)

    def keep_forward(low: int, high: int, record: Record) -> None:
        forward.record(low, record.covariances[: high - low])

    def smooth(low: int, high: int, record: Record) -> None:
        filtered.engine.backward(problem, low, high, record, filtered.innovations, *adjoint)

    def keep_smoothed(low: int, high: int, record: Record) -> None:
        changing, covariances = slice(layout.CHANGING_SIZE), record.covariances[: high - low]
        smoothed.states[low:high, changing] = record.states[: high - low, changing]
        upper, lower = slice(record.changing), slice(record.changing, None)
        covariances[:, lower, upper] = covariances[:, upper, lower].swapaxes(1, 2)
        covariances[:, lower, lower] = filtered.covariance[lower, lower]
        smoothed.record(low, covariances)

    _smooth_blocks(filtered, keep_forward, smooth, keep_smoothed, progress)
    return forward, smoothed
