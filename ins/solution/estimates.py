"""The constants that a pass of the filter estimated, and its innovations, as the store has them."""

from collections.abc import Iterable

import numpy as np

from ins.kalman.passes import Filtered
from ins.measurement import Measurement
from ins.store import Calibration, InnovationSeries
from models.generated import layout
from models.types import Array


def calibration(
    filtered: Filtered, prior: Array, prior_sd: Array, sensors: Iterable[Measurement]
) -> dict[str, Calibration]:
    """Return the calibration blocks and the sensors' parameters that were estimated.

    `prior` and `prior_sd` have shape (STATE_SIZE,).
    """
    problem = filtered.problem
    slices = {n: rows for n, rows in layout.SLICES.items() if layout.STATE_BLOCKS[n].shown_as}
    for sensor in sensors:
        first = problem.states_of(sensor.name).start
        for name, own in sensor.state_slices.items():
            slices[f"{sensor.name}_{name}"] = slice(first + own.start, first + own.stop)
    parts = *filtered.final(), np.r_[prior, problem.prior], np.r_[prior_sd, problem.prior_sd]
    return {
        name: Calibration(*(part[rows].copy() for part in parts))
        for name, rows in slices.items()
        if parts[-1][rows].any()
    }


def innovation_series(filtered: Filtered) -> dict[str, InnovationSeries]:
    """Return the innovations of each source that has any."""
    problem, series = filtered.problem, {}
    for name in problem.names.tolist():
        if len(time := problem.time[problem.of(name)]):
            found = filtered.innovations_of(name)
            series[name] = InnovationSeries(time, found.value, found.sd, found.nis, found.weight)
    return series
