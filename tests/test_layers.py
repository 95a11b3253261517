import ast
import subprocess
import sys
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name

import pytest

from tests.helpers import ROOT, change_job

ROW = {"models": 0, "ins": 1, "gnss": 1, "gravity": 2, "scenarios": 3, "gravins": 4}
SOURCES = sorted(path.relative_to(ROOT) for name in ROW for path in (ROOT / name).rglob("*.py"))
MODULES = {".".join(path.with_suffix("").parts).removesuffix(".__init__"): path for path in SOURCES}


def imported(module):
    """Return our modules that this one imports: at the top, in a function or for annotations."""
    path, found = MODULES[module], set()
    for node in ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), ".".join(path.parent.parts))
            names = (f"{base}.{alias.name}" for alias in node.names)
            found |= {name if name in MODULES else base for name in names}
    return found & MODULES.keys()


@pytest.mark.parametrize("package", ROW)
def test_a_package_imports_only_from_rows_below(package):
    for module in (module for module, path in MODULES.items() if path.parts[0] == package):
        for name in {name.partition(".")[0] for name in imported(module)} - {package}:
            assert ROW[name] < ROW[package], f"{module} imports {name}"


def test_no_modules_or_folders_import_each_other_in_a_cycle():
    """Within every folder, at any depth, its modules and subfolders form layers."""
    graph = defaultdict(set)
    for module in MODULES.keys() - {"gravins"}:  # which only names the public interface, lazily
        for other in imported(module):
            ours, theirs = module.split("."), other.split(".")
            depth = 1 + sum(ours[:n] == theirs[:n] for n in range(1, len(ours) + 1))
            graph[".".join(ours[:depth])].add(".".join(theirs[:depth]))
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def test_the_filter_knows_no_sensor():
    for module in (module for module in MODULES if module.startswith("ins.kalman")):
        assert not [name for name in imported(module) if name.startswith("ins.aiding")], module


def python(code, cwd=None):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=cwd)


def test_help_imports_nothing_heavy():
    loaded = python("import sys, gravins.cli; print(*sys.modules)").stdout.split()
    assert "typer" in loaded
    assert not {"numpy", "numba", "pydantic", "matplotlib"} & set(loaded)


def test_a_run_imports_neither_sympy_nor_pymap3d(hop_job):
    hop_job.with_name("heading.csv").write_text("time,heading_deg\n302410.5,0\n302411.5,0\n")
    job = str(change_job(hop_job, aiding=[{"kind": "heading", "path": "heading.csv"}]))
    loaded = python(f"import sys, gravins; gravins.process({job!r}); print(*sys.modules)").stdout
    assert "numba" in loaded.split()
    assert not {"sympy", "pymap3d"} & set(loaded.split())


@pytest.mark.parametrize("name", ["models", "gravity"])
def test_a_users_module_that_hides_a_package_is_named(name, tmp_path):
    (tmp_path / f"{name}.py").write_text("")
    assert f"{name}.py hides Gravins's own package" in python("import gravins", tmp_path).stderr


def test_a_data_folder_with_a_packages_name_does_no_harm(tmp_path):
    (tmp_path / "gravity").mkdir()
    assert python("import gravins; gravins.GravityEstimate", tmp_path).returncode == 0
