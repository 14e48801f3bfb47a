"""Callables as documents, and a short way to run them."""

import json

from support import make_job

import rategraph

BP = 100  # of the usual notional
FIXED_SIGMA = {"lgm": {"mean_reversion": 0.03, "sigma": 0.009}}


def callable_swap(*legs, index="EUR-EURIBOR-6M", right="enter", exercise=None, **terms):
    """By default the right to pay 3 %. One leg is received against the index."""
    floating = {"side": "pay" if legs else "receive", "index": index}
    legs = legs if len(legs) > 1 else (*(legs or [{"side": "pay", "rate": 0.03}]), floating)
    usual = {"type": "callable", "notional": 1e6, "start": "2027-03-18", "end": "2037-03-18", "legs": list(legs)}
    return usual | {"exercise": {"right": right} | (exercise or {})} | terms


def document_job(folder, trades, **settings):
    path = folder / "trades.json"
    path.write_text(json.dumps([{"id": f"T{i}"} | each for i, each in enumerate(trades)], default=str))
    return make_job([], **settings).replace(trades=path)


def priced(folder, *trades, **settings):
    result = rategraph.price(document_job(folder, trades, **settings))
    assert not (result.status == "failed").any(), result.message.values
    return result
