"""ORE's portfolios: against ORE's own values of the same XML, and against the same trades in our own words."""

# ruff: noqa: E501 (one case on each line)

import numpy as np
import pytest
from ore_trades import (
    BOND,
    CALLS,
    INDEX,
    LINEAR,
    NOTIONAL,
    OPTIONS,
    OWN,
    fixed,
    floating,
    listed,
    of_type,
    option,
    swap,
    write,
)
from peers import ore_desk
from peers.ore_desk import parameters
from support import AS_OF, make_fixings, make_job, make_quotes, quietly, trade

import rategraph

QUOTES = {name.replace("ESTR", "ESTER"): value for name, value in make_quotes().items()}
FIXINGS = make_fixings()
CAP_VOL = 0.008
EXACT = (
    "bond",
    "back-stub",
    "front-stub",
    "first-date",
    "us-calendar",
    "payment-calendar",
    "once",
    "loan",
    "listed",
    "lookback",
    "cutoff",
    "fra",
)
TOLERANCES = dict.fromkeys(EXACT, 1e-7) | {
    "sub-periods": 0.05,
    "averaged": 0.2,
    "bermudan": 0.1,
    "with-notice": 0.1,
    "some-dates": 0.1,
    "cancellable": 0.1,
    "amortising": 0.5,
    "callable-bond": 1.5,
    "cms": 0.5,
}
"""Elsewhere 0.02, since ORE projects a term rate over the accrual period and we over the index's. It also takes an
average of overnight rates as the logarithm of their growth, and has its own grid, baskets and annuity mapping.
It calibrates a callable bond at the money."""


def job_of(trades):
    vols = {
        "swaption_vols": {INDEX: {"quotes": "SWAPTION/RATE_NVOL/EUR/*"}},
        "cap_vols": {INDEX: {"flat_normal": CAP_VOL}},
    }
    return make_job([], QUOTES, fixings=FIXINGS, models={"lgm": {"mean_reversion": 0.02}}, **vols).replace(
        trades=trades
    )


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("ore") / "portfolio.xml", LINEAR | OPTIONS)
    result = quietly(rategraph.price, job_of(path))
    assert (result.status == "ok").all(), set(result.message.values)
    return result


def test_against_the_same_trades_in_a_table(imported):
    own = rategraph.price(job_of(make_job([{"id": name} | terms for name, terms in OWN.items()]).trades))
    np.testing.assert_allclose(imported.pv.sel(trade=own.trade), own.pv, rtol=0, atol=1e-13 * NOTIONAL)
    assert set(imported.counterparty.values) == {"BIRCH"}


def ore_values(folder, trades):
    def engine(model, name, **settings):
        return {"Model": model, "ModelParameters": {}, "Engine": name, "EngineParameters": parameters(**settings)}

    engines = ore_desk.lgm_engines(0.02, 6, 40) | {
        "Product type=EuropeanSwaption": engine("BlackBachelier", "BlackBachelierSwaptionEngine"),
        "Product type=Bond": engine("DiscountedCashflows", "DiscountingRiskyBondEngine", TimestepPeriod="6M"),
        "Product type=CapFloor": engine("IborCapModel", "IborCapEngine"),
        "Product type=CapFlooredIborLeg": engine("BlackOrBachelier", "BlackIborCouponPricer"),
        "Product type=CMS": engine("LinearTSR", "LinearTSRPricer", MeanReversion=0, Policy="RateBound"),
    }
    engines["Product type=BermudanSwaption_NonStandard"] = engines["Product type=BermudanSwaption"]
    engines["Product type=CallableBond"] = ore_desk.lgm_engines(0.02, 6, 40)["Product type=BermudanSwaption"]
    engines["Product type=CallableBond"]["ModelParameters"] |= parameters(CalibrationStrategy="CoterminalATM")
    engines["Product type=CMS"]["EngineParameters"] |= parameters(
        LowerRateBoundNormal=-0.3, UpperRateBoundNormal=0.3, LowerRateBoundLogNormal=0, UpperRateBoundLogNormal=1
    )
    caplets = {f"CAPFLOOR/RATE_NVOL/EUR/{term}/3M/0/0/{k}": CAP_VOL for term in ("1Y", "10Y") for k in ("0.01", "0.05")}
    cap_vols = {
        "CurveId": "CAPS", "CurveDescription": "", "VolatilityType": "Normal", "Extrapolation": "Flat",
        "IncludeAtm": "false", "DayCounter": "A365", "Calendar": "TARGET", "BusinessDayConvention": "MF",
        "Tenors": "1Y,10Y", "Strikes": "0.01,0.05", "IborIndex": INDEX, "DiscountCurve": "Yield/EUR/OIS",
    }  # fmt: skip
    market = ore_desk.MARKET | {
        "CapFloorVolatilities id=default": {"CapFloorVolatility currency=EUR": "CapFloorVolatility/EUR/CAPS"}
    }
    swap_indices = [{"Id": f"EUR-CMS-{tenor}", "Conventions": "SWAP"} for tenor in ("1Y", "10Y", "30Y")]
    market["SwapIndexCurves id=default"] = {
        f"SwapIndex name={each['Id']}": {"Discounting": "EUR-ESTER"} for each in swap_indices
    }
    amendments = {
        "CurveConfiguration": ore_desk.curve_settings(QUOTES)
        | {"CapFloorVolatilities": {"CapFloorVolatility": cap_vols}},
        "TodaysMarket": market,
        "Conventions": ore_desk.CONVENTIONS | {"SwapIndex": swap_indices},
    }
    own = FIXINGS[FIXINGS.name.isin([INDEX, "EUR-ESTR"])].replace("EUR-ESTR", "EUR-ESTER")
    fixings = own.to_csv(sep=" ", header=False, index=False)
    return ore_desk.values(folder, AS_OF, QUOTES | caplets, trades, engines, amendments, fixings)[1]


