"""A static receiver's true acceleration is zero."""

import functools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gravins
from gnss.acceleration import PhaseOptions, phase_acceleration
from gnss.adjustment import adjust
from gnss.receiver import prepare_receiver
from gravins.api.gnss import acceleration_columns
from gravins.job.keys import Gnss
from gravins.notes import Notes
from gravins.read.gnss.positions import read_positions
from gravins.read.gnss.rinex.accelerations import accelerations
from gravins.read.gnss.rinex.files import RinexSet
from gravity.kinematics import at_same_epochs
from gravity.low_pass import LowPass
from models import frames
from models.earth import WGS84
from models.series import interpolate, second_difference
from models.units import LIGHT_SPEED
from tests.helpers import invoke, read_csv, real_data, rms, write_scenario

STATIC = {"rover": "rover.obs.gz", "base": "base.obs.gz", "nav": "base.nav"}
KAMAKURA = {"rover": "SEPT265G.21O", "base": "3034265G.21O", "nav": "SEPT2650.21P"}
GSI = {"rover": "07590920.05o", "base": "30400920.05o", "nav": "30400920.05n"}
PPP = {
    "rover": "ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz",
    "sp3": "GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz",
    "clk": "GRG0MGXFIN_20201770000_01D_30S_CLK.CLK.gz",
}
DAY_BEFORE = "GRG0MGXFIN_20201760000_01D_15M_ORB.SP3.gz"


def options(folder, files):
    folder = folder if isinstance(folder, Path) else real_data(folder)
    return [part for role, name in files.items() for part in (f"--{role}", folder / name)]


def acceleration(tmp_path, *arguments):
    output = invoke("gnss", "acceleration", *arguments, "--out", tmp_path / "a.csv")
    table = read_csv(tmp_path / "a.csv")
    assert table.dtype.names == ("time", "north_mgal", "east_mgal", "down_mgal")
    return table, output


def static_acceleration(tmp_path, method, weighting="king"):
    """Return the down acceleration of the static rover at 100 s, in mGal."""
    files, choices = options("matrtklib-static-1hz", STATIC), ("--weighting", weighting)
    table, _ = acceleration(tmp_path, *files, *choices, "--method", method, "--filter-length", 100)
    return table["down_mgal"]


def ppp_acceleration(tmp_path):
    files = options("ppp-2020-177", PPP) + options("ppp-2020-177", {"sp3": DAY_BEFORE})
    return acceleration(tmp_path, *files, "--method", "ppp", "--filter-length", 200)


@pytest.mark.parametrize(
    ("method", "weighting"),
    [("dd", "king"), ("pop", "king"), ("dd", "cosz"), ("dd", "jin2"), ("dd", "expz")],
)
def test_a_short_static_baseline(method, weighting, tmp_path):
    found = static_acceleration(tmp_path, method, weighting)
    print(f"{method} {weighting}: {rms(found):.3f} mGal rms")
    assert np.isfinite(found).sum() > 90
    assert rms(found) <= (0.07 if weighting == "king" else 0.15)


def test_a_day_of_ppp_without_broadcast_files(tmp_path):
    table, output = ppp_acceleration(tmp_path)
    assert np.isfinite(table["down_mgal"]).mean() > 0.98
    assert np.nanstd(table["down_mgal"]) <= 0.12
    assert abs(np.nanmean(table["down_mgal"])) <= 0.015
    assert "lacks orbits from 2020-06-25T23:45:30 to 2020-06-25T23:59:30" in output


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (
            {"sp3": "../ppp-2020-177/" + DAY_BEFORE, "nav": None},
            "ORB.SP3.gz: lacks orbits from 2024-06-24T08:20:00 to 2024-06-24T08:25:00",
        ),
        ({"nav": "../kamakura-kinematic-1hz/SEPT2650.21P"}, "SEPT2650.21P: lacks orbits"),
        ({"base": "../kamakura-kinematic-1hz/3034265G.21O"}, "3034265G.21O: lacks observations"),
        ({"base": None}, "ppp needs precise products"),
        ({"nav": "base.obs.gz"}, "is not a RINEX navigation file"),
        ({"nav": None}, "needs orbits"),
    ],
)
def test_a_missing_or_mismatched_product_is_named(files, message, tmp_path):
    files = {role: name for role, name in (STATIC | files).items() if name}
    with pytest.raises(gravins.InputError, match=message):
        acceleration(tmp_path, *options("matrtklib-static-1hz", files))


def rinex_set(folder, files):
    keys = {"path" if role == "rover" else role: name for role, name in files.items()}
    return RinexSet(Gnss(**keys), real_data(folder).joinpath, None, Notes())


@functools.cache
def static():
    files = rinex_set("matrtklib-static-1hz", STATIC)
    return (
        files.signals(files.rover_files),
        files.signals(files.stations[0]),
        files.products(precise_clocks=False),
    )


def down(rover, systems="GERCJ", **keys):
    _, base, products = static()
    rover = rover.select_satellites([name for name in rover.satellites if name[0] in systems])
    return acceleration_columns(
        phase_acceleration(rover, [base], *products, PhaseOptions(**keys)), LowPass(100)
    )["down_mgal"]


