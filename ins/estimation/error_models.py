"""Complete the settings' error models from the displacement."""

from dataclasses import replace

import numpy as np

from ins.alignment.course import still_epochs
from ins.estimation.bias_fit import FITTED_AT_REST, fit_bias_model
from ins.estimation.displacement import FAST, Displacement
from ins.estimation.glitches import find_steps
from ins.estimation.priors import is_outdone
from ins.estimation.setup import Setup
from ins.estimation.vertical_fit import fit_vertical, split_gnss_error
from models.sensors import GnssNoise, is_code


def with_fitted_noise(setup: Setup, displacement: Displacement) -> Setup:
    """Return `setup` with the steps of the fixes, their noise, the field and the bias's model."""
    settings, first, model = setup.settings, setup.first, setup.model
    expected = {name: getattr(first.imu, name) for name in ("accel_vrw", *FITTED_AT_REST)}
    gnss, imu = settings.gnss_noise, replace(model.imu, **expected)
    stated = first.sd if is_code(first.sd) else setup.recording.stated_sd
    white = displacement.scatter(1.0 if setup.fast_misfit is None else FAST / 2)
    if setup.code:  # they jump about too much for a split into white and slow error
        gnss = gnss or GnssNoise(white=tuple(first.sd.tolist()))
    elif stated is not None and is_outdone(first, stated):  # so the stated sigmas must do
        slow = np.sqrt(np.maximum(stated**2 - white**2, 0.0))
        white = np.maximum(white, stated)
        gnss = gnss or GnssNoise(white=tuple(white.tolist()), correlated=tuple(slow.tolist()))
    else:
        found = find_steps(displacement, white, imu.accel_vrw)
        displacement = replace(displacement, step_variance=displacement.step_variance + found)
        model = replace(model, step_variance=model.step_variance + found)
    if gnss is None or model.field:
        fit = fit_vertical(
            displacement,
            setup.course,
            gnss.white[2] if gnss else white[2],
            imu,
            settings.field,
            fit_vrw="accel_vrw" not in settings.given and not setup.code,
            earlier=setup.vertical,
        )
        gnss = gnss or split_gnss_error(white, fit.walk, stated)
        setup, imu = replace(setup, vertical=fit), replace(imu, accel_vrw=fit.vrw)
        if model.field:
            model = replace(model, field=fit.field, roughness=fit.roughness)
    if model.field and "accel_warm_up" not in model.fixed_blocks:
        still = still_epochs(displacement.time, first.at_rest, setup.ties)
        warmth = setup.course.temperature
        imu = fit_bias_model(displacement, still, setup.ties, warmth, imu, gnss, settings.given)
    return replace(setup, model=replace(model, imu=imu, gnss=gnss))
