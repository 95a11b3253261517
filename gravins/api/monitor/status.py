"""The monitor's status, updated incrementally from a job's latest data."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from gravins.api.monitor.tails import Stream
from gravins.api.process import run
from gravins.job.keys import IMU_TABLES, Job, JobFile
from gravins.job.settings import engine_settings, tie_span
from gravins.job.toml_file import validate
from gravins.notes import Notes
from gravins.pipeline import prepare
from gravins.read.imu.calibrations import calibrated
from gravins.sources import Sources, read_sources
from gravins.write.trajectory import named, position_columns
from gravity.gravimeter.motion_terms import eotvos, eotvos_term
from ins.alignment.clock import ClockError
from ins.alignment.coarse import NO_HEADING
from ins.alignment.first_pass import penalized_cost
from ins.live_filter import LiveFilter
from ins.restarts import SHORTEST_RUN
from ins.strapdown.preintegration import Recording, preintegrate, vectors
from models import frames
from models.earth import ELLIPSOIDS
from models.errors import InputError
from models.generated import layout
from models.series import interpolate, typical_interval
from models.types import Array
from models.units import DAY, DEGREE, MGAL

_MIN_FIT_SPAN = 480.0  # the minimum span in s to which the error models are fitted
_MAX_UNALIGNED_SPAN = 1800.0  # s that are kept while no heading is found
_LEAD = 30.0  # s before the filter's first epoch, for the IMU's clock and temperature
_LAST_STEP = 0.5  # s of samples after the last fix, so that its step is whole
_REFIT_FRACTION = 0.02  # the outlier fraction above which the noise is fitted again
_DIVERGED_FRACTION = 0.7  # the fraction of rejected fixes at which the filter has diverged
_PERIODS, _SHORTEST = 5, 600.0  # a gravimeter's window, in filter lengths and in s

Window = tuple[float, float]


def _position_text(time: float, lat: float, lon: float, height: float) -> str:
    return f"{time:.1f} s  {lat / DEGREE:.6f} {lon / DEGREE:.6f} deg  {height:.1f} m"


def _with_ties(job: Job, first: float, window: Window) -> Job:
    """Keep the ties that lie wholly within `window`."""
    spans = ((tie, *tie_span(tie, job.keys.gps_week, first)) for tie in job.keys.ties)
    ties = tuple(tie for tie, start, end in spans if window[0] <= start and end <= window[1])
    return replace(job, keys=job.keys.model_copy(update={"ties": ties}))


def stream_stamps(sources: Sources) -> dict[str, Array]:
    """Return each stream's stamps, and for the IMU the seconds that have any."""
    stamps = {"gnss": sources.gnss.time}
    if sources.readings:
        stamps["gravimeter"] = sources.readings.time
    if sources.imu:
        stamps["imu"] = sources.imu.stamps()
    return stamps


def _continued(before: LiveFilter, recording: Recording, job: Job, window: Window) -> LiveFilter:
    """Continue the filter. Outliers trigger a new fit, since the noise may change under way."""
    live = before.after(recording)
    if np.mean(live.fix_weights < 1) > _REFIT_FRACTION:
        without_ties = replace(job, keys=job.keys.model_copy(update={"ties": ()}))
        with suppress(InputError):
            refitted = before.with_noise_of(prepare(without_ties, Notes(), window=window)[1])
            live = min(
                live, refitted.after(recording), key=lambda one: penalized_cost(one.filtered)
            )
    if np.mean(live.fix_weights == 0) > _DIVERGED_FRACTION:
        raise InputError(
            f"since {before.since:.0f} s the IMU and GNSS do not describe the same motion"
        )
    return live


