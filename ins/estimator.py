"""Run the filter and the smoother over a whole problem, in blocks.

The forward pass keeps one covariance per block. The smoother works back through the blocks and
filters each of them again, so the memory for covariances does not grow with the recording.
"""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from ins import filter_kernel
from ins.gating import OUTLIER
from ins.problem import Block, Innovations, Problem, Start
from ins.recovery import Watch
from models.ahead import one_ahead
from models.generated import layout
from models.types import Array, Progress, no_progress

BLOCK = 128

SPATIAL = (layout.POSITION, layout.VELOCITY, layout.ATTITUDE, layout.GRAVITY)
"""The blocks whose 3 x 3 covariance is kept, since they are reported in another frame."""


@dataclass(frozen=True)
class Filtered:
    """The forward pass: states, innovations, and what is needed to repeat each block."""

    problem: Problem
    states: Array
    innovations: Innovations
    checkpoints: list[tuple[Array, Array]]
    engine: ModuleType

    def cost(self) -> float:
        """Return the negative log-likelihood of the GNSS measurements, but for a constant.

        Beyond the outlier threshold it grows only with the logarithm, so outliers do not rule it.
        """
        used = self.problem.kind <= layout.KIND_VELOCITY
        nis = self.innovations.nis[used]
        misfit = np.minimum(nis, OUTLIER) + OUTLIER * np.log(np.maximum(nis / OUTLIER, 1.0))
        return float(np.sum(misfit + self.innovations.log_determinant[used]) / 2)


class History:
    """States and their uncertainty at every epoch, and full covariances at every `stride`-th."""

    def __init__(self, problem: Problem, stride: int) -> None:
        count, size = len(problem.steps), len(problem.active)
        self.active, self.stride = problem.active, stride
        self.states = np.empty((count, layout.STATE_SIZE))
        self.variance = np.empty((count, size), np.float32)
        self.spatial = {at: np.empty((count, 3, 3)) for at in SPATIAL if at in problem.active}
        self.covariance = np.empty((-(-count // stride), size, size))
        self._where = {at: int(np.searchsorted(problem.active, at)) for at in self.spatial}

    def record(self, start: int, states: Array, covariances: Array) -> None:
        rows = slice(start, start + len(states))
        self.states[rows] = states
        self.variance[rows] = np.diagonal(covariances, axis1=1, axis2=2)
        for at, i in self._where.items():
            self.spatial[at][rows] = covariances[:, i : i + 3, i : i + 3]
        kept, first = covariances[-start % self.stride :: self.stride], -(-start // self.stride)
        self.covariance[first : first + len(kept)] = kept


def _new_block(size: int) -> Block:
    states, squares = (BLOCK + 1, layout.STATE_SIZE), (BLOCK + 1, size, size)
    return Block(*map(np.zeros, (states, squares, states, squares, squares, squares)))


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
    """Filter forward. If it may `recover`, its restarts are written into ``problem.restart``."""
    engine: ModuleType = filter_kernel
    if reference:
        from ins import reference as engine
    count = len(problem.steps)
    block, innovations = _new_block(len(problem.active)), _new_innovations(len(problem.kind))
    states = np.empty((count, layout.STATE_SIZE))
    watch = Watch(problem, innovations)
    checkpoints = [(start.state, start.covariance[np.ix_(problem.active, problem.active)])]
    while (low := (len(checkpoints) - 1) * BLOCK) < count:
        high = min(low + BLOCK, count)
        state, covariance = (array.copy() for array in checkpoints[-1])
        engine.forward(problem, low, high, state, covariance, block, innovations)
        states[low:high] = block.updated[: high - low]
        checkpoints.append((state, covariance))
        if recover and (epoch := watch.restart_before(high)) is not None:
            del checkpoints[epoch // BLOCK + 1 :]
        progress("Filtering", high / count)
    return Filtered(problem, states, innovations, checkpoints[:-1], engine)


def run_smoother(
    filtered: Filtered, *, stride: int = BLOCK, progress: Progress = no_progress
) -> tuple[History, History]:
    """Return the forward and the smoothed history."""
    problem, engine = filtered.problem, filtered.engine
    count = len(problem.steps)
    forward, smoothed = History(problem, stride), History(problem, stride)
    blocks = [_new_block(len(problem.active)) for _ in range(2)]
    unused = _new_innovations(len(problem.kind))
    states, covariances = np.zeros_like(blocks[0].updated), np.zeros_like(blocks[0].mat_f)

    def refilter(index: int) -> tuple[Block, int, int]:
        # Blocks overlap by one epoch, which the block after this one will have smoothed.
        block, low = blocks[index % 2], index * BLOCK
        size = min(BLOCK + 1, count - low)
        state, covariance = (array.copy() for array in filtered.checkpoints[index])
        engine.forward(problem, low, low + size, state, covariance, block, unused)
        forward.record(low, block.updated[:size], block.updated_covariance[:size])
        return block, low, size

    for block, low, size in one_ahead(map(refilter, reversed(range(len(filtered.checkpoints))))):
        state, covariance = block.updated[size - 1], block.updated_covariance[size - 1]
        if size > BLOCK:
            state, covariance = states[0], covariances[0]
        states[size - 1], covariances[size - 1] = state, covariance
        engine.backward(problem.active, size, block, states, covariances)
        smoothed.record(low, states[:size], covariances[:size])
        progress("Smoothing", 1 - low / count)
    return forward, smoothed
