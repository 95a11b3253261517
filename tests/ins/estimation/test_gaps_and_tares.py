"""Long gaps of the IMU, and steps of its bias, through `gravins.process`."""

import re

import numpy as np
import pandas as pd
import pytest

import gravins
from gravins.job.toml_file import read_toml
from tests.helpers import HOP, rms, write_scenario

START = 302400.0  # the lines of HOP run from 340 to 640 s and from 740 to 1040 s


def run(folder, *, gaps=(), outages=(), tare=None, keys=None):
    """Return the result, and the errors and sigmas of attitude and of gravity on the lines."""
    imu, gnss, truth = (pd.read_csv(folder / f"{name}.csv") for name in ("imu", "gnss", "truth"))
    if tare:
        imu.loc[imu.time > START + tare[0], "accel_z"] += tare[1] * 1e-5 / 25
    for start, end in gaps:
        imu = imu[~imu.time.between(START + start, START + end)]
    for start, end in outages:
        gnss = gnss[~gnss.time.between(START + start, START + end)]
    job = read_toml(folder / "job.toml")
    job["imu"] |= keys or {}
    result = gravins.process(job, imu=imu, gnss=gnss)
    ours, gravity = pd.DataFrame(result.trajectory), pd.DataFrame(result.gravity)
    found = {}
    for name in ("roll_deg", "pitch_deg", "yaw_deg"):
        # Without any fault, this flight's roll is off by 0.001 deg, which is three sigmas.
        sd = np.hypot(ours[f"sd_{name}"], 0.001)
        found[name] = (ours[name] - truth[name] + 180) % 360 - 180, sd
    good = (truth.line > 0) & (gravity.filter(like="flag_").sum(axis=1) == 0)
    for name in ("indirect", "direct"):
        error = gravity[f"{name}_mgal"] - truth.disturbance_mgal
        found[name] = error[good], gravity[f"{name}_sd_mgal"][good]
    return result, found


def assert_honest(found):
    for name, (error, sd) in found.items():
        assert rms(error / sd) < 2 and np.abs(error / sd).max() < 6, name


@pytest.mark.parametrize(
    ("gaps", "outages"),
    [
        ([(450, 510)], []),
        ([(620, 735)], [(615, 740)]),  # both instruments miss a whole turn
        pytest.param([(60, 100), (400, 410), (420, 425), (900, 990)], [], marks=pytest.mark.study),
    ],
)
def test_the_attitude_is_found_again_after_a_gap(hop_folder, gaps, outages):
    result, found = run(hop_folder, gaps=gaps, outages=outages)
    assert_honest(found)
    after = np.abs(found["yaw_deg"][0][gaps[-1][1] + 10 :])
    assert after.max() < 0.01
    assert rms(found["indirect"][0]) < 0.8 and rms(found["direct"][0]) < 0.9
    others = [text for text in result.warnings if not re.search("gap|outage|missing", text)]
    # The low-pass filter carries the four gaps to most epochs of the lines, and the first of them
    # leaves too little of the tie before it to rule out a tare.
    many = len(gaps) > 1
    assert ["direct method's sd" in text for text in others] == [True] * many
    assert [abs(tare["size_mgal"]) < 1 for tare in result.summary["tares"]] == [True] * many


@pytest.mark.parametrize("gap", [(400, 410), (213.1, 225.1)])
def test_a_gap_does_not_inflate_the_estimated_gnss_noise(hop_folder, hop_result, gap):
    result, found = run(hop_folder, gaps=[gap])
    clean = hop_result.summary["gnss_noise"]["correlated_sd_m"]
    assert result.summary["gnss_noise"]["correlated_sd_m"] == pytest.approx(clean, rel=0.2)
    assert np.median(found["direct"][1]) < 0.5


@pytest.mark.study
@pytest.mark.parametrize("changes", [{"imu": {"sensor": "tactical"}}, {"gnss": {"rate_hz": 20}}])
def test_a_gap_with_other_instruments(tmp_path, changes):
    job = gravins.simulate(
        write_scenario(tmp_path / "s.toml", legs=HOP, **changes), tmp_path / "in"
    )
    assert_honest(run(job.parent, gaps=[(450, 510)])[1])


def test_a_tare_in_a_gap_lets_each_tie_hold_its_own_side(hop_folder, tmp_path):
    result, found = run(hop_folder, gaps=[(670, 700)], tare=(680, -12.0))
    assert_honest(found)
    assert rms(found["indirect"][0]) < 0.8 and rms(found["direct"][0]) < 0.9
    (tare,) = result.summary["tares"]
    assert (tare["cause"], tare["size_mgal"]) == ("gap", pytest.approx(-12, abs=1))
    result.save(tmp_path)
    again = gravins.reprocess(tmp_path / "solution.nc")
    np.testing.assert_allclose(again.gravity["direct_mgal"], result.gravity["direct_mgal"])


def test_an_undeclared_tare_is_reported_as_a_misclosure(hop_folder):
    result, _ = run(hop_folder, tare=(700, 20.0))
    assert any("the ties disagree" in text and "imu.tares" in text for text in result.warnings)


def test_a_tare_in_one_gap_does_not_hide_a_misclosure_elsewhere(hop_folder):
    result, _ = run(hop_folder, gaps=[(60, 100)], tare=(700, 3.0))
    assert [tare["cause"] for tare in result.summary["tares"]] == ["gap"]
    assert any("the ties disagree" in text for text in result.warnings)


def test_a_declared_tare_costs_no_accuracy(hop_folder):
    result, found = run(hop_folder, tare=(700, 20.0), keys={"tares": [[START + 699, START + 701]]})
    assert_honest(found)
    assert rms(found["indirect"][0]) < 0.8 and rms(found["direct"][0]) < 0.9
    assert not result.warnings