def test_against_ore(imported, tmp_path):
    """In basis points of the notional."""
    pytest.importorskip("ORE")
    gaps = (imported.pv - ore_values(tmp_path, LINEAR | OPTIONS)).to_series() / NOTIONAL * 1e4
    # ORE values a callable that is never called one coupon below its own bond, so only the call's worth is compared.
    gaps["callable-bond"] -= gaps.pop("never-called")
    assert imported.pv.sel(trade="never-called").item() == pytest.approx(imported.pv.sel(trade="bond").item(), rel=1e-8)
    errors = abs(gaps)
    assert {name: error for name, error in errors.items() if not error < TOLERANCES.get(name, 0.02)} == {}


def test_currencies(tmp_path):
    """Against the flat products."""
    exchanges = {"NotionalInitialExchange": "true", "NotionalFinalExchange": "true"}
    reset = {"ForeignCurrency": "EUR", "ForeignAmount": NOTIONAL, "FXIndex": "FX-ECB-EUR-USD"}
    rules = {"Calendar": "TARGET,US-FED"}
    euros = floating(rules, Payer="true", Notionals={"Notional": NOTIONAL, "Exchanges": exchanges})
    dollars = floating(
        rules, {"Index": "USD-SOFR"}, Currency="USD", Notionals={"FXReset": reset, "Exchanges": exchanges}
    )
    amounts = {"BoughtCurrency": "USD", "BoughtAmount": 1.1e6, "SoldCurrency": "EUR", "SoldAmount": 1e6}
    trades = {"swap": swap(euros, dollars), "forward": of_type("FxForward", amounts | {"ValueDate": "2027-03-15"})}
    dates = {"start": "2026-06-17", "end": "2031-06-17", "calendar": "TARGET+USNY"}
    own = [
        trade(type="xccy_swap", index=INDEX, other_index="USD-SOFR", notional=NOTIONAL, notional_reset=True, **dates) | {"rate": None, "currency": "EUR"},
        {"type": "fx_forward", "pair": "EURUSD", "position": "short", "notional": 1e6, "fx_rate": 1.1, "end": "2027-03-15", "currency": "EUR"},
    ]  # fmt: skip
    theirs, ours = (
        quietly(rategraph.price, job_of(each)) for each in (write(tmp_path / "p.xml", trades), make_job(own).trades)
    )
    np.testing.assert_allclose(theirs.pv, ours.pv, rtol=1e-10, equal_nan=False)


