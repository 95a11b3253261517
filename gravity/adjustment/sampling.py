"""Resample the survey lines into the observations of the adjustment, with their error model."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.sparse import block_diag, csr_array, diags_array, eye_array

from gravity.adjustment import error_model
from gravity.adjustment.collocation import MAX_UNTILED
from gravity.adjustment.map_frame import MapFrame
from gravity.adjustment.observations import FlightModel, Observations
from gravity.adjustment.priors import systematic_errors
from gravity.adjustment.samples import Samples
from gravity.reference.along_track import ON_TRACK
from gravity.survey.binning import MIN_BINS, bin_size
from gravity.survey.lines import Survey
from models.series import block_means, typical_interval
from models.types import Array
from models.units import MGAL

_STEPS_PER_PERIOD = 6  # the filter leaves little signal at the resulting Nyquist frequency
_DEFAULT_SD = 0.5 * MGAL  # the initial value for data that state no standard deviation
_SD_TOLERANCE = 1.5  # times the median; a row with a larger stated deviation is down-weighted


@dataclass(frozen=True, kw_only=True)
class _Segment:
    """The `Samples` fields of one continuous segment, and the survey `row` nearest to each."""

    row: Array
    index: Array
    value: Array
    position: Array
    nodes: Array
    weights: csr_array

    @property
    def direction(self) -> Array:
        """The (n, 2) unit vectors along the track, or zero for a single sample."""
        if len(self.row) == 1:
            return np.zeros((1, 2))
        tangent = np.gradient(self.position[:, :2], axis=0)
        return np.asarray(tangent / np.maximum(np.hypot(*tangent.T), 1e-9)[:, None])


def _sample_filtered(
    rows: Array, survey: Survey, positions: Array, track: Array, step: float, weights: Array
) -> _Segment:
    """Sample filtered rows at regular times. Beyond their ends, the nodes follow the `track`."""
    time, half = survey.time[rows], len(weights) // 2
    count = int(np.ptp(time) / step) + 1
    start = time[0] + (np.ptp(time) - (count - 1) * step) / 2
    epochs = start + step * np.arange(-half, count + half)
    nodes = np.column_stack([np.interp(epochs, track[:, 0], axis) for axis in track.T[1:]])
    nearest = np.searchsorted(track[:, 0], epochs).clip(1, len(track) - 1)
    in_gap = np.diff(track[:, 0])[nearest - 1] > 3 * step
    untracked = in_gap | (epochs < track[0, 0]) | (epochs > track[-1, 0])
    for end, beyond in ((0, epochs < time[0]), (-1, epochs > time[-1])):
        # Where the track is unknown, the segment is extended at constant velocity and height.
        inner = np.searchsorted(time, time[end] + (step if end == 0 else -step))
        inner = inner.clip(1 + end, len(time) - 1 + end)
        velocity = (positions[rows[inner]] - positions[rows[end]]) / (time[inner] - time[end])
        extended = positions[rows[end]] + np.outer(epochs - time[end], velocity * [1, 1, 0])
        nodes[untracked & beyond] = extended[untracked & beyond]
    index = np.arange(0, count, int(np.ceil(typical_interval(time) / step - 0.01)))
    convolution = diags_array(weights, offsets=np.arange(len(weights)), shape=(count, len(epochs)))
    return _Segment(
        row=rows[np.searchsorted(time, epochs[half + index]).clip(max=len(rows) - 1)],
        index=index,
        value=CubicSpline(time, survey.value[rows])(epochs[half + index]),
        position=nodes[half + index],
        nodes=nodes,
        weights=csr_array(convolution)[index],
    )


def _sample_binned(rows: Array, survey: Survey, positions: Array, size: int) -> _Segment:
    """Average the rows in bins of `size`, and treat each mean as a point value."""
    means = block_means(positions[rows], size)
    return _Segment(
        row=rows[(np.arange(0, len(rows), size) + size // 2).clip(max=len(rows) - 1)],
        index=np.arange(len(means)),
        value=block_means(survey.value[rows], size),
        position=means,
        nodes=means,
        weights=csr_array(eye_array(len(means))),
    )


def _flight_track(flight: FlightModel, survey: Survey, frame: MapFrame) -> Array:
    """Return the (k, 4) times and positions of the whole flight if known, or else of its rows."""
    rows = np.column_stack([survey.time[flight.rows], frame.positions[flight.rows]])
    rows = rows[np.isfinite(rows).all(axis=1)]
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    if flight.track is None:
        return np.asarray(rows)
    track = np.column_stack([flight.track[:, 0], frame.project(*flight.track.T[1:])])
    at_rows = np.transpose([np.interp(rows[:, 0], track[:, 0], axis) for axis in track.T[1:]])
    offset = rows[:, 1:] - at_rows
    track[:, 3] += np.interp(track[:, 0], rows[:, 0], offset[:, 2])  # a ship's is from sea level
    return np.asarray(track if np.median(np.hypot(*offset.T[:2])) < ON_TRACK else rows)


def _sample_flight(
    flight: FlightModel, parts: list[Array], survey: Survey, frame: MapFrame, sd: float
) -> tuple[list[_Segment], Array]:
    """Return the samples of a flight's continuous `parts`, and its noise autocovariances."""
    positions = frame.positions
    if flight.filter:
        gain, period = flight.filter.gain, flight.filter.period
        step, track = period / _STEPS_PER_PERIOD, _flight_track(flight, survey, frame)
        weights = error_model.filter_weights(gain, period, step)
        parts = [rows[np.unique(survey.time[rows], return_index=True)[1]] for rows in parts]
        segments = [
            _sample_filtered(rows, survey, positions, track, step, weights)
            for rows in parts
            if len(rows) > 1
        ]
        return segments, error_model.filtered_noise(gain, step, flight.noise_density, sd)
    if flight.are_stations:
        stations = _sample_binned(np.concatenate(parts), survey, positions, 1)
        return [stations], error_model.unknown_noise(sd, on_lines=False)
    size = 1
    if len(survey.order) > MAX_UNTILED:
        size = bin_size([(survey.along[rows], survey.value[rows]) for rows in parts], frame.spacing)
    segments = [
        _sample_binned(rows, survey, positions, min(size, len(rows) // MIN_BINS or 1))
        for rows in parts
    ]
    return segments, error_model.unknown_noise(sd, on_lines=True)


def _noise_scale(relative_sd: Array, are_stations: bool) -> Array:
    """Return the factor on each sample's noise, from its stated over the typical deviation."""
    if are_stations:
        return np.nan_to_num(relative_sd, nan=1.0).clip(0.1)
    return np.asarray(np.fmax(relative_sd / _SD_TOLERANCE, 1.0))


@dataclass(frozen=True)
class SampledSurvey:
    """The samples of a survey, and their relation to it.

    Attributes
    ----------
    samples : Samples
    rows : ndarray of int, shape (n,)
        The survey row nearest to each sample.
    flights : list of int
        The survey's index of each flight that has samples.
    stated : ndarray of bool, shape (groups,)
        Whether a group states its noise spectrum.
    """

    samples: Samples
    rows: Array
    flights: list[int]
    stated: Array


def sample_survey(observations: Observations, frame: MapFrame, has_datum: bool) -> SampledSurvey:
    """Resample all flights, and attach the model of their noise and systematic errors.

    Parameters
    ----------
    observations : Observations
    frame : MapFrame
    has_datum : bool
        Whether a tie or a global model fixes the datum; see `systematic_errors`.

    Returns
    -------
    SampledSurvey
    """
    survey = observations.survey
    parts_by_flight: dict[int, list[Array]] = {}
    for rows in survey.continuous_segments():
        parts_by_flight.setdefault(int(survey.flight[rows[0]]), []).append(rows)
    segments, noises, designs, kinds, scales, numbers = list[_Segment](), [], [], [], [], []
    for number, parts in parts_by_flight.items():
        flight, stated = observations.flights[number], observations.sd[np.concatenate(parts)]
        sd = float(np.median(stated[stated > 0])) if (stated > 0).any() else _DEFAULT_SD
        new, noise = _sample_flight(flight, parts, survey, frame, sd)
        if not new:
            continue
        rows = np.concatenate([segment.row for segment in new])
        direction = np.vstack([segment.direction for segment in new])
        design, kind = systematic_errors(
            flight, survey.time[rows], survey.line[rows], direction, sd, has_datum
        )
        segments += new
        noises.append(noise)
        designs.append(design)
        kinds.append(kind)
        scales.append(_noise_scale(observations.sd[rows] / sd, flight.are_stations))
        numbers.append(number)

    flights = [observations.flights[number] for number in numbers]
    group = np.unique([flight.group for flight in flights], return_inverse=True)[1]
    rows = np.concatenate([segment.row for segment in segments])
    flight_index = np.repeat(np.arange(len(flights)), list(map(len, scales)))
    segment_index = np.repeat(np.arange(len(segments)), [len(segment.row) for segment in segments])
    is_station = np.array([flight.are_stations for flight in flights])[flight_index]
    samples = Samples(
        **{
            name: np.concatenate([getattr(segment, name) for segment in segments])
            for name in ("value", "position", "nodes", "index")
        },
        weights=csr_array(block_diag([segment.weights for segment in segments])),
        # Each station is a segment of its own, so that their errors are independent.
        segment=np.where(is_station, len(segments) + np.arange(len(rows)), segment_index),
        line=survey.line[rows],
        flight=flight_index,
        scale=np.concatenate(scales),
        outlier_sd=np.zeros(len(rows)),
        noise=np.array(noises),
        design=csr_array(block_diag(designs)),
        kind=np.concatenate(kinds),
        group=group,
        parameter_group=np.repeat(group, list(map(len, kinds))),
    )
    has_spectrum = [flight.noise_density is not None for flight in flights]
    return SampledSurvey(samples, rows, numbers, np.bincount(group, has_spectrum) > 0)
