"""Interpolate the state store of a 1 Hz filter to every epoch of high-rate GNSS."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from ins.estimation.setup import Setup
from ins.fast_gnss.long_steps import propagated, with_short_steps
from ins.fast_gnss.step_kernel import DELTA_POSITION, DELTA_VELOCITY
from ins.kalman.state_space import Problem
from ins.store import Estimate, Quantity, StateStore
from ins.strapdown.forces import triangle_mean
from ins.strapdown.preintegration import vectors
from models import frames
from models.earth import Ellipsoid
from models.generated import layout
from models.series import by_rows
from models.types import Array


def _interpolate(before: Array, fraction: Array | None, values: Array) -> Array:
    """Interpolate by the `fraction` of the step from the row `before`, or hold that row."""
    if (values == values[0]).all():
        return np.broadcast_to(values[0], (len(before), *values.shape[1:]))
    held = values.take(before, axis=0)
    if fraction is not None:
        change = np.diff(values, axis=0, append=values[-1:]).take(before, axis=0)
        change.T[...] *= fraction
        held += change
    return held


def _local(ellipsoid: Ellipsoid, rows: Array) -> Array:
    """Return (n, 3, 3) position, local velocity, and roll, pitch and yaw."""
    mat_en = frames.local_frame(*ellipsoid.to_geodetic(rows[:, :3])[:2])
    mat_eb = frames.from_rotation_vector(vectors(rows, layout.ATTITUDE))
    velocity = frames.rotate_back(mat_en, vectors(rows, layout.VELOCITY))
    return np.stack([rows[:, :3], velocity, frames.to_euler(frames.transpose(mat_en) @ mat_eb)], 1)


def _interpolated(
    estimate: Estimate, local: Array, before: Array, fraction: Array | None
) -> Estimate:
    fill = partial(_interpolate, before, fraction)
    moving = dict(zip(("position", "velocity", "attitude"), local.swapaxes(0, 1), strict=True))
    blocks = {
        name: Quantity(moving[name] if name in moving else fill(block.value), fill(block.sd))
        for name, block in estimate.blocks.items()
    }
    return Estimate(**blocks, covariance=estimate.covariance)


def at_every_epoch(
    store: StateStore, setup: Setup, problem: Problem, forward: Array, smoothed: Array
) -> StateStore:
    """Propagate the navigation states over the short steps, and interpolate the other series."""
    recording, points, short = setup.recording, setup.points, with_short_steps(setup.recording)
    assert points and store.antenna_scatter is not None
    time, at = short.time, np.searchsorted(short.time, store.time)
    before = np.searchsorted(store.time, time, side="right") - 1
    fraction = np.interp(time, store.time, np.arange(len(at))) - before
    fill, step = partial(_interpolate, before, fraction), np.searchsorted(store.time, time)

    def estimate(run: Estimate, states: Array, closed: bool) -> tuple[Estimate, Array]:
        rows = propagated(recording, problem, states, closed=closed)
        rows[at, :9] = states[:, :9]
        local = by_rows(partial(_local, store.ellipsoid), rows)
        return _interpolated(run, local, before, fraction if closed else None), rows

    def distribute(variance: Array) -> Array:
        """Distribute a jump's variance over the short steps; the last keeps the total."""
        parts = (variance / np.diff(at, prepend=-1))[step]
        parts[at] = variance
        return np.asarray(parts)

    with ThreadPoolExecutor(1) as pool:
        filtered = pool.submit(lambda: estimate(store.forward, forward, False)[0])
        best, rows = estimate(store.smoothed, smoothed, True)
    mat_en = by_rows(frames.local_frame, *store.ellipsoid.to_geodetic(best.position.value)[:2])
    force = triangle_mean(
        short.steps, vectors(rows[1:], DELTA_VELOCITY), vectors(rows[1:], DELTA_POSITION)
    )
    known = (store.temperature, store.field_roughness, store.force_errors)
    temperature, roughness, force_errors = (None if one is None else fill(one) for one in known)
    impulses = distribute(problem.restart[:, 1] + setup.glitches)
    return replace(
        store,
        time=time,
        reported=short.epochs.reported,
        forward=filtered.result(),
        smoothed=best,
        specific_force=frames.rotate_back(mat_en, force),
        antenna=short.of_fixes(short.gnss.position),
        antenna_sd=points.relative_sd * store.gnss_noise.white,
        antenna_scatter=fill(store.antenna_scatter),
        antenna_weight=store.antenna_weight[points.point] * (short.has_fix & ~points.outlier),
        at_rest=store.at_rest[points.point],
        position_jump_sd=np.sqrt(distribute(problem.restart[:, 0])),
        velocity_jump_sd=np.sqrt(impulses + short.steps[:, layout.STEP_VELOCITY_VARIANCE]),
        tide=fill(store.tide),
        temperature=temperature,
        field_roughness=roughness,
        force_errors=force_errors,
    )
