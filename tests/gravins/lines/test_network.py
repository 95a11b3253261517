"""Fixed lines, damping and cross-validation, and the warnings of a weak network."""

import numpy as np
import pytest

import gravins
from tests.gravins.lines.block import COUNT, NAMES, block, field, taken
from tests.gravins.lines.test_control import BIASES
from tests.helpers import invoke, rms


@pytest.mark.parametrize("keys", [{}, {"damping": False}, {"drift": True, "spread": True}])
def test_the_other_lines_are_levelled_to_a_fixed_line(keys):
    table = block(BIASES, noise=0.05)
    levelled = gravins.level_lines(gravins.read_lines(table, "g"), hold=["L10"], **keys)["levelled"]
    np.testing.assert_allclose(levelled[:COUNT], table["g"][:COUNT], atol=1e-6)
    assert rms(levelled - field(table["lat_deg"], table["lon_deg"]) - BIASES[0]) < 0.12


def test_damping_keeps_noise_from_being_fitted_as_biases():
    errors = {True: [], False: []}
    for seed in range(20):
        table = block(noise=1.0, seed=seed)
        for damping, found in errors.items():
            levelled = gravins.level_lines(gravins.read_lines(table, "g"), damping=damping)
            found.append(rms(levelled["levelled"] - table["g"]))
    assert rms(errors[True]) < 0.15 and rms(errors[False]) > 0.5


def test_the_cross_validated_residual_is_that_of_a_fit_without_the_crossover():
    lines = gravins.read_lines(block(BIASES, noise=0.5), "g")
    found = gravins.find_crossovers(lines, damping=False, robust=False)
    design = np.subtract(
        *(found[f"line_{i}"][:, None] == np.array(NAMES) for i in (2, 1)), dtype=float
    )
    misfit = found["difference_mgal"]
    for i in range(12):
        biases = np.linalg.lstsq(np.delete(design, i, 0), np.delete(misfit, i))[0]
        assert found["cross_validated_mgal"][i] == pytest.approx(
            misfit[i] - design[i] @ biases, abs=1e-5
        )


def test_a_single_tie_line_gives_a_warning():
    lines = gravins.read_lines(taken(block(BIASES, noise=0.3), np.s_[: 5 * COUNT]), "g")
    assert "for 4 lines with a single crossover" in " ".join(gravins.level_lines(lines).warnings)


def test_a_campaign_without_lines_gives_a_warning(tmp_path):
    (tmp_path / "s.toml").write_text(
        'legs = [{ kind = "tie", duration_s = 300 }]\nimu.rate_hz = 10\n'
    )
    job = gravins.simulate(tmp_path / "s.toml", tmp_path / "quay")
    assert "there are no crossovers" in invoke(
        "campaign", job, "--workers", 1, "--out", tmp_path / "out"
    )
