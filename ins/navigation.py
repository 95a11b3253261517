"""From a recording to the state store: every stage and every pass of the filter, in order."""

from dataclasses import replace

from ins.alignment.first_pass import FirstPass
from ins.estimation.aiding import with_aiding
from ins.estimation.error_models import with_fitted_noise
from ins.estimation.noise_search import first_pass
from ins.estimation.priors import revised_priors
from ins.estimation.realignment import realigned
from ins.estimation.screening import screened
from ins.estimation.setup import Setup, new_setup, without_gravity_states
from ins.fast_gnss.long_steps import can_interpolate_fixes, with_long_steps, with_short_steps
from ins.inputs import Settings
from ins.kalman.passes import smoothed_states
from ins.restarts import filter_with_restarts
from ins.solution.final_pass import smoothed_store
from ins.store import StateStore
from ins.strapdown.preintegration import Recording
from models.types import Progress, no_progress

_MAX_CALIBRATION_PASSES = 3  # one, unless priors must be widened


def set_up(recording: Recording, settings: Settings, first: FirstPass | None = None) -> Setup:
    """Estimate the initial state and the error models that the settings do not give.

    Parameters
    ----------
    recording : Recording
        The IMU's increments and the fixes, on the filter's epochs.
    settings : Settings
        The job's settings.
    first : FirstPass, optional
        The first pass, if the caller has made it already.

    Returns
    -------
    Setup
        The start, the ties, the weights of the fixes, and every error model.
    """
    # Pass 1 has loose priors. It gives the trajectory, the stationary periods, and any gross error
    # of the lever arm or the clock.
    first = first or first_pass(recording, settings)
    if recording.every_epoch and not can_interpolate_fixes(first.imu):
        recording = with_short_steps(recording)
        first = first_pass(recording, settings)
    setup = new_setup(recording, settings, first)
    # Its residuals give the faults and the noise of the fixes, the field model and the bias model.
    setup = with_fitted_noise(*screened(setup))
    if not setup.model.field or settings.gravity_states is False:
        setup = without_gravity_states(setup)
    # Pass 2 estimates the calibration, whose errors would be mistaken for a rough field. The noise
    # is then fitted again. If a prior had to be widened, it has biased its estimate, so the pass is
    # repeated.
    for _ in range(0 if setup.code else _MAX_CALIBRATION_PASSES):
        filtered, before = (
            filter_with_restarts(*setup.build_problem(setup.model)),
            setup.model.prior_sd(),
        )
        model = revised_priors(setup.model, filtered, setup.state, settings)
        widened = (model.prior_sd() > before).any()
        setup = replace(setup, model=model, vertical=None if widened else setup.vertical)
        setup = with_fitted_noise(setup, setup.displacement(filtered, smoothed_states(filtered)))
        if not widened:
            break
    # Aiding sensors are added last, so that their faults are not attributed to GNSS or the IMU.
    return with_aiding(setup)


def solve(setup: Setup, progress: Progress = no_progress) -> StateStore:
    """Run the final filter and smoother (pass 3), and the separate filter if requested (pass 4).

    Parameters
    ----------
    setup : Setup
        As `set_up` returns it.
    progress : callable, optional
        Receives the name of the stage and the fraction completed.

    Returns
    -------
    StateStore
        The forward and the smoothed estimates at every epoch, in SI units.
    """
    store = smoothed_store(setup, progress)
    if setup.settings.separate_filter and setup.model.has_gravity:
        separate = smoothed_store(without_gravity_states(setup), progress)
        return replace(store, without_gravity=separate)
    return store


def navigate(recording: Recording, settings: Settings) -> StateStore:
    """Align, fit the error models, filter and smooth."""
    recording = realigned(with_long_steps(recording, settings.imu_noise), settings)
    return solve(set_up(recording, settings))
