"""No command replaces a file that Gravins did not write, and each can be run again."""

import shutil

import pytest

import gravins
from gravins.write import output
from gravins.write.ownership import MANIFEST
from models.errors import InputError
from tests.helpers import invoke

MINE = "time,gyro_x\n1.0,0.50\n"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def scenario(tmp_path):
    path = tmp_path / "stop.toml"
    path.write_text('legs = [{ kind = "tie", duration_s = 30 }]\nimu.rate_hz = 10\n')
    return path


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


@pytest.mark.parametrize("name", ["imu.csv", "gnss.csv", "job.toml"])
@pytest.mark.parametrize("folder", ["the user's", "simulated", "simulated, without a manifest"])
def test_simulate_keeps_a_users_file(name, folder, scenario, out):
    if "simulated" in folder:
        gravins.simulate(scenario, out)
    if "manifest" in folder:
        (out / MANIFEST).unlink()
    (out / name).write_text(MINE)
    before = contents(out)
    with pytest.raises(InputError, match=f"{name}: (was not written|has changed)"):
        gravins.simulate(scenario, out)
    assert contents(out) == before


@pytest.mark.parametrize("manifest", [True, False])
def test_simulate_runs_again_beside_a_users_file(manifest, scenario, out):
    (out / "notes.txt").write_text(MINE)
    gravins.simulate(scenario, out)
    if not manifest:
        (out / MANIFEST).unlink()
    for seed in (2, 3):
        assert f"seed {seed}" in gravins.simulate(scenario, out, seed=seed).read_text()
    assert (out / "notes.txt").read_text() == MINE


@pytest.mark.parametrize(
    ("command", "name"),
    [("process", "gravity.csv"), ("process", "report.html"), ("tune", "tuned.toml")],
)
def test_the_refusal_comes_before_the_data_are_read(command, name, scenario, out, tmp_path):
    job = gravins.simulate(scenario, tmp_path / "input")
    job.with_name("imu.csv").unlink()
    (out / name).write_text(MINE)
    with pytest.raises(InputError, match=f"{name}: was not written by Gravins"):
        invoke(command, job, "--out", out)


def test_results_without_a_manifest_are_replaced(hop_result, hop_output, tmp_path):
    out = shutil.copytree(hop_output, tmp_path / "old")
    (out / MANIFEST).unlink()
    hop_result.save(out)
    assert (out / MANIFEST).exists()


def test_a_single_file_replaces_only_one_of_its_type(hop_folder, out):
    arguments = ("convert", hop_folder / "gnss.csv", "--gps-week", 2200, "--out", out / "a.csv")
    (out / "a.csv").touch()
    invoke(*arguments)
    invoke(*arguments)
    assert list(contents(out)) == ["a.csv"]
    for mine in (MINE, "time,lat_deg,lon_deg,height_m,gps_week\n1.0,50.10,9.0,3.0,2200\n"):
        (out / "a.csv").write_text(mine)
        with pytest.raises(InputError, match=r"a\.csv: was not written by Gravins"):
            invoke(*arguments)
        assert contents(out) == {"a.csv": mine.encode()}


@pytest.mark.parametrize("options", [("--format", "r2r"), ("--geoid-height", 40)])
def test_an_export_can_be_repeated(options, hop_output, out):
    for _ in range(2):
        invoke("export", hop_output, "--out", out / "cruise.m77t", *options)


def test_a_stale_result_is_deleted_only_if_unchanged(out):
    with output.staged(out) as scratch:
        for name in ("kept.csv", "gone.csv"):
            (scratch / name).write_text("first")
    (out / "kept.csv").write_text(MINE)
    with output.staged(out, stale=["kept.csv", "gone.csv"]) as scratch:
        (scratch / "new.csv").write_text("second")
    assert contents(out).keys() == {"kept.csv", "new.csv", MANIFEST}
