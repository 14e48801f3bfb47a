"""What no backward induction can value: it knows the state of one date at a time."""

from ..products.claims import SPACING, Contingent
from ..products.trades import Notes


def fixed_apart(contingent: Contingent) -> Notes:
    """Fails each trade with a payoff on rates that are still to be fixed, and on different days."""
    day, to_come = contingent.readings.day[contingent.rates], contingent.readings.to_come[contingent.rates]
    apart = (to_come & (day < day.max(axis=1, keepdims=True) - SPACING)).any(axis=1)
    cause = 'a coupon reads two rates that are fixed on different days, which needs engine = "monte-carlo"'
    return Notes(dict.fromkeys(contingent.formulas.trade[apart].tolist(), cause))
