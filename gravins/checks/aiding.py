"""The warnings and the figures of the aiding sensors, in users' units."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gravins.checks.findings import some_times
from gravins.checks.self_calibration import beyond_prior
from ins.estimation.setup import Setup, UnusedSensor
from ins.kalman.gating import nis_limits
from ins.measurement import Measurement
from ins.store import StateStore, calibration_blocks
from models.units import unit_of, with_unit

_MANY_OUTLIERS = 0.01  # ten times the share that the noise alone gives
_NOISIER = {True: 2.0, False: 5.0}  # times a stated sigma, and times a default one
_SIGNIFICANT = 5.0  # sigmas


def in_users_units(rows: Mapping[str, str], values: Any) -> dict[str, float]:
    """Return one SI value for each row of a residual, by a name that ends in its unit."""
    pairs = zip(rows.items(), values, strict=True)
    return {with_unit(row, unit): float(value) / unit_of(unit)[0] for (row, unit), value in pairs}


def aiding_figures(store: StateStore) -> dict[str, dict[str, Any]]:
    """Return the part of summary.json on each aiding sensor."""
    figures = {}
    for name, source in store.aiding.items():
        series, limit = store.innovations[name], nis_limits(len(source.rows))[0]
        figures[name] = {
            "measurements": len(series.time),
            "down_weighted": np.count_nonzero((series.weight > 0) & (series.weight < 1)),
            "rejected": np.count_nonzero(series.weight == 0),
            "rows": len(source.rows),
            "mean_nis": float(np.fmin(series.nis, limit).mean()),
            "noise": in_users_units(source.rows, source.noise),
        }
    return figures


def _why_unused(sensor: Measurement, unused: UnusedSensor, store: StateStore) -> str:
    if not unused.share:
        own = (
            f"{sensor.time.min():.1f} to {sensor.time.max():.1f} s" if len(sensor.time) else "none"
        )
        return (
            f"was not used, since its times ({own}) lie outside the solution ({store.time[0]:.1f} "
            f"to {store.time[-1]:.1f} s): check its time system and week"
        )
    if not np.isfinite(unused.innovation).all():
        return "was not used, since its residual or Jacobian is not finite at the estimated state"
    typical = in_users_units(sensor.rows, unused.innovation).items()
    checks = ", ".join(["units", "signs", "times", *(p.replace("_", " ") for p in sensor.priors)])
    return (
        f"was not used, since {unused.share:.0%} of its measurements contradict the IMU and GNSS. "
        f"Measured less predicted is typically {', '.join(f'{k} = {v:+.3g}' for k, v in typical)}: "
        f"check its {checks}"
    )


def _contradicted_priors(sensor: Measurement, setup: Setup) -> Iterator[str]:
    for name, prior in sensor.priors.items():
        if (found := setup.free_parameters.get(f"{sensor.name}_{name}")) is None:
            continue
        size, error = unit_of(prior.unit)[0], np.abs(found.value - found.prior)
        if parts := [
            f"{prior.names[i]} {found.value[i] / size:+.4g} (sd {found.sd[i] / size:.2g}; given "
            f"{found.prior[i] / size:.4g}, sd {found.prior_sd[i] / size:.2g})".strip()
            for i in np.flatnonzero(error > _SIGNIFICANT * np.hypot(found.sd, found.prior_sd))
        ]:
            yield (
                f"the data contradict its {with_unit(name, prior.unit)}: they give "
                f"{', '.join(parts)}. The given prior was used, so the errors may exceed the "
                "sigmas and appear as those of the IMU: correct the value, or widen its prior"
            )


def _findings(sensor: Measurement, store: StateStore, setup: Setup) -> Iterator[str]:
    series, blocks = store.innovations[sensor.name], calibration_blocks(store)
    yield from (contradicted := list(_contradicted_priors(sensor, setup)))
    for parameter in () if contradicted else sensor.priors:
        found = store.calibration.get(key := f"{sensor.name}_{parameter}")
        if found and (text := beyond_prior(parameter, blocks[key], found, found.prior_sd)):
            yield f"{text}; give that value, or a wider prior"
    stated, used = (
        in_users_units(sensor.rows, sd)
        for sd in (sensor.typical_sd, store.aiding[sensor.name].noise)
    )
    if raised := [
        f"{key} = {used[key]:.3g} in place of {stated[key]:.3g}"
        for key, is_stated in zip(used, sensor.stated, strict=True)
        if used[key] > _NOISIER[bool(is_stated)] * stated[key]
    ]:
        yield (
            "its errors are larger than expected, or correlated in time, so its noise was "
            f"taken from the innovations: {', '.join(raised)}"
        )
    if np.count_nonzero(outliers := series.weight < 1) > max(_MANY_OUTLIERS * len(outliers), 5):
        yield (
            f"{outliers.sum()} of its {len(outliers)} measurements are outliers, and were "
            f"down-weighted or rejected, at {some_times(series.time[outliers])}"
        )


def aiding_warnings(store: StateStore, setup: Setup, labels: Mapping[str, str]) -> list[str]:
    """Return the warnings of all aiding sensors, each led by its label in `labels`."""
    warnings = []
    for sensor in setup.settings.aiding:
        unused = setup.unused_aiding.get(sensor.name)
        texts = [_why_unused(sensor, unused, store)] if unused else _findings(sensor, store, setup)
        warnings += [f"{labels[sensor.name]}: {text}" for text in texts]
    return warnings
