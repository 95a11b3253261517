"""The docs say what the product does."""

import re
import shlex
import shutil
import subprocess
import tomllib

import pytest
from pydantic import BaseModel

import gravins
from gravins.cli import app
from gravins.job.keys import JobFile
from gravins.job.toml_file import _keys, validate
from scenarios.description import Scenario
from tests.helpers import HOP, ROOT, invoke, real_data, write_scenario

PAGES = {
    path.name: path.read_text() for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
}


@pytest.mark.parametrize("name", sorted(name for name in PAGES if name.startswith("tutorial")))
@pytest.mark.study
def test_a_tutorial_runs(name, tmp_path, monkeypatch):
    """Word for word, but a scenario file of the built-in one's name makes the flight shorter."""
    monkeypatch.chdir(tmp_path)
    write_scenario(tmp_path / "repeat", legs=HOP)
    if "ship" in name:
        for log in real_data("palmer-bgm3").glob("*.txt"):
            shutil.copyfile(log, log.name)
    for file, text in re.findall(r"as `([\w.]+)`:\n\n```\w+\n(.*?)```", PAGES[name], re.DOTALL):
        (tmp_path / file).write_text(text)
    blocks = re.findall(r"```(sh|python)\n(.*?)```", PAGES[name], re.DOTALL)
    assert len(blocks) >= 3
    for language, code in blocks:
        if language == "python":
            exec(code, {})
        for line in code.splitlines() if language == "sh" else ():
            if line.startswith("gravins "):
                invoke(*shlex.split(line)[1:])
            else:
                subprocess.run(line, shell=True, check=True)
    for path in re.findall(r"`(\w+/[\w/]+\.\w+)`", PAGES[name]):
        assert (tmp_path / path).exists(), path


@pytest.mark.parametrize(("page", "model"), [("job.md", JobFile), ("scenarios.md", Scenario)])
def test_the_example_is_valid_and_every_key_is_documented(page, model: type[BaseModel]):
    validate(model, tomllib.loads(re.search(r"```toml\n(.*?)```", PAGES[page], re.DOTALL)[1]), page)
    words = set(re.findall(r"\w+", " ".join(PAGES.values())))
    assert not [key for key in _keys(model) if key.rpartition(".")[2] not in words]


def test_every_command_is_documented():
    names = [command.name or command.callback.__name__ for command in app.registered_commands]
    names += [
        f"{group.name} {command.callback.__name__}"
        for group in app.registered_groups
        for command in group.typer_instance.registered_commands
    ]
    assert not [name for name in names if f"gravins {name}" not in " ".join(PAGES.values())]


@pytest.mark.parametrize("name", sorted(PAGES))
def test_links_lead_somewhere(name):
    folder = ROOT if name == "README.md" else ROOT / "docs"
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", PAGES[name]):
        assert target.startswith("https:") or (folder / target).exists(), target
        headings = re.findall(r"^#+ (.*)", PAGES.get((folder / target).name, ""), re.MULTILINE)
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings
        ]


def test_the_citation_names_this_version():
    assert f"version: {gravins.__version__}" in (ROOT / "CITATION.cff").read_text().splitlines()
