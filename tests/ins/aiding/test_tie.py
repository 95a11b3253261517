from dataclasses import replace

import pytest

from ins.aiding.tie import tie_measurements
from ins.kalman.reference import linearise_measurement
from ins.navigation import set_up
from ins.strapdown.preintegration import preintegrate
from models import frames
from models.generated import layout
from models.units import MGAL
from tests.helpers import HOP, simulation


@pytest.mark.parametrize(("absolute", "change_mgal"), [(True, -0.3086), (False, 0.0)])
def test_the_same_gravity_a_metre_deeper_is_a_smaller_disturbance(absolute, change_mgal):
    sim = simulation(legs=HOP[:2])
    settings = sim.settings()
    setup = set_up(preintegrate(sim.imu_chunks(), sim.gnss, settings.ties), settings)
    problem, start = setup.pose(setup.model)
    (row,) = (problem.kind == layout.KIND_TIE).nonzero()[0]
    states, course = start.state + 0 * problem.steps[:, :1], setup.course
    given = tuple(replace(tie, absolute=absolute) for tie in settings.ties)
    tie = tie_measurements(given, settings.ties, setup.recording.time, states, course)
    problem.measured[row], epoch = tie.value[0], tie.epoch[0]
    deeper = start.state.copy()
    deeper[:3] += frames.local_frame(course.lat, course.lon)[epoch, :, 2]
    here, there = (linearise_measurement(problem, epoch, row, s)[0] for s in (start.state, deeper))
    assert (there - here)[2] / MGAL == pytest.approx(change_mgal, abs=1e-3)
