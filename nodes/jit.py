"""Compiles kernels: serial, free of the GIL, and cached where neither an edit nor a second process can spoil them.

numba's own cache checks only a kernel's file, so it would miss an edit to a callee in another one. It also numbers a
kernel's versions through an index that it does not lock: two workers that compile at once can file the code for one
array layout under another. Here each version is one file, named after all that went into it.
"""

import contextlib
import hashlib
import inspect
import itertools
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import bytecode, caching, compiler, runtime, serialize

Function = TypeVar("Function", bound=Callable[..., object])

_CHECKSUM_BYTES = 32


def kernel(function: Function) -> Function:
    """Compile with strict floating point, so that a column's result is the same wherever it stands in an array."""
    return _compile(function, set())


def summing_kernel(function: Function) -> Function:
    """Compile with leave to reorder sums, which lets a reduction use vector instructions."""
    return _compile(function, {"reassoc", "contract"})


def _compile(function: Function, fastmath: set[str]) -> Function:
    options = {"nogil": True, "error_model": "numpy"}
    compiled = numba.njit(**options, fastmath=fastmath or False)(function)
    compiled._cache = _Cache(function, (options, sorted(fastmath)))
    return cast(Function, compiled)


class _Cache(caching.NullCache):  # type: ignore[misc]
    """A file that is damaged, or cannot be written, costs a compilation and nothing else."""

    def __init__(self, function: Callable[..., object], options: object) -> None:
        self.name, self.source = function.__qualname__, (_fingerprint(function.__module__), options)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            content = self._path(signature, context).read_bytes()
        except OSError:
            content = b""
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(code).digest():
            context.refresh()  # Loads the compiler, which takes a third of a second that finished code does not need.
            return None
        runtime.rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # It holds addresses of this process.
            return
        code = serialize.dumps(result._reduce())
        with contextlib.suppress(OSError):
            path = self._path(signature, result.target_context)
            draft = path.with_suffix(f".{uuid.uuid4().hex}")
            try:
                draft.write_bytes(hashlib.sha256(code).digest() + code)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def _path(self, signature: Any, context: Any) -> Path:
        if (folder := _cache_folder()) is None:
            raise PermissionError("no folder for kernels can be written to")
        tools = (
            sys.version,
            numba.__version__,
            np.__version__,
            context.codegen().magic_tuple(),
            numba.config.BOUNDSCHECK,
        )
        key = hashlib.sha256(repr((self.source, str(signature), tools)).encode()).hexdigest()
        return folder / f"{self.name}-{key[:32]}.kernel"


@cache
def _fingerprint(module_name: str) -> str:
    """Of a module's source, and of every kernel, number and named tuple that it imports by name."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(f"{module_name}\n{inspect.getsource(module)}".encode())
    for name, value in sorted(vars(module).items()):
        if isinstance(value, int | float):
            digest.update(f"{name}={value!r}".encode())
        elif isinstance(value, np.ndarray):
            digest.update(f"{name}={value.tolist()!r}".encode())
        elif isinstance(value, type) and hasattr(value, "_fields"):
            digest.update(f"{name}={value._fields!r}".encode())
        elif numba.extending.is_jitted(value) and value.__module__ != module_name:
            digest.update(_fingerprint(value.__module__).encode())
    return digest.hexdigest()


@cache
def _cache_folder() -> Path | None:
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


def _number_symbols_apart() -> None:
    """numba tells closures apart by a serial number in their symbols, and the files of many processes meet in one."""
    bytecode.FunctionIdentity._unique_ids = itertools.count(uuid.uuid4().int >> 80)


_number_symbols_apart()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_number_symbols_apart)
