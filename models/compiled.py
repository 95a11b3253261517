"""The decorators for compiled kernels, and where their machine code is cached."""

import functools
import hashlib
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_rewrites": True,
    "no_cfunc_wrapper": True,
}
_CACHE_NOTICES: dict[Callable[..., Any], str] = {}  # logged when each kernel is compiled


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
            if package == "models" or b"models.compiled" in text or b"models.inlined" in text:
                digest.update(text)
    base = (
        os.environ.get("NUMBA_CACHE_DIR")
        or os.environ.get("XDG_CACHE_HOME")
        or os.path.expanduser("~/.cache")
    )
    return os.path.join(base, "gravins", digest.hexdigest()[:16])


def jitable(function: Function) -> Function:
    """Let kernels call `function`, which allocates no arrays. It also runs in Python."""
    return cast(Function, register_jitable(**_OPTIONS, _nrt=False)(function))


def kernel(function: Function, *, allocates: bool = True) -> Function:
    """Compile `function` at its first call and cache the result, if any folder may be written."""
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, _cache_folder()
    options: dict[str, Any] = _OPTIONS | {"nogil": True, "_nrt": allocates}
    try:
        compiled = numba.njit(cache=True, **options)(function)
        _CACHE_NOTICES[function] = "They are kept for later runs."
    except RuntimeError:  # how numba says that it found no such folder
        compiled = numba.njit(**options)(function)
        _CACHE_NOTICES[function] = (
            "To keep them, set NUMBA_CACHE_DIR to a folder that can be written."
        )
    finally:
        config.CACHE_DIR = users_folder
    return cast(Function, compiled)


def kernel_in_place(function: Function) -> Function:
    """A `kernel` that allocates no arrays, and is faster without reference counting."""
    return kernel(function, allocates=False)


class _Announcer(event.Listener):
    def on_start(self, compiling: Any) -> None:
        if notice := _CACHE_NOTICES.get(compiling.data["dispatcher"].py_func):
            logging.getLogger("gravins.compiling").info(
                "Compiling the numerical kernels for this machine. %s", notice
            )

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
