import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name

import pytest

from tests.helpers import ROOT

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


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: sorted(imported(module)) for module in MODULES}
    graph["gravins"] = []  # it names the public interface, and imports it only on first use
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def python(code, cwd=None):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=cwd)


def test_help_imports_nothing_heavy():
    loaded = python("import sys, gravins.cli; print(*sys.modules)").stdout.split()
    assert "typer" in loaded
    assert not {"numpy", "numba", "pydantic", "matplotlib"} & set(loaded)


def test_a_run_imports_neither_sympy_nor_pymap3d(hop_folder):
    job = str(hop_folder / "job.toml")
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
