"""All that the release 0.1.0 made public is still there. More may be."""

import contextlib
import inspect
import json
import shutil
import typing
from importlib.metadata import entry_points
from pathlib import Path

import pytest
import tomli_w
import typer.main

import gravins
from gravins.cli import app
from tests.helpers import invoke

V1 = Path(__file__).parent / "v1"
RELEASED = json.loads((V1 / "interface.json").read_text(encoding="utf-8"))

GRAVITY = "results/gravity.csv --value direct_mgal"
RUNS = (
    "compare results --truth truth.csv --out compare",
    "allan imu.csv --out allan",
    "convert gnss.csv --gps-week 2200 --out converted.csv",
    f"crossovers {GRAVITY} --out crossovers",
    f"combine results/gravity.csv {GRAVITY} --out combined.csv",
    f"reduce {GRAVITY} --geoid 40 --out reduce",
    f"upward {GRAVITY} --by 100 --out upward",
    "campaign job.toml --workers 1 --out campaign",
    "montecarlo scenario.toml --runs 2 --workers 1 --out montecarlo",
    "sweep scenario.toml --vary filter_length_s=30,40 --runs 1 --held-out 1 --workers 1",
)


def missing(released, today):
    return [name for name in released if name not in today]


def signature(name):
    """Return the parameters of a public callable, such as "Result.save"."""
    found = gravins
    for part in name.split("."):
        found = getattr(found, part)
    given = [
        parameter
        for parameter in inspect.signature(found).parameters.values()
        if parameter.name != "self"
    ]
    return {
        "positional": [p.name for p in given if p.kind is p.POSITIONAL_OR_KEYWORD],
        "keyword": [p.name for p in given if p.kind is p.KEYWORD_ONLY],
        "required": [p.name for p in given if p.default is p.empty and p.kind is not p.VAR_KEYWORD],
        "any_keyword": any(p.kind is p.VAR_KEYWORD for p in given),
    }


def attributes(result):
    """Return the public attributes of each kind of object that a user gets to hold."""
    store = result.store
    objects = {
        "Result": result,
        "StateStore": store,
        "StateStore.forward": store.forward,
        "StateStore.smoothed": store.smoothed,
        "StateStore.innovations": store.innovations["position"],
        "StateStore.gravimeter": store.gravimeter,
        "StateStore.ties": store.ties[0],
        "StateStore.ellipsoid": store.ellipsoid,
        "Quantity": store.smoothed.position,
        "GravityEstimate": gravins.GravityEstimate(down=store.time, sd=store.time),
        "GravityOptions": gravins.GravityOptions(low_pass=None),
        "GravityOptions.low_pass": typing.get_type_hints(gravins.GravityOptions)["low_pass"],
    }
    return {name: [a for a in dir(one) if not a.startswith("_")] for name, one in objects.items()}


def commands(command=None, name="gravins"):
    """Return the arguments and options of every command."""
    command = command or typer.main.get_command(app)
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    options = [p for p in command.params if p.param_type_name == "option"]
    found = {
        name: {
            "arguments": [p.metavar for p in arguments],
            "options": [flag for p in options for flag in (*p.opts, *p.secondary_opts)],
            "repeatable": [p.opts[0] for p in options if p.multiple],
            "required": [p.metavar for p in arguments if p.required]
            + [p.opts[0] for p in options if p.required],
        }
    }
    for word, below in getattr(command, "commands", {}).items():
        found |= commands(below, f"{name} {word}")
    return found


def dotted_keys(content):
    keys = []
    for key, value in content.items():
        below = dotted_keys(value) if isinstance(value, dict) else []
        keys += [f"{key}.{rest}" for rest in below] or [key]
    return keys


def header(path):
    return path.read_text(encoding="utf-8").partition("\n")[0].split(",")


def write_everything(result, folder):
    """Save the result beside its input, and run the other commands that write tables."""
    result.save(folder / "results", truth=folder / "truth.csv")
    shutil.copy(V1 / "scenario.toml", folder)
    with contextlib.chdir(folder):
        for line in RUNS:
            invoke(*line.split())


@pytest.fixture(scope="module")
def result(released_flight):
    return gravins.process(released_flight / "job.toml")


@pytest.fixture(scope="module")
def written(result, released_flight, tmp_path_factory):
    folder = shutil.copytree(released_flight, tmp_path_factory.mktemp("written") / "flight")
    write_everything(result, folder)
    return folder


def test_names():
    assert not missing(RELEASED["names"], gravins.__all__)
    assert not [name for name in RELEASED["names"] if not hasattr(gravins, name)]
    assert issubclass(gravins.InputError, ValueError)


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_signature(name):
    released, today = RELEASED["signatures"][name], signature(name)
    assert today["positional"][: len(released["positional"])] == released["positional"]
    assert not missing(released["keyword"], today["positional"] + today["keyword"])
    assert not missing(today["required"], released["required"])
    assert today["any_keyword"] or not released["any_keyword"]


def test_attributes(result):
    today = attributes(result)
    for name, released in RELEASED["attributes"].items():
        assert not missing(released, today[name]), name


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command(name):
    released, today = RELEASED["commands"][name], commands()[name]
    assert today["arguments"][: len(released["arguments"])] == released["arguments"]
    assert not missing(released["options"], today["options"])
    assert not missing(released["repeatable"], today["repeatable"])
    assert not missing(today["required"], released["required"])


def refused_as_unknown(keys, read):
    """Return the keys that `read` calls unknown. It refuses the others for their value."""
    unknown = []
    for key in keys:
        content = [[["no key takes this"]]]
        for part in reversed(key.split(".")):
            content = {part[:-2]: [content]} if part.endswith("[]") else {part: content}
        with pytest.raises(gravins.InputError) as refusal:
            read(content)
        if "unknown key" in str(refusal.value):
            unknown.append(key)
    return unknown


def test_job_keys():
    made_up = ["imu.noise.made_up", "ties[].made_up", "made_up.path"]
    assert refused_as_unknown(RELEASED["job_keys"] + made_up, gravins.process) == made_up


def test_scenario_keys(tmp_path):
    def read(content):
        (tmp_path / "s.toml").write_text(tomli_w.dumps(content), encoding="utf-8")
        gravins.simulate(tmp_path / "s.toml", tmp_path / "out")

    made_up = ["imu.thermal.made_up", "legs[].made_up", "made_up.rate_hz"]
    assert refused_as_unknown(RELEASED["scenario_keys"] + made_up, read) == made_up


def test_built_in_scenarios(tmp_path):
    with pytest.raises(gravins.InputError, match="none of the scenarios") as refusal:
        gravins.simulate("made_up", tmp_path)
    offered = str(refusal.value).replace(",", " ").split()
    assert not missing(RELEASED["scenarios"], offered)


def test_methods():
    offered = entry_points(group="gravins.methods")
    assert not missing(RELEASED["methods"], offered.names)
    assert all(callable(offered[name].load()) for name in RELEASED["methods"])


@pytest.mark.parametrize("name", RELEASED["columns"])
def test_the_columns_of_a_table(name, written):
    assert not missing(RELEASED["columns"][name], header(written / name))


def test_the_keys_of_the_summary(written):
    summary = json.loads((written / "results" / "summary.json").read_text(encoding="utf-8"))
    assert not missing(RELEASED["summary_keys"], dotted_keys(summary))
