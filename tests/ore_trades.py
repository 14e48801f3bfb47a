"""Made-up trades in ORE's XML, each beside the same trade in our own words where there is a short way to say it."""

from xml.etree import ElementTree

from peers.ore_desk import element

INDEX, NOTIONAL = "EUR-EURIBOR-3M", 1e7


def leg(kind, payer, tenor, day_count, data, rules=None, **more):
    usual = {"StartDate": "2026-06-17", "EndDate": "2031-06-17", "Tenor": tenor, "Calendar": "TARGET"}
    schedule = {"Rules": usual | {"Convention": "MF", "Rule": "Forward", "EndOfMonth": ""} | (rules or {})}
    head = {"LegType": kind, "Payer": payer, "Currency": "EUR", "Notionals": {"Notional": NOTIONAL}}
    return (
        head
        | {"DayCounter": day_count, "PaymentConvention": "F", "ScheduleData": schedule, f"{kind}LegData": data}
        | more
    )


def fixed(rules=None, rates=None, **more):
    return leg("Fixed", "true", "1Y", "30/360", {"Rates": rates or {"Rate": 0.027}}, rules, **more)


def floating(rules=None, terms=None, **more):
    return leg("Floating", "false", "3M", "A360", {"Index": INDEX} | (terms or {}), rules, **more)


def overnight(rules=None, **terms):
    return leg("Floating", "false", "1Y", "A360", {"Index": "EUR-ESTER"} | terms, rules, PaymentLag=1)


def of_type(kind, data):
    envelope = {"CounterParty": "BIRCH", "NettingSetId": "BIRCH", "AdditionalFields": {"desk": "rates"}}
    return {"TradeType": kind, "Envelope": envelope, f"{kind}Data": data}


def swap(*legs):
    return of_type("Swap", {"LegData": list(legs)})


def option(dates, legs=None, kind="Swaption", **terms):
    usual = {"LongShort": "Long", "OptionType": "Call", "Style": "Bermudan" if dates[1:] else "European"}
    usual |= {"Settlement": "Physical", "PayOffAtExpiry": "false", "ExerciseDates": {"ExerciseDate": dates}}
    return of_type(kind, {"OptionData": usual | terms, "LegData": legs or [fixed(), floating()]})


def cap(position="Long", **strikes):
    return of_type("CapFloor", {"LongShort": position, "LegData": floating()} | strikes)


def amortized(kind, value):
    terms = {"Type": kind, "Value": value, "StartDate": "2027-06-01", "Frequency": "1Y", "Underflow": "false"}
    return {"Amortizations": {"AmortizationData": terms}}


def listed(*dates):
    return {"ScheduleData": {"Dates": {"Calendar": "TARGET", "Dates": {"Date": list(dates)}}}}


def write(path, trades):
    tree = element("Portfolio", {f"Trade id={name}": trade for name, trade in trades.items()})
    ElementTree.indent(tree)
    ElementTree.ElementTree(tree).write(path, xml_declaration=True, encoding="utf-8")
    return path


CALLS = ["2026-06-15", "2027-06-15", "2028-06-15", "2029-06-14", "2030-06-13"]
SEASONED, STUB = {"StartDate": "20240617"}, {"EndDate": "2031-08-29"}
MONTH_END = {"StartDate": "2026-02-27", "EndDate": "2031-02-28", "EndOfMonth": "true", "Rule": "Backward"}
STEPS = {
    "Notionals": {"Notional": NOTIONAL, "Notional startDate=2028-06-17": 6e6, "Notional startDate=2030-01-01": 2e6}
}
EXCHANGES = {f"Notional{name}Exchange": "true" for name in ("Initial", "Amortizing", "Final")}
FEE = {"LegType": "Cashflow", "Payer": "true", "Currency": "EUR"} | {
    "CashflowData": {"Cashflow": {"Amount date=2025-09-15": 25_000}}
}
FRA = {"StartDate": "2025-09-17", "EndDate": "2025-12-17", "Currency": "EUR", "Index": INDEX, "LongShort": "Short"}
CMS = leg("CMS", "false", "1Y", "30/360", {"Index": "EUR-CMS-10Y", "FixingDays": 2, "IsInArrears": "false"})
BOND = {"IssuerId": "ELM", "SecurityId": "ELM-31", "ReferenceCurveId": "EUR-ESTER", "SettlementDays": 2}
BOND |= {"Calendar": "TARGET", "IssueDate": "2024-06-17", "BondNotional": NOTIONAL}
BOND["LegData"] = fixed(SEASONED | {"Convention": "U"}, Payer="false", Notionals={"Notional": 1})
CALL_DATA = {"Styles": {"Style": "Bermudan"}, **listed("2027-06-17", "2030-06-17"), "Prices": {"Price": [1.01, 1]}}
CALL_DATA |= {"PriceTypes": {"PriceType": "Clean"}, "IncludeAccruals": {"IncludeAccrual": "true"}}

