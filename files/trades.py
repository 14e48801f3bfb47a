"""Trade tables: one row for each trade. A row that cannot be read fails alone, with its place and cause."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..graphs.blocks import Book
from ..nodes.arrays import Ints, Texts
from ..nodes.dates.days import to_date
from ..nodes.dates.indices import Conventions, Index, parse_choice
from ..nodes.engines.catalogue import find_engine, needs_no_model
from ..nodes.errors import InputError, suggest
from ..nodes.products.catalogue import PRODUCTS
from ..nodes.products.trades import Trades
from .cells import Formats, distinct, shown
from .curves import Discounting
from .tables import Cells, Table, column_name
from .terms import TERMS, Columns

LABELS = ("type", "currency", "book", "counterparty", "model")
_OVERRIDES = tuple(dict.fromkeys(name for product in PRODUCTS.values() for name in product.conventions))
_OTHER_INDICES = tuple(dict.fromkeys(name for product in PRODUCTS.values() for name in product.other_indices))
_SHARED = ("type", "index", "currency", "model", *_OTHER_INDICES, *_OVERRIDES)
"""The columns in which the trades of a group agree."""
_KNOWN = ("id", "book", "counterparty", *_SHARED, *TERMS)


@dataclass(frozen=True)
class Setting:
    """What a job says that bears on the reading of its trades."""

    as_of: int
    formats: Formats
    conventions: Conventions
    discounting: Discounting
    models: Mapping[str, object]


@dataclass
class Portfolio:
    """The trades of all of a job's files, by row, in the order given."""

    labels: dict[str, Texts]
    """`id` and each of `LABELS`."""
    tables: Sequence[Table]
    groups: dict[object, list[tuple[Trades, Ints]]] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def place(self, row: int, column: str = "") -> str:
        for table in self.tables:
            if row < len(table):
                return table.place(row, column)
            row -= len(table)
        raise IndexError(row)

    def fail(self, row: int, column: str, cause: str) -> None:
        if row not in self.failures:
            self.failures[row] = f"{self.place(row, column)}: {cause}"

    def book(self) -> Book:
        groups = []
        failed = np.zeros(len(self.labels["id"]), dtype=np.bool_)
        failed[list(self.failures)] = True
        for pieces in self.groups.values():
            rows = np.concatenate([rows for _, rows in pieces])
            trades = replace(pieces[0][0], terms=np.concatenate([trades.terms for trades, _ in pieces]))
            if not failed[rows].all():
                groups.append((trades.take(~failed[rows]), rows[~failed[rows]]))
        return Book(self.labels["id"], tuple(groups))


class _ColumnError(Exception):
    def __init__(self, column: str, cause: object) -> None:
        super().__init__(cause)
        self.column = column


def read_trades(tables: Sequence[Table], setting: Setting) -> Portfolio:
    headers, bodies = zip(*map(_split_header, tables), strict=True)
    total = sum(map(len, bodies))
    portfolio = Portfolio({name: np.full(total, "", dtype=object) for name in ("id", *LABELS)}, bodies)
    offset = 0
    for header, body in zip(headers, bodies, strict=True):
        _read_file(header, body, offset, setting, portfolio)
        offset += len(body)
    ids = pd.Index(portfolio.labels["id"], dtype=object)
    twins: dict[str, list[int]] = {}
    for row in np.flatnonzero(ids.duplicated(keep=False) | (ids == "")).tolist():
        twins.setdefault(str(ids[row]), []).append(row)
    for name, rows in twins.items():
        for row in rows:
            cause = f"{shown(name)} is also at {portfolio.place(rows[row == rows[0]])}" if name else "it is empty"
            portfolio.fail(row, "id", cause)
    return portfolio


def _split_header(table: Table) -> tuple[list[str], Table]:
    row = table.find_header(("id", "type"))
    if row is None:
        found = f"; its first row is {shown(', '.join(table.row(0)))}" if len(table) else "; it is empty"
        raise InputError(f"{table.source}: a trade table needs a header with the columns id and type{found}")
    header = [column_name(cell) for cell in table.row(row)]
    for name in _KNOWN:
        if header.count(name) > 1:
            raise InputError(f"{table.place(row, name)}: the header has this column twice")
    while not header[-1]:
        header.pop()
    return header, table[row + 1 :]


