"""A residual and its Jacobian as a flat list of arithmetic instructions.

The compiled filter interprets such a tape at the current state. So one kernel serves every kind of
measurement, and a new kind needs no compiling. `models.tape_recorder` makes tapes from SymPy.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.compiled import jitable
from models.generated import layout
from models.types import Array

# Each instruction is an operation and two operands. Its result goes into the register that has the
# instruction's own index. The operands of the four loads are indices into their arrays, and the
# others are registers.
MULTIPLY, ADD, SUBTRACT, CONSTANT, STATE, INPUT, ATTITUDE = range(7)
DIVIDE, SQRT, SIN, COS, ATAN2, POWER, EXP, LOG, TANH, LESS, WHEN = range(7, 18)

VALUES_ON_EPOCHS = layout.MOTION_ANGULAR_ACCELERATION
"""A measurement's inputs are its motion row and then its values. On an epoch, the motion row is
cut off here, after the angular rate and the specific force."""

RESIDUAL = -1  # the column of an output that is the residual itself


class Tape(NamedTuple):
    """The instructions of k residuals, one after the other.

    A residual's own constant states have the indices from `layout.STATE_SIZE` on.

    Attributes
    ----------
    code : (n, 3) the operation and the operands of each instruction.
    constants : (n,) the value that each `CONSTANT` instruction loads.
    outputs : (m, 3) the register, row and column of each non-zero cell of H and of the residual.
    starts : (k + 1, 2) each residual's first instruction and first output.
    """

    code: Array
    constants: Array
    outputs: Array
    starts: Array

    @classmethod
    def of(cls, code: Sequence[Sequence[float]], outputs: Sequence[Sequence[int]]) -> "Tape":
        """Return the tape of one residual. The first operand of a `CONSTANT` is its value."""
        table = np.array(code, float)
        is_constant = table[:, 0] == CONSTANT
        constants = table[:, 1] * is_constant
        table[is_constant, 1] = 0
        starts = np.array([[0, 0], [len(code), len(outputs)]])
        return cls(table.astype(np.uint64), constants, np.array(outputs, np.int64), starts)


def link(tapes: Sequence[Tape], own_states: Sequence[int]) -> Tape:
    """Join the tapes of single residuals, and give each one's own states their place in turn."""
    code, outputs = [tape.code.copy() for tape in tapes], [tape.outputs.copy() for tape in tapes]
    for own_code, own_outputs, before in zip(
        code, outputs, np.cumsum([0, *own_states])[:-1], strict=True
    ):
        own_code[(own_code[:, 0] == STATE) & (own_code[:, 1] >= layout.STATE_SIZE), 1] += int(
            before
        )
        own_outputs[own_outputs[:, 2] >= layout.STATE_SIZE, 2] += before
    return Tape(
        np.concatenate(code),
        np.concatenate([tape.constants for tape in tapes]),
        np.concatenate(outputs),
        np.cumsum([(0, 0), *(tape.starts[1] for tape in tapes)], axis=0),
    )


@jitable
def evaluate(
    tape: Tape,
    kind: int,
    state: Array,
    attitude: Array,
    inputs: Array,
    columns: Array,
    registers: Array,
    residual: Array,
    mat_h: Array,
) -> None:
    """Write the residual and the non-zero cells of H, for one residual of a tape.

    `attitude` holds the attitude matrix column by column. `columns` gives each state's column in
    `mat_h`, and is negative for a state that is not estimated.
    """
    first = tape.starts[kind, 0]
    code, constants = tape.code[first : tape.starts[kind + 1, 0]], tape.constants[first:]
    for i in range(len(code)):
        operation, a, b = np.int64(code[i, 0]), code[i, 1], code[i, 2]
        if operation == MULTIPLY:
            value = registers[a] * registers[b]
        elif operation == ADD:
            value = registers[a] + registers[b]
        elif operation == SUBTRACT:
            value = registers[a] - registers[b]
        elif operation == CONSTANT:
            value = constants[i]
        elif operation == STATE:
            value = state[a]
        elif operation == INPUT:
            value = inputs[a]
        elif operation == ATTITUDE:
            value = attitude[a]
        elif operation == DIVIDE:
            value = registers[a] / registers[b]
        elif operation == SQRT:
            value = np.sqrt(registers[a])
        elif operation == SIN:
            value = np.sin(registers[a])
        elif operation == COS:
            value = np.cos(registers[a])
        elif operation == ATAN2:
            value = math.atan2(registers[a], registers[b])
        elif operation == POWER:
            value = registers[a] ** registers[b]
        elif operation == EXP:
            value = np.exp(registers[a])
        elif operation == LOG:
            value = np.log(registers[a])
        elif operation == TANH:
            value = np.tanh(registers[a])
        elif operation == LESS:
            value = 1.0 if registers[a] < registers[b] else 0.0
        else:  # WHEN, which keeps the NaN of a branch that is not taken out of the result
            value = registers[b] if registers[a] else 0.0
        registers[i] = value
    for i in range(tape.starts[kind, 1], tape.starts[kind + 1, 1]):
        value, row, column = registers[tape.outputs[i, 0]], tape.outputs[i, 1], tape.outputs[i, 2]
        if column == RESIDUAL:
            residual[row] = value
        elif columns[column] >= 0:
            mat_h[row, columns[column]] = value
