"""Warn of a job's keys that have no effect, given its other keys and its files."""

from collections.abc import Collection, Iterable, Iterator, Sequence

from pydantic import BaseModel

from gravins.job.keys import Job, JobFile
from gravins.notes import Notes
from gravins.read.aiding.detect import heading_column
from gravins.read.gnss.positions import is_rinex
from gravins.read.gnss.positions.fixes import Fixes
from gravins.read.gravimeters.readings import Readings
from gravins.read.tables.table import Table

Rule = tuple[str, str]  # dotted keys with spaces between them, and why they have no effect

_DIRECT = {"direct", "scalar"}
_BUILT_IN = {"indirect", "platform", "platform_kalman", "absolute", *_DIRECT}


def _changed(table: BaseModel, prefix: str = "") -> Iterator[str]:
    """Yield the dotted names of the keys that were given, and differ from their defaults."""
    for name, entry in type(table).model_fields.items():
        value = getattr(table, name)
        if isinstance(value, BaseModel):
            yield from _changed(value, f"{prefix}{name}.")
        elif name in table.model_fields_set and value != entry.default:
            yield prefix + name


def without_effect(table: BaseModel, rules: Iterable[Rule]) -> list[str]:
    """Return a warning for each rule that meets a key of `table`, or a key in a table it names."""
    left, texts = list(_changed(table)), []
    for names, cause in rules:
        starts = tuple(f"{name}." for name in names.split())
        if found := [key for key in left if f"{key}.".startswith(starts)]:
            texts.append(f"{', '.join(found)}: {'have' if found[1:] else 'has'} no effect {cause}")
            left = [key for key in left if key not in found]
    return texts


def under(table: str, names: str) -> str:
    return " ".join(f"{table}.{name}" for name in names.split())


def _gnss(keys: JobFile, rinex: bool, datasets: Collection[str]) -> Iterator[Rule]:
    gnss = keys.gnss
    if not keys.has_imu:
        yield under("gnss", "lever_arm_sd_m use_velocity"), "without [imu]"
    if not (rinex or datasets):
        names = "base nav sp3 clk antex base_position_m systems position_method phase"
        yield under("gnss", names), "unless gnss.path is a RINEX file"
        return
    yield under("gnss", "time_system date columns"), "on RINEX files"
    with_phase = keys.gravity and keys.gravity.acceleration == "phase"
    if not with_phase:
        yield "gnss.phase", 'unless gravity.acceleration is "phase"'
    if not (gnss.base or "base" in datasets) or gnss.position_method in ("single", "ppp"):
        names = "base_position_m" if with_phase else "base base_position_m"
        yield under("gnss", names), "unless the positions are differential"


def _methods(keys: JobFile) -> Iterator[Rule]:
    if not (gravity := keys.gravity):
        return
    if gravity.filter == "gaussian":
        yield "gravity.filter_order", "on the Gaussian filter"
    methods = set(gravity.methods)
    if not methods <= _BUILT_IN:  # what another package's method uses is not known
        return
    if not methods & _DIRECT:
        names = "differentiator acceleration direct_filter"
        yield under("gravity", names), "without the direct or the scalar method"
    if methods == {"indirect"}:
        yield under("gravity", "filter filter_order"), "on the indirect method"


def _gravimeter(keys: JobFile, channels: Collection[str]) -> Iterator[Rule]:
    if keys.has_imu:
        yield "gravimeter.use_heights", "with [imu]"
    if keys.altimeter:
        yield under("gravimeter", "use_heights height_m"), "with [altimeter]"
    if "distance_m" in channels:
        names = "scale k_factor cross_coupling rc_time_constants_s off_level horizontal_scale"
        yield under("gravimeter", names), "on drops"
        if not keys.has_imu and keys.gravimeter and not keys.gravimeter.drops.accelerometer:
            yield "gravimeter.drops.bias_period_s", "without an accelerometer or an IMU"
        return
    yield "gravimeter.drops", "unless the file holds drops"
    if not ("spring_tension" in channels and "beam" in channels):
        yield "gravimeter.k_factor", "unless the file holds spring tension and beam"
    if not ("long" in channels and "cross" in channels):
        yield "gravimeter.horizontal_scale", "unless the file holds long_mgal and cross_mgal"


def _altimeter(keys: JobFile) -> Iterator[Rule]:
    for name, fit in (("degree", "polynomial"), ("segment_s", "segments")):
        if keys.altimeter and keys.altimeter.sea_level_pressure_mbar != fit:
            yield f"altimeter.{name}", f'unless sea_level_pressure_mbar is "{fit}"'


def unused_by_methods(keys: JobFile) -> list[str]:
    """Return the warnings for [gravity], whose keys a stored solution may be given anew."""
    return without_effect(keys, _methods(keys))


def note_unused_keys(
    job: Job,
    readings: Readings | None,
    notes: Notes,
    *,
    arrays: bool,
    datasets: Collection[str] = (),
) -> None:
    """Add the warnings for all other tables. With `arrays`, the fixes come from memory.

    `datasets` are the receivers, "rover" or "base", whose observations come from memory.
    """
    keys, paths = job.keys, job.paths(job.keys.gnss)
    rinex = not arrays and bool(paths) and is_rinex(paths[0])
    rules = [*_gnss(keys, rinex, datasets), *_altimeter(keys)]
    rules += _gravimeter(keys, readings.channels) if readings else ()
    for text in without_effect(keys, rules):
        notes.add(text)
    for number, tie in enumerate(keys.ties, 1):
        if tie.below_imu_m and tie.gravity_mgal is None:
            notes.add(f"ties[{number}].below_imu_m: has no effect on disturbance_mgal")


def note_unused_headings(imu: Sequence[Table], gnss: Sequence[Fixes], notes: Notes) -> None:
    """Warn once if the IMU or position files have headings that could aid the IMU, but do not."""
    if not imu:
        return
    files = [(fixes.source, fixes.headings) for fixes in gnss]
    files += [(table.source, heading_column(table)) for table in imu]
    if found := next((f"{source}: its {what}" for source, what in files if what), None):
        notes.add(
            f"{found} went unused. If these headings come from a gyrocompass or two antennas, add "
            'an [[aiding]] table with kind = "heading" and a path to them, which may be this file'
        )
