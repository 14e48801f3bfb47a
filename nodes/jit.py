"""Compiles kernels: serial, free of the GIL, and cached where an edit cannot leave them stale.

numba checks only a kernel's own file, so it would miss an edit to a callee in another one. Here the cache
folder is named after the kernel's module and every kernel and number that the module imports by name.
"""

import hashlib
import inspect
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile with strict floating point, so that a column's result is the same wherever it stands in an array."""
    return _compile(function, set())


def summing_kernel(function: Function) -> Function:
    """Compile with leave to reorder sums, which lets a reduction use vector instructions."""
    return _compile(function, {"reassoc", "contract"})


def _compile(function: Function, fastmath: set[str]) -> Function:
    root = _cache_root()
    users_folder = numba.config.CACHE_DIR
    if root is not None:
        numba.config.CACHE_DIR = str(root / _fingerprint(function.__module__))
    try:
        compiler = numba.njit(nogil=True, cache=root is not None, error_model="numpy", fastmath=fastmath or False)
        return cast(Function, compiler(function))
    finally:
        numba.config.CACHE_DIR = users_folder


@cache
def _fingerprint(module_name: str) -> str:
    module = sys.modules[module_name]
    digest = hashlib.sha256(inspect.getsource(module).encode())
    for name, value in sorted(vars(module).items()):
        if isinstance(value, int | float):
            digest.update(f"{name}={value!r}".encode())
        elif numba.extending.is_jitted(value) and value.__module__ != module_name:
            digest.update(_fingerprint(value.__module__).encode())
    return digest.hexdigest()[:16]


@cache
def _cache_root() -> Path | None:
    """The first folder that can be written to. Without one, every process compiles afresh."""
    users_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    for parent in (numba.config.CACHE_DIR, users_cache, Path(__file__).with_name("__pycache__")):
        if not parent:
            continue
        folder = Path(parent, "rategraph-kernels")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None
