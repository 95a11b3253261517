"""Excluded rows count as missing, in every input."""

import datetime

import numpy as np
import pytest

import gravins
from tests.gravins.checks.test_faults import short

START, END = 302900.01, 302903.01
WEEK_START = datetime.datetime(2022, 3, 5, 23, 59, 42, tzinfo=datetime.UTC)  # of week 2200


def inside(rows):
    return (rows[:, 0] >= START) & (rows[:, 0] <= END)


def spoil(rows):
    rows[inside(rows), 3] += 0.2


@pytest.mark.parametrize(
    ("name", "span"),
    [
        ("imu", [START, END]),
        ("gnss", [WEEK_START + datetime.timedelta(seconds=time) for time in (START, END)]),
    ],
)
def test_excluding_rows_equals_deleting_them(name, span):
    survey = short()
    excluded = survey.process(**{f"spoil_{name}": spoil, name: {"exclude": [span, [1e5, 1e5]]}})
    deleted = survey.process(**{f"spoil_{name}": lambda rows: rows[~inside(rows)]})
    for column in ("indirect_mgal", "direct_mgal", "direct_sd_mgal"):
        np.testing.assert_allclose(excluded.gravity[column], deleted.gravity[column], atol=1e-3)
    count = inside(getattr(survey, name)).sum()
    assert f"{name}.exclude: {count} rows were left out and count as missing" in excluded.warnings
    assert any(f"{name}.exclude: span 2 holds no row" in text for text in excluded.warnings)


@pytest.mark.parametrize(
    ("span", "message"),
    [
        ([END, START], "end is before its start"),
        ([START, WEEK_START], "both in seconds"),
        ([3e5, 4e5], "gnss.exclude: leaves no row"),
    ],
)
def test_a_wrong_span_is_refused(span, message):
    with pytest.raises(gravins.InputError, match=message):
        short().process(gnss={"exclude": [span]})
