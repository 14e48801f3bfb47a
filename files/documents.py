"""Trade files in TOML or JSON, as plain dicts. An importer of another format hands over `Entries` too."""

import datetime
import hashlib
import json
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..nodes.errors import InputError, suggest
from .limits import MOST_DOCUMENT_BYTES, MOST_LEVELS
from .tables import Source, Table, read_table, read_text


@dataclass(frozen=True)
class Document:
    """A file of trades with a structure of its own, which its reader parses."""

    source: str
    suffix: str
    text: str
    doubt: str

    @property
    def checksum(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()


def read_trade_file(source: Source, role: str, encoding: str | None) -> Table | Document:
    if isinstance(source, Path) and (suffix := source.suffix.lower()) in (".toml", ".json", ".xml"):
        return Document(str(source), suffix, *read_text(source, encoding, MOST_DOCUMENT_BYTES))
    return read_table(source, role, encoding)


@dataclass(frozen=True)
class Entries:
    source: str
    trades: Sequence[Any]
    """Each should be a dict, with the keys of a trade table or of its product's schema."""
    lines: Sequence[int] = ()
    """Where each starts, if that is known."""

    def __len__(self) -> int:
        return len(self.trades)

    def place(self, row: int, column: str = "") -> str:
        line = f", line {self.lines[row]}" if self.lines else ""
        return f"{self.source}{line}, trade {row + 1}" + (f", {column}" if column else "")


class _Repeating(dict[str, Any]):
    """A JSON object that gives a key twice."""

    key: str


def _json_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) == len(pairs):
        return table
    marked, seen = _Repeating(table), set[str]()
    for key, _ in pairs:
        if key in seen:
            marked.key = key
        seen.add(key)
    return marked


def read_entries(document: Document) -> Entries:
    source, form = document.source, document.suffix[1:].upper()
    if form not in ("TOML", "JSON"):
        raise InputError(f"{source}: trades are read from tables, TOML and JSON, and not from {form}")
    try:
        content = (
            tomllib.loads(document.text)
            if form == "TOML"
            else json.loads(document.text, object_pairs_hook=_json_object)
        )
    except RecursionError:
        raise InputError(f"{source}: it is nested too deeply; a trade may have {MOST_LEVELS} levels") from None
    except ValueError as error:
        raise InputError(f"{source}: this is not valid {form}: {error}") from None
    if isinstance(content, _Repeating):
        raise InputError(f"{source}: the key '{content.key}' is given twice")
    if isinstance(content, dict):
        for key in sorted(content.keys() - {"trades"}):
            raise InputError(f"{source}: the key '{key}' is not known at the top; {suggest(key, ['trades'])}")
        content = content.get("trades")
    if not isinstance(content, list):
        raise InputError(f"{source}: it needs a list of trades" + ", each under [[trades]]" * (form == "TOML"))
    heading = re.compile(r"\s*\[\[\s*trades\s*]]")
    lines = [number for number, line in enumerate(document.text.split("\n"), 1) if heading.match(line)]
    return Entries(source, content, lines if len(lines) == len(content) else ())


def structural_fault(value: Any, level: int = 1) -> str | None:
    if isinstance(value, _Repeating):
        return f"the key '{value.key}' is given twice"
    if level > MOST_LEVELS:
        return f"it is nested more than {MOST_LEVELS} levels deep"
    inner = value.values() if isinstance(value, dict) else value
    faults = (structural_fault(each, level + 1) for each in inner if isinstance(each, dict | list))
    return next(filter(None, faults), None)


def as_cell(value: object) -> str:
    """The text that a table would hold."""
    if value is not None and not isinstance(value, str | int | float | datetime.date):
        raise ValueError("it must be a single value; a trade with schedules is given by its legs")
    return "" if value is None else str(value).encode(errors="replace").decode().strip()