class _Strapdown:
    """Aligns and fits the error models as `process` does, and then continues the filter."""

    def __init__(self, since: float) -> None:
        self.since = since
        self._time, self._attitude = np.empty(0), np.empty((0, 3))
        self._running: tuple[LiveFilter, ClockError, float | None] | None = None

    def _started(self, job: Job, first: float, window: Window) -> LiveFilter:
        sources, setup = prepare(_with_ties(job, first, window), Notes(), window=window)
        assert sources.imu
        settings = replace(setup.settings, ties=engine_settings(job.keys, first).ties)
        live, time = LiveFilter.of(setup, settings), setup.recording.time
        if setup.first.alignment == NO_HEADING:
            self.since = max(self.since, time[-1] - _MAX_UNALIGNED_SPAN)
        elif live.since > time[0] and time[-1] - time[0] > _MIN_FIT_SPAN:
            temperature = setup.recording.thermometer[:, 1]
            self._running = (
                live,
                sources.imu.clock,
                temperature.mean() if len(temperature) else None,
            )
        return live

    def update(self, sources: Sources, first: float, window: Window) -> str:
        job = sources.job
        if self._running and sources.imu:
            live, clock, mean_temperature = self._running
            lead = abs(clock.offset) + _LAST_STEP
            chunks = replace(
                sources.imu, clock=clock, window=(window[0], window[1] + lead)
            ).chunks()
            recording = preintegrate(chunks, sources.gnss.within(*window), (), sources.aiding)
            settings = replace(live.settings, aiding=sources.aiding)
            recording, settings = calibrated(job, recording, settings, Notes(), mean_temperature)
            live = _continued(replace(live, settings=settings), recording, job, window)
            self._running = live, clock, mean_temperature
        else:
            live = self._started(job, first, window)
        if self._running:
            lagged = job.keys.calibration.temperature
            lead = _LEAD + abs(self._running[1].offset) + (lagged.lag_s if lagged else 0.0)
            self.since = live.since - lead
        earlier = (self._time < live.time[0]) & bool(sources.readings)
        attitude = vectors(live.filtered.states, layout.ATTITUDE)
        self._time = np.append(self._time[earlier], live.time)
        self._attitude = np.vstack([self._attitude[earlier], attitude])
        return _forward_status(live)

    def meter_track(self, sources: Sources, since: float) -> dict[str, Array]:
        """Return the fixes, moved to the gravimeter, as columns. Earlier attitudes are dropped."""
        keys, kept = sources.job.keys, self._time >= since
        assert keys.gravimeter
        self._time, self._attitude = self._time[kept], self._attitude[kept]
        gnss = sources.gnss.within(self._time[0], self._time[-1])
        arm = np.subtract(keys.gravimeter.lever_arm_m, keys.gnss.lever_arm_m)
        offset = interpolate(
            gnss.time, self._time, frames.from_rotation_vector(self._attitude) @ arm
        )
        columns = position_columns(
            gnss.time, *ELLIPSOIDS[keys.ellipsoid].to_geodetic(gnss.position + offset)
        )
        return columns | (
            {} if gnss.sd is None else named(("sd_north_m", "sd_east_m", "sd_up_m"), gnss.sd)
        )


def _forward_status(live: LiveFilter) -> str:
    ellipsoid, states = live.settings.ellipsoid, live.filtered.states[-10:]
    lat, lon, height = ellipsoid.to_geodetic(states[:, :3])
    mat_en, (state, sd) = frames.local_frame(lat, lon), live.filtered.final()
    mat_eb = frames.from_rotation_vector(vectors(state, layout.ATTITUDE))
    roll, pitch, yaw = frames.to_euler(mat_en[-1].T @ mat_eb) / DEGREE
    velocity = frames.rotate_back(mat_en, vectors(states, layout.VELOCITY))
    text = _position_text(live.time[-1], lat[-1], lon[-1], height[-1])
    text += f"  roll {roll:.2f} pitch {pitch:.2f} yaw {yaw:.2f} deg"
    text += f"  Eotvos {eotvos_term(lat, height, velocity, ellipsoid).mean() / MGAL:.1f} mGal"
    if live.model.has_gravity:
        down = layout.GRAVITY + 2
        text += f"  forward {state[down] / MGAL:.1f} +- {sd[down] / MGAL:.1f} mGal"
    if live.coasting > SHORTEST_RUN:
        text += f"  (no fix accepted for {live.coasting:.0f} s)"
    return text


