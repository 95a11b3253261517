from dataclasses import replace

import numpy as np

from ins.live_filter import LiveFilter
from ins.navigation import set_up
from ins.strapdown.preintegration import preintegrate
from tests.helpers import simulation


def test_the_continued_filter_keeps_the_odometer_and_its_states():
    """The car's GNSS outage lies in the second segment."""
    sim = simulation("car")
    settings, gnss = sim.settings(), sim.gnss
    recording = preintegrate(sim.imu_chunks(), gnss, (), settings.aiding)
    early = recording[:700]
    setup = set_up(early, replace(settings, ties=()))
    live = LiveFilter.of(setup, setup.settings).after(recording[:1000])
    error = live.filtered.states[:, :3] - sim.truth(live.time).position
    assert live.time[0] > early.time[300]
    assert np.abs(error).max() < 1.0  # tens of metres without the odometer
