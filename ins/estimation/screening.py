"""Judge the fixes and the IMU against each other, before their noise is fitted."""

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

_VELOCITY_MISFIT = 2.0  # times the stated sigma, in rms: beyond it, velocities are not used
_NEAR_A_GAP = 10.0  # s; a kick this near to filled samples is theirs


def _with_tested_velocities(setup: Setup) -> Setup:
    """Leave out velocities that miss the positions, as by a lag."""
    recording, states, course = setup.recording, setup.first.smoothed, setup.course
    if (gnss := recording.gnss).velocity is None or gnss.velocity_sd is None:
        return setup
    mat_en = frames.local_frame(course.lat, course.lon)
    velocity = frames.rotate_back(mat_en, antenna_velocity(recording.steps, states))
    sd = np.hypot(recording.of_fixes(gnss.velocity_sd), setup.first.sd / 10)
    misfit = ((recording.of_fixes(gnss.velocity) - velocity) / sd)[np.asarray(course.distance) > 0]
    misfit = misfit[np.isfinite(misfit).all(axis=1)]
    rms = float(np.sqrt(np.mean(np.minimum(misfit**2, 100), axis=0).max())) if len(misfit) else 0.0
    if rms <= _VELOCITY_MISFIT:
        return setup
    return replace(setup, recording=recording.without_velocities(), velocity_misfit=rms)


def _with_fixes_moved(setup: Setup, fast: Array) -> Setup:
    """Take the (n, 3) local misfit `fast` out of the fixes."""
    recording = setup.recording
    fast_e = frames.rotate(frames.local_frame(setup.course.lat, setup.course.lon), fast)
    position = recording.gnss.position.copy()
    position[recording.epochs.fix[recording.has_fix]] -= fast_e[recording.has_fix]
    recording = replace(recording, gnss=replace(recording.gnss, position=position))
    return replace(setup, recording=recording, fast_misfit=fast_e)


def _with_glitches(setup: Setup, displacement: Displacement) -> tuple[Setup, Displacement]:
    recording, glitches = setup.recording, find_glitches(displacement)
    # Samples that were filled in have their variance already.
    filled = recording.steps[:, layout.STEP_VELOCITY_VARIANCE] > glitches.max() / 9
    glitches[widen(filled, round(_NEAR_A_GAP / typical_interval(recording.time)))] = 0.0
    if glitches.any():
        recording = replace(recording, steps=recording.steps.copy())
        recording.steps[:, layout.STEP_VELOCITY_VARIANCE] += glitches
    displacement = replace(displacement, push_variance=displacement.push_variance + glitches)
    return replace(setup, recording=recording, glitches=glitches), displacement


def screened(setup: Setup) -> tuple[Setup, Displacement]:
    """Return the setup and the first pass's displacement, with their faults dealt with.

    Here it is decided whether the fixes are code solutions. They are if their sigmas say so, or had
    to be raised that far, unless they follow the IMU to centimetres, at least on average.
    """
    displacement = setup.displacement(setup.first.filtered, setup.first.smoothed)
    slow = displacement.without_fast_misfit()
    code = is_code(setup.first.sd) and slow is None and not displacement.is_smooth()
    setup = replace(setup, code=bool(code))
    if not code:
        scatter = displacement.local_scatter()
        setup = _with_tested_velocities(replace(setup, scatter=scatter))
        if slow is not None:
            setup = _with_fixes_moved(setup, np.nan_to_num(displacement.misfit - slow.misfit))
        displacement = replace(slow or displacement, relative_sd=displacement.relative_sd * scatter)
    return _with_glitches(setup, displacement)
