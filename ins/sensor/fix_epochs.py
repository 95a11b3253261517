"""Recover a receiver's epochs from the times at which a logger received its fixes."""

import numpy as np

from ins.sensor.sample_clock import estimate_interval
from models.earth import GRS80
from models.series import second_difference
from models.types import Array

_ON_EPOCH = 1e-5  # s; timestamps with less jitter are a receiver's own
_FEWEST = 30  # fixes, to tell a rough track from chance
_EARLY = 0.1  # intervals by which the logger's clock may be behind the receiver's
_SMOOTHER = 2.0  # the factor by which the epochs must reduce the track's mean acceleration


def receiver_epochs(time: Array, position: Array) -> Array | None:
    """Return the epochs of fixes that were stamped on arrival, or None if they were not.

    A receiver measures at whole multiples of its interval. A varying delay makes a moving track
    rough, so the epochs are accepted only if the track is much smoother on them. Whole intervals
    of delay are not observable.

    Parameters
    ----------
    time : ndarray, shape (n,)
        Increasing timestamps in seconds.
    position : ndarray, shape (n, 3)
        Latitude and longitude in degrees, and height in metres.

    Returns
    -------
    ndarray, shape (n,), or None
    """
    if len(time) < _FEWEST:
        return None
    interval = estimate_interval(time)
    interval = round(interval) if interval > 0.75 else 1 / round(1 / interval)
    ticks = time / interval
    if np.ptp(ticks - np.rint(ticks)) * interval < _ON_EPOCH:
        return None
    phase = np.angle(np.exp(2j * np.pi * ticks).mean()) / (2 * np.pi)
    delay, rows = (phase + _EARLY) % 1 - _EARLY, np.arange(len(time))
    # A fix that is very late still precedes the next one.
    skipped = np.minimum.accumulate((np.rint(ticks - delay) - rows)[::-1])
    epochs = (rows + skipped[::-1]) * interval
    lat, lon, height = position.T
    track = GRS80.to_earth(np.radians(lat), np.radians(lon), height)
    stamped, repaired = (
        np.linalg.norm(second_difference(t, track), axis=1).mean() for t in (time, epochs)
    )
    return np.asarray(epochs) if stamped > _SMOOTHER * repaired else None
