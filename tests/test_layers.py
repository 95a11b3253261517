import ast
import subprocess
import sys

import pytest

from tests.helpers import ROOT

ROW = {"models": 0, "ins": 1, "gnss": 1, "gravity": 2, "scenarios": 3, "gravins": 4}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.partition(".")[0]


@pytest.mark.parametrize("package", [name for name in ROW if (ROOT / name).is_dir()])
def test_a_package_imports_only_from_rows_below(package):
    for path in (ROOT / package).rglob("*.py"):
        for name in set(imported(path)) & ROW.keys() - {package}:
            assert ROW[name] < ROW[package], f"{path} imports {name}"


def python(code, cwd=None):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=cwd)


def test_help_imports_nothing_heavy():
    loaded = python("import sys, gravins.cli; print(*sys.modules)").stdout.split()
    assert "typer" in loaded
    assert not {"numpy", "numba", "pydantic", "matplotlib"} & set(loaded)


def test_a_run_does_not_import_sympy(hop_folder):
    job = str(hop_folder / "job.toml")
    loaded = python(f"import sys, gravins; gravins.process({job!r}); print(*sys.modules)").stdout
    assert "numba" in loaded.split()
    assert "sympy" not in loaded.split()


@pytest.mark.parametrize("name", ["models", "gravity"])
def test_a_users_module_that_hides_a_package_is_named(name, tmp_path):
    (tmp_path / f"{name}.py").write_text("")
    assert f"{name}.py hides Gravins's own package" in python("import gravins", tmp_path).stderr


def test_a_data_folder_with_a_packages_name_does_no_harm(tmp_path):
    (tmp_path / "gravity").mkdir()
    assert python("import gravins; gravins.GravityEstimate", tmp_path).returncode == 0
