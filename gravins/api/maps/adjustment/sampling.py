"""From the rows of survey lines to the samples of an adjustment, with a model of their errors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.sparse import block_diag, csr_array, diags_array, eye_array, hstack

from gravins.api.maps.adjustment.observed import FlightData, Observed
from gravity.adjustment import error_shapes
from gravity.adjustment.collocation import WHOLE
from gravity.adjustment.samples import SLOW, Samples
from gravity.survey.binning import FEWEST_BINS, bin_size
from gravity.survey.lines import Survey
from models.series import block_means, typical_interval
from models.types import Array

Placer = Callable[[Array, Array, Array], Array]  # latitude, longitude and height to (n, 3) places

_STEPS = 6  # in a filter's period; at their Nyquist frequency little of the field is left
_ON_TRACK = 200.0  # m, within which rows with rounded positions still lie on their flight's track
_USUAL_SD = 0.5  # mGal, of data that state none; the fit moves it
_RAISED = 1.5  # times the usual sigma, beyond which a row's own raises its noise
# Priors in mGal of a flight's level, its terms in heading, and a line's bias; and of what changes
# with time where the flight does not state it.
_LEVEL, _HEADING, _LINE, _TIME = 0.15, 0.15, 0.1, 0.2
_FOREIGN = 2.0  # times those, for data whose ties are not known


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """The samples of an unbroken part of a line. `row` is the nearest of the survey to each."""

    row: Array
    index: Array
    value: Array
    place: Array
    nodes: Array
    weights: csr_array


def stretches(survey: Survey) -> Iterator[Array]:
    """Yield the rows of each unbroken part of a line."""
    if len(survey.order):
        yield from np.split(survey.order, np.flatnonzero(survey.strain(None, None) > 1) + 1)


def _filtered(
    rows: Array, survey: Survey, place: Array, track: Array, step: float, weights: Array
) -> Stretch:
    """Sample filtered rows at even times. The filter's nodes follow the `track` past their ends."""
    time, half = survey.time[rows], len(weights) // 2
    count = int(np.ptp(time) / step) + 1
    at = time[0] + (np.ptp(time) - (count - 1) * step) / 2 + step * np.arange(-half, count + half)
    nodes = np.column_stack([np.interp(at, track[:, 0], axis) for axis in track.T[1:]])
    nearest = np.searchsorted(track[:, 0], at).clip(1, len(track) - 1)
    untracked = (
        (np.diff(track[:, 0])[nearest - 1] > 3 * step) | (at < track[0, 0]) | (at > track[-1, 0])
    )
    for end, beyond in ((0, at < time[0]), (-1, at > time[-1])):
        inner = np.searchsorted(time, time[end] + (step if end == 0 else -step)).clip(
            1 + end, len(time) - 1 + end
        )
        velocity = (place[rows[inner]] - place[rows[end]]) / (time[inner] - time[end]) * [1, 1, 0]
        nodes[untracked & beyond] = (
            place[rows[end]] + np.outer(at - time[end], velocity)[untracked & beyond]
        )
    index = np.arange(0, count, int(np.ceil(typical_interval(time) / step - 0.01)))
    filter_ = diags_array(weights, offsets=np.arange(len(weights)), shape=(count, len(at)))
    return Stretch(
        row=rows[np.searchsorted(time, at[half + index]).clip(max=len(rows) - 1)],
        index=index,
        value=CubicSpline(time, survey.value[rows])(at[half + index]),
        place=nodes[half + index],
        nodes=nodes,
        weights=csr_array(filter_)[index],
    )


