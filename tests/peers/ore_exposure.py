"""Exposure and CVA of a EUR and USD book in the Open Source Risk Engine, by either of its two simulation engines.

Both rates are Hull-White with a given volatility. Amounts are in EUR.
"""

from dataclasses import dataclass
from fnmatch import fnmatch
from xml.etree import ElementTree

import pandas as pd

from . import ore_desk
from .ore_desk import element, parameters

KAPPA, SIGMA, FX_SIGMA = 0.02, {"EUR": 0.007, "USD": 0.009}, 0.1
CORRELATIONS = {("EUR", "USD"): 0.5, ("EUR", "USD/EUR"): -0.2, ("USD", "USD/EUR"): 0.3}
HAZARD, OWN_HAZARD, RECOVERY = 0.02, 0.01, 0.4

SETTINGS = {
    "currency": "EUR",
    "models": {
        "lgm": {"mean_reversion": KAPPA, "sigma": SIGMA["EUR"]},
        "hybrid": {
            "factors": {name: {"sigma": sigma} for name, sigma in (SIGMA | {"USD/EUR": FX_SIGMA}).items()},
            "correlations": {":".join(pair): value for pair, value in CORRELATIONS.items()},
        },
    },
    "credit": {name: {"flat_hazard": rate, "recovery": RECOVERY} for name, rate in (("A", HAZARD), ("US", OWN_HAZARD))},
}
"""The same, as the keys of a job."""


@dataclass(frozen=True)
class Result:
    seconds: float
    profile: pd.DataFrame
    """`EPE` and `ENE` by date."""
    cva: float
    dva: float


def trade(row, exercises=()):
    """A swap, or with exercise dates the option on it."""
    described = ore_desk.bermudan(row | {"position": row.get("position") or "long"}, list(exercises))
    data = described["SwaptionData"]
    data["OptionData"]["Style"] = "Bermudan" if len(exercises) > 1 else "European"
    if row["index"] == "USD-SOFR":
        for leg in data["LegData"]:
            leg |= {"Currency": "USD", "DayCounter": "A360", "PaymentLag": 2, "PaymentCalendar": "US-SOFR"}
            leg["ScheduleData"]["Rules"] |= {"Tenor": "1Y", "Calendar": "US-SOFR"}
        data["LegData"][1]["FloatingLegData"] = {"Index": "USD-SOFR", "Spreads": {"Spread": 0}, "FixingDays": 0}
    if row["index"] == "USD-LIBOR-3M":  # On the schedules of the euro swap, and projected on the SOFR curve.
        for leg in data["LegData"]:
            leg["Currency"] = "USD"
        data["LegData"][1]["FloatingLegData"]["Index"] = row["index"]
    swap = {"TradeType": "Swap", "Envelope": described["Envelope"], "SwapData": {"LegData": data["LegData"]}}
    return described if exercises else swap


