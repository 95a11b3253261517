"""The parser of large files gives Python's floats to the last bit, or leaves the block to Arrow."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gravins.notes import Notes
from gravins.read.tables import text as text_table
from gravins.read.tables.number_kernel import plain_numbers
from models.errors import InputError
from tests.gravins.read.tables.test_table import CLEAN, EDITS, damaged, read

COLUMNS = {"a": 0, "c": 2}


@pytest.mark.parametrize("form", [".0f", ".3f", ".9f", ".6e", ".14E", ".15g"])
@pytest.mark.parametrize(("separator", "point", "end"), [(",", ".", "\n"), (";", ",", "\r\n")])
def test_values_equal_pythons_floats(form, separator, point, end):
    random = np.random.default_rng(0)
    values = random.uniform(1, 9, (2000, 3)) * 10.0 ** random.integers(-7, 6, (2000, 3))
    rows = [[format(v, form) for v in row] for row in values * random.choice([-1, 1], (2000, 3))]
    rows = [row for row in rows if max(map(len, row)) < 20 or "E" in row[0]]
    text = "".join(separator.join(row).replace(".", point) + end for row in rows)
    found = plain_numbers(text.encode(), separator, point, 3, COLUMNS)
    for key, column in COLUMNS.items():
        assert found[key].tolist() == [float(row[column]) for row in rows]


@pytest.mark.parametrize(
    "cell",
    [
        *("", "-", ".", "e5", "1e", "1e+", "1.2.3", "1-2", "--1", "nan", '"1"', " 1", "1,2", "#"),
        *("9007199254740993", "1e23", "1e-23", "18446744073709551617", "1e18446744073709551617"),
    ],
)
def test_cells_that_are_not_plain_or_not_exact_are_declined(cell):
    assert plain_numbers(f"1,2,3\n4,{cell},6\n".encode(), ",", ".", 3, COLUMNS) is None


@pytest.mark.parametrize("text", [b"", b"\n", b"1,2\n", b"1,2,3", b"1,2,3\n\n", b"1,2,3\r4,5,6\n"])
def test_rows_of_another_shape_are_declined(text):
    assert plain_numbers(text, ",", ".", 3, COLUMNS) is None


@given(st.text("0123456789.-+eE", max_size=22))
def test_any_accepted_cell_equals_pythons_float(cell):
    if found := plain_numbers(f"{cell}\n".encode(), ",", ".", 1, {"a": 0}):
        assert found["a"].tolist() == [float(cell)]


@given(EDITS)
def test_a_damaged_file_reads_the_same_whether_it_is_large_or_small(tmp_path_factory, edits):
    path, outcomes = tmp_path_factory.getbasetemp() / "imu.csv", []
    path.write_bytes(damaged(CLEAN.encode(), edits))
    for large in (text_table.LARGE, 0):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(text_table, "LARGE", large)
            notes = Notes()
            try:
                outcomes.append(
                    ([part.tolist() for part in read(path, notes=notes)], notes.texts())
                )
            except InputError as error:
                outcomes.append(str(error))
    assert outcomes[0] == outcomes[1]
