"""One recording gives one result, in whichever of RINEX's forms it is written."""

import functools
import gzip
import re

import hatanaka
import ncompress
import numpy as np
import pytest

from gnss import rtklib, rtklib_input
from gnss.broadcast import Broadcast
from gnss.rinex.navigation import read_navigation
from gnss.rinex.observation_file import ObservationFile
from gnss.signals import to_signals
from gravins import InputError
from gravins.read.gnss.rinex.accelerations import accelerations
from gravins.read.gnss.rinex.files import read_document
from tests.gnss.rinex_text import (
    EPOCHS,
    GLONASS,
    TYPES,
    as_rinex_2,
    changed,
    clean,
    document,
    event,
    offset,
    opened,
    record,
    shift_time_tags,
    solved,
    split,
    with_event,
    with_header,
)
from tests.helpers import real_data

DIFFERENTIAL, SINGLE, PPP = "rover base nav", "rover nav", "rover nav sp3 clk"
SCALE = "SYS / SCALE FACTOR"


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return functools.cache(lambda roles: solved(tmp_path_factory.mktemp("plain"), roles))


def assert_same(found, expected):
    np.testing.assert_allclose(found.time, expected.time, rtol=0, atol=1e-6)
    np.testing.assert_allclose(found.position, expected.position, rtol=0, atol=3e-4)
    np.testing.assert_allclose(found.acceleration, expected.acceleration, rtol=0, atol=1e-6)
    assert found.warnings == expected.warnings


def in_time_system(text, name, seconds):
    return shift_time_tags(text, seconds).replace(
        "     GPS         TIME", f"     {name:3}         TIME"
    )


def scaled(text, *records):
    def tenfold(_, __, fields):
        return [f"{10 * float(f):14.3f}  " if i % 2 else f for i, f in enumerate(fields)]

    return with_header(changed(text, tenfold), *records)


def with_new_types(text):
    swapped = changed(text, lambda epoch, _, fields: fields[::-1] if epoch >= 12 else fields)
    return with_event(swapped, 12, event(4, record("G    4 L2W C2W L1C C1C", TYPES)))


def with_harmless_events(text):
    stamp = split(text)[10][:29]
    for epoch, lines in (
        (25, event(4, record("G    4 C1C L1C C2W L2W", TYPES))),
        (20, f"{stamp}  5\n"),
        (15, f"{stamp}  5  1\n" + record("shutter", "COMMENT")),
        (10, f"{stamp}  6  1\nG01{'':16}{3:14.3f}\n"),
        (0, event(3, record("", "COMMENT"))),
    ):
        text = with_event(text, epoch, lines)
    return text


