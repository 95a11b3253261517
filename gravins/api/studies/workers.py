"""Run tasks on local cores or on a Dask cluster. A failed task does not stop the others."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from gravity.maps.tiles import in_turn
from models.errors import InputError

_FEW = 8  # tasks; for this many, starting the workers takes longer than the work


@dataclass(frozen=True)
class Failure:
    """The outcome of a task that raised an exception, or whose process died."""

    message: str


Outcome = tuple[Any, Any]  # a task's key, and its result or a Failure


def _attempt(function: Callable[..., Any], key: Any, arguments: tuple[Any, ...]) -> Outcome:
    import scipy.linalg  # noqa: F401  (loaded first, so that its BLAS is limited too)
    from threadpoolctl import threadpool_limits

    try:
        with threadpool_limits(1):  # the rounding of BLAS can depend on its threads
            return key, function(*arguments)
    except InputError as error:
        return key, Failure(str(error))
    except Exception as error:
        return key, Failure(f"{type(error).__name__}: {error}")


def _locally(
    function: Callable[..., Any], tasks: Mapping[Any, tuple[Any, ...]], workers: int
) -> Iterator[Outcome]:
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    pending, singly = dict(tasks), False
    while pending:
        batch = list(pending)[:1] if singly else list(pending)
        parallel = Parallel(2 if singly else workers, return_as="generator_unordered", batch_size=1)
        try:
            for key, result in parallel(delayed(_attempt)(function, k, pending[k]) for k in batch):
                del pending[key]
                yield key, result
        except TerminatedWorkerError:
            # A dying worker ends the whole pool, so run single tasks until the culprit is found.
            if singly:
                del pending[batch[0]]
                yield batch[0], Failure("its process died, perhaps for lack of memory")
            singly = not singly


def _on_cluster(
    function: Callable[..., Any], tasks: Mapping[Any, tuple[Any, ...]], address: str
) -> Iterator[Outcome]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs the extra 'cluster': pip install '.[cluster]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error})"
        ) from None
    with client:
        futures = {
            client.submit(_attempt, function, *task, pure=False): task[0] for task in tasks.items()
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:  # such as a worker that died
                yield futures[future], Failure(f"{type(error).__name__}: {error}")


@dataclass(frozen=True)
class Workers:
    """Where tasks run: on `count` local processes (default: all cores) or a Dask `scheduler`."""

    count: int | None = None
    scheduler: str | None = None

    def warnings(self) -> list[str]:
        unused = self.count and self.scheduler
        return ["--workers: has no effect with --scheduler"] if unused else []

    def all_or_none(
        self, function: Callable[..., Any], tasks: Mapping[Any, tuple[Any, ...]]
    ) -> Iterator[Outcome]:
        """Like `run`, but raise if any task fails. A few tasks run in this process."""
        few = len(tasks) <= _FEW
        for key, result in in_turn(function, tasks) if few else self.run(function, tasks):
            if isinstance(result, Failure):
                raise RuntimeError(f"a part of the work failed: {result.message}")
            yield key, result

    def run(
        self, function: Callable[..., Any], tasks: Mapping[Any, tuple[Any, ...]]
    ) -> Iterator[Outcome]:
        """Yield each task's key and outcome as it finishes. `tasks` maps keys to arguments."""
        if tasks and self.scheduler:
            yield from _on_cluster(function, tasks, self.scheduler)
        else:
            yield from _locally(function, tasks, self.count or -1)
