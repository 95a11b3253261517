import warnings

import georinex
import numpy as np
import pytest
from hypothesis import given

from gnss import precise
from gnss.broadcast import Broadcast
from gnss.rinex.observation_file import ObservationFile
from gnss.rinex.text import Document
from gnss.signals import to_signals
from gravins.read.gnss.rinex.files import read_document
from models import gpstime
from models.errors import InputError
from tests.gravins.read.tables.test_table import EDITS, damaged
from tests.helpers import real_data

PPP = "ppp-2020-177/"
SP3 = PPP + "GRG0MGXFIN_2020{}0000_01D_15M_ORB.SP3.gz"


def document(name):
    return read_document(real_data(name))


def first_epochs(name, count):
    return Document(
        "short.obs", b"\n>".join(document(name).content.split(b"\n>")[: count + 1]) + b"\n"
    )


@pytest.mark.parametrize(
    "name",
    [
        "kamakura-kinematic-1hz/SEPT265G.21O",
        "matrtklib-static-1hz/rover.obs.gz",
        "rinex2-gsi-2005/07590920.05o",
    ],
)
def test_observations_equal_those_of_georinex(name, tmp_path):
    short = document(name) if "rinex2" in name else first_epochs(name, 12)
    (tmp_path / "a.obs").write_bytes(short.content)
    with warnings.catch_warnings(action="ignore"):
        theirs = georinex.load(tmp_path / "a.obs")
    ours, compared = ObservationFile(short), 0
    difference = gpstime.to_calendar(ours.time, ours.week) - theirs.time.values
    assert np.abs(difference).max() <= np.timedelta64(1, "ms")
    for system, obs_types in ours.types.items():
        for obs_type in obs_types if ours.satellites(system) else ():
            expected = theirs[obs_type].sel(sv=ours.satellites(system)).values
            np.testing.assert_array_equal(
                ours.read(system, obs_type)[0], np.where(expected == 0, np.nan, expected)
            )
            compared += np.isfinite(expected).sum()
    assert compared > 2000


def test_rinex_4_with_hatanaka_compression():
    file = ObservationFile(document("rinex4-kms3/KMS300DNK_R_20221591000_01H_30S_MO.crx"))
    assert (file.version, len(file.time), file.week, file.time[0]) == (4, 19, 2213, 295200)
    assert {name[0] for name in to_signals([file], "GERCJ", {}).satellites} >= set("GERC")


def test_broadcast_orbits_agree_with_precise_ones():
    time = 345600 + np.arange(7200.0, 80000, 977)
    broadcast, _ = Broadcast(
        [document(PPP + "ESBC00DNK_R_20201770000_01D_MN.rnx.gz")], 2111
    ).products((time[0], time[-1]))
    orbits, _ = precise.read_sp3([document(SP3.format(177))], 2111)
    for system in "GER":
        names = [name for name in broadcast.tables if name[0] == system and name in orbits.tables]
        difference = np.linalg.norm(
            [broadcast.tables[n](time)[0] - orbits.tables[n](time)[0] for n in names], axis=2
        )
        assert len(names) > 15
        assert np.nanmedian(difference) < 4
        # Changes of ephemeris would show as thousands of mGal.
        acceleration_error = np.linalg.norm(
            [broadcast.tables[n](time, 2)[2] - orbits.tables[n](time, 2)[2] for n in names], axis=2
        )
        assert np.nanquantile(acceleration_error, 0.9) < 1e-5


def test_a_step_in_the_clocks_at_midnight_is_removed():
    def day(name, start, step):
        rows = (
            f"AS G01  2020  6 {25 + t // 86400} {t % 86400 // 3600} {t % 3600 // 60} {t % 60} 1 "
            f"{1e-4 + 1e-11 * t + step:.15E}\n"
            for t in range(start, start + 600, 30)
        )
        return Document(
            name,
            ("     3.00           C".ljust(60) + "RINEX VERSION / TYPE\n" + "".join(rows)).encode(),
        )

    table = precise.read_clocks([day("b", 86400, 2e-9), day("a", 85800, 0)], 2111).tables["G01"]
    assert len(table.time) == 40
    np.testing.assert_allclose(np.diff(table.values), 3e-10, rtol=1e-6)


def test_several_files_in_sequence_and_a_truncated_one():
    header, *epochs = first_epochs("kamakura-kinematic-1hz/SEPT265G.21O", 30).content.split(b"\n>")
    files = [
        ObservationFile(Document("a", b"\n>".join([header, *part]) + b"\n"))
        for part in (epochs[12:], epochs[:15], epochs)
    ]
    joined, whole = to_signals(files[:2], "GE", {}), to_signals(files[2:], "GE", {})
    np.testing.assert_array_equal(joined.phase, whole.phase)
    cut = ObservationFile(Document("a", b"\n>".join([header, *epochs])[:-100]))
    assert len(cut.time) == 29
    assert "truncated" in cut.warnings[0]


@pytest.mark.parametrize(
    ("name", "read"),
    [
        (
            "kamakura-kinematic-1hz/SEPT265G.21O",
            lambda d: to_signals([ObservationFile(d)], "GERCJ", {}),
        ),
        ("rinex2-gsi-2005/07590920.05o", lambda d: to_signals([ObservationFile(d)], "GERCJ", {})),
        ("rinex2-gsi-2005/07590920.05n", lambda d: Broadcast([d], 1316)),
        (SP3.format(177), lambda d: precise.read_sp3([d], 2111)),
    ],
    ids=["rinex 3", "rinex 2", "navigation", "sp3"],
)
def test_damage_never_gives_a_traceback(name, read):
    content = document(name).content[:9000]

    @given(EDITS)
    def check(edits):
        try:
            read(Document("the.file", damaged(content, edits)))
        except InputError as error:
            assert "the.file" in str(error)

    check()