FORMS = {
    "BeiDou time": lambda text: in_time_system(text, "BDT", -14),
    "UTC": lambda text: in_time_system(text, "GLO", -18),
    "scale factor": lambda text: scaled(text, record("G   10   2 L1C L2W", SCALE)),
    "new types": with_new_types,
    "events": with_harmless_events,
    "no last line end": str.rstrip,
    "2.11": as_rinex_2,
    "2.11 with P1": lambda text: as_rinex_2(text, 2.11, ("P1", "L1", "C2", "L2")),
    "2.12": lambda text: as_rinex_2(text, 2.12, ("CA", "LA", "CC", "LC")),
    "Hatanaka": lambda text: ncompress.compress(hatanaka.rnx2crx(text.encode())),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_of_observations_changes_nothing(form, plain, tmp_path):
    texts = {role: FORMS[form](clean()[role]) for role in ("rover", "base")}
    assert len(plain(DIFFERENTIAL).time) == EPOCHS
    assert_same(solved(tmp_path, **texts), plain(DIFFERENTIAL))


def test_products_in_other_time_systems_and_compressed(plain, tmp_path):
    sp3 = shift_time_tags(clean()["sp3"], -14).replace("cc GPS", "cc BDT")
    clk = with_header(shift_time_tags(clean()["clk"], -18), record("   UTC", "TIME SYSTEM ID"))
    compressed = {"sp3": ncompress.compress(sp3.encode()), "clk": ncompress.compress(clk.encode())}
    found = solved(tmp_path, PPP, nav=gzip.compress(clean()["nav"].encode()), **compressed)
    assert_same(found, plain(PPP))


@pytest.mark.parametrize(("system", "behind"), [("G", 0), ("E", 0), ("M", 0), ("C", 14), ("R", 18)])
def test_a_file_of_one_system_is_in_that_systems_time_by_default(system, behind):
    text = in_time_system(clean()["rover"], "", -behind).replace("DATA    G", f"DATA    {system}")
    assert ObservationFile(document(text)).time[0] == 302400


def test_a_leap_second_has_its_own_time():
    header, *epochs = split(in_time_system(clean()["rover"], "GLO", 0))
    stamps = ("2016 12 31 23 59 59", "2016 12 31 23 59 60", "2017 01 01 00 00  0")
    text = header + "".join(f"> {s}{e[21:]}" for s, e in zip(stamps, epochs, strict=False))
    assert ObservationFile(document(text), 1930).time.tolist() == [16, 17, 18]


@pytest.mark.parametrize("role", ["rover", "base"])
def test_time_tags_in_another_time_system_than_the_headers_are_refused(role, tmp_path):
    with pytest.raises(InputError, match=f"{role}.file: its pseudoranges disagree with the orbits"):
        solved(tmp_path, **{role: shift_time_tags(clean()[role], -14)})


def test_a_scale_factor_continues_over_several_lines():
    names = " ".join(f"L{band}{mode}" for band in "156" for mode in "CILX")
    text = scaled(
        clean()["rover"], record(f"G   10  13 {names}", SCALE), record("L2W".rjust(14), SCALE)
    )
    found, expected = (ObservationFile(document(t)) for t in (text, clean()["rover"]))
    for kind in ("C1C", "L1C", "L2W"):
        np.testing.assert_allclose(
            found.read("G", kind)[0], expected.read("G", kind)[0], rtol=1e-14
        )


def flagged(cycles):
    """Return the rover with three satellites' L1 off by `cycles` and flagged, for ten epochs."""
    some = re.findall(r"G\d\d", split(clean()["rover"])[1])[:3]

    def change(epoch, satellite, fields):
        if 5 <= epoch < 15 and satellite in some:
            fields[1] = f"{float(fields[1]) + cycles:14.3f}2 "
        return fields

    return changed(clean()["rover"], change)


def test_phases_that_may_be_half_a_cycle_off_are_skipped(plain, tmp_path):
    values, lost = ObservationFile(document(flagged(0.5))).read("G", "L1C")
    assert np.flatnonzero(np.isnan(values[:, 0])).tolist() == [*range(5, 15)]
    assert np.flatnonzero(lost[:, 0]).tolist() == [*range(5, 16)]
    found = solved(tmp_path, rover=flagged(0.5))
    assert np.abs(found.position - plain(DIFFERENTIAL).position).max() < 0.01  # of 0.095 m
    assert_same(found, solved(tmp_path, rover=flagged(0.0)))


def test_a_squaring_receiver_keeps_its_phases():
    text = as_rinex_2(changed(clean()["rover"], lambda _, __, f: [*f[:3], f[3][:14] + "2 "]))
    file = ObservationFile(
        document(with_header(text, record("     1     2", "WAVELENGTH FACT L1/2")))
    )
    assert np.isfinite(file.read("G", "L2")[0]).all()


def test_a_power_failure_is_a_loss_of_lock():
    parts = split(clean()["rover"])
    parts[8] = parts[8][:31] + "1" + parts[8][32:]
    lost = to_signals([ObservationFile(document("".join(parts)))], "G", {}).loss_of_lock
    assert lost[:, 7].all()
    assert lost.sum() == lost[:, 7].size


def test_rtklib_is_given_the_values_that_were_read():
    odd = iter(["-0.001", "-999999999.999", "9999999999.999", "-12.500", ".000", "0.0", ""] * 99)
    text = changed(clean()["rover"], lambda _, __, fields: [*fields[:3], f"{next(odd):>14}1 "])
    file = ObservationFile(document(text))
    again = ObservationFile(rtklib_input.observations(file, "GE", {}, (0, 0, 0)))
    values, lost = again.read("G", "L2W")
    np.testing.assert_array_equal(
        values[0, :7], [-0.001, -999999999.999, 9999999999.999, -12.5, *[np.nan] * 3]
    )
    np.testing.assert_array_equal(values, file.read("G", "L2W")[0])
    np.testing.assert_array_equal(lost[np.isfinite(values)], True)
    np.testing.assert_array_equal(again.time, file.time)


@pytest.mark.parametrize("roles", [SINGLE, DIFFERENTIAL, PPP])
def test_every_method_gives_the_rovers_marker(roles, plain, tmp_path):
    text = with_event(with_header(clean()["rover"], offset(2, 0.5, -1)), 20, event(4, offset(3)))
    found = solved(tmp_path, roles, rover=text)
    moved = found.position - plain(roles).position
    np.testing.assert_allclose(moved, [[1, -0.5, -2]] * 20 + [[0, 0, -3]] * 10, atol=0.01)
    assert re.search(
        r"rover.file, line \d+: the rover's antenna or its height changes", found.warnings
    )


@pytest.mark.parametrize("files", [1, 2])
def test_a_bases_new_antenna_height_applies_from_its_event_on(files, plain, tmp_path):
    header, *epochs = split(clean()["base"])
    base = with_event(clean()["base"], 15, event(3, offset(1.5)))
    if files == 2:
        later = with_header(header, offset(1.5)) + "".join(epochs[15:])
        base = [header + "".join(epochs[:15]), later]
    found = solved(tmp_path, base=base)
    moved = found.position - plain(DIFFERENTIAL).position
    np.testing.assert_allclose(moved, [[0, 0, 0]] * 15 + [[0, 0, 1.5]] * 15, atol=0.005)
    assert np.flatnonzero(np.isnan(found.acceleration[:, 0])).tolist() == [0, 14, 15, 29]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (event(3, record("PIER", "MARKER NAME"), offset(1.5)), "occupies a new site, PIER"),
        (event(3, record("4e6 6e5 4.9e6", "APPROX POSITION XYZ")), "occupies a new site"),
        (event(2), "starts to move the antenna"),
    ],
)
def test_a_base_that_leaves_its_marker_is_refused(lines, cause, tmp_path):
    base = with_event(clean()["base"], 15, lines)
    line = base[: base.index(lines)].count("\n") + 1
    for compute in (solved, lambda *given, **texts: accelerations(opened(*given, **texts))):
        with pytest.raises(InputError, match=f"base.file, line {line}: this event {cause}"):
            compute(tmp_path, DIFFERENTIAL, base=base)
    earlier = "".join(split(clean()["rover"])[:15])
    assert len(accelerations(opened(tmp_path, DIFFERENTIAL, rover=earlier, base=base)).time) == 14