SYSTEMS = ["GERCJ", "G"]
FAULTS = ["slip", "both bands", "one band only", "lost", "clock jump"]


def effect_of_fault(fault, systems):
    """Return how far a fault on the highest GPS satellite moves each epoch's result, in mGal."""
    rover = static()[0]
    if fault == "one band only":
        rover = replace(rover, phase=rover.phase * np.array([1, np.nan])[:, None, None])
    clean, phase, code = down(rover, systems), rover.phase.copy(), rover.code.copy()
    highest = min(
        (i for i, name in enumerate(rover.satellites) if name[0] == "G"),
        key=lambda i: np.nan_to_num(code[150, i], nan=1e9),
    )
    if fault == "lost":
        phase[:, 150:, highest] = np.nan
    elif fault == "clock jump":  # the same instants, with time tags and ranges that are 1 ms later
        phase[:, 150:] += LIGHT_SPEED * 1e-3
        code[150:] += LIGHT_SPEED * 1e-3
        rover = replace(rover, time=rover.time + 1e-3 * (np.arange(301) >= 150))
    else:
        phase[:, 150:, highest] += (
            LIGHT_SPEED / rover.frequency[:, highest] * [1, fault == "both bands"]
        )[:, None]
    return np.abs(down(replace(rover, phase=phase, code=code), systems) - clean)


@pytest.mark.parametrize("systems", SYSTEMS)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_hardly_moves_the_result(fault, systems):
    change = effect_of_fault(fault, systems)
    print(f"{fault}, {systems}: change by {np.nanmax(change):.3f} mGal")
    assert np.isfinite(change).sum() > 90
    assert np.nanmax(change) < 0.035


def test_one_base_gives_the_double_difference_solution_and_an_unconnected_station_changes_nothing():
    rng = np.random.default_rng(0)
    direction, observed, weight = (
        rng.normal(size=(1, 9, 3)),
        rng.normal(size=(3, 1, 9)),
        rng.uniform(0.2, 1, (3, 1, 9)),
    )
    weight[:2, :, 7:] = weight[2, :, :7] = 0.0
    differencing = np.hstack([-np.ones((6, 1)), np.eye(6)])
    inverse = np.linalg.inv(
        differencing @ np.diag((1 / weight[:2, 0, :7]).sum(axis=0)) @ differencing.T
    )
    design, double_differences = (
        -differencing @ direction[0, :7],
        differencing @ (observed[0] - observed[1])[0, :7],
    )
    expected = np.linalg.solve(design.T @ inverse @ design, design.T @ inverse @ double_differences)
    for count in (2, 3):
        np.testing.assert_allclose(
            adjust(observed[:count], weight[:count], direction).rover[0], expected, atol=1e-6
        )
    weight[1, :, 3:] = 0.0
    assert np.isnan(adjust(observed, weight, direction).rover).all()


def test_single_points_from_every_system_and_rinex_4():
    files = rinex_set(
        "rinex4-kms3",
        {
            "rover": "KMS300DNK_R_20221591000_01H_30S_MO.crx",
            "nav": "KMS300DNK_R_20221591000_01H_MN.rnx.gz",
        },
    )
    signals, products = files.signals(files.rover_files), files.products(precise_clocks=False)
    for system in "GERC":
        one = signals.select_satellites([name for name in signals.satellites if name[0] == system])
        assert (
            np.linalg.norm(
                np.median(prepare_receiver(one, *products, False).track, axis=0) - signals.position
            )
            < 20
        ), system


def ecef(table):
    return WGS84.to_earth(
        np.radians(table["lat_deg"]), np.radians(table["lon_deg"]), table["height_m"]
    )


def peer(path):
    fixes = read_positions(real_data(path), Gnss(), None, Notes())
    fixed = np.array(
        [
            line.split()[5] in "16"
            for line in real_data(path).read_text().splitlines()
            if line[0] != "%"
        ]
    )
    return (
        fixes.time,
        WGS84.to_earth(*np.radians(fixes.position[:, :2].T), fixes.position[:, 2]),
        fixed,
    )


# For each recording: its files, further options, and the peer's solution.
PEERS = {
    "matrtklib-static-1hz": (
        STATIC,
        ["--base-position=-3817681.1213,3562839.4311,3650159.1593"],
        "peer_ppk.pos",
    ),
    "kamakura-kinematic-1hz": (
        KAMAKURA,
        ["--base-position=-3959400.631,3385704.533,3667523.111"],
        "peer_ppk_inst.pos",
    ),
    "rinex2-gsi-2005": (
        GSI,
        ["--base-position=-3978241.958,3382840.234,3649900.853"],
        "peer_ppk.pos",
    ),
    "ppp-2020-177": (
        PPP | {"nav": "ESBC00DNK_R_20201770000_01D_MN.rnx.gz", "antex": "igs20_pasa_scoa_gps.atx"},
        ["--systems", "G"],
        "peer_ppp_kine.pos",
    ),
}


