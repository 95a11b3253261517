import os
import subprocess
import sys
from pathlib import Path

PROGRAM = """
import numba
from gravins.cli.terminal import announce_compiling
from gravins.read.tables.number_kernel import plain_numbers
announce_compiling()
numba.njit(lambda: 1)()  # as another library's kernel, which is compiled in every run
print(plain_numbers(b"1.5\\n", ",", ".", 1, {"a": 0})["a"])
"""


def test_only_the_first_run_says_that_it_compiles(tmp_path):
    first, second = (
        subprocess.run(
            [sys.executable, "-c", PROGRAM],
            cwd=Path(__file__).parents[2],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
            capture_output=True,
            text=True,
        )
        for _ in range(2)
    )
    assert first.stdout == second.stdout == "[1.5]\n"
    assert first.stderr.count("Compiling") == 1 and "kept for later runs" in first.stderr
    assert not second.stderr
