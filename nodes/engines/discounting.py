"""Linear trades: the discounted sum of their projected flows."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ..curves.curve import Curve
from ..dates.days import to_datetimes
from ..products.linear.swaps import Linear
from .engine import Engine, Request, Valuation


def _value(request: Request, calibration: xr.Dataset | None) -> Valuation:
    trades: Linear = request.trades
    first, *others = (leg.flows.value(request.market, request.wanted) for leg in trades.legs)
    return Valuation(sum(others, first))


def _cash_flows(request: Request) -> xr.Dataset:
    trades: Linear = request.trades
    tables = []
    for leg in trades.legs:
        count = len(leg.accrual)
        value = replace(leg.flows, owner=np.arange(count)).value(request.market, np.ones((count, 1), dtype=np.bool_))
        discount = request.market.get(Curve, leg.flows.discount).discount(leg.flows.pay)
        amount = (value / discount)[:, 0]
        size = leg.notional * leg.accrual
        tables.append(
            {
                "trade": leg.periods.trade,
                "leg": np.full(count, leg.name, dtype=object),
                "start": to_datetimes(leg.periods.start),
                "end": to_datetimes(leg.periods.end),
                "payment": to_datetimes(leg.flows.pay),
                "fixing": to_datetimes(leg.fixing),
                "notional": leg.notional,
                "accrual": leg.accrual,
                "rate": amount / np.where(size == 0, np.nan, size),
                "amount": amount,
                "discount": discount[:, 0],
                "pv": value[:, 0],
            }
        )
    return xr.Dataset({name: ("flow", np.concatenate([table[name] for table in tables])) for name in tables[0]})


DISCOUNTING = Engine(_value, block_size=1500, scenario_block_size=1500, cash_flows=_cash_flows)
