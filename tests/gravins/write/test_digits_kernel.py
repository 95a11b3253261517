"""A large table holds the numbers that Arrow writes for a small one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gravins.write import output
from gravins.write.digits_kernel import plain_rows

NAMES = ("time", "lat_deg", "height_m", "yaw_deg", "direct_mgal", "line")


def written(path, columns, large):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(output, "LARGE", large)
        output.write_csv(path, columns)
    rows = [line.split(",") for line in path.read_text().splitlines()[1:]]
    return [[float(cell) if cell else None for cell in row] for row in rows]


def test_the_text():
    values = np.array([0.0, -0.00001, 1.5, -0.0012, 100.0, 99.99996, np.nan, 1234.56789])
    text = plain_rows([values, np.arange(8) > 6], [4, None]).tobytes()
    assert text == b"0,0\n0,0\n1.5,0\n-0.0012,0\n100,0\n100,0\n,0\n1234.5679,1\n"


@pytest.mark.parametrize("values", [[0.5], ["L10"], [1e15], [np.datetime64("2022-03-09")]])
def test_values_that_cannot_be_written_exactly_are_declined(values):
    assert plain_rows([np.array(values)], [None]) is None


def test_numbers_of_every_size(tmp_path):
    random = np.random.default_rng(0)
    columns = {
        n: random.normal(size=20_000) * 10.0 ** random.integers(-12, 3, 20_000) for n in NAMES
    }
    columns |= {"line": random.integers(0, 1000, 20_000), "yaw_deg": np.float32(columns["yaw_deg"])}
    assert plain_rows(list(columns.values()), [6, 11, 5, 7, 4, None]) is not None
    assert written(tmp_path / "a.csv", columns, 0) == written(tmp_path / "b.csv", columns, np.inf)


@given(st.lists(st.floats(-1e30, 1e30) | st.sampled_from([np.nan, np.inf]), min_size=6, max_size=6))
def test_any_row(tmp_path_factory, row):
    path = tmp_path_factory.getbasetemp() / "row.csv"
    columns = dict(zip(NAMES, np.array(row)[:, None], strict=True))
    assert written(path, columns, 0) == written(path, columns, np.inf)
