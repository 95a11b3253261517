from dataclasses import replace

from ins.strapdown.preintegration import preintegrate, vectors
from models import frames
from models.generated import layout
from tests.helpers import HOP, rms, simulation


def test_the_derivatives_by_time_are_those_of_shifted_stamps():
    sim, shift = simulation(legs=HOP[:4], perfect_sensors=True, imu={"rate_hz": 100}), 1e-4
    early, plain, late = (
        preintegrate((replace(c, time=c.time + s) for c in sim.imu_chunks()), sim.gnss).steps[
            250:-9
        ]
        for s in (-shift, 0.0, shift)
    )
    turned = [frames.from_rotation_vector(vectors(s, layout.STEP_ROTATION)) for s in (late, early)]
    for change, at in (
        (frames.to_rotation_vector(turned[0] @ turned[1].mT), layout.STEP_ROTATION_BY_TIME),
        (vectors(late - early, layout.STEP_VELOCITY), layout.STEP_VELOCITY_BY_TIME),
        (vectors(late - early, layout.STEP_POSITION), layout.STEP_POSITION_BY_TIME),
    ):
        assert rms(change / (2 * shift) - vectors(plain, at), None) < 0.01 * rms(
            vectors(plain, at), None
        )
