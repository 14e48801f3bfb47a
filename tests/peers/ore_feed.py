"""The USD and EUR curves and the SOFR caplets of one of ORE's example feeds, as ORE's application builds them."""

from fnmatch import filter as matching
from xml.etree import ElementTree

import pandas as pd

from .ore_desk import element, parameters, run

PATTERNS = {
    "USD-SOFR": ["MM/RATE/USD/SOFR/*", "OI_FUTURE/PRICE/USD/????-?[!9]/*", "IR_SWAP/RATE/USD/SOFR/*"],
    "USD-FedFunds": ["MM/RATE/USD/0D/1D", "IR_SWAP/RATE/USD/2D/1D/*", "BASIS_SWAP/BASIS_SPREAD/1D/1D/USD/*"],
    "EUR-ESTER": ["MM/RATE/EUR/ESTER/*", "IR_SWAP/RATE/EUR/ESTER/*"],
    "EUR-EURIBOR-3M": ["MM/RATE/EUR/2D/3M", "MM_FUTURE/PRICE/EUR/*", "IR_SWAP/RATE/EUR/2D/3M/*"],
    "EUR-EURIBOR-6M": ["MM/RATE/EUR/2D/6M", "FRA/RATE/EUR/*/6M", "BASIS_SWAP/BASIS_SPREAD/3M/6M/EUR/*"],
    "EUR-IN-USD": ["FXFWD/RATE/EUR/USD/*[WMY]", "CC_BASIS_SWAP/BASIS_SPREAD/USD/1D/EUR/1D/*"],
}
"""September's contracts are left out: that of 2024 opens on a holiday, over which ORE compounds and we do not."""
AS_IN_ORE = {name: {"spot_lag": 0, "payment_lag": 0, "fixing_lag": 0} for name in ("USD-SOFR", "USD-FedFunds")}
"""ORE's basis swaps have neither lag."""
BOTH = "US-FED,TARGET"


def _conventions(resets):
    def overnight(name, index, spot_lag, payment_lag):
        return {
            "Id": name, "SpotLag": spot_lag, "Index": index, "FixedDayCounter": "A360", "PaymentLag": payment_lag,
            "EOM": "false", "FixedFrequency": "Annual", "FixedConvention": "MF", "FixedPaymentConvention": "Following",
            "Rule": "Backward",
        }  # fmt: skip

    fixed = {"FixedFrequency": "Annual", "FixedConvention": "MF", "FixedDayCounter": "30/360"}
    deposits = ("USD-SOFR", "USD-FedFunds", "EUR-ESTER", "EUR-EURIBOR")
    return {
        "Deposit": [{"Id": f"{index}-DEPOSIT", "IndexBased": "true", "Index": index} for index in deposits],
        "Future": [{"Id": "SR3", "Index": "USD-SOFR"}, {"Id": "FEI", "Index": "EUR-EURIBOR-3M"}],
        "FRA": {"Id": "FRA", "Index": "EUR-EURIBOR-6M"},
        "OIS": [
            overnight("SOFR", "USD-SOFR", 0, 0),
            overnight("FF", "USD-FedFunds", 2, 0),
            overnight("ESTR", "EUR-ESTER", 2, 1),
        ],
        "Swap": [
            {"Id": f"SWAP-{tenor}", "FixedCalendar": "TARGET", "Index": f"EUR-EURIBOR-{tenor}"} | fixed
            for tenor in ("3M", "6M")
        ],
        "SwapIndex": [{"Id": f"EUR-CMS-{tenor}", "Conventions": "SWAP-6M"} for tenor in ("1Y", "2Y", "10Y", "30Y")],
        "TenorBasisSwap": {
            "Id": "SOFR-FF", "PayIndex": "USD-FedFunds", "PayFrequency": "1Y", "ReceiveIndex": "USD-SOFR",
            "ReceiveFrequency": "1Y", "SpreadOnRec": "true",
        },
        "TenorBasisTwoSwap": {"Id": "3S6S", "Calendar": "TARGET", "LongMinusShort": "true"}
        | {f"{leg}{key}": value for leg in ("Long", "Short") for key, value in fixed.items()}
        | {"LongIndex": "EUR-EURIBOR-6M", "ShortIndex": "EUR-EURIBOR-3M"},
        "FX": {
            "Id": "EUR-USD-FX", "SpotDays": 2, "SourceCurrency": "EUR", "TargetCurrency": "USD", "PointsFactor": 10000,
            "AdvanceCalendar": BOTH, "SpotRelative": "true", "Convention": "MF",
        },
        "CrossCurrencyBasis": {
            "Id": "XCCY", "SettlementDays": 2, "SettlementCalendar": BOTH, "RollConvention": "MF",
            "FlatIndex": "USD-SOFR", "SpreadIndex": "EUR-ESTER", "EOM": "false", "IsResettable": str(resets).lower(),
            "FlatIndexIsResettable": "true", "FlatTenor": "3M", "SpreadTenor": "3M", "SpreadPaymentLag": 2,
            "FlatPaymentLag": 2,
        },
    }  # fmt: skip