class _Platform:
    """Processes the latest minutes of a gravimeter, with the bias from its last tie."""

    def __init__(self) -> None:
        self.since = -math.inf
        self._bias = self._bias_sd = 0.0
        self._tied_at: float | None = None
        self._heights: dict[str, object] = {}  # as they were used at that tie

    def _job(self, job: Job) -> Job:
        keys = job.keys.content()
        for name in ("imu", *IMU_TABLES):
            keys.pop(name, None)
        if job.keys.has_imu:
            keys["gnss"] = {}
            keys["gravimeter"].pop("lever_arm_m", None)
        keys["gravity"]["methods"] = ["platform"]
        keys["gravimeter"] |= self._heights
        return replace(job, keys=validate(JobFile, keys, job.name))

    def update(
        self, job: Job, first: float, window: Window, fixes: dict[str, Array] | None
    ) -> tuple[str, str]:
        """Return the texts on the track and on gravity. An IMU gives the meter's own `fixes`."""
        result, sources = run(_with_ties(self._job(job), first, window), gnss=fixes, window=window)
        store, figures, meter = result.store, result.summary["gravity"], sources.job.keys.gravimeter
        assert result.gravity and meter
        now, period, method = (
            store.time[-1],
            figures["filter_length_s"],
            figures["methods"]["platform"],
        )
        row = np.searchsorted(result.gravity["time"], now - period / 2)
        value, sd = (result.gravity[f"platform{part}_mgal"][row] for part in ("", "_sd"))
        if store.ties:
            self._bias, self._bias_sd = method["tie_bias_mgal"][-1], method["bias_sd_mgal"]
            self._tied_at = figures["tie_times"][-1]
            given = meter.height_m is not None
            self._heights = (
                {"height_m": meter.height_m}
                if given
                else {}
                if job.keys.altimeter
                else {"use_heights": True}
            )
        elif self._tied_at is not None:
            drift = meter.drift_sd_mgal_per_day * (now - self._tied_at) / DAY
            value, sd = value - self._bias, math.hypot(sd, self._bias_sd, drift)
        spans = (tie_span(tie, job.keys.gps_week, first) for tie in job.keys.ties)
        unfinished = (start - period for start, end in spans if end > window[1])
        self.since = max(self.since, min([now - max(_PERIODS * period, _SHORTEST), *unfinished]))
        track = _position_text(now, *(part[-1] for part in store.geodetic))
        track += f"  Eotvos {eotvos(store)[-10:].mean() / MGAL:.1f} mGal"
        return track, f"  platform {value:.1f} +- {sd:.1f} mGal ({period / 2:.0f} s ago)"


class Monitor:
    """Processes all recorded data at the first update, and only the last minutes at later ones.

    Parameters
    ----------
    job : Job
    folder : Path
        Receives the copies of the files' tails.

    Attributes
    ----------
    streams : dict of str to Stream
        The files of each instrument.
    latest : dict of str to float
        The last timestamp of each stream, in GPS seconds.
    """

    def __init__(self, job: Job, folder: Path) -> None:
        self._job, self._first, self._solved = job, math.nan, False
        tables = {
            name: getattr(job.keys, name) for name in ("imu", "gnss", "gravimeter", "altimeter")
        }
        self.streams = {
            name: Stream(job.paths(source), folder / name)
            for name, source in tables.items()
            if source and source.paths
        }
        self.latest: dict[str, float] = {}
        self._strapdown = _Strapdown(-math.inf) if job.keys.has_imu else None
        self._platform = _Platform() if job.keys.gravimeter else None

    @property
    def _since(self) -> float:
        return min(part.since for part in (self._strapdown, self._platform) if part)

    def _on_copies(self) -> Job:
        keys = self._job.keys
        paths = {
            name: tuple(str(p.absolute()) for p in s.paths()) for name, s in self.streams.items()
        }
        tables = {n: getattr(keys, n).model_copy(update={"path": p}) for n, p in paths.items()}
        return replace(self._job, keys=keys.model_copy(update=tables))

    def _status(self, sources: Sources, last: float) -> str:
        track = gravity = ""
        if self._strapdown:
            track = self._strapdown.update(sources, self._first, (self._strapdown.since, last))
        if self._platform:
            try:
                since = self._platform.since
                fixes = self._strapdown.meter_track(sources, since) if self._strapdown else None
                own, gravity = self._platform.update(sources.job, self._first, (since, last), fixes)
            except InputError as error:
                if not track:
                    raise
                own, gravity = "", f"  platform waiting: {error}"
            track = track or own
        return track + gravity

    def _update(self, until: float) -> str:
        sizes = {name: stream.visible_bytes or stream.size for name, stream in self.streams.items()}
        last, self.latest = -math.inf, {}
        try:
            sources = read_sources(self._on_copies(), Notes(), window=(self._since, math.inf))
            stamps = {n: t for n, t in stream_stamps(sources).items() if n in sizes and len(t) > 1}
            for name, time in stamps.items():
                self.streams[name].measure(len(time), typical_interval(time), sizes[name])
                self.latest[name] = time[-1]
            self._first, last = (
                np.fmin(self._first, sources.gnss.time[0]),
                min(sources.gnss.time[-1], until),
            )
            status = self._status(sources, last)
        except InputError as error:
            if self._solved and last > self._since:  # such as a gap too long to bridge
                self._strapdown, self._solved = self._strapdown and _Strapdown(last), False
                if self._platform:
                    self._platform.since = last
                return f"restarting: {error}"
            return f"waiting: {error}"
        self._solved = True
        for name, time in stamps.items():
            since = self._strapdown.since if self._strapdown and name == "imu" else self._since
            self.streams[name].keep(int(np.sum(time >= since)), sizes[name])
        return status

    def update(self, until: float = math.inf) -> str:
        """Return a line of status for the data up to `until`."""
        status = self._update(until)
        for stream in self.streams.values():
            status = stream.with_original_paths(status)
        return status
