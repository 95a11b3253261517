"""Screen the fixes and the IMU against each other, before their noise is estimated."""

from dataclasses import replace

import numpy as np

from ins.estimation.displacement import Displacement
from ins.estimation.glitches import find_glitches
from ins.estimation.setup import Setup
from ins.strapdown.forces import antenna_velocity
from models import frames
from models.generated import layout
from models.sensors import is_code
from models.series import typical_interval, widen
from models.types import Array

_MAX_VELOCITY_RMS = 2.0  # stated standard deviations; velocities with larger residuals are not used
_NEAR_A_GAP = 30.0  # s, the reach of the test for glitches: nearer ones are due to filled samples


def _with_tested_velocities(setup: Setup) -> Setup:
    """Exclude velocities that are inconsistent with the positions, for example by a latency."""
    recording, states, trajectory = setup.recording, setup.first.smoothed, setup.trajectory
    if (gnss := recording.gnss).velocity is None or gnss.velocity_sd is None:
        return setup
    mat_en = frames.local_frame(trajectory.lat, trajectory.lon)
    velocity = frames.rotate_back(mat_en, antenna_velocity(recording.steps, states))
    sd = np.hypot(recording.of_fixes(gnss.velocity_sd), setup.first.sd / 10)
    residual = ((recording.of_fixes(gnss.velocity) - velocity) / sd)[
        np.asarray(trajectory.distance) > 0
    ]
    residual = residual[np.isfinite(residual).all(axis=1)]
    rms = (
        float(np.sqrt(np.mean(np.minimum(residual**2, 100), axis=0).max()))
        if len(residual)
        else 0.0
    )
    if rms <= _MAX_VELOCITY_RMS:
        return setup
    return replace(setup, recording=recording.without_velocities(), velocity_residual_rms=rms)


def _with_residual_removed(setup: Setup, residual: Array) -> Setup:
    """Subtract the (n, 3) `residual`, north, east and down in m, from the fixes."""
    recording = setup.recording
    residual_e = frames.rotate(
        frames.local_frame(setup.trajectory.lat, setup.trajectory.lon), residual
    )
    position = recording.gnss.position.copy()
    position[recording.epochs.fix[recording.has_fix]] -= residual_e[recording.has_fix]
    recording = replace(recording, gnss=replace(recording.gnss, position=position))
    return replace(setup, recording=recording, short_period_residual=residual_e)


def _with_glitches(setup: Setup, displacement: Displacement) -> tuple[Setup, Displacement]:
    recording, glitches = setup.recording, find_glitches(displacement)
    # Samples that were filled in have their variance already.
    filled = recording.steps[:, layout.STEP_VELOCITY_VARIANCE] > glitches.max() / 9
    glitches[widen(filled, round(_NEAR_A_GAP / typical_interval(recording.time)))] = 0.0
    if glitches.any():
        recording = replace(recording, steps=recording.steps.copy())
        recording.steps[:, layout.STEP_VELOCITY_VARIANCE] += glitches
    displacement = replace(displacement, impulse_variance=displacement.impulse_variance + glitches)
    return replace(setup, recording=recording, glitches=glitches), displacement


def screened(setup: Setup) -> tuple[Setup, Displacement]:
    """Handle faults in the fixes and in the IMU, and classify the GNSS solution.

    The fixes are code solutions if their stated or inflated standard deviations are that large,
    unless they agree with the IMU to centimetres, at least on average.

    Parameters
    ----------
    setup : Setup
        As `new_setup` returns it.

    Returns
    -------
    setup : Setup
        With the corrected recording and the local scatter of the fixes.
    displacement : Displacement
        That of the first pass, with the same corrections.
    """
    displacement = setup.displacement(setup.first.filtered, setup.first.smoothed)
    low_passed = displacement.low_pass_filtered()
    code = is_code(setup.first.sd) and low_passed is None and not displacement.is_smooth()
    setup = replace(setup, code=bool(code))
    if not code:
        scatter = displacement.local_scatter()
        setup = _with_tested_velocities(replace(setup, scatter=scatter))
        if low_passed is not None:
            setup = _with_residual_removed(
                setup, np.nan_to_num(displacement.residual - low_passed.residual)
            )
        displacement = replace(
            low_passed or displacement, relative_sd=displacement.relative_sd * scatter
        )
    return _with_glitches(setup, displacement)
