"""Recovery from a run of outliers.

When consecutive fixes disagree with the filter, either the positions have a step or the filter has
diverged. In both cases process noise is added at the epoch where the run began, and the filter is
run again from there. The smoother needs no special handling for that.
"""

import numpy as np

from ins.kalman.passes import Filtered, run_filter
from ins.kalman.state_space import Innovations, Problem, Start
from models.generated import layout
from models.sensors import is_code
from models.series import runs
from models.types import Array, Progress, no_progress

SHORTEST_RUN = 5.0  # s, and
FEWEST_OUTLIERS = 4  # fixes: a shorter run is a spike, which is simply rejected
_GROWTH_CHI_SQUARE = 25.0  # if the offset changes by more, the velocity is wrong too
_PER_RESTART = 120.0  # s; at most ten restarts are allowed, plus one per this interval
_REJECTED_RESTS = 30  # in a row; fewer are the last metres of a tow
_MIN_SAME_SIGN = 0.9  # the fraction of a run; a residual that oscillates is not a step

# An offset of over 30 sigma, or in a code solution, is treated as a burst of bad fixes until it has
# lasted a minute. Smaller offsets are handled sooner, because the covariance of the coasting filter
# would grow until it accepts them.
GROSS_NIS = 900.0
LONGEST_BURST = 60.0


class OutlierMonitor:
    """Detects runs of outliers in the position innovations while the filter runs."""

    def __init__(self, problem: Problem) -> None:
        self._restart = problem.restart
        self._coarse = is_code(problem.sd)
        self._fixes, self._epoch = (
            np.flatnonzero(problem.of("position")),
            problem.epochs_of("position"),
        )
        self._unaided_rest = np.full(len(problem.steps), -1)  # the measurement at each epoch
        rests = np.flatnonzero(problem.of("zero_velocity"))
        self._unaided_rest[problem.epochs_of("zero_velocity")] = rests
        self._unaided_rest[self._epoch] = -1
        self._elapsed = np.cumsum(problem.steps[:, layout.STEP_DURATION])
        self._checked, self._rest_checked, self._tried = 0, 0, {0}
        self._allowed = 10 + int(self._elapsed[-1] / _PER_RESTART)

    def __call__(self, innovations: Innovations, stop: int) -> int | None:
        """Plan a restart for the first run that calls for one, and return its epoch."""
        self._innovations = innovations._replace(
            value=innovations.value[:, :3], sd=innovations.sd[:, :3]
        )
        epoch = self._restart_for_fixes(stop)
        return self._restart_for_rest(stop) if epoch is None else epoch

    def _restart_for_rest(self, stop: int) -> int | None:
        """Restart where the zero-velocity updates of a tie are rejected after a long outage."""
        start, self._rest_checked = max(self._rest_checked - _REJECTED_RESTS, 0), stop
        rest = self._unaided_rest[start:stop]
        rejected = rest >= 0
        rejected[rejected] = self._innovations.weight[rest[rejected]] == 0
        for low, high in runs(rejected) + start:
            # If the updates were accepted at first, the vehicle has started to move.
            arrives = low > _REJECTED_RESTS and self._unaided_rest[low - _REJECTED_RESTS] < 0
            if arrives and high - low > _REJECTED_RESTS and low not in self._tried:
                velocity = self._innovations.value[self._unaided_rest[low]]
                self._restart[low, 1] += 4 * np.sum(velocity**2)
                self._tried.add(low)
                self._checked = min(self._checked, int(np.searchsorted(self._epoch, low)))
                return int(low)
        return None

    def _restart_for_fixes(self, stop: int) -> int | None:
        end = int(np.searchsorted(self._epoch, stop))
        begin, self._checked = self._checked, end
        outlier = self._innovations.weight[self._fixes[begin:end]] < 1
        if not outlier.any() or not self._allowed:
            return None
        for low, high in runs(outlier) + begin:
            fixes, epoch = self._fixes[low:high], int(self._epoch[low])
            age = self._elapsed[self._epoch[low:high]] - self._elapsed[epoch]
            gross = self._innovations.nis[fixes].min() > GROSS_NIS or self._coarse[fixes].all()
            persistent = age[-1] >= (LONGEST_BURST if gross else SHORTEST_RUN)
            if persistent and len(fixes) >= FEWEST_OUTLIERS:
                if epoch in self._tried:
                    continue
                early = max(int(np.searchsorted(age, 2 * SHORTEST_RUN)), FEWEST_OUTLIERS)
                if not self._are_systematic(fixes[:early]):
                    continue
                self._add_process_noise(epoch, fixes[:early], age[:early])
                self._tried.add(epoch)
                self._checked, self._allowed = low, self._allowed - 1
                return epoch
            if high == end:  # it may go on in the next block
                self._checked = low
        return None

    def _are_systematic(self, fixes: Array) -> bool:
        """Tell whether the outliers have a common direction and vary smoothly, unlike noise."""
        offset, sd = self._innovations.value[fixes], self._innovations.sd[fixes]
        parts = offset, sd, np.diff(offset, 2, axis=0)
        size, noise, scatter = (np.median(np.linalg.norm(part, axis=1)) for part in parts)
        same_sign = np.mean(offset @ np.median(offset, axis=0) > 0) > _MIN_SAME_SIGN
        return bool(same_sign and scatter < size / 3 + 5 * noise)

    def _add_process_noise(self, epoch: int, fixes: Array, age: Array) -> None:
        """Reset the position; also the velocity if the offset grows; and then the attitude."""
        offset, sd = self._innovations.value[fixes], self._innovations.sd[fixes]
        self._restart[epoch, 0] += 4 * np.sum(offset[0] ** 2)
        change = offset[-1] - offset[0]
        if np.sum(change**2 / (sd[-1] ** 2 + sd[0] ** 2)) < _GROWTH_CHI_SQUARE:
            return
        self._restart[epoch, 1] = 4 * np.sum(change**2) / age[-1] ** 2
        since = np.searchsorted(self._elapsed, self._elapsed[epoch] - 2 * LONGEST_BURST)
        recent = self._restart[since:epoch]
        if recent[:, 1].any():
            self._restart[epoch, 2] = np.clip(100 * recent[:, 2].max(), 1e-6, 0.1)


def filter_with_restarts(
    problem: Problem, start: Start, *, reference: bool = False, progress: Progress = no_progress
) -> Filtered:
    """Call `run_filter`, restarting after runs of outliers. `problem.restart` records them."""
    monitor = OutlierMonitor(problem)
    return run_filter(problem, start, monitor=monitor, reference=reference, progress=progress)
