"""A rates desk in QuantLib, written against docs/conventions.md and sharing no code with rategraph."""

import datetime
from fnmatch import fnmatch

import QuantLib as ql

ACT360, ACT365, BOND_BASIS = ql.Actual360(), ql.Actual365Fixed(), ql.Thirty360(ql.Thirty360.BondBasis)
INDICES = {"USD-SOFR": ql.Sofr, "EUR-ESTR": ql.Estr, "EUR-EURIBOR-3M": ql.Euribor3M, "EUR-EURIBOR-6M": ql.Euribor6M}
PAYMENT_LAGS = {"USD-SOFR": 2, "EUR-ESTR": 1}
DISCOUNT = {"USD": "USD-SOFR", "EUR": "EUR-ESTR"}
SIDES = {"payer": ql.Swap.Payer, "receiver": ql.Swap.Receiver}


def date(value):
    return ql.Date.from_date(datetime.date.fromisoformat(str(value)[:10]))


def schedule(start, end, months, calendar):
    roll = ql.ModifiedFollowing
    return ql.Schedule(
        start, end, ql.Period(months, ql.Months), calendar, roll, roll, ql.DateGeneration.Backward, False
    )


class Desk:
    """`curves` and `vols` give the patterns of each index's quotes; overnight curves come first."""

    def __init__(self, as_of, quotes, curves, vols, fixings=()):
        self.today = ql.Settings.instance().evaluationDate = date(as_of)
        ql.IborCoupon.createIndexedCoupons()
        ql.IndexManager.instance().clearHistories()
        self.quotes = {name: ql.SimpleQuote(value) for name, value in quotes.items()}
        for day, name, value in fixings:
            if name in curves and INDICES[name]().isValidFixingDate(date(day)):
                INDICES[name]().addFixing(date(day), value)
        self.curves, self.indices = {}, {}
        for name, patterns in curves.items():
            helpers = [self._helper(name, quote) for quote in self.select(patterns)]
            curve = ql.PiecewiseLogLinearDiscount(self.today, helpers, ACT365, ql.IterativeBootstrap(1e-14))
            curve.enableExtrapolation()
            self.curves[name] = ql.YieldTermStructureHandle(curve)
            self.indices[name] = INDICES[name](self.curves[name])
        self.vols = {name: self._matrix(name, self.select(patterns)) for name, patterns in vols.items()}

    def select(self, patterns):
        return [name for name in self.quotes if any(fnmatch(name, pattern) for pattern in patterns)]

    def discount(self, index):
        return self.curves[DISCOUNT[index[:3]]]

    def swap(self, trade, start=None):
        name, index = trade["index"], self.indices[trade["index"]]
        dates = start or date(trade["start"]), date(trade["end"])
        side, notional, rate, spread = SIDES[trade["side"]], trade["notional"], trade["rate"], trade.get("spread", 0.0)
        fixed = schedule(*dates, 12, index.fixingCalendar())
        if name in PAYMENT_LAGS:
            lag = (PAYMENT_LAGS[name], ql.Following, index.fixingCalendar())
            swap = ql.OvernightIndexedSwap(side, notional, fixed, rate, ACT360, index, spread, *lag, True)
        else:
            floating = schedule(*dates, index.tenor().length(), index.fixingCalendar())
            swap = ql.VanillaSwap(side, notional, fixed, rate, BOND_BASIS, floating, index, spread, ACT360)
        swap.setPricingEngine(ql.DiscountingSwapEngine(self.discount(name)))
        return swap

    def swaption(self, trade, start=None):
        swap = self.swap(trade, start)
        option = ql.Swaption(swap, ql.EuropeanExercise(self.notice(trade, swap.startDate())))
        option.setPricingEngine(ql.BachelierSwaptionEngine(self.discount(trade["index"]), self.vols[trade["index"]]))
        return option

    def notice(self, trade, start):
        return self.indices[trade["index"]].fixingCalendar().advance(start, -2, ql.Days)

    def bermudan(self, trade, mean_reversion, points, sigma=None):
        """On a term rate, in the GSR model with one volatility fitted to each co-terminal at the trade's strike."""
        name, swap = trade["index"], self.swap(trade)
        starts = [start for start in list(swap.fixedSchedule())[:-1] if self.notice(trade, start) > self.today]
        exercises = [self.notice(trade, start) for start in starts]
        vols = [ql.QuoteHandle(ql.SimpleQuote(sigma or 0.007)) for _ in exercises]
        model = ql.Gsr(self.discount(name), exercises[:-1], vols, [ql.QuoteHandle(ql.SimpleQuote(mean_reversion))], 70)
        engine = ql.Gaussian1dSwaptionEngine(model, points, 7.0, True, False, self.discount(name))
        if sigma is None:
            helpers = [self._coterminal(trade, start, engine) for start in starts]
            model.calibrateVolatilitiesIterative(
                helpers, ql.LevenbergMarquardt(), ql.EndCriteria(1000, 10, *[1e-8] * 3)
            )
        option = ql.Swaption(swap, ql.BermudanExercise(exercises))
        option.setPricingEngine(engine)
        return option

    def ladder(self, value, quotes):
        """For each quote, half the change of the array `value()` from 1 bp down to 1 bp up."""
        changes = {}
        for name in quotes:
            level, values = self.quotes[name].value(), []
            for shift in (1e-4, -1e-4):
                self.quotes[name].setValue(level + shift)
                values.append(value())
            self.quotes[name].setValue(level)
            changes[name] = (values[0] - values[1]) / 2
        return changes

    def _coterminal(self, trade, start, engine):
        name, expiry, end = trade["index"], self.notice(trade, start), date(trade["end"])
        vol = self.vols[name].volatility(expiry, ql.Period(round((end - start) / 365.25 * 12), ql.Months), 0.0, True)
        helper = ql.SwaptionHelper(
            *(
                expiry,
                end,
                ql.QuoteHandle(ql.SimpleQuote(vol)),
                self.indices[name],
                ql.Period("1Y"),
                BOND_BASIS,
                ACT360,
            ),
            *(self.discount(name), ql.BlackCalibrationHelper.RelativePriceError, trade["rate"], 1.0, ql.Normal),
        )
        helper.setPricingEngine(engine)
        return helper

    def _helper(self, name, quote):
        handle, index, words = ql.QuoteHandle(self.quotes[quote]), INDICES[name](), quote.split("/")
        calendar, term = index.fixingCalendar(), ql.Period(words[-1])
        if words[0] == "MM":
            roll = ql.Following if words[-1] == "1D" else ql.ModifiedFollowing
            return ql.DepositRateHelper(handle, term, int(words[-2][0]), calendar, roll, words[-1] != "1D", ACT360)
        if words[0] == "FRA":
            return ql.FraRateHelper(handle, int(words[-2][:-1]), index)
        if name in PAYMENT_LAGS:
            lag = {"paymentLag": PAYMENT_LAGS[name], "paymentCalendar": calendar}
            return ql.OISRateHelper(int(words[-3][0]), term, handle, index, telescopicValueDates=True, **lag)
        fixed = (calendar, ql.Annual, ql.ModifiedFollowing, BOND_BASIS)
        return ql.SwapRateHelper(handle, term, *fixed, index, ql.QuoteHandle(), ql.Period("0D"), self.discount(name))

    def _matrix(self, name, quotes):
        points = {(ql.Period(quote.split("/")[-3]), ql.Period(quote.split("/")[-2])): quote for quote in quotes}
        expiries, lengths = (sorted({point[axis] for point in points}) for axis in (0, 1))
        handles = [[ql.QuoteHandle(self.quotes[points[expiry, length]]) for length in lengths] for expiry in expiries]
        calendar = INDICES[name]().fixingCalendar()
        matrix = ql.SwaptionVolatilityMatrix(
            self.today, calendar, ql.ModifiedFollowing, expiries, lengths, handles, ACT365, True, ql.Normal
        )
        matrix.enableExtrapolation()
        return ql.SwaptionVolatilityStructureHandle(matrix)
