"""Files that the release 0.1.0 wrote still open whole, and mean what they meant."""

import json
import lzma
import shutil
import tomllib
from pathlib import Path

import netCDF4
import numpy as np
import pytest

import gravins
from tests.helpers import change_job, invoke, read_csv, rms

V1 = Path(__file__).parent / "v1"
MGAL = 1e-5
METHODS = ("indirect", "direct", "platform", "platform_kalman")


def unpacked(name, folder):
    (folder / name).write_bytes(lzma.decompress((V1 / f"{name}.xz").read_bytes()))
    return folder / name


def stored_toml(name):
    return tomllib.loads((V1 / name).read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def solution(tmp_path_factory):
    return unpacked("solution.nc", tmp_path_factory.mktemp("v1"))


@pytest.fixture
def file(solution):
    with netCDF4.Dataset(solution) as opened:
        opened.set_auto_mask(False)
        yield opened


def loaded_variable(store, name):
    """Return what the store holds for a variable of the file."""
    first, _, rest = name.partition("_")
    if "_innovation_" in name:
        kind, part = name.split("_innovation_")
        return getattr(store.innovations[kind], part)
    if first == "gravimeter" or rest == "covariance":
        return getattr(getattr(store, first), rest)
    if first in ("forward", "smoothed"):
        block = getattr(getattr(store, first), rest.removesuffix("_sd"))
        return block.sd if rest.endswith("_sd") else block.value
    return getattr(store, name)


def assert_holds(loaded, stored, name):
    """Assert that an object or a mapping has all of some JSON content."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            part = loaded[key] if hasattr(loaded, "keys") else getattr(loaded, key)
            assert_holds(part, value, f"{name}.{key}")
    elif isinstance(stored, list):
        for part, value in zip(loaded, stored, strict=True):
            assert_holds(part, value, name)
    else:
        assert loaded == stored, name


def test_every_variable_of_a_solution_is_loaded(solution, file):
    store = gravins.load(solution)
    lat, lon, height = store.geodetic
    np.testing.assert_allclose(np.degrees(lat), file["lat"][:], rtol=0, atol=1e-11)
    np.testing.assert_allclose(np.degrees(lon), file["lon"][:], rtol=0, atol=1e-11)
    np.testing.assert_allclose(height, file["height"][:], rtol=0, atol=1e-6)
    for name in file.variables.keys() - {"lat", "lon", "height"}:
        stored = file[name][:]
        stored = stored.astype(bool) if name in ("reported", "at_rest") else stored
        np.testing.assert_array_equal(loaded_variable(store, name), stored, name, strict=True)
    for run in ("forward", "smoothed"):
        assert list(getattr(store, run).blocks) == file[f"{run}_covariance"].blocks.split()


def test_every_attribute_of_a_solution_is_loaded(solution, file):
    store = gravins.load(solution)
    left = {name: file.getncattr(name) for name in file.ncattrs()}
    assert store.ellipsoid.name == left.pop("ellipsoid")
    assert list(store.innovations) == left.pop("innovations").split()
    assert_holds(store, json.loads(left.pop("models_si")), "models_si")
    assert_holds(store.gravimeter, json.loads(left.pop("gravimeter")), "gravimeter")
    for name in left.pop("notes").split():
        assert store.notes[name] == left.pop(name), name
    for name in left.keys() - {"Conventions", "title", "source", "format_version"}:
        assert getattr(store, name) == left[name], name


def test_a_solution_gives_the_gravity_that_it_gave(solution, tmp_path):
    """Methods may improve, so a change of a fraction of their sigma passes."""
    released, table = (
        read_csv(unpacked("gravity.csv", tmp_path)),
        gravins.reprocess(solution).gravity,
    )
    for name in ("time", "lat_deg", "lon_deg", "height_m", "tide_mgal", "eotvos_mgal"):
        np.testing.assert_allclose(table[name], released[name], rtol=0, atol=1e-3, err_msg=name)
    on_line = released["line"] > 0
    sideways = [f"{method}_{axis}" for method in METHODS[:2] for axis in ("north", "east")]
    for name in (*METHODS, *sideways):
        change, sd = table[f"{name}_mgal"] - released[f"{name}_mgal"], released[f"{name}_sd_mgal"]
        assert np.isfinite(change[on_line]).all(), name
        assert rms((change / sd)[on_line]) < 0.2, name
        assert 0.5 < np.median((table[f"{name}_sd_mgal"] / sd)[on_line]) < 2, name


def test_a_solution_is_reprocessed_and_saved_again(solution, file, tmp_path):
    invoke("reprocess", solution, "--method", "scalar", "--filter-length", 60, "--out", tmp_path)
    table, again = read_csv(tmp_path / "gravity.csv"), gravins.load(tmp_path / "solution.nc")
    error = table["scalar_mgal"] - file["smoothed_gravity"][:, 2] / MGAL
    assert rms(error[table["line"] > 0]) < 2
    np.testing.assert_array_equal(again.smoothed.covariance, file["smoothed_covariance"][:])


def test_a_thermal_file_takes_out_the_errors_that_it_lists(released_flight, tmp_path):
    folder, table = (
        shutil.copytree(released_flight, tmp_path / "flight"),
        stored_toml("thermal.toml"),
    )
    shutil.copy(V1 / "thermal.toml", folder)
    rows = read_csv(folder / "imu.csv")
    imu = {name: rows[name] for name in rows.dtype.names}
    imu["temperature_c"] = np.linspace(31, 54, len(rows))
    plain = gravins.process(folder / "job.toml", imu=imu).store

    interval = np.median(np.diff(imu["time"]))
    for axis, name in zip("xyz", ("forward", "right", "down"), strict=True):
        error = np.interp(imu["temperature_c"], table["temperature_c"], table[f"accel_{name}_mgal"])
        imu[f"accel_{axis}"] = imu[f"accel_{axis}"] + error * MGAL * interval
    job = change_job(folder / "job.toml", calibration={"thermal": "thermal.toml"})
    calibrated = gravins.process(job, imu=imu).store
    # The smallest curve, the forward one, spans 0.5 mGal.
    assert rms(calibrated.specific_force - plain.specific_force).max() < 0.03 * MGAL
    bias = calibrated.smoothed.accel_bias.value - plain.smoothed.accel_bias.value
    assert rms(bias).max() < 0.03 * MGAL


def test_a_tuned_job_runs_with_its_noise_figures(released_flight, tmp_path):
    folder, tuned = shutil.copytree(released_flight, tmp_path / "flight"), stored_toml("tuned.toml")
    invoke("process", shutil.copy(V1 / "tuned.toml", folder), "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))
    for name, figures in (
        ("imu_noise", tuned["imu"]["noise"]),
        ("gnss_noise", tuned["gnss"]["noise"]),
        ("field", tuned["gravity"]["field"]),
    ):
        for key, value in figures.items():
            assert summary[name][key] == pytest.approx(value, rel=1e-9), key
    assert 2 < summary["mean_nis"] < 4
