"""The delta ladder of 100,000 swaps, beside bumping and repricing a sample of them in QuantLib."""

import numpy as np
import xarray as xr
from desk import quantlib_desk, swaps, write_job
from harness import rategraph, report, timed

COUNT, SAMPLE = 100_000, 2_000


def main(folder):
    trades = swaps(COUNT)
    ours = rategraph("risk", write_job(folder, trades), repeats=3)
    found = xr.open_zarr(folder / "out/results.zarr").delta[:SAMPLE].load()

    def peer(count):
        """QuantLib's observers reprice only the swaps on a curve that the bump moves."""
        desk = quantlib_desk()
        instruments = [desk.swap(row) for row in trades[:count].to_dict("records")]
        return desk.ladder(lambda: np.array([each.NPV() for each in instruments]), found.quote.values)

    # The curves are rebuilt as often for a sample as for the book, so that part is not scaled.
    (fixed, _), (seconds, ladder) = timed(lambda: peer(20)), timed(lambda: peer(SAMPLE))
    scaled = fixed + (seconds - fixed) * (COUNT - 20) / (SAMPLE - 20)
    error = np.abs(found.values - np.array(list(ladder.values())).T).max(axis=1) / trades.notional[:SAMPLE]
    assert error.max() < 1e-10, error.max()
    detail = f"rategraph {ours}; QuantLib {scaled:.0f} s, scaled from {SAMPLE:,} swaps"
    report("times as fast as QuantLib", scaled / ours.seconds, at_least=40, detail=detail)
    report("peak memory in MB", ours.peak_mb, at_most=2000)
