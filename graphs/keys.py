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
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        update(f"{value!r};".encode(errors="backslashreplace"))
    elif isinstance(value, bytes):
        update(b"bytes %d;" % len(value))
        update(value)
    elif isinstance(value, np.ndarray):
        update(f"array {value.dtype.descr} {value.shape};".encode())
        _feed(update, _as_text(tuple(value.tolist()), {}).encode() if value.dtype.hasobject else value.tobytes())
    elif isinstance(value, tuple | list):
        update(b"sequence %d;" % len(value))
        for item in value:
            _feed(update, item)
    elif isinstance(value, Mapping):
        update(b"mapping;")
        _feed(update, [(key, value[key]) for key in sorted(value)])
    elif (names := _field_names(cast(type, type(value)))) is not None:
        update(f"{type(value).__qualname__};".encode())
        _feed(update, [getattr(value, name) for name in names])
    else:
        raise TypeError(f"a {type(value).__name__} cannot be part of a key")


def _as_text(value: object, seen: dict[int, str]) -> str:
    """Documents are small dataclasses and tuples, many of them shared. `seen` holds the text of those by their `id`."""
    if (text := seen.get(id(value))) is None:
        kind: type = type(value)
        if kind is tuple and _NUMBERS.issuperset(map(type, cast(Sequence[object], value))):
            return repr(value)
        if kind is str or value is None:
            return ascii(value)
        names = _field_names(kind)
        if names is None and kind is not tuple:
            return repr(value.item()) if isinstance(value, np.number) else digest(value)
        items = cast(Sequence[object], value) if names is None else [getattr(value, name) for name in names]
        inner = ",".join([repr(each) if type(each) in _NUMBERS else _as_text(each, seen) for each in items])
        text = seen[id(value)] = f"{kind.__qualname__}[{inner}]"
    return text


@cache
def _field_names(kind: type) -> tuple[str, ...] | None:
    return tuple(field.name for field in dataclasses.fields(kind)) if dataclasses.is_dataclass(kind) else None


code_fingerprint()  # Now, so that it describes the code that was loaded, whatever happens to the files later.