def _binned(rows: Array, survey: Survey, place: Array, size: int) -> Stretch:
    means = block_means(place[rows], size)
    return Stretch(
        row=rows[(np.arange(0, len(rows), size) + size // 2).clip(max=len(rows) - 1)],
        index=np.arange(len(means)),
        value=block_means(survey.value[rows], size),
        place=means,
        nodes=means,
        weights=csr_array(eye_array(len(means))),
    )


def _track(
    data: FlightData, whole: Array | None, survey: Survey, place: Array, placer: Placer
) -> Array:
    """Return time and place of all of a flight's epochs, as far as they are known."""
    own = np.column_stack([survey.time[data.rows], place[data.rows]])
    own = own[np.isfinite(own).all(axis=1)]
    own = own[np.unique(own[:, 0], return_index=True)[1]]
    if whole is None:
        return np.asarray(own)
    whole = whole[np.isfinite(whole).all(axis=1)]
    track = np.column_stack(
        [whole[:, 0], placer(np.radians(whole[:, 1]), np.radians(whole[:, 2]), whole[:, 3])]
    )
    apart = own[:, 1:] - np.transpose([np.interp(own[:, 0], track[:, 0], a) for a in track.T[1:]])
    track[:, 3] += np.interp(track[:, 0], own[:, 0], apart[:, 2])  # a ship's, from sea level
    return np.asarray(track if np.median(np.hypot(*apart.T[:2])) < _ON_TRACK else own)


def _slow_errors(
    data: FlightData, found: list[Stretch], survey: Survey, sd: float, anchored: bool
) -> tuple[csr_array, Array]:
    """Return a flight's slow errors at its samples, each at its prior size, and their kinds."""
    rows = np.concatenate([one.row for one in found])
    response = data.response
    ties = response.ties if response else None
    size = _FOREIGN if ties is None else 1.0
    is_free = ties is not None and not ties
    level = (error_shapes.UNKNOWN if anchored else sd) if is_free else size * _LEVEL
    columns = {"level": np.full((len(rows), 1), level)}
    if not data.are_stations:
        time = (
            survey.time[rows]
            if np.isfinite(survey.time[rows]).all()
            else np.arange(len(rows)) * 1.0
        )
        stated = response.bias_sd if response and response.bias_sd and not is_free else size * _TIME
        if ties is None:
            shapes = error_shapes.time_shapes(time, time.min(), (), 1.0) * stated
        else:
            shapes = error_shapes.time_shapes(time, min([*ties, time.min()]), ties, stated)
        ahead = np.vstack(
            [
                np.gradient(one.place[:, :2], axis=0) if len(one.row) > 1 else [[0, 0]]
                for one in found
            ]
        )
        lines = np.unique(survey.line[rows], return_inverse=True)[1]
        columns |= {
            "time": shapes,
            "heading": size * _HEADING * ahead / np.maximum(np.hypot(*ahead.T), 1e-9)[:, None],
            "line": csr_array((np.full(len(rows), size * _LINE), (np.arange(len(rows)), lines))),
        }
    kinds = np.repeat(
        [SLOW.index(name) for name in columns], [c.shape[1] for c in columns.values()]
    )
    kinds[0] = -1 if is_free else kinds[0]
    return csr_array(hstack(list(map(csr_array, columns.values())))), kinds


@dataclass(frozen=True)
class Sampled:
    """The samples with their rows, the flights that have some, and which sources state errors."""

    samples: Samples
    rows: Array
    flights: list[int]
    stated: Array


def sample(
    observed: Observed, survey: Survey, place: Array, placer: Placer, spacing: float, anchored: bool
) -> Sampled:
    """Sample the `survey`, whose rows are at `place`, and whose lines are `spacing` apart.

    If it is `anchored` by a tie or a model, a flight without ties takes its level from those.
    """
    by_flight: dict[int, list[Array]] = {}
    for rows in stretches(survey):
        by_flight.setdefault(int(survey.flight[rows[0]]), []).append(rows)
    found, noises, slow, kinds, scales, flights = list[Stretch](), [], [], [], [], []
    for number, parts in by_flight.items():
        data = observed.flights[number]
        stated = observed.sd[np.concatenate(parts)]
        sd = float(np.median(stated[stated > 0])) if (stated > 0).any() else _USUAL_SD
        if response := data.response:
            step = response.period_s / _STEPS
            weights = error_shapes.filter_weights(response, response.period_s, step)
            track = _track(data, observed.lines.flights[number].track, survey, place, placer)
            parts = [rows[np.unique(survey.time[rows], return_index=True)[1]] for rows in parts]
            mine = [_filtered(r, survey, place, track, step, weights) for r in parts if len(r) > 1]
            noise = error_shapes.filtered_noise(
                response, step, response.density if response.noise else None, sd
            )
        elif data.are_stations:
            mine = [_binned(np.concatenate(parts), survey, place, 1)]
            noise = error_shapes.unknown_noise(sd, on_lines=False)
        else:
            size = bin_size([(survey.along[rows], survey.value[rows]) for rows in parts], spacing)
            size = size if len(survey.order) > WHOLE else 1
            mine = [_binned(r, survey, place, min(size, len(r) // FEWEST_BINS or 1)) for r in parts]
            noise = error_shapes.unknown_noise(sd, on_lines=True)
        if mine:
            columns, kind = _slow_errors(data, mine, survey, sd, anchored)
            relative = observed.sd[np.concatenate([one.row for one in mine])] / sd
            scales.append(
                np.nan_to_num(relative, nan=1.0).clip(0.1)
                if data.are_stations
                else np.fmax(relative / _RAISED, 1.0)
            )
            found += mine
            noises.append(noise)
            slow.append(columns)
            kinds.append(kind)
            flights.append(number)
    names = [observed.flights[number].source for number in flights]
    source = np.unique(names, return_inverse=True)[1]
    tells = [bool((r := observed.flights[number].response) and r.noise) for number in flights]
    rows, counts = np.concatenate([one.row for one in found]), [len(one.row) for one in found]
    stations = np.array([one.are_stations for one in observed.flights])[survey.flight[rows]]
    stretch = np.repeat(np.arange(len(found)), counts)
    samples = Samples(
        **{
            name: np.concatenate([getattr(one, name) for one in found])
            for name in ("value", "place", "nodes", "index")
        },
        weights=csr_array(block_diag([one.weights for one in found])),
        stretch=np.where(stations, len(found) + np.arange(len(rows)), stretch),
        line=survey.line[rows],
        flight=np.repeat(np.arange(len(flights)), list(map(len, scales))),
        scale=np.concatenate(scales),
        outlier=np.zeros(len(rows)),
        noise=np.array(noises),
        slow=csr_array(block_diag(slow)),
        kind=np.concatenate(kinds),
        source=source,
        slow_source=np.repeat(source, list(map(len, kinds))),
    )
    return Sampled(samples, rows, flights, np.bincount(source, tells) > 0)