def _market(quotes):
    conventions = ore_desk.CONVENTIONS | {
        "Deposit": [*ore_desk.CONVENTIONS["Deposit"], {"Id": "USD-ON", "IndexBased": "true", "Index": "USD-SOFR"}],
        "OIS": [ois := ore_desk.CONVENTIONS["OIS"], ois | {"Id": "USD-OIS", "Index": "USD-SOFR", "PaymentLag": 2}],
        "Swap": [swap := ore_desk.CONVENTIONS["Swap"], swap | {"Id": "USD-SWAP", "Index": "USD-LIBOR-3M"}],
        "SwapIndex": [*ore_desk.CONVENTIONS["SwapIndex"], {"Id": "USD-CMS-1Y", "Conventions": "USD-SWAP"}],
        "CDS": {
            "Id": "CDS", "SettlementDays": 0, "Calendar": "WeekendsOnly", "Frequency": "Quarterly",
            "PaymentConvention": "Following", "Rule": "CDS2015", "DayCounter": "A360", "SettlesAccrual": "true",
            "PaysAtDefaultTime": "true",
        },
    }  # fmt: skip
    curves = ore_desk.curve_settings(quotes)
    segments = [
        {"Type": kind, "Quotes": {"Quote": [name for name in quotes if fnmatch(name, pattern)]}, "Conventions": terms}
        for kind, pattern, terms in (
            ("Deposit", "MM/RATE/USD/SOFR/0D/1D", "USD-ON"),
            ("OIS", "IR_SWAP/RATE/USD/SOFR/*", "USD-OIS"),
        )
    ]
    dollar = {"CurveId": "SOFR", "Currency": "USD", "DiscountCurve": "SOFR", "Segments": {"Simple": segments}}
    curves["YieldCurves"]["YieldCurve"].append(curves["YieldCurves"]["YieldCurve"][0] | dollar)
    # ORE builds no model without vols and a swap index, even if it calibrates nothing.
    vols = curves["SwaptionVolatilities"]["SwaptionVolatility"]
    unread = {"CurveId": "USD-VOLS", "OptionTenors": "1Y", "SwapTenors": "1Y"}
    unread |= dict.fromkeys(("ShortSwapIndexBase", "SwapIndexBase"), "USD-CMS-1Y")
    curves["SwaptionVolatilities"]["SwaptionVolatility"] = [vols, vols | unread]
    fx_vols = {"CurveId": "FX-VOLS", "CurveDescription": "", "Dimension": "ATM", "Expiries": "1Y"}
    curves["FXVolatilities"] = {"FXVolatility": fx_vols | {"FXSpotID": "FX/EUR/USD"}}
    curves["DefaultCurves"] = {
        "DefaultCurve": [
            {
                "CurveId": name, "CurveDescription": "", "Currency": "EUR", "Type": "HazardRate", "DiscountCurve": "",
                "DayCounter": "A365", "RecoveryRate": f"RECOVERY_RATE/RATE/{name}/SR/EUR",
                "Quotes": {"Quote": [f"HAZARD_RATE/RATE/{name}/SR/EUR/{tenor}" for tenor in ("1Y", "60Y")]},
                "Conventions": "CDS",
            }
            for name in ("A", "US")
        ]
    }  # fmt: skip
    added = {
        "Configuration id=default": dict.fromkeys(("FxSpotsId", "FxVolatilitiesId", "DefaultCurvesId"), "default"),
        "DiscountingCurves id=default": {"DiscountingCurve currency=USD": "Yield/USD/SOFR"},
        "IndexForwardingCurves id=default": {
            f"Index name=USD-{name}": "Yield/USD/SOFR" for name in ("SOFR", "LIBOR-3M")
        },
        "SwapIndexCurves id=default": {"SwapIndex name=USD-CMS-1Y": {"Discounting": "USD-SOFR"}},
        "SwaptionVolatilities id=default": {"SwaptionVolatility currency=USD": "SwaptionVolatility/USD/USD-VOLS"},
        "FxVolatilities id=default": {"FxVolatility pair=EURUSD": "FXVolatility/EUR/USD/FX-VOLS"},
        "FxSpots id=default": {"FxSpot pair=EURUSD": "FX/EUR/USD"},
        "DefaultCurves id=default": {f"DefaultCurve name={name}": f"Default/EUR/{name}" for name in ("A", "US")},
    }
    market = ore_desk.MARKET | {key: ore_desk.MARKET.get(key, {}) | more for key, more in added.items()}
    return {"Conventions": conventions, "CurveConfiguration": curves, "TodaysMarket": market}


def _simulation(grid, paths, seed):
    def constant(value, **kind):
        return {"Calibrate": "N", **kind, "ParamType": "Constant", "TimeGrid": "", "InitialValue": value}

    def factor(name):
        return f"FX:{name.replace('/', '')}" if "/" in name else f"IR:{name}"

    rates = {
        f"LGM ccy={currency}": {
            "CalibrationType": "None",
            "Volatility": constant(sigma, VolatilityType="HullWhite"),
            "Reversion": constant(KAPPA, ReversionType="HullWhite"),
            "ParameterTransformation": {"ShiftHorizon": 0.0, "Scaling": 1.0},
        }
        for currency, sigma in SIGMA.items()
    }
    currencies = {"Currency": list(SIGMA)}
    model = {
        "Discretization": "Exact", "DomesticCcy": "EUR", "Currencies": currencies, "BootstrapTolerance": 0.0001,
        "InterestRateModels": rates,
        "ForeignExchangeModels": {
            "CrossCcyLGM foreignCcy=USD": {"DomesticCcy": "EUR", "CalibrationType": "None", "Sigma": constant(FX_SIGMA)}
        },
        "InstantaneousCorrelations": {
            f"Correlation factor1={factor(one)} factor2={factor(other)}": value
            for (one, other), value in CORRELATIONS.items()
        },
    }  # fmt: skip
    curves = {"Tenors": "3M,6M,1Y,2Y,3Y,4Y,5Y,7Y,10Y,15Y,20Y,30Y", "Interpolation": "LogLinear", "Extrapolation": "Y"}
    market = {
        "BaseCurrency": "EUR", "Currencies": currencies, "YieldCurves": {"Configuration": curves},
        "FxRates": {"CurrencyPairs": {"CurrencyPair": "USDEUR"}},
        "Indices": {"Index": ["EUR-ESTER", "EUR-EURIBOR-3M", "USD-SOFR", "USD-LIBOR-3M"]},
        "AggregationScenarioDataCurrencies": currencies, "AggregationScenarioDataIndices": {"Index": "EUR-ESTER"},
    }  # fmt: skip
    drawn = {
        "Grid": grid,
        "Calendar": "NullCalendar",
        "Sequence": "SobolBrownianBridge",
        "Scenario": "Simple",
        "Seed": seed,
    }
    return {"Parameters": drawn | {"Samples": paths, "DayCounter": "A365F"}, "CrossAssetModel": model, "Market": market}


