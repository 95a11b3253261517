"""The measurement interface, with measurements of a user's own."""

import re
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import gravins
from gravins import Measurement, Parameter, engine
from ins.aiding import codegen
from ins.aiding.tapes import GENERATED
from models.units import ARCSEC, DEGREE
from tests.helpers import HOP, hop, simulation, solve


def test_the_generated_tapes_are_up_to_date():
    assert GENERATED.read_text() == codegen.source(), "run make generate"


class MyHeading(Measurement):
    rows = {"heading": "deg"}
    parameters = {
        "boresight": Parameter(sd=np.radians([0, 3, 3]), unit="deg"),
        "latency": Parameter(sd=0.3, unit="s"),
    }

    def residual(self, state, measured, boresight):
        difference = measured[0] - state.sensor(boresight=boresight).yaw
        return sp.atan2(sp.sin(difference), sp.cos(difference))


def test_a_copy_of_the_built_in_heading_gives_the_built_in_result():
    heading = {"kind": "heading", "boresight_deg": [0, 0, 1.5], "latency_s": 0.1}
    sim = simulation(legs=HOP[:5], imu={"sensor": "tactical"}, aiding=[heading])
    (rows,), built_in = sim.aiding, solve(sim)[0]
    own = solve(sim, aiding=(MyHeading(rows.time, rows.values, rows.sd),))[0]
    np.testing.assert_array_equal(own.smoothed.attitude.value, built_in.smoothed.attitude.value)
    np.testing.assert_array_equal(own.smoothed.attitude.sd, built_in.smoothed.attitude.sd)
    assert own.calibration["my_heading_boresight"].value[2] / DEGREE == pytest.approx(1.5, abs=0.1)


class Pose(Measurement):
    """Five rows and 23 states of its own, which takes the filter beyond one chunk of its rows."""

    rows = {"height": "m", "roll": "deg", "pitch": "deg", "north": "mps", "east": "mps"}
    parameters = {"offset": Parameter(sd=np.full(5, 0.1)), "spare": Parameter(sd=np.full(18, 1e-3))}

    def residual(self, state, measured, offset, spare):
        predicted = sp.Matrix(
            [state.height + sum(spare), state.roll, state.pitch, *state.velocity_ned[:2]]
        )
        return measured - predicted - offset


def test_many_rows_and_states_in_the_compiled_and_the_reference_filter():
    sim, offset = (
        simulation(legs=HOP[:2], gnss={"outages_s": [[205, 20]]}),
        np.linspace(0.01, 0.05, 5),
    )
    truth, sd = (
        sim.truth(sim.gnss.time[0] + np.arange(0.4, 239, 1.7)),
        [0.02, 1e-3, 1e-3, 0.01, 0.01],
    )
    height = sim.settings().ellipsoid.to_geodetic(truth.position)[2]
    values = np.column_stack([height, truth.attitude[:, :2], truth.velocity[:, :2]]) + offset
    values += np.random.default_rng(0).normal(0, sd, values.shape)
    values[50, 3] += 1.0
    options = {"attitude": tuple(sim.truth().attitude[0]), "attitude_sd": 10 * ARCSEC}
    options["aiding"] = (Pose(truth.time, values, sd, fixed_noise=True),)
    ours, plain = (solve(sim, engine=e, **options)[0] for e in ("compiled", "reference"))

    found, series = ours.calibration["pose_offset"], ours.innovations["pose"]
    assert (np.abs(found.value - offset) < 3.5 * found.sd).all() and found.sd[1:].max() < 0.002
    assert np.flatnonzero(series.weight == 0).tolist() == [50]
    assert np.median(series.nis) == pytest.approx(4.35, rel=0.2)  # of chi-square with five rows
    np.testing.assert_allclose(series.nis, plain.innovations["pose"].nis, rtol=1e-4)
    for name, block in ours.smoothed.blocks.items():
        other = plain.smoothed.blocks[name]
        assert (np.abs(block.value - other.value) <= 1e-3 * block.sd.max(axis=1)[:, None]).all(), (
            name
        )
        np.testing.assert_allclose(block.sd, other.sd, rtol=1e-3, err_msg=name)


def declared(residual=lambda self, state, measured: measured[0] - state.height, **attributes):
    return type(
        "Probe", (Measurement,), {"rows": {"height": "m"}, "residual": residual} | attributes
    )


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (declared(rows={}), {}, "declare `rows`"),
        (declared(), {"values": [1.0, np.nan]}, "values[1] is not finite"),
        (declared(), {"values": [1.0]}, "time has shape (2,) and values (1,)"),
        (declared(), {"time": np.array([0, 1], "datetime64[s]")}, "give times as GPS seconds"),
        (declared(), {"sd": [1.0, 0.0]}, "sd[1] must be positive"),
        (declared(), {"sd": [1.0, 1.0, 1.0]}, "sd has shape (3,)"),
        (declared(), {"sd": None}, "give sd"),
        (declared(), {"name": "a b"}, "lower-case letters"),
        (declared(), {"offset": Parameter(sd=1)}, "has no parameter 'offset'"),
        (engine.Heading, {"boresight": Parameter(sd=(1, 1))}, "with 3 component(s)"),
        (declared(lambda s, x, m: [m[0], x.height]), {}, "has 2 rows, and `rows` names 1"),
        (declared(lambda s, x, m: x.altitude), {}, "no attribute 'altitude'"),
        (declared(lambda s, x, m: np.sin(x.height)), {}, "written in SymPy"),
        (declared(lambda s, x, m: sp.gamma(x.height)), {}, "cannot evaluate gamma"),
        (declared(lambda s, x, m: x.height + sp.Symbol("b")), {}, "b is not one of the symbols"),
        (declared(Measurement.residual), {}, "the class must define it"),
    ],
)
def test_a_fault_of_the_declaration_or_the_data_is_named(kind, arguments, message):
    with pytest.raises(gravins.InputError, match=re.escape(message)):
        source = kind(**{"time": [0.0, 1.0], "values": [1.0, 2.0], "sd": 1.0} | arguments)
        engine.symbolic_measurement(source)


def test_measurements_long_after_the_last_fix_are_used():
    sim = hop()[0]
    truth = sim.truth(sim.gnss.time[::2] + 0.25)
    height = sim.settings().ellipsoid.to_geodetic(truth.position)[2]
    source = declared()(truth.time, height, sd=0.05)
    early = replace(sim.gnss.within(0, sim.gnss.time[500]))
    store, truth = solve(sim, early, aiding=(source,), ties=sim.ties()[:1])
    error = store.geodetic[2] - store.ellipsoid.to_geodetic(truth.position)[2]
    assert store.time[-1] - early.time[-1] > 800
    assert np.abs(error).max() < 0.05
