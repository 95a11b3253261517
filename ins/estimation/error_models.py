"""Complete the settings' error models from the displacement."""

from dataclasses import replace

import numpy as np

from ins.alignment.trajectory import stationary_epochs
from ins.estimation.bias_fit import FITTED_AT_REST, fit_bias_model
from ins.estimation.displacement import CUTOFF_PERIOD, Displacement
from ins.estimation.glitches import find_steps
from ins.estimation.priors import imu_is_too_noisy
from ins.estimation.setup import Setup
from ins.estimation.vertical_fit import fit_vertical, split_gnss_error
from ins.inputs import Tare
from models.sensors import GnssNoise, is_code


def with_fitted_noise(setup: Setup, displacement: Displacement) -> Setup:
    """Estimate the position steps, the GNSS noise, the field model and the bias model.

    Parameters
    ----------
    setup : Setup
        Models that its settings give are held fixed.
    displacement : Displacement
        From the latest pass of the filter.

    Returns
    -------
    Setup
        With the estimates in `model`.
    """
    settings, first, model = setup.settings, setup.first, setup.model
    expected = {name: getattr(first.imu, name) for name in ("accel_vrw", *FITTED_AT_REST)}
    given, gnss, imu = settings.gnss_noise, None, replace(model.imu, **expected)
    stated = first.sd if is_code(first.sd) else setup.recording.stated_sd
    white = displacement.scatter(1.0 if setup.short_period_residual is None else CUTOFF_PERIOD / 2)
    if setup.code:  # their errors are too irregular to separate white and correlated parts
        gnss = replace(GnssNoise(white=tuple(first.sd.tolist())), **given)
    elif stated is not None and imu_is_too_noisy(first, stated):  # so the stated values are used
        correlated = np.sqrt(np.maximum(stated**2 - white**2, 0.0))
        white = np.maximum(white, stated)
        gnss = GnssNoise(white=tuple(white.tolist()), correlated=tuple(correlated.tolist()))
        gnss = replace(gnss, **given)
    else:
        step_variances = find_steps(
            displacement, white, imu.accel_vrw, bias_walk=imu.accel_bias_walk
        )
        displacement = replace(
            displacement, step_variance=displacement.step_variance + step_variances
        )
        model = replace(model, step_variance=model.step_variance + step_variances)
    white = np.array(given.get("white", white))
    if gnss is None or model.field:
        fit = fit_vertical(
            displacement,
            setup.trajectory,
            gnss.white[2] if gnss else white[2],
            imu,
            settings.field,
            fit_vrw="accel_vrw" not in settings.given and not setup.code,
            earlier=setup.vertical,
        )
        gnss = gnss or split_gnss_error(white, fit.walk, stated, given)
        setup, imu = replace(setup, vertical=fit), replace(imu, accel_vrw=fit.vrw)
        if model.field:
            model = replace(model, field=fit.field, roughness=fit.roughness)
    tares = [Tare((span,), imu.accel_bias, "declared") for span in settings.tares]
    if model.field and "accel_warm_up" not in model.fixed_blocks:
        stationary = stationary_epochs(displacement.time, first.at_rest, setup.ties)
        temperature = setup.trajectory.temperature
        gaps = [(gap.start, gap.end) for gap in setup.recording.gaps]
        imu, tares = fit_bias_model(
            displacement,
            stationary,
            setup.ties,
            temperature,
            imu,
            gnss,
            settings.given,
            gaps,
            tares,
        )
    # Where the time of a tare is uncertain, the filter spreads its variance as a random walk.
    variance = sum(t.sd**2 * np.diff(t.probability(displacement.time), prepend=0.0) for t in tares)
    model = replace(model, imu=imu, gnss=gnss, tare_variance=variance)
    return replace(setup, model=model, tares=tuple(tares))
