"""QuantLib's G2 model on one curve, with the swaps that its engines value exactly."""

import QuantLib as ql

from .quantlib_desk import ACT365, SIDES, date, schedule

TERMS = {"index": "EUR-ESTR", "payment_lag": 0, "spot_lag": 0, "fixed_day_count": "ACT/365F"}
"""Of our trades: the floating leg is then a difference of two zero bonds, and an exercise falls on its swap's start."""


class G2:
    def __init__(self, desk, settings):
        (a, b), (sigma, eta) = settings["mean_reversions"], settings["sigmas"]
        self.curve = desk.curves[TERMS["index"]]
        self.model = ql.G2(self.curve, a, sigma, b, eta, settings["correlation"])
        dates = ql.TARGET(), ql.ModifiedFollowing, False, ACT365
        self.index = ql.IborIndex("yearly", ql.Period("1Y"), 0, ql.EURCurrency(), *dates, self.curve)

    def european(self, trade):
        return self._value(trade, lambda days: ql.EuropeanExercise(days[0]), ql.G2SwaptionEngine(self.model, 6.0, 400))

    def bermudan(self, trade, steps, points):
        engine = ql.FdG2SwaptionEngine(self.model, steps, points, points, 0, 1e-6)
        return self._value(trade, lambda days: ql.BermudanExercise(days[:-1]), engine)

    def _value(self, trade, exercise, engine):
        ql.IborCoupon.createAtParCoupons()
        days = schedule(date(trade["start"]), date(trade["end"]), 12, ql.TARGET())
        swap = ql.VanillaSwap(
            SIDES[trade["side"]], trade["notional"], days, trade["rate"], ACT365, days, self.index, 0.0, ACT365
        )
        option = ql.Swaption(swap, exercise(list(days)))
        option.setPricingEngine(engine)
        value = option.NPV()
        ql.IborCoupon.createIndexedCoupons()
        return value
