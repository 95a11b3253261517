"""Follow a job's files while a logger writes them, or replay them."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gravins.checks.notes import Notes
from gravins.job.keys import Job
from gravins.job.settings import tie_span
from gravins.pipeline import run
from gravins.read.sources import read_sources
from gravins.result import Result
from gravity.gravimeter.motion_terms import eotvos
from models.errors import InputError
from models.units import DEGREE, MGAL


def _status(result: Result, period: float) -> str:
    """Describe the last epoch, where the smoother is the forward filter."""
    store = result.store
    lat, lon, height = (part[-1] for part in store.geodetic)
    text = f"{store.time[-1]:.1f} s  {lat / DEGREE:.6f} {lon / DEGREE:.6f} deg  {height:.1f} m"
    if store.has_imu:
        roll, pitch, yaw = store.forward.attitude.value[-1] / DEGREE
        text += f"  roll {roll:.2f} pitch {pitch:.2f} yaw {yaw:.2f} deg"
    text += f"  Eotvos {eotvos(store)[-10:].mean() / MGAL:.1f} mGal"
    if gravity := store.forward.gravity:
        text += (
            f"  forward {gravity.value[-1, 2] / MGAL:.1f} +- {gravity.sd[-1, 2] / MGAL:.1f} mGal"
        )
    if result.gravity and "platform_mgal" in result.gravity:
        row = np.searchsorted(result.gravity["time"], store.time[-1] - period / 2)
        value, sd = (result.gravity[f"platform{part}_mgal"][row] for part in ("", "_sd"))
        text += f"  platform {value:.1f} +- {sd:.1f} mGal ({period / 2:.0f} s ago)"
    return text


class Monitor:
    """Each look solves all that has been recorded, so that it can start at any time."""

    def __init__(self, job: Job) -> None:
        keys = job.keys
        if keys.gravity:
            methods = ("platform",) if keys.gravimeter else ("indirect",)
            keys = keys.model_copy(
                update={"gravity": keys.gravity.model_copy(update={"methods": methods})}
            )
        self.job, self._since, self._solved = replace(job, keys=keys), -math.inf, False
        named = {name: getattr(keys, name) for name in ("imu", "gnss", "gravimeter", "altimeter")}
        self.streams = {
            name: job.paths(source) for name, source in named.items() if source and source.paths
        }

    def look(self, until: float = math.inf) -> str:
        keys, window = self.job.keys, (self._since, until)
        last = -math.inf
        try:
            first, last = read_sources(self.job, Notes(), window=window).gnss.time[[0, -1]]
            spans = ((tie, *tie_span(tie, keys.gps_week, first)) for tie in keys.ties)
            ties = tuple(tie for tie, start, end in spans if self._since <= start and end <= last)
            result, _ = run(
                replace(self.job, keys=keys.model_copy(update={"ties": ties})), window=window
            )
        except InputError as error:
            if self._solved and last > self._since:  # such as a gap too long to bridge
                self._since, self._solved = last, False
                return f"starting afresh: {error}"
            return f"waiting: {error}"
        self._solved = True
        return _status(result, result.summary.get("gravity", {}).get("filter_length_s", 0.0))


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
    monitor, stalled = Monitor(job), set[str]()
    sizes, grown = dict[str, int](), dict[str, float]()
    while True:
        now, before = clock(), dict(sizes)
        for name, paths in monitor.streams.items():
            sizes[name] = sum(path.stat().st_size for path in paths if path.exists())
            if sizes[name] != before.get(name):
                grown[name] = now
        yield from _stalls({name: now - when for name, when in grown.items()}, stall, stalled)
        if sizes != before:
            yield monitor.look()
        sleep(max(now + interval - clock(), 0.0))


def replay(job: Job, interval: float, stall: float, speed: float) -> Iterator[str]:
    """Yield the lines of `follow` for finished files, at `speed` times their own pace."""
    monitor, stalled, sources = Monitor(job), set[str](), read_sources(job, Notes())
    stamps = {"gnss": sources.gnss.time}
    if sources.readings:
        stamps["gravimeter"] = sources.readings.time
    if sources.imu:
        stamps["imu"] = sources.imu.stamps()
    first, last = stamps["gnss"][[0, -1]]
    for until in (*np.arange(first + interval * speed, last, interval * speed), last):
        due = time.monotonic() + interval
        latest = {n: t[max(np.searchsorted(t, until, "right") - 1, 0)] for n, t in stamps.items()}
        yield from _stalls({name: until - when for name, when in latest.items()}, stall, stalled)
        yield monitor.look(until)
        time.sleep(max(due - time.monotonic(), 0.0) * (until < last))
