"""The final pass of the filter and the smoother, and the state store that it fills."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ins.aiding.tie import ties_as_disturbances
from ins.alignment.coarse import NO_HEADING
from ins.estimation.priors import expected_state
from ins.estimation.setup import Setup
from ins.kalman.passes import run_smoother
from ins.measurement import Measurement
from ins.restarts import filter_with_restarts
from ins.solution.estimates import calibration, innovation_series
from ins.solution.every_epoch import at_every_epoch
from ins.solution.local_frame import stored_states, to_estimate
from ins.store import AidingSource, Estimate, Quantity, StateStore
from ins.strapdown.forces import calibration_errors, specific_force
from ins.strapdown.preintegration import Gap, vectors
from models import frames
from models.generated import layout
from models.series import typical_interval
from models.types import Array, Progress


def _aiding_source(sensor: Measurement, noise: tuple[float, ...]) -> AidingSource:
    parameters = {name: (prior.unit, prior.names) for name, prior in sensor.priors.items()}
    return AidingSource(rows=dict(sensor.rows), noise=noise, parameters=parameters)


def _with_gap_errors(
    estimate: Estimate, store: StateStore, gaps: Sequence[Gap], smoothed: bool
) -> Estimate:
    """Add the uncertainty of the attitude within the gaps, and its effect along the lever arm."""
    arm = np.linalg.norm(store.lever_arm)

    def added(time: Array) -> Array:
        """Return (n, 9) the variances of position, velocity and attitude."""
        angle = sum(gap.attitude_variance(time, smoothed=smoothed) for gap in gaps)
        rate = sum(gap.attitude_walk**2 * ((time > gap.start) & (time < gap.end)) for gap in gaps)
        return np.repeat(np.column_stack([arm**2 * angle, arm**2 * rate, angle]), 3, axis=1)

    blocks: dict[str, Any] = {}
    names = ("position", "velocity", "attitude")
    for name, variance in zip(names, np.split(added(store.time), 3, axis=1), strict=True):
        block = estimate.blocks[name]
        blocks[name] = Quantity(block.value, np.sqrt(block.sd**2 + variance).astype(np.float32))
    estimate.covariance[:, range(9), range(9)] += added(store.covariance_time)
    return replace(estimate, **blocks)


def smoothed_store(setup: Setup, progress: Progress) -> StateStore:
    """Filter and smooth with the setup's error model.

    Parameters
    ----------
    setup : Setup
    progress : callable
        Receives the name of the stage and the fraction completed.

    Returns
    -------
    StateStore
        The forward and the smoothed estimates at every epoch, in SI units.
    """
    recording, settings, model = setup.recording, setup.settings, setup.model
    time, ellipsoid = recording.time, settings.ellipsoid
    problem, start = setup.build_problem(model)
    filtered = filter_with_restarts(
        problem, start, reference=settings.engine == "reference", progress=progress
    )
    stride = max(round(settings.covariance_interval / typical_interval(time)), 1)
    kept = stored_states(problem.active)
    forward, smoothed = run_smoother(filtered, kept, stride=stride, progress=progress)

    states = smoothed.states
    mat_eb = frames.from_rotation_vector(vectors(states, layout.ATTITUDE))
    force = specific_force(recording.steps, states, mat_eb)
    mat_en = frames.local_frame(*ellipsoid.to_geodetic(states[:, :3])[:2])
    innovations = innovation_series(filtered)
    sensors = [sensor for sensor in settings.aiding if sensor.name in model.aiding_noise]
    weight = np.zeros(len(time))
    weight[recording.has_fix] = innovations["position"].weight
    filled = recording.steps[:, layout.STEP_VELOCITY_VARIANCE]
    down_b = frames.rotate_back(mat_eb, mat_en[:, :, 2])
    antenna = recording.of_fixes(recording.gnss.position)
    wander, first = setup.trajectory.wander, setup.first
    yaw_sd = np.pi / np.sqrt(3) * (first.alignment == NO_HEADING)
    with ThreadPoolExecutor(2) as pool:
        local = partial(to_estimate, wander=wander, ellipsoid=ellipsoid, yaw_sd=yaw_sd)
        estimates = list(pool.map(local, (forward, smoothed)))
    store = StateStore(
        gps_week=settings.gps_week,
        ellipsoid=ellipsoid,
        time=time,
        reported=recording.epochs.reported,
        forward=estimates[0],
        smoothed=estimates[1],
        covariance_time=time[::stride],
        specific_force=frames.rotate_back(mat_en, force),
        antenna=antenna
        if setup.short_period_residual is None
        else antenna + setup.short_period_residual,
        antenna_sd=first.relative_sd * model.gnss.white,
        antenna_scatter=setup.scatter.astype(np.float32),
        antenna_weight=weight,
        at_rest=first.at_rest,
        position_jump_sd=np.sqrt(problem.restart[:, 0]),
        velocity_jump_sd=np.sqrt(problem.restart[:, 1] + filled),
        tide=np.zeros(len(time)) + setup.trajectory.tide,
        temperature=recording.temperature,
        field_roughness=np.ones(len(time)) * model.roughness,
        calibration=calibration(filtered, expected_state(settings), model.prior_sd(), sensors),
        force_errors=calibration_errors(recording.steps, down_b, problem.active, smoothed.middle),
        innovations=innovations,
        aiding={s.name: _aiding_source(s, model.aiding_noise[s.name]) for s in sensors},
        lever_arm=settings.lever_arm,
        ties=ties_as_disturbances(
            settings.ties, time, states[:, :3], float(first.sd.max()), ellipsoid
        ),
        tares=setup.tares,
        imu_noise=model.imu,
        gnss_noise=model.gnss,
        field_model=model.field,
        alignment=first.alignment,
        log_likelihood=-filtered.cost(),
    )
    if setup.points:
        store = at_every_epoch(store, setup, problem, filtered.states, states)
    if not recording.gaps:
        return store
    return replace(
        store,
        forward=_with_gap_errors(store.forward, store, recording.gaps, smoothed=False),
        smoothed=_with_gap_errors(store.smoothed, store, recording.gaps, smoothed=True),
    )
