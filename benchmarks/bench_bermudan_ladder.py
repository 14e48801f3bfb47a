"""The delta and vega ladders of 500 Bermudans, beside recalibrating and repricing in QuantLib."""

import numpy as np
import xarray as xr
from desk import bermudans, quantlib_desk, write_job
from harness import rategraph, report, timed

COUNT, SAMPLE, POINTS = 500, 25, 64


def main(folder):
    trades = bermudans(COUNT)
    ours = rategraph("risk", write_job(folder, trades), repeats=3)
    result = xr.open_zarr(folder / "out/results.zarr").load()

    # QuantLib is charged only for the buckets that are not zero: two calibrations and prices for each, and the base.
    repricings = 1 + 2 * ((result.delta != 0).sum("quote") + (result.vega != 0).sum("vol_quote")).values
    desk, rows = quantlib_desk(), trades[:SAMPLE].to_dict("records")
    desk.swap(rows[0]).NPV()  # Builds the curves, which is left out of its time.
    seconds, values = np.array([timed(lambda row=row: desk.bermudan(row, 0.02, POINTS).NPV()) for row in rows]).T
    scaled = seconds @ repricings[:SAMPLE] * COUNT / SAMPLE
    error = (np.abs(np.abs(result.pv.values[:SAMPLE]) - values) / trades.notional[:SAMPLE]).max() * 1e4
    detail = (
        f"rategraph {ours}; QuantLib {scaled:,.0f} s, scaled from one repricing each of {SAMPLE} trades "
        f"({seconds.mean():.2f} s, {repricings.mean():.0f} to a trade, {POINTS} points, up to {error:.2f} bp from ours)"
    )
    report("times as fast as QuantLib", scaled / ours.seconds, at_least=5000, detail=detail)
    report("peak memory in MB", ours.peak_mb, at_most=2000)
