"""Simulated platform gravimeters, altimeters and free-fall drops, as tables in users' units."""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.signal import firwin, lsim

from models.types import Array
from models.units import DAY, LIGHT_SPEED, MGAL, STANDARD_GRAVITY
from scenarios.coordinates import ecef_to_geodetic
from scenarios.description import Absolute, Altimeter, Platform
from scenarios.simulation import Simulation

Columns = dict[str, Array]

_STEP = 0.1  # s; the time step with which a gravimeter's dynamics are simulated
_GRADIENT = 3.086e-6  # 1/s^2; the vertical gradient of gravity


def _apply_transfer_function(
    numerator: list[float], denominator: list[float], values: Array
) -> Array:
    """Apply a continuous transfer function, starting in its steady state for the first value."""
    time = _STEP * np.arange(len(values))
    gain = numerator[-1] / denominator[-1]
    return np.asarray(
        lsim((numerator, denominator), values - values[0], time)[1] + gain * values[0]
    )


def platform_readings(simulation: Simulation, keys: Platform) -> Columns:
    """Simulate a gravimeter on a stabilised platform.

    The platform is a damped pendulum, which tilts under long-period horizontal accelerations.

    Parameters
    ----------
    simulation : Simulation
    keys : Platform

    Returns
    -------
    dict of str to ndarray
        The columns of the meter's file, in users' units.
    """
    rng, grid = simulation.random("platform"), np.arange(0, simulation.duration, _STEP)
    force = simulation.motion.local_force(grid, np.array(keys.lever_arm_m))
    omega = 2 * np.pi / keys.period_s
    tilt = [
        _apply_transfer_function([omega**2], [1, 2**0.5 * omega, omega**2], f / STANDARD_GRAVITY)
        for f in force.T[:2]
    ]
    axis = np.column_stack([*tilt, -np.ones(len(grid))])
    axis /= np.linalg.norm(axis, axis=1, keepdims=True)
    upward = np.sum(force * axis, axis=1)
    horizontal = [force[:, i] - axis[:, i] * (upward - force[:, 2]) / 2 for i in (0, 1)]
    monitor = horizontal[0] * (upward - upward.mean())  # the cross-coupling of the beam
    reading = upward / MGAL + keys.bias_mgal + keys.drift_mgal_per_day * grid / DAY
    noise = _apply_transfer_function([1.0], [0.3, 1], rng.normal(size=len(grid)))
    reading += keys.noise_mgal_per_sqrt_hz / _STEP**0.5 * noise
    channels = {"reading_mgal": reading - keys.cross_coupling_mgal * monitor, "vcc": monitor}
    if keys.k_factor:  # the spring tension follows slowly, and the beam velocity makes up the rest
        total = channels.pop("reading_mgal")
        channels["spring_tension"] = _apply_transfer_function([1.0], [60.0, 1], total)
        beam = make_interp_spline(grid, (total - channels["spring_tension"]) / keys.k_factor, 5)
        channels["beam"] = beam.antiderivative()(grid)
    for time_constant in keys.rc_time_constants_s:
        channels = {
            name: _apply_transfer_function([1.0], [time_constant, 1], values)
            for name, values in channels.items()
        }
    channels |= {"long_mgal": horizontal[0] / MGAL, "cross_mgal": horizontal[1] / MGAL}
    taps = 2 * round(10 / keys.rate_hz / _STEP) + 1
    anti_alias = firwin(taps, 0.35 * keys.rate_hz, window="blackman", fs=1 / _STEP)
    for name, values in channels.items():  # the gravimeter's anti-aliasing filter
        channels[name] = np.convolve(
            np.pad(values, len(anti_alias) // 2, "edge"), anti_alias, "valid"
        )
    time = np.arange(0.3, grid[-1], 1 / keys.rate_hz)
    stamps = simulation.scenario.start_s + time - keys.time_offset_s
    return {"time": stamps} | {
        name: make_interp_spline(grid, v, 5)(time) for name, v in channels.items()
    }


def altimeter_readings(simulation: Simulation, keys: Altimeter, lever_arm: Array) -> Columns:
    """Simulate a radar and a pressure altimeter.

    The sea lies on the ellipsoid, under a standard atmosphere whose pressure drifts.

    Parameters
    ----------
    simulation : Simulation
    keys : Altimeter
    lever_arm : ndarray, shape (3,)
        From the IMU, in the body frame, in m.

    Returns
    -------
    dict of str to ndarray
        "time" in s, "radar_m" and "pressure_mbar", at the GNSS epochs.
    """
    rng, time = simulation.random("altimeter"), simulation.elapsed
    height = ecef_to_geodetic(simulation.motion.state(time, lever_arm)[0])[2]
    radar = height + keys.radar_sd_m * rng.normal(size=len(time))
    radar[rng.choice(len(time), keys.spikes, replace=False)] += rng.uniform(5, 50, keys.spikes)
    sea_level_pressure = keys.sea_level_pressure_mbar + keys.pressure_mbar_per_h * time / 3600
    temperature = 288.15 * (sea_level_pressure / 1013.25) ** (1 / 5.25530)
    pressure = sea_level_pressure * (1 - 0.0065 * height / temperature) ** 5.25530
    pressure += keys.pressure_sd_mbar * rng.normal(size=len(time))
    return {"time": simulation.scenario.start_s + time, "radar_m": radar, "pressure_mbar": pressure}


def drop_readings(simulation: Simulation, keys: Absolute) -> tuple[Columns, Columns]:
    """Simulate a free-fall gravimeter whose reference mirror vibrates.

    Parameters
    ----------
    simulation : Simulation
    keys : Absolute

    Returns
    -------
    drops, mirror : dict of str to ndarray
        The columns of the drops' file, and of the record of an accelerometer on the mirror.

    References
    ----------
    Baumann (2005), *Absolute Airborne Gravimetry*, sections 3.3, 6.4 and 8.2.
    """
    rng, grid = simulation.random("drops"), np.arange(0, simulation.duration, _STEP)
    upward = -simulation.motion.local_force(grid, np.zeros(3))[:, 2]
    force_spline = make_interp_spline(grid, upward, 5)
    frequency, amplitude = np.reshape(keys.vibration, (-1, 2)).T
    # Each spectral line is a cluster of sinusoids, so that its amplitude and phase vary.
    omega = (
        2
        * np.pi
        * (frequency[:, None] + keys.line_width_hz * rng.normal(size=(len(frequency), 4))).ravel()
    )
    amplitude, phase = np.repeat(amplitude, 4) / 2, rng.uniform(0, 2 * np.pi, len(omega))

    def vibration(time: Array, integrals: int) -> Array:
        """Return the mirror's acceleration (0 integrals) or its displacement (2)."""
        tones = zip(amplitude, omega, phase, strict=True)
        waves = (a * np.cos(w * time + p) / (-w * w) ** (integrals // 2) for a, w, p in tones)
        return np.asarray(sum(waves, 0 * time))

    start = np.arange(1.0, grid[-1] - 1, keys.interval_s)[:, None]
    elapsed = np.linspace(0.01, 0.01 + keys.duration_s, keys.pairs) + 0 * start
    distance = np.zeros_like(elapsed)
    for _ in range(3):  # iterate the correction for the finite speed of light
        t = elapsed + distance / LIGHT_SPEED
        fall = force_spline(start) * 2 * np.sinh(_GRADIENT**0.5 * t / 2) ** 2 / _GRADIENT
        change = sum(
            force_spline(start, nu) * elapsed ** (nu + 2) / factorial
            for nu, factorial in ((1, 6), (2, 24), (3, 120), (4, 720))
        )
        distance = fall + change + vibration(start + elapsed, 2)
    distance += keys.noise_nm * 1e-9 * rng.normal(size=distance.shape)
    collision = rng.uniform(size=start.shape) < keys.collision_fraction
    distance -= (
        collision
        * 2e-4
        * np.maximum(elapsed - keys.duration_s * rng.uniform(0.3, 0.8, start.shape), 0)
    )
    time = np.arange(0.5, grid[-1] - 0.5, 1 / keys.accelerometer_hz)
    specific_force = (
        force_spline(time) + vibration(time, 0)
    ) / keys.accelerometer_scale + keys.accelerometer_bias_mgal * MGAL
    noise_sd = keys.accelerometer_noise_mgal_per_sqrt_hz * MGAL * keys.accelerometer_hz**0.5
    specific_force += noise_sd * rng.normal(size=len(time))
    start_s = simulation.scenario.start_s
    drops = {
        "time": start_s + start + 0 * elapsed,
        "elapsed_s": elapsed,
        "distance_m": distance.round(12),
    }
    mirror = {
        "time": (start_s + time + keys.accelerometer_delay_s).round(7),
        "accel_mps2": specific_force.round(8),
    }
    return {name: values.ravel() for name, values in drops.items()}, mirror
