from dataclasses import replace

import numpy as np
import pytest

from ins.aiding.placement import place
from ins.aiding.tie import tie_measurements
from ins.inputs import Tie
from ins.kalman.reference import residual_and_jacobian
from models.earth import GRS80
from models.generated import layout
from models.units import MGAL


@pytest.mark.parametrize(("absolute", "change_mgal"), [(True, -0.3086), (False, 0.0)])
def test_the_same_gravity_a_metre_deeper_is_a_smaller_disturbance(absolute, change_mgal):
    time, position = np.arange(60.0), np.tile(GRS80.to_earth(0.9, 0.2, 150.0), (60, 1))
    tie = Tie(10.0, 50.0, 5 * MGAL)
    ties = tie_measurements((replace(tie, absolute=absolute),), (tie,), time, position)
    source = place(ties, time, np.zeros((60, layout.STEP_SIZE)))
    states = np.zeros((2, layout.STATE_SIZE))
    states[:, :3] = GRS80.to_earth(0.9, 0.2, np.array([150.0, 149.0]))
    here, there = (residual_and_jacobian(source.tape, 0, s, source.inputs[0])[0] for s in states)
    assert here[2] / MGAL == pytest.approx(5.0, abs=1e-6)
    assert (there - here)[2] / MGAL == pytest.approx(change_mgal, abs=1e-3)
