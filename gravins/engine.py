"""The navigation engine on plain arrays: mechanization, Jacobians, filter and smoother.

Units are SI, and angles are radians. The body axes are forward, right and down. docs/engine.md
has worked examples.
"""

from ins.aiding.body_velocity import BodyVelocity
from ins.aiding.gnss_position import GnssPosition
from ins.aiding.gnss_velocity import GnssVelocity
from ins.aiding.heading import Heading
from ins.aiding.rest import ZeroRotation, ZeroVelocity
from ins.aiding.speed import Speed
from ins.aiding.tie import GravityTie
from ins.measurement import Measurement, Parameter
from ins.standalone.filtering import Solution, filter_and_smooth
from ins.standalone.inertial import Imu, mechanize
from ins.standalone.jacobians import (
    Linearization,
    SymbolicMeasurement,
    Transition,
    linearize,
    symbolic_measurement,
    symbolic_transition,
    transition,
)
from ins.standalone.noise_model import NoiseModel
from ins.standalone.state import STATE_BLOCKS, STATE_SIZE, State, StateBlock
from models.field import FieldModel
from models.sensors import ImuNoise, imu_noise

__all__ = [
    "STATE_BLOCKS",
    "STATE_SIZE",
    "BodyVelocity",
    "FieldModel",
    "GnssPosition",
    "GnssVelocity",
    "GravityTie",
    "Heading",
    "Imu",
    "ImuNoise",
    "Linearization",
    "Measurement",
    "NoiseModel",
    "Parameter",
    "Solution",
    "Speed",
    "State",
    "StateBlock",
    "SymbolicMeasurement",
    "Transition",
    "ZeroRotation",
    "ZeroVelocity",
    "filter_and_smooth",
    "imu_noise",
    "linearize",
    "mechanize",
    "symbolic_measurement",
    "symbolic_transition",
    "transition",
]
