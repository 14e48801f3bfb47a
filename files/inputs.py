"""Reads all that a job names, into the market and the book that the graph works on."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ..graphs.blocks import Book
from ..graphs.market import MarketData
from ..nodes.dates.calendars import Calendar
from ..nodes.dates.days import to_day
from ..nodes.dates.indices import Conventions, Index, index_name
from ..nodes.market import Part
from ..nodes.products.catalogue import PRODUCTS
from ..nodes.products.trades import Past
from .curves import Discounting, define_curves
from .feeds import Feed
from .job import Job, JobFile, require
from .models import define_models
from .quotes import Quotes, quote_key, read_fixings
from .session import Session
from .trades import Portfolio, Setting, read_trades

_CURVE_FIXINGS_DAYS = 120
"""How far back a curve's instruments may read fixings."""


@dataclass(frozen=True)
class Inputs:
    job: Job
    setting: Setting
    portfolio: Portfolio
    book: Book
    quotes: Quotes
    market: MarketData
    fx_routes: Mapping[str, Mapping[str, int]]
    """For each currency of the book, the spots that convert it to the reporting one, and their powers."""


def read_inputs(session: Session) -> Inputs:
    job = session.job
    require(job, "as_of", "currency", "quotes", "trades", "curves")
    assert job.as_of
    assert job.currency
    setting = read_setting(job, to_day(job.as_of))
    quotes = Quotes(read_quote_feed(session), setting.as_of)
    portfolio = read_trades(session.tables(job.trades, "trades"), setting)
    session.notes += portfolio.notes

    fx_routes = {}
    for currency in sorted({pieces[0][0].index.currency for pieces in portfolio.groups.values()}):
        if (route := quotes.fx_route(currency, job.currency)) is not None:
            fx_routes[currency] = route
            continue
        cause = f"no spot such as FX/RATE/{currency}/{job.currency} on {job.as_of} gives the reporting currency"
        for row in np.flatnonzero(portfolio.labels["currency"] == currency).tolist():
            portfolio.fail(row, "", cause)

    book = portfolio.book()
    feed = Feed(session.tables(job.fixings, "fixings"), job.formats, job.duplicates, index_name)
    past = Past(setting.as_of, read_fixings(feed, first_fixings(book, setting), setting.as_of))
    return Inputs(job, setting, portfolio, book, quotes, define_market(job, setting, quotes, past), fx_routes)


def read_quote_feed(session: Session) -> Feed:
    job = session.job
    return Feed(session.tables(job.quotes, "quotes"), job.formats, job.duplicates, quote_key)


def read_setting(job: Job, as_of: int) -> Setting:
    blame = JobFile.of(job).blame
    calendars: dict[str, Calendar] = {}
    for name, calendar in job.calendars.items():
        with blame("calendars", name):
            calendars[name.strip().upper()] = calendar.calendar(calendars)
    conventions = Conventions({index_name(name): fields for name, fields in job.indices.items()}, calendars)
    for name, fields in job.indices.items():
        for key, value in fields.items():
            with blame("indices", name, key):
                conventions.parse(key, value)
    _indices(job, "indices", job.indices, conventions)
    discounting = Discounting(_indices(job, "curves", job.curves, conventions), job.discounting)
    for currency in job.discounting:
        with blame("discounting", currency):
            discounting.of(currency)
    return Setting(as_of, job.formats, conventions, discounting, define_models(job.models))


def first_fixings(book: Book, setting: Setting) -> dict[str, int]:
    since = {index.name: setting.as_of - _CURVE_FIXINGS_DAYS for index in setting.discounting.curves.values()}
    for trades, _ in book.groups:
        for name, first in PRODUCTS[trades.type].needs(trades, setting.as_of).fixings.items():
            since[name] = min(first, since.get(name, first))
    return since


def define_market(job: Job, setting: Setting, quotes: Quotes, past: Past) -> MarketData:
    blame = JobFile.of(job).blame
    with quotes.traced():
        parts: list[Part] = [*define_curves(job.curves, setting.discounting, quotes, past, blame)]
        for key, index in _indices(job, "swaption_vols", job.swaption_vols, setting.conventions).items():
            with blame("swaption_vols", key):
                parts.append(job.swaption_vols[key].define(index, quotes))
    return MarketData(past, {part.name: part for part in parts}, dict(quotes.values))


def _indices(job: Job, section: str, keys: Iterable[str], conventions: Conventions) -> dict[str, Index]:
    found: dict[str, Index] = {}
    for key in keys:
        with JobFile.of(job).blame(section, key):
            index = conventions.index(key)
            if index in found.values():
                raise ValueError(f"{index.name} is given twice")
            found[key] = index
    return found
