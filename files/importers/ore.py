"""Portfolios in the XML of the Open Source Risk Engine."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...nodes.dates.days import Tenor, to_day
from ...nodes.dates.indices import parse_currency
from ...nodes.errors import InputError
from ..cells import shown
from ..documents import Document, Entries
from ..groups import Setting, TermError
from .options import UNPAID_PREMIUM, callable_swap, swaption
from .ore_bonds import bond, callable_bond
from .ore_legs import date, number, read_dates, read_leg, steps
from .shared import (
    Entry,
    attempt,
    calendar_name,
    fixed_and_floating,
    flat_terms,
    is_paid,
    parse_boolean,
    parse_roll,
    schedule,
    word_parser,
)
from .xml import Element, parse_xml

_position = word_parser("a position", {"long": "L", "short": "S"})
_style = word_parser("a style", {"European": "", "Bermudan": ""})
_settlement = word_parser("a settlement", {"physical": "P", "cash": "C"})
_method = word_parser(
    "a settlement method",
    {"physical": "PhysicalOTC,PhysicalCleared", "cash price": "CollateralizedCashPrice", "par yield": "ParYieldCurve"},
)
_STRUCTURED = ("cms_tenor", "cap_rate", "floor_rate", "in_arrears")


def read_ore(document: Document, setting: Setting) -> Entries:
    root = parse_xml(document.text, document.source)
    for element in [root] if root.tag != "Portfolio" else [each for each in root.children if each.tag != "Trade"]:
        cause = f"<{element.tag[:60]}> is not expected; an ORE portfolio is a <Portfolio> of <Trade> elements"
        raise InputError(f"{document.source}, line {element.line}: {cause}")
    trades = [attempt(_labels(each), partial(_trade, each, setting)) for each in root.children]
    return Entries(document.source, trades, [each.line for each in root.children])


def _labels(trade: Element) -> Entry:
    envelope = trade["Envelope"]
    return {
        "id": trade.attributes.pop("id", ""),
        "type": trade["TradeType"].text,
        "counterparty": envelope["CounterParty"].text,
        "book": envelope["PortfolioIds"]["PortfolioId"].text,
    }


def _trade(trade: Element, setting: Setting) -> Entry:
    if (kind := trade["TradeType"].required(str)) not in _TYPES:
        raise TermError("TradeType", f"{shown(kind)} is not imported; these are: {', '.join(_TYPES)}")
    entry = _TYPES[kind](trade[f"{kind}Data"] or trade["SwapData" if "Swap" in kind else f"{kind}Data"], setting)
    envelope = trade["Envelope"]
    if curve := envelope["AdditionalFields"]["discount_curve"].optional(str):
        entry["discount_curve"] = curve
    envelope.dismiss("CounterParty", "NettingSetId", "NettingSetDetails", "PortfolioIds", "AdditionalFields")
    for path in trade.unread():
        raise TermError(path, "this term cannot be valued, and the trade is not valued without it")
    return entry


def _legs(data: Element, setting: Setting) -> list[Entry]:
    if legs := [read_leg(each, setting) for each in data.each("LegData") if each["LegType"].text != "Cashflow"]:
        return legs
    raise data["LegData"].fault("it needs a fixed or a floating leg")


def _fees(data: Element) -> list[Entry]:
    fees = []
    for leg in (each for each in data.each("LegData") if each["LegType"].optional(str) == "Cashflow"):
        sign, currency = -1 if leg["Payer"].required(parse_boolean) else 1, leg["Currency"].required(parse_currency)
        leg.dismiss("DayCounter")
        leg["PaymentConvention"].expect(parse_roll, "unadjusted")
        for each in leg["CashflowData"]["Cashflow"].each("Amount"):
            if (day := each.attribute("date", date)) is None:
                raise each.fault("it needs a date")
            fees.append({"date": day, "amount": sign * each.required(number), "currency": currency})
    return fees


def _swap(data: Element, setting: Setting) -> Entry:
    data["Settlement"].expect(_settlement, "physical")
    legs = _legs(data, setting)
    if not any(key in leg for leg in legs for key in _STRUCTURED):
        return {"type": "swap", "legs": legs, "fees": _fees(data)}
    what = "a swap with a CMS rate, a cap, a floor or a fixing in arrears"
    if len(legs) == 1:
        position = "short" if legs[0]["side"] == "pay" else "long"
        return _coupons(legs, what, setting) | {"type": "structured_leg", "position": position}
    fixed, floating = fixed_and_floating(legs, what)
    own = {"fixed_frequency": fixed["frequency"], "fixed_day_count": fixed["day_count"]}
    terms = _coupons([fixed, floating], what, setting) | {"side": fixed["side"]}
    if "cms_tenor" not in floating:
        return terms | own | {"type": "structured_swap"}
    if (
        not np.array_equal(schedule(fixed, setting), schedule(floating, setting))
        or fixed["day_count"] != floating["day_count"]
    ):
        raise data["LegData"].fault("a CMS leg and its fixed leg must have one frequency and one day count")
    return terms | {"type": "cms_swap"}


def _coupons(legs: list[Entry], what: str, setting: Setting) -> Entry:
    """The last leg is the floating one."""
    terms = flat_terms(legs, ("index", "rate", "spread", "gearing", *_STRUCTURED), what, setting)
    prefix = "fixed" if "cms_tenor" in terms else "float"
    return terms | {f"{prefix}_{key}": legs[-1][key] for key in ("frequency", "day_count")}


def _cap_floor(data: Element, setting: Setting) -> Entry:
    leg = read_leg(data["LegData"], setting)
    if "index" not in leg or "cap_rate" in leg or "floor_rate" in leg:
        raise data["LegData"].fault("it must be a floating leg without a cap or floor of its own")
    cap, floor = (steps(data[f"{tag}s"], tag, lambda: schedule(leg, setting)[:-1]) for tag in ("Cap", "Floor"))
    if cap is None and floor is None:
        raise data["Caps"].fault("it needs Caps, Floors or both")
    if cap is not None and floor is not None:
        kind, strikes = "collar", {"cap_rate": cap, "floor_rate": floor}
    else:
        kind, strikes = "cms_" * ("cms_tenor" in leg) + ("floor" if cap is None else "cap"), {"rate": cap or floor or 0}
    _without_premiums(data, setting)
    terms = _coupons([leg | strikes], "a cap or floor", setting)
    return terms | {"type": kind, "position": data["LongShort"].required(_position)}


def _without_premiums(data: Element, setting: Setting) -> None:
    """One that is paid no longer counts."""
    listed = [(each["Amount"], each["PayDate"]) for each in data["Premiums"].each("Premium")]
    for amount, day in [*listed, (data["PremiumAmount"], data["PremiumPayDate"])]:
        if amount.optional(number) and not is_paid(day.required(date), setting):
            raise amount.fault(UNPAID_PREMIUM)
    data.dismiss("Premiums", "PremiumAmount", "PremiumCurrency", "PremiumPayDate")


def _exercise_dates(option: Element, setting: Setting) -> list[int]:
    """The days on which notice is given."""
    days = np.array([to_day(each.required(date)) for each in option["ExerciseDates"].each("ExerciseDate")])
    if option["ExerciseSchedule"] and not len(days):
        days = read_dates(option["ExerciseSchedule"], setting)
    if not len(days):
        raise option["ExerciseDates"].fault("it is missing")
    notice = option["NoticePeriod"].optional(Tenor.parse, Tenor())
    name = option["NoticeCalendar"].optional(partial(calendar_name, setting))
    roll = option["NoticeConvention"].optional(parse_roll, "unadjusted")
    if notice.months or notice.days > 60 or option["NoticePeriod"].text.upper().endswith("W"):
        raise option["NoticePeriod"].fault("it must be at most 60D")
    if name is None:
        return list((days - notice.days).tolist())
    calendar = setting.conventions.parse("calendar", name)
    return list((calendar.advance(days, -notice.days) if notice.days else calendar.adjust(days, roll)).tolist())


def _right(option: Element, setting: Setting) -> tuple[list[int], str]:
    """The exercise dates and the position."""
    days = _exercise_dates(option, setting)
    if option["Style"].required(_style) == "European" and len(days) > 1:
        raise option["ExerciseDates"].fault("a European option has one")
    for fee in option["ExerciseFees"].each("ExerciseFee"):
        fee.expect(number, 0.0)
        fee.attributes.clear()
    option["MidCouponExercise"].expect(parse_boolean, False)
    _without_premiums(option, setting)
    option.dismiss("OptionType", "PayOffAtExpiry", "PayoffAtExpiry")  # ORE reads neither for an option on legs.
    return days, option["LongShort"].required(_position)


def _swaption(data: Element, setting: Setting) -> Entry:
    option = data["OptionData"]
    days, position = _right(option, setting)
    in_cash = option["Settlement"].optional(_settlement) == "cash"
    settled = option["SettlementMethod"].optional(_method, "par yield" if in_cash and len(days) == 1 else "physical")
    return swaption(_legs(data, setting), days, position, settled, setting)


def _callable_swap(data: Element, setting: Setting) -> Entry:
    data["OptionData"]["Settlement"].expect(_settlement, "physical")
    days, position = _right(data["OptionData"], setting)
    return callable_swap(_legs(data, setting), days, {"right": "cancel", "position": position}, setting)


def _fra(data: Element, setting: Setting) -> Entry:
    return {
        "type": "fra",
        "index": data["Index"].required(str),
        "currency": data["Currency"].required(parse_currency),
        "side": "payer" if data["LongShort"].required(_position) == "long" else "receiver",
        "start": data["StartDate"].required(date),
        "end": data["EndDate"].required(date),
        "rate": data["Strike"].required(number),
        "notional": data["Notional"].required(number),
    }


def _exchange(data: Element) -> Entry:
    bought, sold = (data[f"{side}Amount"].required(number) for side in ("Bought", "Sold"))
    if bought <= 0:
        raise data["BoughtAmount"].fault("it must be positive")
    pair = "".join(data[f"{side}Currency"].required(parse_currency) for side in ("Bought", "Sold"))
    return {"pair": pair, "notional": bought, "fx_rate": sold / bought}


def _fx_forward(data: Element, setting: Setting) -> Entry:
    data["Settlement"].expect(_settlement, "physical")
    return _exchange(data) | {"type": "fx_forward", "end": data["ValueDate"].required(date), "roll": "unadjusted"}


def _fx_option(data: Element, setting: Setting) -> Entry:
    """On the bought currency. As in ORE, it pays on its expiry."""
    option, terms = data["OptionData"], _exchange(data)
    option["Style"].expect(_style, "European")
    option["Settlement"].optional(_settlement)
    _without_premiums(option, setting)
    option.dismiss("PayOffAtExpiry", "PayoffAtExpiry", "AutomaticExercise")
    expiry = option["ExerciseDates"]["ExerciseDate"].required(date)
    terms |= {"strike": terms.pop("fx_rate"), "expiry": expiry, "end": expiry, "roll": "following"}
    terms |= {"option": option["OptionType"].required(str), "position": option["LongShort"].required(_position)}
    return terms | {"type": "fx_option", "fx_fixing": data["FXIndex"].optional(str)}


_TYPES: dict[str, Callable[[Element, Setting], Entry]] = {
    "Swap": _swap,
    "CrossCurrencySwap": _swap,
    "Swaption": _swaption,
    "CallableSwap": _callable_swap,
    "CapFloor": _cap_floor,
    "ForwardRateAgreement": _fra,
    "FxForward": _fx_forward,
    "FxOption": _fx_option,
    "Bond": bond,
    "CallableBond": callable_bond,
}
