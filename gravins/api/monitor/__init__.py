"""Follow a job's files while a logger writes them, or replay them."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from gravins.api.monitor.status import Monitor, stream_stamps
from gravins.job.keys import Job
from gravins.notes import Notes
from gravins.sources import read_sources

_READ_AHEAD = 30.0  # s of extra data that a replay reads, since the rows differ in length


@contextmanager
def monitoring(job: Job) -> Iterator[Monitor]:
    """Provide a `Monitor` for the job, with a temporary folder for its copies."""
    with TemporaryDirectory(prefix="gravins-monitor-") as folder:
        yield Monitor(job, Path(folder))


def _stalls(silence: dict[str, float], limit: float, stalled: set[str]) -> Iterator[str]:
    """Report each stream that has been silent for over `limit` seconds, or has resumed."""
    for name, seconds in silence.items():
        if seconds > limit:
            stalled.add(name)
            yield f"the {name} stream has stalled: nothing for {seconds:.0f} s"
        elif name in stalled:
            stalled.remove(name)
            yield f"the {name} stream is back"


def follow(
    job: Job,
    interval: float,
    stall: float,
    *,
    clock: Callable[[], float] = time.monotonic,
    sleep: Callable[[float], None] = time.sleep,
) -> Iterator[str]:
    """Yield status lines indefinitely, while a logger writes the job's files.

    Parameters
    ----------
    job : Job
    interval : float
        The time between updates, in s.
    stall : float
        The time in s without new data after which a stream is reported as stalled.
    clock, sleep : callable, optional
        The time source and the function that waits.
    """
    stalled, sizes, last_growth = set[str](), dict[str, int](), dict[str, float]()
    with monitoring(job) as monitor:
        while True:
            now, before = clock(), sizes
            sizes = {name: stream.size for name, stream in monitor.streams.items()}
            last_growth |= {name: now for name, size in sizes.items() if size != before.get(name)}
            yield from _stalls(
                {name: now - when for name, when in last_growth.items()}, stall, stalled
            )
            if sizes != before:
                yield monitor.update()
            sleep(max(now + interval - clock(), 0.0))


def replay(job: Job, interval: float, stall: float, speed: float) -> Iterator[str]:
    """Yield the lines of `follow` for finished files, at `speed` times their own pace."""
    stalled, stamps = set[str](), stream_stamps(read_sources(job, Notes()))
    first, last = stamps["gnss"][[0, -1]]
    with monitoring(job) as monitor:
        streams = {name: stream for name, stream in monitor.streams.items() if name in stamps}
        read = dict.fromkeys(streams, 0)  # the number of timestamps that the monitor has read
        for until in (*np.arange(first + interval * speed, last, interval * speed), last):
            due = time.monotonic() + interval
            latest = {
                n: t[max(np.searchsorted(t, until, "right") - 1, 0)] for n, t in stamps.items()
            }
            yield from _stalls(
                {name: until - when for name, when in latest.items()}, stall, stalled
            )
            for name, stream in streams.items():
                if name in monitor.latest:
                    read[name] = int(np.searchsorted(stamps[name], monitor.latest[name]))
                more = max(int(np.searchsorted(stamps[name], until + _READ_AHEAD)) - read[name], 0)
                visible_bytes = (stream.visible_bytes or 0) + more * stream.size // len(
                    stamps[name]
                )
                stream.visible_bytes = (
                    min(visible_bytes, stream.size) if until < last else stream.size
                )
                read[name] += more
            yield monitor.update(until)
            time.sleep(max(due - time.monotonic(), 0.0) * (until < last))
