"""The state store at every epoch of GNSS, from that of a filter with long steps."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from ins.estimation.setup import Setup
from ins.fast_gnss.long_steps import carried, with_short_steps
from ins.fast_gnss.step_kernel import GAINED, MOVED
from ins.kalman.state_space import Problem
from ins.store import Estimate, Quantity, StateStore
from ins.strapdown.forces import triangle_mean
from ins.strapdown.preintegration import vectors
from models import frames
from models.earth import Ellipsoid
from models.generated import layout
from models.series import by_rows
from models.types import Array


def _between(before: Array, share: Array | None, values: Array) -> Array:
    """Interpolate by the `share` of the way from the row `before`; without one, hold that row."""
    if (values == values[0]).all():
        return np.broadcast_to(values[0], (len(before), *values.shape[1:]))
    held = values.take(before, axis=0)
    if share is not None:
        change = np.diff(values, axis=0, append=values[-1:]).take(before, axis=0)
        change.T[...] *= share
        held += change
    return held


def _local(ellipsoid: Ellipsoid, rows: Array) -> Array:
    """Return (n, 3, 3) position, local velocity, and roll, pitch and yaw."""
    mat_en = frames.local_frame(*ellipsoid.to_geodetic(rows[:, :3])[:2])
    mat_eb = frames.from_rotation_vector(vectors(rows, layout.ATTITUDE))
    velocity = frames.rotate_back(mat_en, vectors(rows, layout.VELOCITY))
    return np.stack([rows[:, :3], velocity, frames.to_euler(frames.transpose(mat_en) @ mat_eb)], 1)


def _filled(estimate: Estimate, local: Array, before: Array, share: Array | None) -> Estimate:
    fill = partial(_between, before, share)
    moving = dict(zip(("position", "velocity", "attitude"), local.swapaxes(0, 1), strict=True))
    blocks = {
        name: Quantity(moving[name] if name in moving else fill(block.value), fill(block.sd))
        for name, block in estimate.blocks.items()
    }
    return Estimate(**blocks, covariance=estimate.covariance)


def at_every_epoch(
    store: StateStore, setup: Setup, problem: Problem, forward: Array, smoothed: Array
) -> StateStore:
    """Carry the `forward` and the `smoothed` states over the short steps; interpolate the rest."""
    recording, points, short = setup.recording, setup.points, with_short_steps(setup.recording)
    assert points and store.antenna_scatter is not None
    time, at = short.time, np.searchsorted(short.time, store.time)
    before = np.searchsorted(store.time, time, side="right") - 1
    share = np.interp(time, store.time, np.arange(len(at))) - before
    fill, step = partial(_between, before, share), np.searchsorted(store.time, time)

    def estimate(run: Estimate, states: Array, closed: bool) -> tuple[Estimate, Array]:
        rows = carried(recording, problem, states, closed=closed)
        rows[at, :9] = states[:, :9]
        local = by_rows(partial(_local, store.ellipsoid), rows)
        return _filled(run, local, before, share if closed else None), rows

    def spread(variance: Array) -> Array:
        """A jump may lie in any short step of the long one, whose end tells its whole size."""
        parts = (variance / np.diff(at, prepend=-1))[step]
        parts[at] = variance
        return np.asarray(parts)

    with ThreadPoolExecutor(1) as pool:
        filtered = pool.submit(lambda: estimate(store.forward, forward, False)[0])
        best, rows = estimate(store.smoothed, smoothed, True)
    mat_en = by_rows(frames.local_frame, *store.ellipsoid.to_geodetic(best.position.value)[:2])
    force = triangle_mean(short.steps, vectors(rows[1:], GAINED), vectors(rows[1:], MOVED))
    known = (store.temperature, store.field_roughness, store.force_errors)
    temperature, roughness, force_errors = (None if one is None else fill(one) for one in known)
    pushes = spread(problem.restart[:, 1] + setup.glitches)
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
        antenna_weight=store.antenna_weight[points.point] * (short.has_fix & ~points.stray),
        at_rest=store.at_rest[points.point],
        position_jump_sd=np.sqrt(spread(problem.restart[:, 0])),
        velocity_jump_sd=np.sqrt(pushes + short.steps[:, layout.STEP_VELOCITY_VARIANCE]),
        tide=fill(store.tide),
        temperature=temperature,
        field_roughness=roughness,
        force_errors=force_errors,
    )
