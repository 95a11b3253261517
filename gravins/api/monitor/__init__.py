"""Follow a job's files while a logger writes them, or replay them."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from gravins.api.monitor.looks import Monitor, stream_stamps
from gravins.job.keys import Job
from gravins.notes import Notes
from gravins.sources import read_sources

_AHEAD = 30.0  # s more of a file than a replay needs, since its rows differ in length


@contextmanager
def monitoring(job: Job) -> Iterator[Monitor]:
    with TemporaryDirectory(prefix="gravins-monitor-") as folder:
        yield Monitor(job, Path(folder))


def _stalls(silence: dict[str, float], limit: float, stalled: set[str]) -> Iterator[str]:
    """Name each stream that is silent for over `limit` seconds, or is no longer."""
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
    """Yield lines of status for ever."""
    stalled, sizes, grown = set[str](), dict[str, int](), dict[str, float]()
    with monitoring(job) as monitor:
        while True:
            now, before = clock(), sizes
            sizes = {name: stream.size for name, stream in monitor.streams.items()}
            grown |= {name: now for name, size in sizes.items() if size != before.get(name)}
            yield from _stalls({name: now - when for name, when in grown.items()}, stall, stalled)
            if sizes != before:
                yield monitor.look()
            sleep(max(now + interval - clock(), 0.0))


def replay(job: Job, interval: float, stall: float, speed: float) -> Iterator[str]:
    """Yield the lines of `follow` for finished files, at `speed` times their own pace."""
    stalled, stamps = set[str](), stream_stamps(read_sources(job, Notes()))
    first, last = stamps["gnss"][[0, -1]]
    with monitoring(job) as monitor:
        streams = {name: stream for name, stream in monitor.streams.items() if name in stamps}
        read = dict.fromkeys(streams, 0)  # stamps, as far as the monitor tells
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
                more = max(int(np.searchsorted(stamps[name], until + _AHEAD)) - read[name], 0)
                shown = (stream.shown or 0) + more * stream.size // len(stamps[name])
                stream.shown = min(shown, stream.size) if until < last else stream.size
                read[name] += more
            yield monitor.look(until)
            time.sleep(max(due - time.monotonic(), 0.0) * (until < last))
