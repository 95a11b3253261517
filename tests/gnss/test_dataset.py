"""Observations that georinex has loaded give the result that their file gives."""

import functools
import io
import re
import warnings

import georinex
import numpy as np
import pytest

import gravins
from gnss.rinex.dataset import DatasetObservations
from gnss.rinex.observation_file import ObservationFile
from gnss.signals import to_signals
from gravins.job.keys import Gnss
from gravins.job.toml_file import read_toml
from gravins.notes import Notes
from gravins.read.gnss.rinex.files import RinexSet, read_document
from gravins.read.gnss.rinex.positions import positions
from models.series import match_epochs
from tests.gnss.rinex_text import as_rinex_2, changed, clean, document, shift_time_tags, split
from tests.helpers import HOP, real_data, write_scenario


def load(text, **options):
    with warnings.catch_warnings(action="ignore"):
        return georinex.load(io.StringIO(text), **options)


def first_epochs(text, count):
    return "".join(split(text)[: count + 1])


@functools.cache
def short_rover():
    return load(first_epochs(clean()["rover"], 3))


def assert_same_signals(dataset, text):
    channels = {f"R{slot:02d}": 1 for slot in range(1, 25)}
    observations = DatasetObservations(dataset, "dataset")
    found, expected = (
        to_signals([source], "GERCJ", channels)
        for source in (observations, ObservationFile(document(text)))
    )
    assert found.satellites == expected.satellites
    for name in ("time", "code", "phase", "loss_of_lock", "position"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name)
    return found, observations.warnings


def test_a_real_file_of_five_systems_gives_the_same_signals():
    text = read_document(real_data("matrtklib-static-1hz/rover.obs.gz")).content.decode()
    text = first_epochs(text, 3)
    signals, (warning,) = assert_same_signals(load(text, useindicators=True), text)
    assert {name[0] for name in signals.satellites} == set("GERCJ")
    assert "no loss-of-lock indicators for L5Q, L6I, L7I, L7Q (georinex drops those)" in warning


def test_real_rinex_2_with_a_base_gives_the_same_positions():
    """These receivers step their time tags by milliseconds, some of which georinex misreads."""
    folder = real_data("rinex2-gsi-2005")
    keys = Gnss(path="07590920.05o", base="30400920.05o", nav="30400920.05n")
    datasets = {
        role: [load((folder / name).read_text(), useindicators=True)]
        for role, (name,) in (("rover", keys.paths), ("base", keys.base))
    }
    found, expected = (
        RinexSet(keys, folder.joinpath, None, Notes(), given) for given in (datasets, None)
    )
    # At these epochs the tags step, and either value is possible.
    ambiguous = {"rover": [43, 113], "base": [41, 102]}
    receivers = ([files.rover_files[0], files.stations[0][0]] for files in (found, expected))
    for epochs, dataset, file in zip(ambiguous.values(), *receivers, strict=True):
        blank = np.isnan(dataset.read("G", "C1")[0]).all(axis=1)
        assert np.flatnonzero(blank).tolist() == epochs
        np.testing.assert_array_equal(dataset.time[~blank], file.time[~blank])
    ours, reference = positions(found)[0], positions(expected)[0]
    epoch = match_epochs(ours.time, reference.time)
    difference = (ours.position - reference.position[epoch]) * [111e3, 91e3, 1]  # about metres
    assert len(ours.time) == len(reference.time) - 2
    assert np.abs(difference[~np.isin(epoch, ambiguous["base"])]).max() < 0.001
    notes = "\n".join(found.notes.texts())
    assert "14 tags were restored, and 2 epochs with an ambiguous tag were left out" in notes
    assert "the base dataset: has no antenna height" in notes


@pytest.mark.parametrize("rewrite", [str, as_rinex_2])
def test_indicators_are_used_and_their_absence_is_reported(rewrite):
    def flag(epoch, _, fields):
        return [fields[0], fields[1][:14] + {2: "1 ", 4: "2 "}.get(epoch, "  "), *fields[2:]]

    text = rewrite(changed(first_epochs(clean()["rover"], 7), flag))
    signals, notes = assert_same_signals(load(text, useindicators=True), text)
    assert np.flatnonzero(signals.loss_of_lock[0, :, 0]).tolist() == [2, 4, 5]
    assert not notes
    (warning,) = DatasetObservations(load(text), "dataset").warnings
    assert "load it with useindicators=True" in warning