def difference_from_peer(folder, tmp_path):
    """Return our positions minus the peer's at its fixed epochs: north, east, down in metres."""
    files, more, name = PEERS[folder]
    invoke("gnss", "position", *options(folder, files), *more, "--out", tmp_path / "p.csv")
    ours, (time, position, fixed) = read_csv(tmp_path / "p.csv"), peer(f"{folder}/{name}")
    fixed &= (time >= ours["time"][0]) & (time < min(ours["time"][-1], time[0] + 85000))
    difference = interpolate(time, ours["time"], ecef(ours)) - position
    return frames.rotate_back(frames.local_frame(*WGS84.to_geodetic(position)[:2]), difference)[
        fixed
    ]


@pytest.mark.parametrize(
    ("folder", "limit"),
    [
        ("matrtklib-static-1hz", 0.005),
        ("kamakura-kinematic-1hz", 0.015),
        ("rinex2-gsi-2005", 0.001),
        ("ppp-2020-177", 0.017),
    ],
)
@pytest.mark.study
def test_positions_agree_with_the_peers(folder, limit, tmp_path):
    difference = difference_from_peer(folder, tmp_path)
    print(f"{folder}: {rms(difference).round(4)} m rms, {len(difference)} epochs")
    assert len(difference) > 100
    assert rms(difference).max() < limit


def moving_accelerations(tmp_path):
    """Return a moving rover's accelerations from phase and from its positions, in mGal."""
    files = options("kamakura-kinematic-1hz", KAMAKURA)
    invoke(
        "gnss",
        "position",
        *files,
        "--base-position=-3959400.631,3385704.533,3667523.111",
        "--out",
        tmp_path / "p.csv",
    )
    fixes, (table, _) = (
        read_csv(tmp_path / "p.csv"),
        acceleration(tmp_path, *files, "--filter-length", 100),
    )
    mat_en = frames.local_frame(np.radians(fixes["lat_deg"]), np.radians(fixes["lon_deg"]))
    expected = LowPass(100, "fir", 2).apply(
        fixes["time"], frames.rotate_back(mat_en, second_difference(fixes["time"], ecef(fixes)))
    )
    found = np.column_stack([table[name] for name in table.dtype.names[1:]])
    return found, interpolate(table["time"], fixes["time"], expected) / 1e-5


def test_phase_accelerations_agree_with_those_of_the_positions(tmp_path):
    found, expected = moving_accelerations(tmp_path)
    difference = rms(found - expected)
    print(
        f"kamakura: {difference.round(2)} mGal rms difference, of {rms(found).round()}; "
        f"{np.isfinite(found[:, 0]).sum()} epochs"
    )
    assert (difference < [0.29, 0.27, 0.86]).all()
    assert rms(found)[:2].min() > 500


def rinex_flight(tmp_path):
    """Return the result of a flight from RINEX, and a function for a result's error in mGal."""
    scenario = write_scenario(tmp_path / "s.toml", gnss={"rinex": True})
    job = gravins.simulate(scenario, tmp_path)
    truth = read_csv(tmp_path / "truth.csv")

    def error(result, method):
        table = result.gravity
        on_line = np.interp(table["time"], truth["time"], truth["line"]) > 0
        return rms(
            (
                table[f"{method}_mgal"]
                - np.interp(table["time"], truth["time"], truth["disturbance_mgal"])
            )[on_line]
        )

    return gravins.process(job), error


@pytest.mark.study
def test_a_simulated_flight_from_rinex_to_gravity(tmp_path):
    result, error = rinex_flight(tmp_path)
    result.save(tmp_path / "out")
    by_positions = gravins.reprocess(tmp_path / "out" / "solution.nc", acceleration="positions")
    files = RinexSet(
        Gnss(path="rover.obs", sp3="orbits.sp3", clk="clocks.clk"), tmp_path.joinpath, None, Notes()
    )
    ppp = accelerations(files)
    store = replace(
        result.store,
        antenna_acceleration=at_same_epochs(result.store.time, ppp.time, ppp.acceleration),
    )
    errors = [
        error(result, "direct"),
        error(result, "indirect"),
        error(by_positions, "direct"),
        error(gravins.reprocess(store), "direct"),
    ]
    store.antenna_acceleration[[1200, 2000, 2001, 2002]] = np.nan
    assert error(gravins.reprocess(store), "direct") < 1.1 * errors[3]
    print("from RINEX:", np.round(errors, 3), result.warnings)
    assert np.isfinite(result.store.antenna_acceleration[2:-2]).all()
    assert max(errors) <= 0.6
    assert errors[0] != errors[2]


def test_several_bases_are_compared(tmp_path):
    files = options("rinex2-gsi-2005", GSI) + options("rinex2-gsi-2005", {"base": GSI["base"]})
    places = (
        "--base-position=-3978241.958,3382840.234,3649900.853",
        "--base-position=-3978241.958,3382840.234,3649901.853",
    )
    output = invoke("gnss", "position", *files, *places, "--out", tmp_path / "p.csv")
    assert "north/east/up: mean 0.81" in output  # one metre along the axis, at 35 degrees north
    table, _ = acceleration(tmp_path, *files, "--method", "pop", "--filter-length", 200)
    assert rms(table["down_mgal"]) < 0.5