LINEAR = {
    "bond": of_type("Bond", BOND),
    "plain": swap(fixed(), floating(terms={"Spreads": {"Spread": 0.001}, "FixingDays": 2, "IsInArrears": "false"})),
    "seasoned": swap(fixed(SEASONED), floating(SEASONED)),
    "back-stub": swap(fixed(STUB), overnight(STUB)),
    "front-stub": swap(fixed(STUB | {"Rule": "Backward"}), overnight(STUB | {"Rule": "Backward"})),
    "first-date": swap(fixed({"FirstDate": "2027-09-17"}), overnight({"LastDate": "2030-03-18", "Rule": "Backward"})),
    "month-end": swap(fixed(MONTH_END), floating(MONTH_END)),
    "us-calendar": swap(fixed({"StartDate": "2025-07-03", "Calendar": "US,UK"}), overnight()),
    "payment-calendar": swap(overnight({"StartDate": "2026-07-03", "EndDate": "2031-07-03", "Calendar": "US,TARGET"})),
    "unadjusted": swap(fixed({"Convention": "U"}, DayCounter="ActActISDA"), floating()),
    "once": swap(fixed({"Rule": "Zero"}), overnight({"Tenor": "1T"})),
    "steps": swap(fixed(rates={"Rate": [0.02, 0.025, 0.03]}, **STEPS), floating(**STEPS)),
    "geared": swap(fixed(), floating(terms={"Gearings": {"Gearing": 1.5}})),
    "loan": swap(fixed(Notionals={"Notional": [1e7, 8e6, 5e6], "Exchanges": EXCHANGES})),
    "fixed-amount": swap(fixed(**amortized("FixedAmount", 3e6)), floating(**amortized("FixedAmount", 3e6))),
    "of-initial": swap(floating(**amortized("RelativeToInitialNotional", 0.1))),
    "of-previous": swap(floating(**amortized("RelativeToPreviousNotional", 0.1))),
    "listed": swap(fixed(**listed("2026-03-02", "2026-06-17", "2027-06-17", "2028-06-19", "2029-06-18"))),
    "fee": swap(fixed(), floating(), FEE),
    "lookback": swap(overnight(SEASONED, Lookback="5D")),
    "cutoff": swap(overnight(SEASONED, RateCutoff=3, Spreads={"Spread": 0.002})),
    "averaged": swap(overnight(SEASONED, IsAveraged="true")),
    "sub-periods": swap(floating({"Tenor": "1Y"}, {"HasSubPeriods": "true", "Spreads": {"Spread": 0.01}})),
    "fra": of_type("ForwardRateAgreement", FRA | {"Strike": 0.02, "Notional": NOTIONAL}),
}
OPTIONS = {
    "european": option(CALLS[:1]),
    "late-european": option(CALLS[2:3], LongShort="Short"),
    "par-yield": option(CALLS[:1], Settlement="Cash", SettlementMethod="ParYieldCurve"),
    "bermudan": option(CALLS),
    "with-notice": option(["2028-06-19", "2029-06-18", "2030-06-17"], NoticePeriod="5D", NoticeCalendar="TARGET"),
    "some-dates": option([CALLS[0], CALLS[2]]),
    "amortising": option(CALLS, [fixed(**STEPS), floating(**STEPS)]),
    "cancellable": option(CALLS[1:], kind="CallableSwap"),
    "callable-bond": of_type("CallableBond", {"BondData": BOND, "CallData": CALL_DATA}),
    "never-called": of_type("CallableBond", {"BondData": BOND, "CallData": CALL_DATA | {"Prices": {"Price": 2}}}),
    "cap": cap(Caps={"Cap": 0.03}),
    "floor": cap("Short", Floors={"Floor": 0.02}),
    "collar": cap(Caps={"Cap": 0.035}, Floors={"Floor": 0.02}),
    "capped": swap(fixed(), floating(terms={"Caps": {"Cap": 0.035}, "Spreads": {"Spread": 0.002}})),
    "cms": swap(fixed(), CMS),
}

_USUAL = {"index": INDEX, "notional": NOTIONAL, "start": "2026-06-17", "end": "2031-06-17"}
_SWAP = _USUAL | {"side": "payer", "rate": 0.027}
OWN = {
    "plain": _SWAP | {"type": "swap", "spread": 0.001},
    "seasoned": _SWAP | {"type": "swap", "start": "2024-06-17"},
    "fra": _SWAP | {"type": "fra", "side": "receiver", "rate": 0.02, "start": "2025-09-17", "end": "2025-12-17"},
    "european": _SWAP | {"type": "swaption"},
    "late-european": _SWAP | {"type": "swaption", "start": "2028-06-17", "position": "short"},
    "par-yield": _SWAP | {"type": "swaption", "settled": "par yield"},
    "bermudan": _SWAP | {"type": "bermudan"},
    "with-notice": _SWAP | {"type": "bermudan", "start": "2028-06-17", "spot_lag": 5},
    "cap": _USUAL | {"type": "cap", "rate": 0.03},
    "floor": _USUAL | {"type": "floor", "rate": 0.02, "position": "short"},
    "collar": _USUAL | {"type": "collar", "cap_rate": 0.035, "floor_rate": 0.02},
    "capped": _SWAP | {"type": "structured_swap", "cap_rate": 0.035, "spread": 0.002},
    "cms": _SWAP | {"type": "cms_swap", "cms_tenor": "10Y"},
}
