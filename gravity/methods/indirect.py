"""The indirect method: the gravity states of the smoother."""

import numpy as np

from gravity.error_budget import noise_density
from gravity.methods.interface import GravityEstimate, GravityOptions, needs
from gravity.survey.quality import survey_speed
from ins.store import Quantity, StateStore
from models.errors import InputError
from models.types import Array


@needs("imu", "gravity_states")
def indirect(store: StateStore, options: GravityOptions) -> GravityEstimate:
    """Estimate gravity as the gravity states of the Kalman smoother.

    On a long line at constant speed the smoother is a Wiener filter, whose gain defines the
    resolution. It is stated for the median roughness of the field, and is finer where the field is
    rougher.

    Parameters
    ----------
    store : StateStore
        A solution with gravity states, at n epochs.
    options : GravityOptions
        Not used, since the stochastic model determines the resolution.

    Returns
    -------
    GravityEstimate
        The down component, shape (n,), and the horizontal ones, shape (n, 2), in m/s^2.

    Raises
    ------
    InputError
        If the solution has no gravity states.

    References
    ----------
    Johann (2023), *Magnetic Calibration and GNSS Processing in Strapdown Dynamic Gravimetry*,
    section 2.6.
    """
    gravity, field, speed = store.smoothed.gravity, store.field_model, survey_speed(store)
    if gravity is None or field is None:
        raise InputError(
            "the indirect method needs the gravity states, and this solution has none: "
            'process the job with "indirect" among its methods'
        )

    roughness, moving = 1.0, np.linalg.norm(store.smoothed.velocity.value, axis=1) >= speed / 2
    if store.field_roughness is not None:
        roughness = float(np.median(store.field_roughness[moving]))

    def response(frequency: Array) -> Array:
        signal = roughness**2 * field.density(frequency, max(speed, 1e-3))
        return np.asarray(signal / (signal + noise_density(store, frequency)))

    return GravityEstimate(
        down=gravity.value[:, 2],
        sd=gravity.sd[:, 2],
        horizontal=Quantity(gravity.value[:, :2], gravity.sd[:, :2]),
        response=response,
    )
