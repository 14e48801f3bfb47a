"""Which stretches of a history are fitted."""

import numpy as np

from ..arrays import Days
from ..dates.days import Tenor, add_months, month_of

_MONDAY = 4
"""5 January 1970."""


def windows(days: Days, length: Tenor, step: Tenor, expanding: bool) -> list[tuple[int, int]]:
    """The first and last day of each window that has its full length.

    One ends on the last date of each calendar period of `step`. The periods do not depend on where the history
    starts or ends, so a new date moves no earlier window.
    """
    period = month_of(days) // step.months if step.months else (days - _MONDAY) // step.days
    ends = days[np.append(np.diff(period) > 0, True)]
    starts = add_months(ends, -length.months) - length.days
    whole = starts >= days[0]
    firsts = days[np.searchsorted(days, starts[whole]) * (not expanding)]
    return list(zip(firsts.tolist(), ends[whole].tolist(), strict=True))
