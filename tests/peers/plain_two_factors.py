"""Two Gaussian factors simulated in plain NumPy on QuantLib's curves and dates, sharing no code with rategraph."""

from itertools import pairwise

import numpy as np
import QuantLib as ql
from scipy.stats import norm, qmc

from .quantlib_desk import ACT360, BOND_BASIS, date, schedule

EURIBOR, ESTR, TARGET = "EUR-EURIBOR-6M", "EUR-ESTR", ql.TARGET()


class Simulation:
    """Under the measure of the zero bond to the last of `days`, with the factors drawn jointly on all of them."""

    def __init__(self, desk, settings, days):
        self.desk, self.days, self.kappa = desk, sorted(set(days)), np.array(settings["mean_reversions"])
        sigma, rho = np.array(settings["sigmas"]), settings["correlation"]
        speed, rates = np.outer(sigma, sigma) * [[1, rho], [rho, 1]], self.kappa[:, None] + self.kappa
        times = [self.time(day) for day in self.days]
        self.variance = {day: speed * -np.expm1(-rates * self.time(day)) / rates for day in self.days}

        def between(s, t):
            decay = [np.exp(-self.kappa * (each - min(s, t))) for each in (s, t)]
            return np.outer(*decay) * speed * -np.expm1(-rates * min(s, t)) / rates

        values, vectors = np.linalg.eigh(np.block([[between(s, t) for t in times] for s in times]))
        draws = norm.ppf(qmc.Sobol(len(values), seed=1).random_base2(18)).T
        factors = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1] @ draws
        self.x = dict(zip(self.days, factors.reshape(len(times), 2, -1), strict=True))

    def time(self, day):
        return (day - self.desk.today) / 365

    def bond(self, now, day, name=ESTR):
        """Deflated."""
        h = (np.exp(-self.kappa * (self.days[-1] - now) / 365) - np.exp(-self.kappa * (day - now) / 365)) / self.kappa
        return self.desk.curves[name].discount(day) * np.exp(-h @ self.x[now] - h @ self.variance[now] @ h / 2)

    def term_rate(self, now, start):
        end = self.desk.indices[EURIBOR].maturityDate(start)
        return (self.bond(now, start, EURIBOR) / self.bond(now, end, EURIBOR) - 1) / ACT360.yearFraction(start, end)

    def swap_rate(self, now, start, years):
        days = [TARGET.adjust(start + ql.Period(6 * i, ql.Months), ql.ModifiedFollowing) for i in range(2 * years + 1)]
        floating = sum(self.term_rate(now, a) * (b - a) / 360 * self.bond(now, b) for a, b in pairwise(days))
        return floating / sum(BOND_BASIS.yearFraction(a, b) * self.bond(now, b) for a, b in pairwise(days[::2]))


def periods(trade, months):
    """The fixing date, start and end of each."""
    days = list(schedule(date(trade["start"]), date(trade["end"]), months, TARGET))
    return [(TARGET.advance(start, -2, ql.Days), start, end) for start, end in pairwise(days)]
