"""From a job's settings and quotes to its conventions and the parts of its market."""

from ..graphs.blocks import Book
from ..graphs.market import MarketData
from ..nodes.dates.calendars import Calendar
from ..nodes.dates.indices import Conventions, index_name
from ..nodes.market import Part
from ..nodes.products.catalogue import PRODUCTS
from ..nodes.products.trades import Past
from .conventions import find_indices
from .curves import Discounting, define_curves
from .job import Job, JobFile
from .models import define_models
from .quotes import Quotes
from .trades import Setting
from .vols import define_vols

_CURVE_FIXINGS_DAYS = 120
"""How far back a curve's instruments may read fixings."""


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
    find_indices("indices", job.indices, conventions, blame)
    discounting = Discounting(find_indices("curves", job.curves, conventions, blame), job.discounting)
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
        curves = define_curves(job.curves, setting.discounting, quotes, past, blame)
        parts: dict[str, Part] = {curve.name: curve for curve in curves}
        parts |= {part.name: part for part in define_vols(job, setting.conventions, parts, quotes, past, blame)}
    return MarketData(past, parts, dict(quotes.values))