def test_lost_epochs_are_named(tmp_path):
    rover = changed(clean()["rover"], lambda epoch, _, fields: [] if epoch in (3, 4) else fields)
    base = split(clean()["base"])
    found = solved(tmp_path, rover=rover, base="".join(base[:21] + base[24:]))
    assert len(found.time) == EPOCHS - 2
    assert (
        "2 of 30 epochs have no position against base.file, "
        "from 2022-03-09T12:00:03 to 2022-03-09T12:00:04 GPS time"
    ) in found.warnings
    assert (
        "3 epochs have no base and no acceleration, from 2022-03-09T12:00:20 to" in found.warnings
    )


def test_epochs_that_are_lost_in_decompression_are_named(tmp_path):
    compressed = hatanaka.rnx2crx(clean()["rover"], reinit_every_nth=10)
    files = opened(
        tmp_path,
        SINGLE,
        rover=compressed.replace("> 2022 03 09 12 00 10.0", "> 2022 03 09 12 00 10.0000000"),
    )
    assert len(files.time) < EPOCHS
    assert "rover.file: is damaged, and epochs may be lost" in files.notes.texts()[0]


def test_a_wrong_time_tag_costs_one_epoch_and_parts_are_sorted():
    header, *epochs = split(clean()["rover"])
    epochs[5] = epochs[5].replace("2022", "2032")
    file = ObservationFile(document(header + "".join(epochs[20:] + epochs[:22])))
    assert (file.time - 302400).tolist() == [t for t in range(EPOCHS) if t != 5]
    assert "outlying time tag were left out: 1" in file.warnings[0]
    assert "repeated epochs were left out: 2" in file.warnings[1]


