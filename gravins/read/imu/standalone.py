"""IMU files that come without a job: what can be told from their numbers."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gravins.job.keys import Imu
from gravins.job.toml_file import validate
from gravins.notes import Notes
from gravins.read.imu import files as imu_format
from gravins.read.imu.files import Samples
from gravins.read.imu.order import segments
from gravins.read.imu.repair import Stream, repair_samples
from gravins.read.imu.stamps import (
    LOWEST_RATE,
    LOWEST_RATE_AT_REST,
    follow_the_stamps,
    is_slow,
    nominal_interval,
)
from gravins.read.imu.units import (
    check_accelerometers,
    fits_interval,
    fitting_units,
    gravity_in_gyros,
)
from gravins.read.time.names import has_bare_stamps
from models.errors import InputError

_MILLISECOND = 1e-3
_ONE_HERTZ = 0.02  # s; an interval this near to a second is one


class StandaloneImu:
    """`given` are keys of a job's [imu]. The kind and the accelerometers' unit may be left out.

    A recording `at_rest` may be far slower than one to navigate with. If it may as well be a fast
    one in milliseconds, which then lasts the `shortest` time of any use, it is refused.
    """

    def __init__(
        self, paths: Sequence[Path], *, at_rest: bool = False, shortest: float = 0.0, **given: Any
    ) -> None:
        self._lowest_rate = LOWEST_RATE_AT_REST if at_rest else LOWEST_RATE
        self.paths, self.name, self.notes = list(paths), ", ".join(map(str, paths)), Notes()
        given = {key: value for key, value in given.items() if value is not None}
        self.tables = [imu_format.open_imu(path, (), self.notes) for path in paths]
        kind = given.get("kind") or imu_format.stated_kind(self.tables[0])
        plain = {"time_system": "gps", "kind": kind or "rates"}
        self.keys = validate(Imu, plain | given, "the options")
        self._doubt, self._longest_in_doubt = "", shortest / _MILLISECOND
        bare = at_rest and not self.keys.time_unit and has_bare_stamps(self.tables[0])
        guess = kind is None and "accel_unit" not in given
        if not (bare or guess):
            return
        with self.notes.in_refusals():
            samples = self._first_samples()
            interval = nominal_interval(samples, self._lowest_rate)
            if bare and is_slow(interval):
                self._weigh_milliseconds(samples, interval, kind)
            if guess:
                guessed = self._guess(samples, interval)
                self.keys = validate(Imu, plain | guessed | given, "the options")

    def _first_samples(self) -> Samples:
        blocks = imu_format.read_samples(self.tables, self.keys, 0, self.notes)
        samples = next(segments(blocks, Notes(), self._lowest_rate), None)
        if samples is None:
            raise InputError(f"{self.name}: has no usable rows")
        return samples

    def _weigh_milliseconds(self, samples: Samples, interval: float, kind: str | None) -> None:
        """A slow log in seconds may be a fast one in milliseconds, unless its readings tell."""
        readings = samples.values[:, 3:6]
        if not fits_interval(readings, interval * _MILLISECOND, kind):
            return
        doubt = (
            f"{self.name}: its stamps are {interval:.4g} apart, which is {1 / interval:.4g} Hz in "
            f"seconds and {1 / interval / _MILLISECOND:.4g} Hz in milliseconds: say which with "
            '--time-unit, or in the header, as "time (ms)"'
        )
        if not fits_interval(readings, interval, kind):
            raise InputError(doubt)
        self.notes.add(f"{doubt}. Seconds were taken")
        if abs(interval - 1) > _ONE_HERTZ:  # that rate is far more usual than 1000 Hz
            self._doubt = doubt

    def _guess(self, samples: Samples, interval: float) -> dict[str, str]:
        """Return the kind and the accelerometers' unit, told from the size of gravity."""
        size = float(np.median(np.linalg.norm(samples.values[:, 3:6], axis=1)))
        units = fitting_units(size, interval)
        if not units:
            swapped = gravity_in_gyros(samples.values[:, :3], interval, bool(self.tables[0].names))
            raise InputError(
                f"{self.name}: its accelerometers show no gravity in any known unit"
                + f": {swapped}" * bool(swapped)
            )
        if is_slow(interval):  # at rest, gravity shows to a percent
            units = fitting_units(size, interval, 0.01) or units
        kind = next(iter(units))
        if is_slow(interval) and len(units) > 1:
            if abs(interval - 1) > _ONE_HERTZ:
                raise InputError(
                    f"{self.name}: its accelerometers read {size:.4g} every {interval:.3g} s, "
                    f"which is gravity both as increments in {units['increments']} and as rates "
                    f"in {units['rates']}: say which with --kind and --accel-unit"
                )
            # At 1 Hz both give the same numbers, unless the intervals really are uneven.
            steps = np.diff(samples.time)
            uneven = np.median(np.abs(steps - interval)) > 1e-4
            if not (uneven and follow_the_stamps(steps, samples.values, interval)):
                kind = "rates"
        return {"kind": kind, "accel_unit": units[kind]}

    def streams(self, *, temperature: bool = False) -> Iterator[Stream]:
        samples = imu_format.read_samples(
            self.tables, self.keys, 0, self.notes, temperature=temperature
        )
        with self.notes.in_refusals():
            for i, stream in enumerate(
                repair_samples(samples, self.keys, self.notes, self._lowest_rate)
            ):
                if i == 0:
                    check_accelerometers(stream, self.keys, self.name, bool(self.tables[0].names))
                    start = stream.time[0]
                if self._doubt and stream.time[-1] - start > self._longest_in_doubt:
                    raise InputError(self._doubt)
                yield stream
