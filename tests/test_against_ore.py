"""The curves of a real feed beside those that ORE's application builds from it."""

import datetime
import importlib.util

import pandas as pd
import pytest
from peers import ore_feed
from support import trade

import rategraph

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("ORE"), reason="ORE is not installed")


@pytest.mark.parametrize("resets", [True, False])
def test_futures_basis_and_cross_currency_curves_equal_ores(shared, tmp_path, resets):
    feed, as_of = shared / "data/ore-2024-06-10", datetime.date(2024, 6, 10)
    curves = {name: {"quotes": patterns} for name, patterns in ore_feed.PATTERNS.items()}
    curves["EUR-IN-USD"]["notional_reset"] = resets
    files = {
        "quotes": feed / "marketdata.csv",
        "fixings": feed / "fixings.csv",
        "trades": pd.DataFrame([trade(id="T")]),
    }
    job = rategraph.Job(as_of=as_of, currency="USD", curves=curves, indices=ore_feed.AS_IN_ORE, **files)
    found, expected = rategraph.price(job).discount, ore_feed.discount_factors(tmp_path, feed, as_of, resets)
    for name in curves:
        gaps = (found.sel(curve=name.replace("ESTER", "ESTR")).to_series() - expected[name]).dropna()
        assert len(gaps) > 300
        assert gaps.abs().max() < 1e-12