@pytest.mark.parametrize(
    ("role", "old", "new", "message"),
    [
        ("rover", "     GPS  ", "     JST  ", "line 7: the time system 'JST' is unknown"),
        ("rover", "G    4 C1C", "G    4    ", "line 6: the record SYS / # / OBS TYPES is"),
        ("rover", "0.0000000  0 ", "0.0000000  0-", "line 9: expected an epoch record"),
        ("rover", "0.0000000  0 ", "0.0000000  09", "line 9: the record count exceeds"),
        ("rover", "\n> ", f"\n{event(4)[:-2]}1\n> ", "line 9: the record count exceeds"),
        ("rover", "\nG0", "\nG?", "line 10: expected a satellite identifier"),
        ("nav", "E+03\n", "E+03\n    1\n", "line 5: the ephemeris that starts here is"),
        ("sp3", "\n*  2022 03 09 11 35", "\n/*", "line 55: the line with this record's epoch"),
    ],
)
def test_a_format_error_is_reported_with_its_line(role, old, new, message, tmp_path):
    with pytest.raises(InputError, match=f"{role}.file, {message}"):
        solved(tmp_path, PPP, **{role: clean()[role].replace(old, new, 1)})


def test_odd_spare_fields_and_week_numbers_change_nothing(plain, tmp_path):
    nav = clean()["nav"].replace("2.200000000000E+03", "1.520000000000D+02")
    nav = re.sub(r"(?m)^.{23} 4.000000000000E\+00$", f"{'.9999E+09':>23}{'':19}NaN{'*' * 35}", nav)
    assert nav.count("NaN") > 30
    assert_same(solved(tmp_path, SINGLE, nav=nav.rstrip()), plain(SINGLE))


@pytest.mark.parametrize("written", ["-3.000000000000E+00", " 2.530000000000E+02"])
def test_a_glonass_channel_may_be_an_unsigned_byte(written):
    nav = clean()["nav"] + GLONASS.replace("-3.000000000000E+00\n", f"{written}\n")
    assert Broadcast([document(nav)], 2200).channels == {"R03": -3}


def test_a_conflicting_glonass_channel_is_named(tmp_path):
    rover = with_header(clean()["rover"], record("  2 R03  5 R 4 254", "GLONASS SLOT / FRQ #"))
    impossible = GLONASS.replace("R03", "R05").replace("-3.000000000000E+00\n", f"{60:19.12E}\n")
    files = opened(tmp_path, SINGLE, rover=rover, nav=clean()["nav"] + impossible + GLONASS)
    assert files.channels == {"R03": -3, "R04": -2}
    assert "impossible orbit or channel were left out: 1" in files.notes.texts()[0]
    assert "its header's channels for R03 differ" in files.notes.texts()[1]


def test_unknown_group_delays_lose_no_fix(tmp_path):
    station = "ppp-2020-177/ESBC00DNK_R_20201770000_01D_"
    rover = read_document(real_data(station + "30S_MO.crx.gz")).content.split(b"\n>")
    nav = real_data(station + "MN.rnx.gz").read_bytes()
    assert b".999999999999e+09" in gzip.decompress(nav)
    found = solved(
        tmp_path, SINGLE, rover=b"\n>".join([rover[0], *rover[1201:1221]]) + b"\n", nav=nav
    )
    assert (len(found.time), found.warnings) == (20, "")
    assert np.abs(found.position[:, 2] - 59.5).max() < 3


def test_rinex_4_gives_the_klobuchar_coefficients_in_a_record():
    nav = read_document(real_data("rinex4-kms3/KMS300DNK_R_20221591000_01H_MN.rnx.gz"))
    file = read_navigation(nav, 2213)
    again = read_navigation(
        rtklib_input.navigation(file, 2213, Broadcast([nav], 2213).channels), 2213
    )
    np.testing.assert_allclose(again.ionosphere[::7], [1.0245e-8, -5.8982e5])
    assert len(again.ephemerides) == len(file.ephemerides) == 199


def test_a_crash_of_rtklib_is_an_error_even_after_some_fixes(tmp_path, monkeypatch):
    monkeypatch.setattr(rtklib, "_SCRIPT", rtklib._SCRIPT + "sys.exit('out of memory')")
    with pytest.raises(InputError, match="RTKLIB stopped with status 1: out of memory"):
        solved(tmp_path, SINGLE)


def test_a_missing_rtklib_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setattr(rtklib.importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="need the extra 'rtklib'"):
        solved(tmp_path, SINGLE)
