"""Run tasks on local cores or on a Dask cluster. One that fails does not stop the others."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from gravity.maps.tiles import in_turn
from models.errors import InputError

_FEW = 8  # tasks; starting the workers would take longer than these


@dataclass(frozen=True)
class Failure:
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

    left, alone = dict(tasks), False
    while left:
        batch = list(left)[:1] if alone else list(left)
        parallel = Parallel(2 if alone else workers, return_as="generator_unordered", batch_size=1)
        try:
            for key, result in parallel(delayed(_attempt)(function, k, left[k]) for k in batch):
                del left[key]
                yield key, result
        except TerminatedWorkerError:
            # A worker that dies takes all with it, so the rest go one by one until it dies again.
            if alone:
                del left[batch[0]]
                yield batch[0], Failure("its process died, perhaps for lack of memory")
            alone = not alone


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
    """`count` local processes, or all cores if None; or the Dask scheduler at `scheduler`."""

    count: int | None = None
    scheduler: str | None = None

    def warnings(self) -> list[str]:
        unused = self.count and self.scheduler
        return ["--workers: has no effect with --scheduler"] if unused else []

    def all_or_none(
        self, function: Callable[..., Any], tasks: Mapping[Any, tuple[Any, ...]]
    ) -> Iterator[Outcome]:
        """Like `run`, for the parts of one result. A few are done without starting any worker."""
        few = len(tasks) <= _FEW
        for key, result in in_turn(function, tasks) if few else self.run(function, tasks):
            if isinstance(result, Failure):
                raise RuntimeError(f"a part of the work failed: {result.message}")
            yield key, result

    def run(
        self, function: Callable[..., Any], tasks: Mapping[Any, tuple[Any, ...]]
    ) -> Iterator[Outcome]:
        """Yield each task's key and outcome as it ends. `tasks` holds the arguments by key."""
        if tasks and self.scheduler:
            yield from _on_cluster(function, tasks, self.scheduler)
        else:
            yield from _locally(function, tasks, self.count or -1)
