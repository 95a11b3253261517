"""F, G and H: in SymPy, and evaluated at a state."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ins.aiding.placement import place
from ins.aiding.tapes import derive
from ins.kalman.error_model import ReferenceTrajectory
from ins.kalman.reference import residual_and_jacobian, step_jacobians
from ins.measurement import Measurement, selected
from ins.standalone.inertial import Imu, samples_of, steps_between
from ins.standalone.noise_model import NoiseModel, error_model
from ins.standalone.state import State, finite_array, single
from ins.strapdown.epochs import LONGEST_STEP
from ins.strapdown.mechanization import attitude_matrix, propagate
from models import frames, tape
from models.earth import ELLIPSOIDS
from models.errors import InputError
from models.generated import layout
from models.types import Array

if TYPE_CHECKING:
    import sympy

_LONGEST = LONGEST_STEP * (1 + 1e-6)


@dataclass(frozen=True, eq=False)
class Transition:
    """One step of the filter: ``error after = F @ error before + G @ w``.

    Attributes
    ----------
    state : State
        At the end of the step.
    F : ndarray, shape (STATE_SIZE, STATE_SIZE)
        The state transition matrix.
    G : ndarray, shape (STATE_SIZE, 24)
        The gain of the white noises ``w``, which have unit variance. So Q is ``G @ G.T``.
    """

    state: State
    F: Array
    G: Array
    _arrays: dict[str, Array] = field(repr=False)

    def substitutions(self) -> dict["sympy.Symbol", float]:
        """Return the value of each symbol of `symbolic_transition` in this step."""
        from models.derivation import CELLS

        return {s: float(self._arrays[a][i]) for s, (a, i) in CELLS.items() if a in self._arrays}


def transition(state: State, imu: Imu, time: float, noise: NoiseModel) -> Transition:
    """Propagate a state over one step of the filter, and evaluate F and G there.

    Parameters
    ----------
    state : State
        At the start of the step. Its gravity states are taken as north, east and down.
    imu : Imu
        Samples that cover the step.
    time : float
        The end of the step in seconds, at most one second after its start.
    noise : NoiseModel

    Returns
    -------
    Transition
    """
    vector, model, epochs = (
        single("state", state),
        error_model(noise),
        np.array([state.time, time], float),
    )
    if not 0 < time - state.time <= _LONGEST:
        raise InputError(
            f"time: must be up to {LONGEST_STEP:g} s after the state's, {state.time:.3f} s"
        )
    distance = np.linalg.norm(state.block("velocity")) * (epochs - state.time)
    lat, lon, zeros = np.full(2, state.lat), np.full(2, state.lon), np.zeros(2)
    trajectory = ReferenceTrajectory(
        lat=lat, lon=lon, wander=zeros, distance=distance, turn_angle=zeros
    )
    step, place = steps_between(imu, epochs)[1], model.places(trajectory, epochs - imu.start)[1]
    arrays = {"state": vector.copy(), "mat": np.ravel(attitude_matrix(vector))}
    arrays |= {"step": step, "place": place, "noise": model.noise_row()}
    mat_f, mat_g = step_jacobians(vector, step, place, arrays["noise"])
    propagate(vector, step, place, arrays["noise"], ELLIPSOIDS[state.ellipsoid].constants)
    return Transition(State(float(time), vector, state.ellipsoid), mat_f, mat_g, arrays)


def symbolic_transition() -> tuple["sympy.Matrix", "sympy.Matrix"]:
    """Return F and G in SymPy, as the filter's code is generated from them.

    Their symbols are named after the state's blocks, the attitude matrix (``mat_eb``), the IMU's
    pre-integrated increments (``step``), the epoch's frames and gravity process (``place``) and
    the noise densities (``noise``). `Transition.substitutions` gives their values.

    Returns
    -------
    F : sympy.Matrix, shape (STATE_SIZE, STATE_SIZE)
    G : sympy.Matrix, shape (STATE_SIZE, 24)
    """
    import sympy

    from models import derivation

    (mat_f, mat_g), constant = derivation.transition(), slice(layout.CHANGING_SIZE, None)
    return (
        mat_f.col_join(sympy.eye(layout.STATE_SIZE)[constant, :]),
        mat_g.col_join(sympy.zeros(layout.STATE_SIZE, mat_g.cols)[constant, :]),
    )


class SymbolicMeasurement(NamedTuple):
    """A residual and its Jacobian in SymPy, with shared terms named as `sympy.cse` names them.

    Attributes
    ----------
    residual : sympy.Matrix, shape (r, 1)
        Measured less predicted.
    H : sympy.Matrix, shape (r, STATE_SIZE + p)
        The derivative of the prediction by the error state, and by the p own states of the source.
    definitions : list of (sympy.Symbol, sympy.Expr)
        The named terms. Each uses only the inputs and those before it.
    """

    residual: "sympy.Matrix"
    H: "sympy.Matrix"
    definitions: list[tuple["sympy.Symbol", "sympy.Expr"]]


def symbolic_measurement(
    measurement: Measurement, *, between_epochs: bool = False
) -> SymbolicMeasurement:
    """Return a measurement's residual and H in SymPy.

    Parameters
    ----------
    measurement : Measurement
    between_epochs : bool
        Include the IMU's motion (the symbols ``motion``) from the measurement to the later time of
        the state. A source with a latency always includes it.

    Returns
    -------
    SymbolicMeasurement
        `Linearization.substitutions` gives the values of its symbols.
    """
    found = derive(measurement, not between_epochs and "latency" not in measurement.priors)
    definitions = list(found.graph.nominal_definitions.items())
    return SymbolicMeasurement(found.residual, found.mat_h, definitions)


@dataclass(frozen=True, eq=False)
class Linearization:
    """One measurement at a state: ``residual = H @ error + noise``.

    Attributes
    ----------
    residual : ndarray, shape (r,)
        Measured less predicted, in SI units.
    H : ndarray, shape (r, STATE_SIZE + p)
        The last p columns belong to the source's own states, in the order of its `parameters`.
    """

    residual: Array
    H: Array
    _measurement: Measurement = field(repr=False)
    _arrays: dict[int, Array] = field(repr=False)

    def substitutions(self) -> dict["sympy.Symbol", Any]:
        """Return the value of each symbol of `symbolic_measurement`, the named terms included.

        They are for ``between_epochs=True`` if the measurement is earlier than the state.
        """
        import sympy

        values = len(self._arrays[tape.INPUT]) - self._measurement.values.shape[1]
        found = derive(self._measurement, values == tape.VALUES_ON_EPOCHS)
        loads = ((s, self._arrays[array], i) for s, (array, i) in found.loads.items())
        known = {symbol: sympy.Float(array[i]) for symbol, array, i in loads if i < len(array)}
        for symbol, definition in found.graph.nominal_definitions.items():
            known[symbol] = definition.xreplace(known).evalf()
        return known


def _steady_imu(state: State) -> Imu:
    """Return what an IMU reads on a vehicle that neither turns nor accelerates over the Earth."""
    gravity = ELLIPSOIDS[state.ellipsoid].normal_gravity(state.block("position"))
    force = 2 * np.cross(frames.EARTH_RATE_E, state.block("velocity")) - gravity
    gyro, accel = (np.tile(x @ state.body_to_ecef, (3, 1)) for x in (frames.EARTH_RATE_E, force))
    return Imu(state.time + np.arange(-1.0, 2.0) * LONGEST_STEP, gyro, accel, kind="rates")


def linearize(
    measurement: Measurement,
    state: State,
    imu: Imu | None = None,
    *,
    index: int = 0,
    parameters: ArrayLike | None = None,
) -> Linearization:
    """Evaluate the residual and H of one measurement at a state, as the filter does.

    Parameters
    ----------
    measurement : Measurement
    state : State
        At the time of the measurement, or up to one second later.
    imu : Imu, optional
        Samples that cover both times. Without them the vehicle neither turns nor accelerates.
    index : int
        Which of the source's measurements to take.
    parameters : array_like, shape (p,), optional
        The values of the source's own states, in SI units; by default their priors.

    Returns
    -------
    Linearization
    """
    vector, one = single("state", state), selected(measurement, np.array([index]))
    imu = imu or _steady_imu(state)
    epochs = np.array([max(state.time - _LONGEST, imu.start), state.time])
    if epochs[1] - epochs[0] < 1e-3:  # the state lies at the very start of the samples
        epochs = np.array([state.time, imu.time[1]])
    source = place(one, epochs, steps_between(imu, epochs), samples_of(imu))
    if not len(source.epoch) or epochs[source.epoch[0]] != state.time:
        raise InputError(
            f"the measurement {one.name!r} at {one.time[0]:.3f} s, less its latency, must lie up "
            f"to {LONGEST_STEP:g} s before the state at {state.time:.3f} s"
        )
    own = (
        source.prior
        if parameters is None
        else finite_array("parameters", parameters, source.prior.shape)
    )
    vector, inputs = np.r_[vector, own], source.inputs[0]
    arrays = {
        tape.STATE: vector,
        tape.INPUT: inputs,
        tape.ATTITUDE: np.ravel(attitude_matrix(vector)),
    }
    return Linearization(*residual_and_jacobian(source.tape, 0, vector, inputs), one, arrays)
