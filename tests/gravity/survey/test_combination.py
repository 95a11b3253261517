"""The combination of two instruments with known errors."""

import numpy as np
import pytest

import gravins
from gravins.write.output import write_csv
from tests.helpers import invoke, read_csv, rms


def test_two_instruments_combined(tmp_path):
    time, rng = np.arange(20000.0), np.random.default_rng(0)
    true, line = 10 * np.sin(time / 100), time // 2000
    write_csv(tmp_path / "a.csv", {"time": time, "line": line, "g": true + 4 * np.sin(time / 5000)})
    write_csv(
        tmp_path / "b.csv", {"time": time[::2], "other": (true + 2 * rng.normal(size=20000))[::2]}
    )
    for options, limit in (([], 0.45), (["--filter-length", 3000], 0.15)):
        invoke(
            "combine",
            tmp_path / "a.csv",
            tmp_path / "b.csv",
            "--value",
            "g",
            "--stable-value",
            "other",
            *options,
            "--out",
            tmp_path / "c.csv",
        )
        assert (
            rms(read_csv(tmp_path / "c.csv")["combined_mgal"][2000:-2000] - true[2000:-2000])
            < limit
        )
    with pytest.raises(gravins.InputError, match="has no column 'g'"):
        invoke(
            "combine",
            tmp_path / "a.csv",
            tmp_path / "b.csv",
            "--value",
            "g",
            "--out",
            tmp_path / "c.csv",
        )
