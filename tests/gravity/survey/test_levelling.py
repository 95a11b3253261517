"""Levelling recovers known biases and drifts."""

import numpy as np
import pytest

from gravity.survey.levelling import small_sample_factor
from tests.gravity.survey.test_crossovers import BIASES, grid, run
from tests.helpers import rms


@pytest.mark.parametrize("place", [(45, 10), (-20, 180), (90, 0)])
def test_levelling_recovers_the_biases_anywhere(place, tmp_path):
    table = grid(*place)
    summary, levelled = run(tmp_path, table)
    assert summary["crossovers"] == 36
    assert summary["rms_mgal"] == pytest.approx(rms(BIASES[6:] - BIASES[:6, None], None))
    assert levelled.dtype.names == (*table, "levelled", "line_name", "line_kind")
    np.testing.assert_allclose(levelled["levelled"], table["true"] + BIASES.mean(), atol=1e-5)


def test_small_sample_factors():
    np.testing.assert_allclose(
        small_sample_factor(np.array([2, 3, 1000])), [1.25, 1.13, 1], atol=0.005
    )


@pytest.mark.study
def test_the_stated_rmse_is_unbiased_and_an_outlier_is_rejected(tmp_path):
    table = grid(noise=0.5)
    clean = [
        run(tmp_path, grid(noise=0.5, seed=seed))[0]["levelled"]["rmse_mgal"] for seed in range(12)
    ]
    assert rms(clean) == pytest.approx(0.5, rel=0.2)
    table["g"][61 + 15] += 40
    summary, levelled = run(tmp_path, table)
    assert summary["levelled"]["outliers"] == 1
    assert np.median(np.abs(levelled["levelled"] - table["true"] - BIASES.mean())[61:122]) < 0.6
    assert run(tmp_path, table, options=["--no-robust"])[0]["levelled"]["rmse_mgal"] > 3


@pytest.mark.study
def test_subnets_flights_drift_and_spreading(tmp_path):
    here, far = grid(), grid(lat=10)
    far["g"] += 100
    summary, levelled = run(tmp_path, here, far)
    assert summary["levelled"]["subnets"] == 2
    np.testing.assert_allclose(
        levelled["levelled"][732:], far["true"] + 100 + BIASES.mean(), atol=1e-5
    )

    here["g"] = here["true"] + np.repeat([2.0, -1.0], 366)
    flights = [
        {key: values[part] for key, values in here.items()} for part in (np.s_[:366], np.s_[366:])
    ]
    summary, _ = run(tmp_path, *flights, options=["--level", "flight"])
    assert [row["bias_mgal"] for row in summary["corrections"]] == pytest.approx([1.5, -1.5])

    here["g"] = here["true"] + BIASES[here["line"]] * (1 + np.tile(np.linspace(-1, 1, 61), 12))
    assert run(tmp_path, here)[0]["levelled"]["rms_mgal"] > 1
    assert run(tmp_path, here, options=["--drift"])[0]["levelled"]["rms_mgal"] < 0.02
    here["g"] = run(tmp_path, here, options=["--spread", "--no-robust"])[1]["levelled"]
    assert run(tmp_path, here)[0]["rms_mgal"] < 1e-5
