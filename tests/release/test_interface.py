"""All that the releases 0.1.0 and 0.3.0 made public is still there. More may be."""

import contextlib
import inspect
import json
import shutil
import typing
from importlib.metadata import entry_points

import netCDF4
import pytest
import tomli_w
import typer.main

import gravins
from gravins.cli import app
from tests.helpers import invoke
from tests.release.releases import RELEASES, V1

INTERFACES = {
    version: json.loads((folder / "interface.json").read_text(encoding="utf-8"))
    for version, folder in RELEASES.items()
}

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


def pinned(section):
    """Parametrize a test with `released`: a section of each release that has it."""
    found = {version: one[section] for version, one in INTERFACES.items() if section in one}
    return pytest.mark.parametrize("released", found.values(), ids=list(found))


def each_pinned(section):
    """Parametrize a test with `name` and `released`: each entry of a section, in each release."""
    entries = [
        pytest.param(name, released, id=f"{version}-{name}")
        for version, interface in INTERFACES.items()
        for name, released in interface.get(section, {}).items()
    ]
    return pytest.mark.parametrize(("name", "released"), entries)


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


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
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    return {
        "positional": [p.name for p in given if p.kind is p.POSITIONAL_OR_KEYWORD],
        "keyword": [p.name for p in given if p.kind is p.KEYWORD_ONLY],
        "required": [p.name for p in given if p.default is p.empty and p.kind is not p.VAR_KEYWORD],
        "any_keyword": any(p.kind is p.VAR_KEYWORD for p in given),
    }


def attributes(result, lines):
    """Return the public attributes of each kind of object that a user gets to hold."""
    store, channel = result.store, lines.channels[lines.value]
    objects = {
        "Result": result,
        "StateStore": store,
        "StateStore.forward": store.forward,
        "StateStore.smoothed": store.smoothed,
        "StateStore.innovations": store.innovations["position"],
        "StateStore.gravimeter": store.gravimeter,
        "StateStore.ties": store.ties[0],
        "StateStore.ellipsoid": store.ellipsoid,
        "StateStore.calibration": store.calibration["lever_arm"],
        "StateStore.notes": store.notes,
        "StateStore.imu_noise": store.imu_noise,
        "StateStore.gnss_noise": store.gnss_noise,
        "StateStore.field_model": store.field_model,
        "SurveyLines": lines,
        "SurveyLines.lines": lines.lines[0],
        "SurveyLines.flights": lines.flights[0],
        "Channel": channel,
        "Channel.filters": channel.filters[lines.flights[0].name],
        "Quantity": store.smoothed.position,
        "GravityEstimate": gravins.GravityEstimate(down=store.time, sd=store.time),
        "GravityOptions": gravins.GravityOptions(low_pass=None),
        "GravityOptions.low_pass": typing.get_type_hints(gravins.GravityOptions)["low_pass"],
    }
    return {name: public(one) for name, one in objects.items()}


def map_attributes(lines):
    """Return the public attributes of a grid and of an adjusted field."""
    made = gravins.grid_lines(lines, spacing=500), gravins.adjust_lines(lines, workers=1)
    return {type(one).__name__: public(one) for one in made}


def innovation_shapes(series):
    """Return the shape of each array, with "m" for the number of measurements."""
    parts = ("time", "value", "sd", "nis", "weight")
    shapes = {part: getattr(series, part).shape for part in parts}
    return {
        part: ["m" if rows == len(series.time) else rows, *others]
        for part, (rows, *others) in shapes.items()
    }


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


def contents(path):
    """Return the columns of a table, the keys of a JSON file or the variables of a NetCDF file."""
    if path.suffix == ".nc":
        with netCDF4.Dataset(path) as file:
            return list(file.variables)
    if path.suffix == ".json":
        return dotted_keys(json.loads(path.read_text(encoding="utf-8")))
    return header(path)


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


@pinned("names")
def test_names(released):
    assert not missing(released, gravins.__all__)
    assert not [name for name in released if not hasattr(gravins, name)]
    assert issubclass(gravins.InputError, ValueError)


@each_pinned("signatures")
def test_a_signature(name, released):
    today = signature(name)
    assert today["positional"][: len(released["positional"])] == released["positional"]
    assert not missing(released["keyword"], today["positional"] + today["keyword"])
    assert not missing(today["required"], released["required"])
    assert today["any_keyword"] or not released["any_keyword"]


@each_pinned("attributes")
def test_attributes(name, released, result, lines):
    assert not missing(released, attributes(result, lines)[name])


@pinned("map_attributes")
def test_the_attributes_of_maps(released, lines):
    today = map_attributes(lines)
    for name, names in released.items():
        assert not missing(names, today[name]), name


@each_pinned("innovation_shapes")
def test_the_shapes_of_innovations(name, released, result):
    assert innovation_shapes(result.store.innovations[name]) == released


@pytest.fixture(scope="module")
def offered_commands():
    return commands()


@each_pinned("commands")
def test_a_command(name, released, offered_commands):
    today = offered_commands[name]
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


@pinned("job_keys")
def test_job_keys(released):
    made_up = ["imu.noise.made_up", "ties[].made_up", "made_up.path"]
    assert refused_as_unknown(released + made_up, gravins.process) == made_up


@pinned("scenario_keys")
def test_scenario_keys(released, tmp_path):
    def read(content):
        (tmp_path / "s.toml").write_text(tomli_w.dumps(content), encoding="utf-8")
        gravins.simulate(tmp_path / "s.toml", tmp_path / "out")

    made_up = ["imu.thermal.made_up", "legs[].made_up", "made_up.rate_hz"]
    assert refused_as_unknown(released + made_up, read) == made_up


@pinned("survey_keys")
def test_survey_keys(released, tmp_path):
    def read(content):
        (tmp_path / "s.toml").write_text(tomli_w.dumps(content), encoding="utf-8")
        invoke("survey", tmp_path / "s.toml", "--out", tmp_path / "out")

    made_up = ["levelling.made_up", "made_up.spacing"]
    assert refused_as_unknown(released + made_up, read) == made_up


@pinned("scenarios")
def test_built_in_scenarios(released, tmp_path):
    with pytest.raises(gravins.InputError, match="none of the scenarios") as refusal:
        gravins.simulate("made_up", tmp_path)
    offered = str(refusal.value).replace(",", " ").split()
    assert not missing(released, offered)


@pinned("methods")
def test_methods(released):
    offered = entry_points(group="gravins.methods")
    assert not missing(released, offered.names)
    assert all(callable(offered[name].load()) for name in released)


@each_pinned("columns")
def test_the_columns_of_a_table(name, released, written):
    assert not missing(released, header(written / name))


@pinned("summary_keys")
def test_the_keys_of_the_summary(released, written):
    assert not missing(released, contents(written / "results" / "summary.json"))


@pinned("crossover_summary_keys")
def test_the_keys_of_the_summary_of_crossovers(released, written):
    assert not missing(released, contents(written / "crossovers" / "summary.json"))


@pytest.mark.study
@each_pinned("survey_results")
def test_the_contents_of_a_survey_result(name, released, surveyed):
    assert not missing(released, contents(surveyed / name))
