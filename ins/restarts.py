"""Recovery from a run of outliers.

When fix after fix disagrees with the filter, either the positions have stepped or the filter has
diverged. Both are met by extra process noise at the epoch where the run began, from which the
filter is then run again. Being only noise, it leaves the smoother as it is.
"""

import numpy as np

from ins.kalman.passes import Filtered, run_filter
from ins.kalman.state_space import Innovations, Problem, Start
from models.generated import layout
from models.sensors import is_code
from models.series import runs
from models.types import Array, Progress, no_progress

SHORTEST_RUN = 5.0  # s, and
FEWEST_OUTLIERS = 4  # fixes: less is a spike, which rejection deals with
_GROWTH = 25.0  # chi-square of the offset's change over the run: beyond it the velocity is off
_PER_RESTART = 120.0  # s; more restarts than one in this time, and ten, are not the cure
_REJECTED_RESTS = 30  # in a row; fewer are the last metres of a tow
_ONE_SIDE = 0.9  # the share of a run's outliers; a misfit that swings about zero is no step

# An offset of over 30 sigma, or of a code solution, is taken for a burst of bad fixes until it has
# lasted a minute. Others cannot wait: the coasting filter's sigma would grow and let them in.
GROSS_NIS = 900.0
LONGEST_BURST = 60.0


class OutlierMonitor:
    """Looks through the position innovations for runs of outliers, as the filter makes them."""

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
        """Without fixes, only a tie's rest can bring back a filter that has coasted too far."""
        start, self._rest_checked = max(self._rest_checked - _REJECTED_RESTS, 0), stop
        rest = self._unaided_rest[start:stop]
        rejected = rest >= 0
        rejected[rejected] = self._innovations.weight[rest[rejected]] == 0
        for low, high in runs(rejected) + start:
            # If the rest held at first, it is the vehicle that moves.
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
            lasting = age[-1] >= (LONGEST_BURST if gross else SHORTEST_RUN)
            if lasting and len(fixes) >= FEWEST_OUTLIERS:
                if epoch in self._tried:
                    continue
                early = max(int(np.searchsorted(age, 2 * SHORTEST_RUN)), FEWEST_OUTLIERS)
                if not self._agree(fixes[:early]):
                    continue
                self._plan(epoch, fixes[:early], age[:early])
                self._tried.add(epoch)
                self._checked, self._allowed = low, self._allowed - 1
                return epoch
            if high == end:  # it may go on in the next block
                self._checked = low
        return None

    def _agree(self, fixes: Array) -> bool:
        """Tell whether the outliers lie to one side, on a smooth path. If not, they are noise."""
        offset, sd = self._innovations.value[fixes], self._innovations.sd[fixes]
        parts = offset, sd, np.diff(offset, 2, axis=0)
        size, noise, scatter = (np.median(np.linalg.norm(part, axis=1)) for part in parts)
        one_side = np.mean(offset @ np.median(offset, axis=0) > 0) > _ONE_SIDE
        return bool(one_side and scatter < size / 3 + 5 * noise)

    def _plan(self, epoch: int, fixes: Array, age: Array) -> None:
        """Free the position; the velocity too if the offset grows; the attitude if that failed."""
        offset, sd = self._innovations.value[fixes], self._innovations.sd[fixes]
        self._restart[epoch, 0] += 4 * np.sum(offset[0] ** 2)
        change = offset[-1] - offset[0]
        if np.sum(change**2 / (sd[-1] ** 2 + sd[0] ** 2)) < _GROWTH:
            return
        self._restart[epoch, 1] = 4 * np.sum(change**2) / age[-1] ** 2
        since = np.searchsorted(self._elapsed, self._elapsed[epoch] - 2 * LONGEST_BURST)
        recent = self._restart[since:epoch]
        if recent[:, 1].any():
            self._restart[epoch, 2] = np.clip(100 * recent[:, 2].max(), 1e-6, 0.1)


def filter_with_restarts(
    problem: Problem, start: Start, *, reference: bool = False, progress: Progress = no_progress
) -> Filtered:
    """As `run_filter`. After a run of outliers it restarts, which `problem.restart` records."""
    monitor = OutlierMonitor(problem)
    return run_filter(problem, start, monitor=monitor, reference=reference, progress=progress)
