"""The residuals of one source along a given trajectory, outside the filter."""

import numpy as np

from ins.kalman.state_space import Observations
from ins.strapdown.mechanization import attitude_matrix
from models.compiled import kernel
from models.generated import layout
from models.tape import Tape, evaluate
from models.types import Array
from models.vectors import store_matrix


@kernel
def _evaluate_all(
    tape: Tape, states: Array, inputs: Array, columns: Array, residual: Array, mat_h: Array
) -> None:
    mat_eb, registers = np.empty(9), np.empty(len(tape.code))
    for m in range(len(inputs)):
        store_matrix(mat_eb, 0, attitude_matrix(states[m]))
        evaluate(tape, 0, states[m], mat_eb, inputs[m], columns, registers, residual[m], mat_h[m])


def residuals(source: Observations, states: Array, own: Array, rows: slice) -> tuple[Array, Array]:
    """Return the (m, r) residuals of some of a source's measurements, and their (m, r, p) H.

    `states` has a row for each epoch. H is that of the source's own states, at the values `own`.
    """
    inputs, epoch = np.ascontiguousarray(source.inputs[rows]), source.epoch[rows]
    full = np.hstack([states[epoch, : layout.STATE_SIZE], np.tile(own, (len(epoch), 1))])
    residual = np.zeros((len(epoch), source.sd.shape[1]))
    mat_h = np.zeros((*residual.shape, len(own)))
    _evaluate_all(
        source.tape, full, inputs, np.arange(-layout.STATE_SIZE, len(own)), residual, mat_h
    )
    return residual, mat_h
