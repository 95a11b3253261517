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

_FINE = 0.1  # s; the step at which a meter's own dynamics are followed
_GRADIENT = 3.086e-6  # 1/s^2


def _through(numerator: list[float], denominator: list[float], values: Array) -> Array:
    """Pass finely sampled values through a transfer function that has settled on the first."""
    time = _FINE * np.arange(len(values))
    gain = numerator[-1] / denominator[-1]
    return np.asarray(
        lsim((numerator, denominator), values - values[0], time)[1] + gain * values[0]
    )


def platform_readings(simulation: Simulation, keys: Platform) -> Columns:
    """Simulate a gravimeter on a stabilised platform.

    The platform is a damped pendulum, which leans into slow horizontal accelerations.

    Parameters
    ----------
    simulation : Simulation
    keys : Platform

    Returns
    -------
    dict of str to ndarray
        The columns of the meter's file, in users' units.
    """
    rng, fine = simulation.random("platform"), np.arange(0, simulation.duration, _FINE)
    force = simulation.motion.local_force(fine, np.array(keys.lever_arm_m))
    rate = 2 * np.pi / keys.period_s
    lean = [
        _through([rate**2], [1, 2**0.5 * rate, rate**2], f / STANDARD_GRAVITY) for f in force.T[:2]
    ]
    axis = np.column_stack([*lean, -np.ones(len(fine))])
    axis /= np.linalg.norm(axis, axis=1, keepdims=True)
    upward = np.sum(force * axis, axis=1)
    sideways = [force[:, i] - axis[:, i] * (upward - force[:, 2]) / 2 for i in (0, 1)]
    monitor = sideways[0] * (upward - upward.mean())  # a beam's lean times the force along it
    reading = upward / MGAL + keys.bias_mgal + keys.drift_mgal_per_day * fine / DAY
    noise = _through([1.0], [0.3, 1], rng.normal(size=len(fine)))
    reading += keys.noise_mgal_per_sqrt_hz / _FINE**0.5 * noise
    channels = {"reading_mgal": reading - keys.cross_coupling_mgal * monitor, "vcc": monitor}
    if keys.k_factor:  # the spring follows slowly, and the beam's speed is the rest
        total = channels.pop("reading_mgal")
        channels["spring_tension"] = _through([1.0], [60.0, 1], total)
        beam = make_interp_spline(fine, (total - channels["spring_tension"]) / keys.k_factor, 5)
        channels["beam"] = beam.antiderivative()(fine)
    for constant in keys.rc_time_constants_s:
        channels = {
            name: _through([1.0], [constant, 1], values) for name, values in channels.items()
        }
    channels |= {"long_mgal": sideways[0] / MGAL, "cross_mgal": sideways[1] / MGAL}
    taps = 2 * round(10 / keys.rate_hz / _FINE) + 1
    sampling = firwin(taps, 0.35 * keys.rate_hz, window="blackman", fs=1 / _FINE)
    for name, values in channels.items():  # the meter's own filter against aliasing
        channels[name] = np.convolve(np.pad(values, len(sampling) // 2, "edge"), sampling, "valid")
    time = np.arange(0.3, fine[-1], 1 / keys.rate_hz)
    stamps = simulation.scenario.start_s + time - keys.time_offset_s
    return {"time": stamps} | {
        name: make_interp_spline(fine, v, 5)(time) for name, v in channels.items()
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
    at_sea = keys.sea_level_pressure_mbar + keys.pressure_mbar_per_h * time / 3600
    temperature = 288.15 * (at_sea / 1013.25) ** (1 / 5.25530)
    pressure = at_sea * (1 - 0.0065 * height / temperature) ** 5.25530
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
    rng, fine = simulation.random("drops"), np.arange(0, simulation.duration, _FINE)
    upward = -simulation.motion.local_force(fine, np.zeros(3))[:, 2]
    slow = make_interp_spline(fine, upward, 5)
    hertz, size = np.reshape(keys.vibration, (-1, 2)).T
    # Each line is a cluster of tones, so that its amplitude and phase wander.
    rate = (
        2 * np.pi * (hertz[:, None] + keys.line_width_hz * rng.normal(size=(len(hertz), 4))).ravel()
    )
    size, phase = np.repeat(size, 4) / 2, rng.uniform(0, 2 * np.pi, len(rate))

    def shaking(time: Array, integrals: int) -> Array:
        tones = zip(size, rate, phase, strict=True)
        waves = (a * np.cos(w * time + p) / (-w * w) ** (integrals // 2) for a, w, p in tones)
        return np.asarray(sum(waves, 0 * time))

    start = np.arange(1.0, fine[-1] - 1, keys.interval_s)[:, None]
    elapsed = np.linspace(0.01, 0.01 + keys.duration_s, keys.pairs) + 0 * start
    distance = np.zeros_like(elapsed)
    for _ in range(3):  # the light that makes a fringe left the falling mirror a little earlier
        t = elapsed + distance / LIGHT_SPEED
        fall = slow(start) * 2 * np.sinh(_GRADIENT**0.5 * t / 2) ** 2 / _GRADIENT
        change = sum(
            slow(start, nu) * elapsed ** (nu + 2) / share
            for nu, share in ((1, 6), (2, 24), (3, 120), (4, 720))
        )
        distance = fall + change + shaking(start + elapsed, 2)
    distance += keys.noise_nm * 1e-9 * rng.normal(size=distance.shape)
    hit = rng.uniform(size=start.shape) < keys.collision_fraction
    distance -= (
        hit * 2e-4 * np.maximum(elapsed - keys.duration_s * rng.uniform(0.3, 0.8, start.shape), 0)
    )
    time = np.arange(0.5, fine[-1] - 0.5, 1 / keys.accelerometer_hz)
    felt = (
        slow(time) + shaking(time, 0)
    ) / keys.accelerometer_scale + keys.accelerometer_bias_mgal * MGAL
    noise_sd = keys.accelerometer_noise_mgal_per_sqrt_hz * MGAL * keys.accelerometer_hz**0.5
    felt += noise_sd * rng.normal(size=len(time))
    zero = simulation.scenario.start_s
    drops = {
        "time": zero + start + 0 * elapsed,
        "elapsed_s": elapsed,
        "distance_m": distance.round(12),
    }
    mirror = {
        "time": (zero + time + keys.accelerometer_delay_s).round(7),
        "accel_mps2": felt.round(8),
    }
    return {name: values.ravel() for name, values in drops.items()}, mirror