def _regressions(paths, order):
    settings = {
        "Training.Sequence": "SobolBrownianBridge", "Training.Seed": 42, "Training.Samples": paths,
        "Pricing.Sequence": "SobolBrownianBridge", "Pricing.Seed": 17, "Pricing.Samples": 0,
        "Training.BasisFunction": "Monomial", "Training.BasisFunctionOrder": order, "BrownianBridgeOrdering": "Steps",
        "SobolDirectionIntegers": "JoeKuoD7", "MinObsDate": "true", "RegressionOnExerciseOnly": "false",
    }  # fmt: skip
    engine = {"ModelParameters": {}, "Engine": "AMC", "EngineParameters": parameters(**settings)}
    models = {"Swap": "CrossAssetModel", "BermudanSwaption": "LGM", "EuropeanSwaption": "LGM"}
    return {f"Product type={product}": {"Model": model} | engine for product, model in models.items()}


def simulate(folder, as_of, quotes, trades, grid, paths, regression_order=None):
    """With a `regression_order` by American Monte Carlo, and else by repricing each trade on each path and date."""
    setup = parameters(
        asofDate=as_of, inputPath=folder, outputPath=folder, logFile="log.txt", logMask=3, marketDataFile="quotes.txt",
        fixingDataFile="fixings.txt", implyTodaysFixings="Y", curveConfigFile="CurveConfiguration.xml",
        conventionsFile="Conventions.xml", marketConfigFile="TodaysMarket.xml", pricingEnginesFile="PricingEngines.xml",
        portfolioFile="Portfolio.xml", observationModel="Disable", nThreads=1,
        iborFallbackConfig="IborFallbackConfig.xml",
    )  # fmt: skip
    simulation = parameters(
        active="Y", amc="Y" if regression_order else "N", amcTradeTypes="Swap,Swaption", baseCurrency="EUR",
        simulationConfigFile="Simulation.xml", pricingEnginesFile="PricingEngines.xml",
        amcPricingEnginesFile="Regressions.xml",
    )  # fmt: skip
    xva = parameters(
        active="Y", csaFile="NettingSetDefinitions.xml", baseCurrency="EUR", exposureProfiles="Y", quantile=0.95,
        exposureProfilesByTrade="N", calculationType="Symmetric", allocationMethod="None", cva="Y", dva="Y",
        dvaName="US",
    )  # fmt: skip
    uses = ("lgmcalibration", "fxcalibration", "pricing", "simulation")
    documents = _market(quotes) | {
        "PricingEngines": ore_desk.lgm_engines(KAPPA, 3, 10),
        "Regressions": _regressions(paths, regression_order or 2),
        "Simulation": _simulation(grid, paths, 7),
        "Portfolio": {f"Trade id={name}": each for name, each in trades.items()},
        "NettingSetDefinitions": {"NettingSet": {"NettingSetId": "A", "ActiveCSAFlag": "false"}},
        "IborFallbackConfig": {
            "GlobalSettings": dict.fromkeys(
                ("EnableIborFallbacks", "UseRfrCurveInTodaysMarket", "UseRfrCurveInSimulationMarket"), "false"
            ),
            "Fallbacks": "",
        },
        "ORE": {
            "Setup": setup,
            "Markets": parameters(**dict.fromkeys(uses, "default")),
            "Analytics": {"Analytic type=simulation": simulation, "Analytic type=xva": xva},
        },
    }
    for name, content in documents.items():
        root = "PricingEngines" if name == "Regressions" else name
        ElementTree.ElementTree(element(root, content)).write(folder / f"{name}.xml")
    quotes = quotes | {"SWAPTION/RATE_NVOL/USD/1Y/1Y/ATM": 0.01, "FX_OPTION/RATE_LNVOL/EUR/USD/1Y/ATM": FX_SIGMA}
    for name, rate in (("A", HAZARD), ("US", OWN_HAZARD)):
        quotes |= {f"HAZARD_RATE/RATE/{name}/SR/EUR/{tenor}": rate for tenor in ("1Y", "60Y")}
        quotes[f"RECOVERY_RATE/RATE/{name}/SR/EUR"] = RECOVERY
    (folder / "quotes.txt").write_text("".join(f"{as_of} {name} {value}\n" for name, value in quotes.items()))
    (folder / "fixings.txt").touch()
    seconds = ore_desk.run(folder / "ORE.xml")
    assert "ALERT" not in (log := (folder / "log.txt").read_text()), log
    profile = pd.read_csv(folder / "exposure_nettingset_A.csv", index_col="Date", parse_dates=True)[["EPE", "ENE"]]
    totals = pd.read_csv(folder / "xva.csv").iloc[0]
    return Result(seconds, profile[1:], totals.CVA, totals.DVA)
