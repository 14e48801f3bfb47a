"""Callables in QuantLib's GSR model, and a plain lattice on QuantLib's curves. Neither shares code with rategraph."""

from itertools import pairwise

import numpy as np
import QuantLib as ql
from scipy.ndimage import gaussian_filter1d

from .quantlib_desk import ACT360, ACT365, BOND_BASIS, date, schedule


def gsr(desk, index, mean_reversion, sigmas, steps=()):
    vols = [ql.QuoteHandle(ql.SimpleQuote(sigma)) for sigma in sigmas]
    return ql.Gsr(desk.discount(index), list(steps), vols, [ql.QuoteHandle(ql.SimpleQuote(mean_reversion))], 70)


def schedules(desk, name, start, end):
    """The yearly one, the index's own, and the days of notice for each year."""
    index = desk.indices[name]
    calendar = index.fixingCalendar()
    yearly, own = (schedule(date(start), date(end), months, calendar) for months in (12, index.tenor().length()))
    return yearly, own, [calendar.advance(day, -2, ql.Days) for day in list(yearly)[:-1]]


def amortising(desk, name, start, end, side, notionals, rates):
    """The right to enter, each year, a swap with a notional and a fixed rate for each year."""
    yearly, own, notices = schedules(desk, name, start, end)
    floating = np.repeat(notionals, (len(own) - 1) // len(notionals)).tolist()
    ones, zeros = [1.0] * len(floating), [0.0] * len(floating)
    fixed = (list(notionals), floating, yearly, list(rates), BOND_BASIS)
    swap = ql.NonstandardSwap(side, *fixed, own, desk.indices[name], ones, zeros, ACT360, False, False, ql.Following)
    return ql.NonstandardSwaption(swap, ql.BermudanExercise(notices), ql.Settlement.Physical)


def structured(desk, name, start, end, notional, gearing=1.0, spread=0.0, floor=None, cap=None, cms_tenor=None):
    """The right to receive, from any year on, a structured coupon against the index."""
    _, own, notices = schedules(desk, name, start, end)
    index = first = desk.indices[name]
    if cms_tenor:
        terms = (2, ql.EURCurrency(), index.fixingCalendar(), ql.Period("1Y"), ql.ModifiedFollowing, BOND_BASIS)
        first = ql.SwapIndex("cms", ql.Period(cms_tenor), *terms, index, desk.discount(name))

    def each(value):
        return [] if value is None else [value] * (len(own) - 1)

    legs = (each(notional), each(notional), own, first, ACT360, own, index, ACT360, False, False)
    swap = ql.FloatFloatSwap(ql.Swap.Receiver, *legs, each(gearing), each(spread), each(cap), each(floor))
    return ql.FloatFloatSwaption(swap, ql.BermudanExercise(notices))


def valued(option, desk, name, model, points):
    if isinstance(option, ql.FloatFloatSwaption):
        kind = ql.Gaussian1dFloatFloatSwaptionEngine
    else:
        kind = ql.Gaussian1dNonstandardSwaptionEngine
    option.setPricingEngine(kind(model, points, 7.0, True, False, ql.QuoteHandle(), desk.discount(name)))
    return option.NPV()


class Lattice:
    """Hull and White's model as a driftless state on one fine grid. Values are deflated, and dates are QuantLib's."""

    def __init__(self, desk, name, mean_reversion, sigma, last, points=6001):
        self.desk, self.name, self.kappa, self.sigma = desk, name, mean_reversion, sigma
        self.index = desk.indices[name]
        self.x = np.linspace(-8, 8, points) * np.sqrt(self.zeta(last))

    def zeta(self, day):
        return self.sigma**2 * np.expm1(2 * self.kappa * ACT365.yearFraction(self.desk.today, day)) / (2 * self.kappa)

    def h(self, day):
        return -np.expm1(-self.kappa * ACT365.yearFraction(self.desk.today, day)) / self.kappa

    def bond(self, today, day, curve=None):
        h = self.h(day)
        return (curve or self.desk.discount(self.name)).discount(day) * np.exp(
            -h * self.x - h * h * self.zeta(today) / 2
        )

    def rate(self, fixing, today=None, pay=None):
        """With `pay`, less the convexity of that payment date, which curves and swaps leave out."""
        start, curve, today = self.index.valueDate(fixing), self.desk.curves[self.name], today or fixing
        end = self.index.maturityDate(start)
        convexity = (self.h(end) - self.h(start)) * (self.h(end) - self.h(pay or end)) * self.zeta(today)
        growth = self.bond(today, start, curve) / self.bond(today, end, curve) * np.exp(-convexity)
        return (growth - 1) / ACT360.yearFraction(start, end)

    def above(self, values):
        """The share of each point's cell in which the values are positive."""
        return np.clip(0.5 + values / np.abs(np.gradient(values)), 0, 1)

    def back(self, values, later, earlier):
        if later == earlier:
            return values
        width = np.sqrt(self.zeta(later) - self.zeta(earlier)) / (self.x[1] - self.x[0])
        return gaussian_filter1d(values, width, mode="nearest", truncate=7.0)

    def today(self, values, day):
        weights = np.exp(-(self.x**2) / (2 * self.zeta(day)))
        return values @ weights / weights.sum()

    def swap(self, today, start, span, rate):
        """Paying the rate on a unit. Periods that began before the start are cut there."""
        yearly, own, _ = schedules(self.desk, self.name, *span)
        value = 0.0
        for dates, is_fixed in ((list(yearly), True), (list(own), False)):
            dates = [start, *(day for day in dates if day > start)]
            for begin, pay in pairwise(dates):
                paid = -rate if is_fixed else self.rate(self.index.fixingDate(begin), today, pay)
                value += paid * (BOND_BASIS if is_fixed else ACT360).yearFraction(begin, pay) * self.bond(today, pay)
        return value

    def option(self, notices, gain):
        """The best single use of `gain(j)`, which is on the day `notices[j]`."""
        value = np.maximum(gain(len(notices) - 1), 0)
        for j in range(len(notices) - 2, -1, -1):
            value = np.maximum(self.back(value, notices[j + 1], notices[j]), gain(j))
        return self.today(value, notices[0])