def _curves(names):
    fx = {"DiscountCurve": "USD-SOFR", "SpotRate": "FX/RATE/EUR/USD"}
    segments = {
        "USD-SOFR": [("Simple", "Deposit", "USD-SOFR-DEPOSIT"), ("Simple", "Future", "SR3"), ("Simple", "OIS", "SOFR")],
        "USD-FedFunds": [
            ("Simple", "Deposit", "USD-FedFunds-DEPOSIT"),
            ("Simple", "OIS", "FF"),
            ("TenorBasis", "Tenor Basis Swap", "SOFR-FF", ("ProjectionCurveReceive", "USD-SOFR")),
        ],
        "EUR-ESTER": [("Simple", "Deposit", "EUR-ESTER-DEPOSIT"), ("Simple", "OIS", "ESTR")],
        "EUR-EURIBOR-3M": [
            ("Simple", "Deposit", "EUR-EURIBOR-DEPOSIT"),
            ("Simple", "Future", "FEI"),
            ("Simple", "Swap", "SWAP-3M"),
        ],
        "EUR-EURIBOR-6M": [
            ("Simple", "Deposit", "EUR-EURIBOR-DEPOSIT"),
            ("Simple", "FRA", "FRA"),
            ("TenorBasis", "Tenor Basis Two Swaps", "3S6S", ("ProjectionCurveShort", "EUR-EURIBOR-3M")),
        ],
        "EUR-IN-USD": [
            ("CrossCurrency", "FX Forward", "EUR-USD-FX", *fx.items()),
            (
                *("CrossCurrency", "Cross Currency Basis Swap", "XCCY", *fx.items()),
                *{"ProjectionCurveDomestic": "EUR-ESTER", "ProjectionCurveForeign": "USD-SOFR"}.items(),
            ),
        ],
    }
    for name, patterns in PATTERNS.items():
        grouped = {}
        for pattern, (tag, kind, conventions, *more) in zip(patterns, segments[name], strict=True):
            quotes = [_by_first_month(each) for each in matching(names, pattern)]
            segment = {"Type": kind, "Quotes": {"Quote": quotes}, "Conventions": conventions}
            grouped.setdefault(tag, []).extend([segment | dict(more)] * bool(quotes))
        discount = name if name == "EUR-IN-USD" else {"USD": "USD-SOFR", "EUR": "EUR-ESTER"}[name[:3]]
        yield {
            "CurveId": name, "CurveDescription": "", "Currency": name[:3], "DiscountCurve": discount,
            "Segments": grouped, "InterpolationVariable": "Discount", "InterpolationMethod": "LogLinear",
            "YieldCurveDayCounter": "A365", "Tolerance": 1e-14,
        }  # fmt: skip


def _by_first_month(name):
    """The feed names an overnight future by the month of its end, and this release of ORE by that of its start."""
    if not name.startswith("OI_FUTURE"):
        return name
    month = name.split("/")[3]
    return name.replace(month, str(pd.Period(month) - 3))


def _quotes(feed):
    return pd.read_csv(feed / "marketdata.csv", header=None, comment="#", names=["date", "name", "value"])


def _engine(model, engine):
    return {"Model": model, "ModelParameters": {}, "Engine": engine, "EngineParameters": {}}


def _run(folder, feed, as_of, market, documents, analytics=None):
    """`market` has the entries of each section of today's market."""
    setup = parameters(
        asofDate=as_of, inputPath=folder, outputPath=folder, logFile="log.txt", logMask=7, marketDataFile="quotes.csv",
        fixingDataFile="fixings.csv", implyTodaysFixings="N", curveConfigFile="CurveConfiguration.xml",
        conventionsFile="Conventions.xml", marketConfigFile="TodaysMarket.xml", pricingEnginesFile="PricingEngines.xml",
        portfolioFile="Portfolio.xml", lazyMarketBuilding="false", useAtParCouponsCurves="false",
    )  # fmt: skip
    npv = {"Analytic type=npv": parameters(active="Y", baseCurrency="USD", outputFileName="npv.csv")}
    sections = {f"{kind} id=default": entries for kind, entries in market.items()}
    documents = documents | {
        "TodaysMarket": {"Configuration id=default": {f"{kind}Id": "default" for kind in market}} | sections,
        "ORE": {"Setup": setup, "Markets": parameters(pricing="default"), "Analytics": npv | (analytics or {})},
    }
    for name, content in documents.items():
        ElementTree.ElementTree(element(name, content)).write(folder / f"{name}.xml")
    quotes = _quotes(feed)
    quotes.assign(name=quotes.name.map(_by_first_month)).to_csv(folder / "quotes.csv", header=False, index=False)
    (folder / "fixings.csv").write_text((feed / "fixings.csv").read_text())
    run(folder / "ORE.xml")


