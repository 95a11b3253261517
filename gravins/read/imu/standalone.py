"""Read IMU files without a job, inferring their kind and units from the data."""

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
from gravins.read.imu.timestamps import LOWEST_RATE_AT_REST, nominal_interval
from gravins.read.imu.units import check_accelerometers, matching_units, swapped_columns_advice
from gravins.read.time.names import has_unitless_timestamps
from ins.sensor.gravity_checks import has_plausible_noise, typical_magnitude
from ins.sensor.sample_clock import LOWEST_RATE, has_variable_intervals, is_slow
from models.errors import InputError

_MILLISECOND = 1e-3
_ONE_HERTZ = 0.02  # s; the tolerance within which an interval counts as one second


class StandaloneImu:
    """IMU files that are read without a job file.

    Parameters
    ----------
    paths : sequence of Path
        Consecutive files of one recording.
    at_rest : bool
        Whether the recording is static, in which case its rate may be as low as 0.1 Hz.
    shortest : float
        The shortest useful recording, in seconds. A slow log whose timestamps might instead be
        milliseconds is refused if it would last this long on that reading.
    **given
        Keys of a job's [imu] table. `kind` and `accel_unit` are inferred if they are omitted.
    """

    def __init__(
        self, paths: Sequence[Path], *, at_rest: bool = False, shortest: float = 0.0, **given: Any
    ) -> None:
        self._lowest_rate = LOWEST_RATE_AT_REST if at_rest else LOWEST_RATE
        self.paths, self.name, self.notes = list(paths), ", ".join(map(str, paths)), Notes()
        given = {key: value for key, value in given.items() if value is not None}
        self.tables = [imu_format.open_imu(path, (), self.notes) for path in paths]
        kind = given.get("kind") or imu_format.stated_kind(self.tables[0])
        defaults = {"time_system": "gps", "kind": kind or "rates"}
        self.keys = validate(Imu, defaults | given, "the options")
        self._ambiguity, self._max_ambiguous_span = "", shortest / _MILLISECOND
        unitless = at_rest and not self.keys.time_unit and has_unitless_timestamps(self.tables[0])
        infer = kind is None and "accel_unit" not in given
        if not (unitless or infer):
            return
        with self.notes.in_refusals():
            samples = self._first_samples()
            interval = nominal_interval(samples, self._lowest_rate)
            if unitless and is_slow(interval):
                self._check_time_unit(samples, interval, kind)
            if infer:
                inferred = self._infer_units(samples, interval)
                self.keys = validate(Imu, defaults | inferred | given, "the options")

    def _first_samples(self) -> Samples:
        blocks = imu_format.read_samples(self.tables, self.keys, 0, self.notes)
        samples = next(segments(blocks, Notes(), self._lowest_rate), None)
        if samples is None:
            raise InputError(f"{self.name}: has no usable rows")
        return samples

    def _check_time_unit(self, samples: Samples, interval: float, kind: str | None) -> None:
        """Warn or refuse if a slow log in seconds could also be a fast one in milliseconds."""
        readings = samples.values[:, 3:6]

        def is_plausible(step: float) -> bool:
            kinds = matching_units(typical_magnitude(readings), step)
            return (kind in kinds if kind else bool(kinds)) and has_plausible_noise(readings, step)

        if not is_plausible(interval * _MILLISECOND):
            return
        ambiguity = (
            f"{self.name}: its timestamps are {interval:.4g} apart, which is {1 / interval:.4g} "
            f"Hz in seconds and {1 / interval / _MILLISECOND:.4g} Hz in milliseconds: say which "
            'with --time-unit, or in the header, as "time (ms)"'
        )
        if not is_plausible(interval):
            raise InputError(ambiguity)
        self.notes.add(f"{ambiguity}. Seconds were assumed")
        if abs(interval - 1) > _ONE_HERTZ:  # 1 Hz is far more common than 1000 Hz
            self._ambiguity = ambiguity

    def _infer_units(self, samples: Samples, interval: float) -> dict[str, str]:
        """Infer the kind and the accelerometer unit from the magnitude of gravity."""
        magnitude = typical_magnitude(samples.values[:, 3:6])
        units = matching_units(magnitude, interval)
        if not units:
            swapped = swapped_columns_advice(
                samples.values[:, :3], interval, bool(self.tables[0].names)
            )
            raise InputError(
                f"{self.name}: its accelerometers show no gravity in any known unit"
                + f": {swapped}" * bool(swapped)
            )
        if is_slow(interval):  # at rest, the reading is within 1 % of gravity
            units = matching_units(magnitude, interval, 0.01) or units
        kind = next(iter(units))
        if is_slow(interval) and len(units) > 1:
            if abs(interval - 1) > _ONE_HERTZ:
                raise InputError(
                    f"{self.name}: its accelerometers read {magnitude:.4g} every {interval:.3g} s, "
                    f"which is gravity both as increments in {units['increments']} and as rates "
                    f"in {units['rates']}: say which with --kind and --accel-unit"
                )
            # At 1 Hz both give the same numbers, unless the intervals really are uneven.
            steps = np.diff(samples.time)
            uneven = np.median(np.abs(steps - interval)) > 1e-4
            if not (
                uneven and has_variable_intervals(samples.time, samples.values[:, 3:6], interval)
            ):
                kind = "rates"
        return {"kind": kind, "accel_unit": units[kind]}

    def streams(self, *, temperature: bool = False) -> Iterator[Stream]:
        """Yield the repaired samples in segments, with their temperature if it is requested."""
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
                if self._ambiguity and stream.time[-1] - start > self._max_ambiguous_span:
                    raise InputError(self._ambiguity)
                yield stream
