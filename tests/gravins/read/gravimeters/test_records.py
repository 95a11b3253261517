"""The file formats of platform gravimeters."""

import numpy as np
import pytest

from gravins.job.columns import GravimeterColumns, Source
from gravins.notes import Notes
from gravins.read.gravimeters import read_gravimeter
from tests.helpers import (
    real_data,
)


@pytest.mark.parametrize(
    ("name", "week", "rows", "second", "channel", "value"),
    [
        ("dgp-zls-at1a/zls/2015_00.316", 1870, 3600, 345618.0, "spring_tension", 12791.87),
        ("dgp-zls-at1a/test_data.csv", 1941, 185, 312030.7, "reading", 24410.833229),
        ("dgs-at1m-ship/snippets/AT01_bgm.BGM", 2216, 4, 476271.492, "counts", 24963),
        ("dgs-at1m-ship/snippets/AT05_01_bgm.RGS", 2216, 2, 432018.445, "reading", 980329.272),
        ("dgs-at1m-ship/snippets/MGL2003_bgm.y2020d244", 2121, 4, 86418.3244, "counts", 25229),
        (
            "dgs-at1m-ship/snippets/MGL_dgsdata.y2025d254",
            2383,
            5,
            345618.91,
            "reading",
            1483.187129,
        ),
        ("dgs-at1m-ship/snippets/RR2212_bgm.txt", 2235, 6, 148443.329611, "counts", 24882),
        (
            "dgs-at1m-ship/snippets/SKQ_dgs_proc.20241213T0000Z",
            2344,
            2,
            432018.4059,
            "lat_deg",
            21.3158024,
        ),
        (
            "dgs-at1m-ship/snippets/SKQ_dgs_raw.20241018T2212Z",
            2336,
            2,
            511973.6591,
            "counts",
            19964,
        ),
        ("dgs-at1m-ship/snippets/SR2312_dgs_raw.txt", 2266, 2, 432018.857719, "counts", -218747),
        ("dgs-at1m-ship/snippets/TN400_bgm.Raw", 2201, 2, 20.449, "counts", 25529),
        ("dgs-at1m-ship/snippets/TN400_dgs_proc.Raw", 2200, 2, 576265.033, "reading", 9995.95186),
        ("dgs-at1m-ship/snippets/TN400_dgs_raw.Raw", 2200, 2, 576264.634, "counts", -82),
    ],
)
def test_real_files_are_read(name, week, rows, second, channel, value):
    notes = Notes()
    readings = read_gravimeter(real_data(name), Source(), GravimeterColumns(), week, notes)
    assert (len(readings.time), notes.texts()) == (rows, [])
    assert readings.time[0] == pytest.approx(second, abs=1e-5)
    assert readings.channels[channel][0] == pytest.approx(value)


def test_a_clamped_sensor_gives_no_reading(tmp_path):
    rows = (
        f"{24410 + i},-0.08,-0.11,-0.09,62.2,{status},39.6,52.2,1959,{219697 + i}\n"
        for i, status in enumerate([4686, 4686 + 1, 4686 - 8, 4686])
    )
    (tmp_path / "at1a.csv").write_text("".join(rows))
    notes = Notes()
    found = read_gravimeter(tmp_path / "at1a.csv", Source(), GravimeterColumns(), 1959, notes)
    np.testing.assert_array_equal(found.channels["reading"], [24410, np.nan, np.nan, 24413])
    assert "a clamp or no feedback were left out: 2, at line 2, 3" in notes.texts()[0]