def test_credit_and_fx_options(tmp_path):
    """Against the flat products."""
    amounts = {"BoughtCurrency": "EUR", "BoughtAmount": 1e6, "SoldCurrency": "USD", "SoldAmount": 1.1e6}
    right = {
        "LongShort": "Short",
        "OptionType": "Put",
        "Style": "European",
        "ExerciseDates": {"ExerciseDate": "2026-03-16"},
    }
    trades = {
        "bond": of_type("Bond", BOND | {"CreditCurveId": "ELM"}),
        "put": of_type("FxOption", amounts | {"OptionData": right}),
    }
    own = [
        {"type": "bond", "index": INDEX, "notional": NOTIONAL, "rate": 0.027, "start": "2024-06-17", "end": "2031-06-17", "credit": "ELM"},
        {"type": "fx_option", "pair": "EURUSD", "option": "put", "position": "short", "notional": 1e6, "strike": 1.1, "expiry": "2026-03-16", "end": "2026-03-16"},
    ]  # fmt: skip
    keys = {"credit": {"ELM": {"flat_hazard": 0.02}}, "fx_vols": {"EURUSD": {"flat_lognormal": 0.08}}}
    theirs, ours = (
        quietly(rategraph.price, job_of(each).replace(**keys))
        for each in (write(tmp_path / "p.xml", trades), make_job(own).trades)
    )
    assert (theirs.status == "ok").all(), theirs.message.values
    np.testing.assert_allclose(theirs.pv, ours.pv, rtol=1e-12)


REFUSED = {
    "TradeType: 'EquityOption' is not imported": of_type("EquityOption", {}),
    "SwapData/LegData[2]/Indexings/FromAssetLeg: this term cannot": swap(fixed(), floating(Indexings={"FromAssetLeg": "true"})),
    "SwapData/LegData/DayCounter[2]: this term cannot": swap(fixed(DayCounter=["A360", "A365"])),
    "DayCounter: 'BUS/252' is not a day count": swap(fixed(DayCounter="BUS/252")),
    "Rules/Rule: 'CDS2015' is not a rule": swap(fixed({"Rule": "CDS2015"})),
    "Rules/Calendar: 'SEK' is not a calendar": swap(fixed({"Calendar": "SEK"})),
    "Rules/TermConvention: it moves the end": swap(fixed({"EndDate": "2031-06-15", "TermConvention": "U"})),
    "Dates: these dates follow no regular schedule": swap(fixed(**listed(*CALLS[:2], "2027-09-01", *CALLS[2:]))),
    "Rates/Rate: 'NaN' is not a number": swap(fixed(rates={"Rate": "NaN"})),
    "Rates/Rate/@kind: this term cannot": swap(fixed(rates={"Rate kind=net": 0.02})),
    "NakedOption: 'true' cannot be valued": swap(floating(terms={"Caps": {"Cap": 0.03}, "NakedOption": "true"})),
    "cap_rate: a swap with a CMS rate, a cap": swap(floating(terms={"Caps": {"Cap": [0.03, 0.04]}})),
    "TradeActions/TradeAction/Type": swap(fixed()) | {"TradeActions": {"TradeAction": {"Type": "Break"}}},
    "Premium/Amount: a premium that is still": option(CALLS, Premiums={"Premium": {"Amount": 1, "PayDate": "2026-01-05"}}),
    "exercise dates: each must be followed by": option(["2026-08-03"]),
}  # fmt: skip


def test_a_term_that_would_be_ignored_fails_its_trade_by_name(tmp_path):
    paid = option(CALLS[:1], Premiums={"Premium": {"Amount": 1e5, "Currency": "EUR", "PayDate": "2025-01-06"}})
    path = write(tmp_path / "p.xml", {f"T{i}": each for i, each in enumerate([*REFUSED.values(), paid])})
    result = quietly(rategraph.price, job_of(path))
    assert result.status.values.tolist() == ["failed"] * len(REFUSED) + ["ok"]
    assert result.message.values[0].startswith(f"{path}, line 3, trade 1, ")
    for expected, message in zip(REFUSED, result.message.values, strict=False):
        assert expected in message


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE p [<!ENTITY a "Swap">]><Portfolio>&a;</Portfolio>', "XML entities are never expanded"),
        ('<!DOCTYPE p [<!ENTITY a SYSTEM "p.xml">]><Portfolio>&a;</Portfolio>', "XML entities are never expanded"),
        ("<Portfolio>\n<Trade></Portfolio>", "this is not valid XML: mismatched tag: line 2"),
        ("<Conventions/>", "<Conventions> is not expected"),
        ("<Portfolio>" + "<a>" * 10**5, "more than 20 levels"),
    ],
    ids=range(5),
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "p.xml").write_text(text)
    with pytest.raises(rategraph.InputError, match=message):
        rategraph.price(job_of(tmp_path / "p.xml"))
