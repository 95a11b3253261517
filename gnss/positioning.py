"""The steps around an RTKLIB solution: its preset and sessions, and the antenna's eccentricity."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gnss.orbits import Product
from gnss.receiver import prepare_receiver
from gnss.rinex.observations import Observations, header_changes
from gnss.signals import Signals
from gnss.stations import antenna_changes
from models import frames
from models.earth import WGS84
from models.types import Array

_SHORT_BASELINE = 15e3  # m, within which ambiguities are fixed
_TAG_TOLERANCE = 0.02  # s by which two receivers may differ in their time tags of one epoch
_SAMPLED_EPOCHS = 500  # of the rover, to measure the baseline


def differential_presets(
    rover: Signals, markers: Sequence[Array], orbits: Product, clocks: Product
) -> list[str]:
    """Choose RTKLIB's preset for each base station by the length of the baseline.

    Parameters
    ----------
    rover : Signals
    markers : sequence of ndarray, shape (3,)
        The ECEF positions of the base stations, in m.
    orbits, clocks : Product

    Returns
    -------
    list of str
        "long_baseline" where the rover goes beyond 15 km and has two bands, else "short_baseline".
    """
    epochs = np.arange(0, len(rover.time), len(rover.time) // _SAMPLED_EPOCHS + 1)
    track = prepare_receiver(rover.select_epochs(epochs), orbits, clocks, False).track
    dual_frequency = np.isfinite(rover.phase[1]).any()
    baselines = [np.quantile(np.linalg.norm(track - marker, axis=1), 0.98) for marker in markers]
    return [
        "long_baseline" if dual_frequency and baseline >= _SHORT_BASELINE else "short_baseline"
        for baseline in baselines
    ]


def sessions(
    rover: Sequence[Observations], base: Sequence[Observations]
) -> list[tuple[float, float]]:
    """Return the spans, in GPS seconds, between changes of the antennas.

    RTKLIB accepts one antenna for each receiver, so each span needs a run of its own. A change of
    the rover's offset does not count, because `reduce_to_marker` applies that offset.
    """
    changes = {time for time, _ in antenna_changes(base)} | {
        time
        for (_, _, old), (time, _, new) in pairwise(header_changes(rover))
        if old.antenna != new.antenna
    }
    return list(pairwise([-np.inf, *sorted(time - _TAG_TOLERANCE for time in changes), np.inf]))


def _local_frame(position: Array) -> Array:
    return frames.local_frame(*WGS84.to_geodetic(position)[:2])


def reduce_to_marker(rover: Sequence[Observations], time: Array, position: Array) -> Array:
    """Subtract the antenna's eccentricity, as the headers state it, from its positions.

    Parameters
    ----------
    rover : sequence of Observations
    time : ndarray, shape (n,)
        The rover's time tags, in GPS seconds.
    position : ndarray, shape (n, 3)
        ECEF positions of the antenna reference point, in m.

    Returns
    -------
    ndarray, shape (n, 3)
        ECEF positions of the marker, in m.
    """
    changes = header_changes(rover)
    current = np.searchsorted([start for start, _, _ in changes], time, "right") - 1
    up, east, north = np.array([header.offset for _, _, header in changes])[current].T
    return position - frames.rotate(_local_frame(position), np.column_stack([north, east, -up]))


def difference_statistics(position: Array, reference: Array) -> tuple[Array, Array]:
    """Compare two solutions for the same epochs.

    Parameters
    ----------
    position, reference : ndarray, shape (n, 3)
        ECEF, in m.

    Returns
    -------
    mean, sd : ndarray, shape (3,)
        Of `position` minus `reference`, north, east and up, in m.
    """
    difference = frames.rotate_back(_local_frame(reference), position - reference) * [1, 1, -1]
    return difference.mean(axis=0), difference.std(axis=0)
