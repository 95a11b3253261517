"""The decorators for compiled kernels, and where their machine code is cached."""

import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "no_rewrites": True}


@functools.cache
def _cache_folder() -> str:
    """Name the cache after the text of all kernels.

    Numba notices a change in a function's own file only, so after an upgrade it would go on
    running an old copy of a kernel that was inlined from another file.
    """
    root = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for package in ("models", "ins"):
        for path in sorted((root / package).rglob("*.py")):
            text = path.read_bytes()
            if package == "models" or b"models.compiled" in text:
                digest.update(text)
    base = (
        os.environ.get("NUMBA_CACHE_DIR")
        or os.environ.get("XDG_CACHE_HOME")
        or os.path.expanduser("~/.cache")
    )
    return os.path.join(base, "gravins", digest.hexdigest()[:16])


def jitable(function: Function) -> Function:
    """Let kernels call `function`. Called from Python, it stays plain Python."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile `function` at its first call and cache the result, if any folder may be written."""
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, _cache_folder()
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # how numba says that it found no such folder
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))
    finally:
        config.CACHE_DIR = users_folder