def _read_file(header: list[str], body: Table, offset: int, setting: Setting, portfolio: Portfolio) -> None:
    cells = {name: body.column(position) for position, name in enumerate(header) if name in _KNOWN}
    for name in portfolio.labels.keys() & cells.keys():
        texts, codes = distinct(cells[name])
        portfolio.labels[name][offset : offset + len(body)] = np.array(texts, dtype=object)[codes]
    for row in np.flatnonzero(body.filled_from(len(header))).tolist():
        portfolio.fail(
            offset + row, "", "it has more cells than the header; put a cell that holds the delimiter in quotes"
        )
    for row in np.flatnonzero(body.last - body.first < len(header)).tolist():
        if any(name in (*_SHARED, *TERMS) for name in header[body.last[row] - body.first[row] :]):
            portfolio.fail(offset + row, "", "it has fewer cells than the header, so it may have been cut short")
    _account_for_unknown_columns(header, body, offset, portfolio)

    columns = Columns(cells, len(body), setting.formats, to_date(setting.as_of).year)
    for rows in _equal_rows([cells[name] for name in _SHARED if name in cells]):
        shared = {name: text for name in _SHARED if name in cells and (text := cells[name][rows[0]].as_py())}
        try:
            _read_group(shared, columns, rows, offset, setting, portfolio)
        except _ColumnError as error:
            for row in rows.tolist():
                portfolio.fail(offset + row, error.column, str(error))


def _account_for_unknown_columns(header: list[str], body: Table, offset: int, portfolio: Portfolio) -> None:
    absent = [name for name in (*_SHARED, *TERMS) if name not in header]
    ignored = []
    for position, name in enumerate(header):
        if name and name not in _KNOWN:
            ignored.append(name)
            for meant in get_close_matches(name, absent, n=1, cutoff=0.8):
                for row in np.flatnonzero(pc.binary_length(body.column(position)).to_numpy()).tolist():
                    portfolio.fail(offset + row, name, f"this column is not known; did you mean '{meant}'?")
    if ignored:
        portfolio.notes.append(f"{body.source}: these columns are not read: {', '.join(ignored)}")


def _equal_rows(columns: Sequence[Cells]) -> list[Ints]:
    code = np.zeros(len(columns[0]), dtype=np.int64)
    for cells in columns:
        texts, codes = distinct(cells)
        code = pa.array(code * len(texts) + codes).dictionary_encode().indices.to_numpy().astype(np.int64)
    return np.split(np.argsort(code, kind="stable"), np.cumsum(np.bincount(code)))[:-1]


def _read_group(
    shared: Mapping[str, str], columns: Columns, rows: Ints, offset: int, setting: Setting, portfolio: Portfolio
) -> None:
    column = "type"
    try:
        kind = parse_choice(PRODUCTS, _required(shared, column))
        portfolio.labels["type"][offset + rows] = kind
        column = "index"
        index = setting.conventions.index(_required(shared, column))
        currency = portfolio.labels["currency"][offset + rows] = shared.get("currency", index.currency).upper()
        if currency != index.currency and not PRODUCTS[kind].quanto:
            raise _ColumnError("currency", f"{index.name} is in {index.currency}")
        discount = setting.discounting.of(currency)
        others = {}
        for column in (name for name in _OTHER_INDICES if name in shared):
            if column not in PRODUCTS[kind].other_indices:
                raise ValueError(f"a {kind} has no such term")
            others[column] = setting.conventions.index(shared[column])
        column = "model"
        model_name = _model_name(kind, shared.get(column), setting.models)
        portfolio.labels["model"][offset + rows] = model_name
    except ValueError as error:
        raise _ColumnError(column, error) from None
    index, product = _overridden(index, kind, shared, setting.conventions), PRODUCTS[kind]

    records, problems = columns.read(product, index, rows, setting.as_of)
    problems += sorted((row, name, f"a {kind} has no such term") for row, name in columns.unused(product, rows))
    for row, name, cause in problems:
        portfolio.fail(offset + row, name, cause)
    sound = ~np.isin(rows, [row for row, _, _ in problems])
    trades, rows = (
        Trades(kind, index, discount, setting.models.get(model_name), records[sound], others),
        offset + rows[sound],
    )
    for broken, name, rule in product.faults(trades):
        for row in rows[broken].tolist():
            portfolio.fail(row, name, rule)
    portfolio.groups.setdefault((kind, index, discount, model_name, *others.items()), []).append((trades, rows))


def _required(shared: Mapping[str, str], column: str) -> str:
    if column not in shared:
        raise ValueError("it is missing")
    return shared[column]


def _model_name(kind: str, stated: str | None, models: Mapping[str, object]) -> str:
    """Empty for the market formula."""
    name = (stated or PRODUCTS[kind].default_model or "").lower()
    if name and name not in models:
        raise ValueError(f"{shown(name)} is not a model of this job; {suggest(name, models)}")
    if needs_no_model(kind):
        return ""
    if find_engine(kind, models.get(name)) is None:
        raise ValueError(f"the model {name} cannot value a {kind}")
    return name


def _overridden(index: Index, kind: str, shared: Mapping[str, str], conventions: Conventions) -> Index:
    for name in (name for name in _OVERRIDES if name in shared):
        try:
            value = conventions.parse(name, shared[name])
        except ValueError as error:
            raise _ColumnError(name, error) from None
        if name not in PRODUCTS[kind].conventions and value != getattr(index, name):
            raise _ColumnError(name, f"a {kind} has no such term")
        index = replace(index, **{name: value})
    return index
