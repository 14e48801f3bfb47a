"""Caps, CMS legs and swaption cubes on the QuantLib desk."""

import operator

import QuantLib as ql

from .quantlib_desk import ACT360, ACT365, BOND_BASIS, date, schedule


def handle(value):
    return ql.QuoteHandle(ql.SimpleQuote(value))


def flat_swaption_vol(desk, vol, shift=None):
    kind = (ql.Normal, 0.0) if shift is None else (ql.ShiftedLognormal, shift)
    flat = ql.ConstantSwaptionVolatility(desk.today, ql.TARGET(), ql.ModifiedFollowing, vol, ACT365, *kind)
    return ql.SwaptionVolatilityStructureHandle(flat)


def swap_index(desk, name, tenor):
    conventions = (2, ql.EURCurrency(), ql.TARGET(), ql.Period("1Y"), ql.ModifiedFollowing, BOND_BASIS)
    return ql.SwapIndex("CMS", ql.Period(tenor), *conventions, desk.indices[name], desk.discount(name))


def _less(first, second):
    return ql.CompositeQuote(ql.QuoteHandle(first), ql.QuoteHandle(second), operator.sub)


def cube(desk, name, quotes):
    """Linear in the offset from the money, and flat beyond the last one. The desk holds the ATM matrix."""
    words = [quote.split("/") for quote in quotes]
    expiries, lengths = (sorted({each[place] for each in words}, key=ql.Period) for place in (-4, -3))
    offsets = sorted({each[-1] for each in words}, key=float)
    below, stem = sum(float(offset) < 0 for offset in offsets), "/".join(words[0][:-4])
    rows = []
    for point in (f"{stem}/{expiry}/{length}" for expiry in expiries for length in lengths):
        spreads = [_less(desk.quotes[f"{point}/Smile/{x}"], desk.quotes[f"{point}/ATM"]) for x in offsets]
        spreads = [*spreads[:below], ql.SimpleQuote(0.0), *spreads[below:]]
        rows.append([ql.QuoteHandle(each) for each in (spreads[0], *spreads, spreads[-1])])
    axes = list(map(ql.Period, expiries)), list(map(ql.Period, lengths)), sorted([-0.9, 0, 0.9, *map(float, offsets)])
    built = ql.InterpolatedSwaptionVolatilityCube(
        desk.vols[name], *axes, rows, swap_index(desk, name, "10Y"), swap_index(desk, name, "1Y"), False
    )
    built.enableExtrapolation()
    return ql.SwaptionVolatilityStructureHandle(built)


def cms_leg(desk, trade, pricer, index=None, **limits):
    dates = schedule(date(trade["start"]), date(trade["end"]), 12, ql.TARGET())
    make = ql.CmsSpreadLeg if index else ql.CmsLeg
    index = index or swap_index(desk, trade["index"], trade["cms_tenor"])
    leg = make([trade["notional"]], dates, index, BOND_BASIS, ql.ModifiedFollowing, [2], **limits)
    ql.setCouponPricer(leg, pricer)
    return leg


def cms_swap(desk, trade, pricer):
    dates = schedule(date(trade["start"]), date(trade["end"]), 12, ql.TARGET())
    legs = ql.FixedRateLeg(dates, BOND_BASIS, [trade["notional"]], [trade["rate"]]), cms_leg(desk, trade, pricer)
    swap = ql.Swap(*(legs if trade["side"] == "payer" else legs[::-1]))
    swap.setPricingEngine(ql.DiscountingSwapEngine(desk.discount(trade["index"])))
    return swap


def value(desk, name, leg):
    return ql.CashFlows.npv(leg, desk.discount(name), False)


def cap(desk, trade, vol, shift=None):
    name, index = trade["index"], desk.indices[trade["index"]]
    dates = schedule(date(trade["start"]), date(trade["end"]), index.tenor().length(), ql.TARGET())
    leg = ql.IborLeg([trade["notional"]], dates, index, ACT360, ql.ModifiedFollowing)
    option = (ql.Cap if trade["type"] == "cap" else ql.Floor)(leg, [trade["rate"]])
    if shift is None:
        option.setPricingEngine(ql.BachelierCapFloorEngine(desk.discount(name), handle(vol)))
    else:
        option.setPricingEngine(ql.BlackCapFloorEngine(desk.discount(name), handle(vol), ACT365, shift))
    return option