@pytest.mark.parametrize("rewrite", [str, as_rinex_2])
def test_time_tags_at_10_hz_are_exact(rewrite):
    text = first_epochs(clean()["rover"], 10)
    text = rewrite(re.sub(r"12 00  (\d)\.0000000", r"12 00 12.\g<1>000000", text))
    dataset = load(text)
    assert (dataset["time"].dt.microsecond % 100_000 != 0).any()  # georinex truncates some
    assert_same_signals(dataset, text)


def test_a_datasets_time_system_is_converted():
    text = shift_time_tags(first_epochs(clean()["rover"], 2), -18)
    text = text.replace("DATA    G", "DATA    M").replace("GPS         TIME", "GLO         TIME")
    assert DatasetObservations(load(text), "dataset").time.tolist() == [302400, 302401]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda d: d.assign_attrs(rinextype="nav"), "the rover dataset: is not a georinex dataset"),
        (lambda d: d.isel(sv=0), "with the dimensions time and sv"),
        (lambda d: d["C1C"], "is not a georinex dataset"),
        (lambda d: d.isel(time=[]), "contains no epochs"),
        (lambda d: d.isel(time=[0, 1, 1]), "the epoch 2022-03-09T12:00:01.* is repeated"),
        (lambda d: d.drop_attrs(), "lacks the attribute 'version'"),
        (lambda d: d.assign_attrs(time_system="JST"), "time system 'JST' is unknown"),
        (lambda d: d[["L1C"]], "contains no pseudoranges"),
        (lambda d: {"base": d}, 'under "rover"'),
        (lambda d: {"rover": "rover.obs"}, "is not a georinex dataset"),
        (lambda d: d, "the rover dataset: needs orbits"),
    ],
)
def test_an_unusable_dataset_is_refused(spoil, cause):
    columns = ("gyro_x", "gyro_y", "gyro_z", "accel_x", "accel_y", "accel_z")
    imu = {"time": np.arange(9.0)} | dict.fromkeys(columns, np.zeros(9))
    with pytest.raises(gravins.InputError, match=cause):
        gravins.process(
            {"gps_week": 2200, "imu": {"kind": "rates"}, "gnss": {}},
            imu=imu,
            gnss=spoil(short_rover()),
        )


def test_a_job_gives_the_same_result_from_datasets(tmp_path, monkeypatch):
    legs = [{"kind": "tie", "duration_s": 60}, HOP[1], {"kind": "line", "duration_s": 40}]
    gnss = {"rinex": True, "rate_hz": 0.5}
    path = gravins.simulate(write_scenario(tmp_path / "s.toml", legs=legs, gnss=gnss), tmp_path)
    job = read_toml(path)
    job["gravity"] |= {"methods": ["direct"], "filter_length_s": 20}
    monkeypatch.chdir(tmp_path)
    expected = gravins.process(job)
    # georinex reads RINEX 2 much faster than RINEX 3.
    rover, base = (
        load(as_rinex_2((tmp_path / job["gnss"].pop(key)).read_text()), useindicators=True)
        for key in ("path", "base")
    )
    for given, keys in ((rover, {"base": "base.obs"}), ({"rover": rover, "base": base}, {})):
        result = gravins.process(job | {"gnss": job["gnss"] | keys}, gnss=given)
        for name in ("lat_deg", "height_m", "yaw_deg"):
            np.testing.assert_array_equal(result.trajectory[name], expected.trajectory[name])
        np.testing.assert_array_equal(
            result.gravity["direct_mgal"], expected.gravity["direct_mgal"]
        )
        assert np.isfinite(result.gravity["direct_mgal"]).sum() > 20
        new = [text for text in result.warnings if text not in expected.warnings]
        assert len(new) == 2 - len(keys)
        assert all("has no antenna height or type" in text for text in new)
