"""From a recording to the state store."""

import numpy as np

from ins.alignment import NO_HEADING
from ins.estimator import Filtered, run_filter, run_smoother
from ins.forces import specific_force
from ins.inputs import Settings
from ins.local_estimates import to_estimate
from ins.preintegration import Recording, vectors
from ins.preparation import Setup, set_up
from ins.store import InnovationSeries, StateStore
from models import frames
from models.generated import layout
from models.series import typical_interval
from models.types import Array, Progress, no_progress


def _innovations(filtered: Filtered, time: Array) -> dict[str, InnovationSeries]:
    problem, found = filtered.problem, filtered.innovations
    when = np.repeat(time, np.diff(problem.first))
    chosen = {name: problem.kind == kind for kind, name in enumerate(layout.KINDS)}
    return {
        name: InnovationSeries(when[i], found.value[i], found.sd[i], found.nis[i], found.weight[i])
        for name, i in chosen.items()
        if i.any()
    }


def solve(setup: Setup, progress: Progress = no_progress) -> StateStore:
    """Filter and smooth a prepared recording."""
    recording, settings, model = setup.recording, setup.settings, setup.model
    assert model.gnss is not None
    time, ellipsoid = recording.time, settings.ellipsoid
    problem, start = setup.pose(model)
    filtered = run_filter(
        problem, start, reference=settings.engine == "reference", progress=progress
    )
    stride = max(round(settings.covariance_interval / typical_interval(time)), 1)
    forward, smoothed = run_smoother(filtered, stride=stride, progress=progress)

    states = smoothed.states
    force = specific_force(
        recording.steps, states, frames.from_rotation_vector(vectors(states, layout.ATTITUDE))
    )
    mat_en = frames.local_frame(*ellipsoid.to_geodetic(states[:, :3])[:2])
    innovations = _innovations(filtered, time)
    weight = np.zeros(len(time))
    weight[recording.has_fix] = innovations["position"].weight
    filled = recording.steps[:, layout.STEP_VELOCITY_VARIANCE]
    wander = setup.places[:, layout.PLACE_WANDER]
    yaw_sd = np.pi / np.sqrt(3) * (setup.alignment == NO_HEADING)
    return StateStore(
        gps_week=settings.gps_week,
        ellipsoid=ellipsoid,
        time=time,
        reported=recording.epochs.reported,
        forward=to_estimate(forward, wander, ellipsoid, yaw_sd),
        smoothed=to_estimate(smoothed, wander, ellipsoid, yaw_sd),
        covariance_time=time[::stride],
        specific_force=frames.rotate_back(mat_en, force),
        antenna=recording.of_fixes(recording.gnss.position),
        antenna_sd=setup.relative_sd * model.gnss.white,
        antenna_weight=weight,
        at_rest=setup.at_rest,
        position_jump_sd=np.sqrt(problem.restart[:, 0]),
        velocity_jump_sd=np.sqrt(problem.restart[:, 1] + filled),
        tide=setup.places[:, layout.PLACE_TIDE].copy(),
        innovations=innovations,
        lever_arm=settings.lever_arm,
        ties=settings.ties,
        imu_noise=model.imu,
        gnss_noise=model.gnss,
        field_model=model.field,
        alignment=setup.alignment,
        log_likelihood=-filtered.cost(),
    )


def navigate(recording: Recording, settings: Settings) -> StateStore:
    """Align, filter and smooth."""
    return solve(set_up(recording, settings))