def discount_factors(folder, feed, as_of, resets):
    """By date, monthly for thirty years, with a column for each curve."""
    market = {
        "YieldCurves": {"YieldCurve name=EUR-IN-USD": "Yield/EUR/EUR-IN-USD"},
        "DiscountingCurves": {
            "DiscountingCurve currency=EUR": "Yield/EUR/EUR-ESTER",
            "DiscountingCurve currency=USD": "Yield/USD/USD-SOFR",
        },
        "IndexForwardingCurves": {
            f"Index name={name}": f"Yield/{name[:3]}/{name}" for name in PATTERNS if "-IN-" not in name
        },
        "FxSpots": {"FxSpot pair=EURUSD": "FX/EUR/USD"},
    }
    forward = {"ValueDate": "2040-01-16", "BoughtCurrency": "EUR", "BoughtAmount": 1}
    forward |= {"SoldCurrency": "USD", "SoldAmount": 1}
    documents = {
        "Conventions": _conventions(resets),
        "CurveConfiguration": {"YieldCurves": {"YieldCurve": list(_curves(_quotes(feed).name.tolist()))}},
        "PricingEngines": {"Product type=FxForward": _engine("DiscountedCashflows", "DiscountingFxForwardEngine")},
        "Portfolio": {"Trade id=T": {"TradeType": "FxForward", "Envelope": {}, "FxForwardData": forward}},
    }
    curves = parameters(active="Y", configuration="default", grid="360,1M", outputFileName="curves.csv")
    _run(folder, feed, as_of, market, documents, {"Analytic type=curves": curves})
    return pd.read_csv(folder / "curves.csv", index_col="Date", parse_dates=True)


def _sofr_cap(trade):
    rules = {"StartDate": trade["start"], "EndDate": trade["end"], "Tenor": "3M", "Calendar": "US-SOFR"}
    leg = {
        "LegType": "Floating", "Payer": "false", "Currency": "USD", "Notionals": {"Notional": trade["notional"]},
        "DayCounter": "A360", "PaymentConvention": "MF",
        "ScheduleData": {"Rules": rules | {"Convention": "MF", "TermConvention": "MF", "Rule": "Backward"}},
        "FloatingLegData": {"Index": "USD-SOFR", "FixingDays": 0, "IsInArrears": "true"},
    }  # fmt: skip
    kind = trade["type"].title()
    terms = {"LongShort": "Long", "LegData": leg, f"{kind}s": {kind: trade["rate"]}}
    return {"TradeType": "CapFloor", "Envelope": {}, "CapFloorData": terms}


def sofr_caps(folder, feed, as_of, trades):
    """The values of rows of trades with no payment lag, on a curve of swaps and stepwise caplet vols."""
    names = [name for name in _quotes(feed).name if "FUTURE" not in name]
    quoted = [name.split("/") for name in matching(names, "CAPFLOOR/RATE_NVOL/USD/*")]
    vols = {
        "CurveId": "VOLS", "CurveDescription": "", "VolatilityType": "Normal", "Extrapolation": "Flat",
        "InterpolationMethod": "Bilinear", "IncludeAtm": "false", "DayCounter": "A365", "Calendar": "US-SOFR",
        "BusinessDayConvention": "MF", "Index": "USD-SOFR", "RateComputationPeriod": "3M", "ONCapSettlementDays": 2,
        "Tenors": ",".join(sorted({each[3] for each in quoted}, key=lambda years: int(years[:-1]))),
        "Strikes": ",".join(sorted({each[-1] for each in quoted}, key=float)),
        "DiscountCurve": "Yield/USD/USD-SOFR", "SettlementDays": 0, "InterpolateOn": "OptionletVolatilities",
        "TimeInterpolation": "BackwardFlat", "StrikeInterpolation": "Linear",
    }  # fmt: skip
    market = {
        "DiscountingCurves": {"DiscountingCurve currency=USD": "Yield/USD/USD-SOFR"},
        "IndexForwardingCurves": {"Index name=USD-SOFR": "Yield/USD/USD-SOFR"},
        "CapFloorVolatilities": {"CapFloorVolatility key=USD-SOFR": "CapFloorVolatility/USD-SOFR/VOLS"},
    }
    engines = {
        "Swap": _engine("DiscountedCashflows", "DiscountingSwapEngine"),
        "CapFloor": _engine("IborCapModel", "IborCapEngine"),
        "CapFlooredOvernightIndexedCouponLeg": _engine("BlackOrBachelier", "BlackOvernightIndexedCouponPricer"),
    }
    documents = {
        "Conventions": _conventions(resets=True),
        "CurveConfiguration": {
            "YieldCurves": {"YieldCurve": next(_curves(names))},
            "CapFloorVolatilities": {"CapFloorVolatility": vols},
        },
        "PricingEngines": {f"Product type={name}": engine for name, engine in engines.items()},
        "Portfolio": {f"Trade id={trade['id']}": _sofr_cap(trade) for trade in trades},
    }
    _run(folder, feed, as_of, market, documents)
    return pd.read_csv(folder / "npv.csv", index_col=0).NPV[[trade["id"] for trade in trades]].to_numpy()
