"""Keys that depend on content alone, and are the same in every process."""

import dataclasses
import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import cast

import numba
import numpy as np
import scipy

from .. import nodes

_NUMBERS = frozenset((float, int, bool))


def digest(*values: object) -> str:
    hasher = hashlib.sha256()
    _feed(hasher.update, values)
    return hasher.hexdigest()[:32]


@cache
def code_fingerprint() -> str:
    """Of the source that makes numbers, and the versions of the libraries that it computes with."""
    folders = (Path(nodes.__file__).parent, Path(__file__).parent)
    sources = [path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py"))]
    return digest(sources, np.__version__, scipy.__version__, numba.__version__)


def _feed(update: Callable[[bytes], None], value: object) -> None:
    """Each value is preceded by its type and length, so that no two different values give the same bytes."""
    kind: type = type(value)
    if kind is tuple or kind is list:
        _feed_items(update, cast(Sequence[object], value))
    elif (names := _field_names(kind)) is not None:
        update(f"{kind.__qualname__};".encode())
        _feed_items(update, [getattr(value, name) for name in names])
    elif isinstance(value, np.generic):
        _feed(update, value.item())
    elif value is None or isinstance(value, str | int | float):
        update(f"{value!r};".encode(errors="backslashreplace"))
    elif isinstance(value, bytes):
        update(b"bytes %d;" % len(value))
        update(value)
    elif isinstance(value, np.ndarray):
        update(f"array {value.dtype.descr} {value.shape};".encode())
        _feed(update, value.tolist() if value.dtype.hasobject else value.tobytes())
    elif isinstance(value, tuple | list):
        _feed_items(update, value)
    elif isinstance(value, Mapping):
        update(b"mapping;")
        _feed(update, [(key, value[key]) for key in sorted(value)])
    else:
        raise TypeError(f"a {type(value).__name__} cannot be part of a key")


def _feed_items(update: Callable[[bytes], None], items: Sequence[object]) -> None:
    """Documents are mostly numbers and short tuples of them, which are written here without a call for each."""
    text = f"sequence {len(items)};"
    for item in items:
        if type(item) in _NUMBERS:
            text += f"{item!r};"
        elif type(item) is tuple and _NUMBERS.issuperset(map(type, item)):
            text += ";".join([f"sequence {len(item)}", *map(repr, item), ""])
        else:
            update(text.encode())
            _feed(update, item)
            text = ""
    update(text.encode())


@cache
def _field_names(kind: type) -> tuple[str, ...] | None:
    return tuple(field.name for field in dataclasses.fields(kind)) if dataclasses.is_dataclass(kind) else None


code_fingerprint()  # Now, so that it describes the code that was loaded, whatever happens to the files later.
