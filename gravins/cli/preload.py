"""Import slow libraries in the background while a job is processed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str, float], None]

# The stage during which each library is imported. A later stage needs it.
_LIBRARIES = {"Reading the IMU": "scipy.optimize", "Aligning": "matplotlib.figure"}


@contextmanager
def preloading(progress: Progress) -> Iterator[Progress]:
    """Yield a progress callback that also starts the imports. They are complete on exit."""
    from concurrent.futures import Future, ThreadPoolExecutor, wait

    imports: dict[str, Future[object]] = {}
    with ThreadPoolExecutor(1) as pool:

        def report(stage: str, fraction: float) -> None:
            if stage in _LIBRARIES and stage not in imports:
                wait(imports.values())  # two imports of one library must not overlap
                imports[stage] = pool.submit(__import__, _LIBRARIES[stage])
            progress(stage, fraction)

        yield report
