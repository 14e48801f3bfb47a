"""One Bermudan, calibrated and priced inside a book, beside ORE on its coarsest grid that is good to 0.1 bp."""

import pandas as pd
from desk import AS_OF, bermudans, coarsest_ore, for_ore, in_bp, write_job
from harness import rategraph, report
from peers import ore_desk

COUNT, SAMPLE = 20_000, 25
GRIDS = [(4, 40, 20), (4, 60, 30), (4, 80, 40), (5, 80, 40), (5, 120, 60)]


def main(folder):
    trades = bermudans(COUNT)
    ours = rategraph("price", write_job(folder, trades), repeats=3)
    found = pd.read_csv(folder / "out/pv.csv").pv[:SAMPLE].to_numpy()

    sample, quotes = for_ore(trades[:SAMPLE])

    def peer(grid, count=SAMPLE):
        chosen = dict(list(sample.items())[:count])
        return ore_desk.values(folder, AS_OF, quotes, chosen, ore_desk.lgm_engines(0.02, *grid))

    converged, sizes = peer((5, 200, 80))[1], trades.notional[:SAMPLE]
    each, grid, error = coarsest_ore(peer, GRIDS, converged, sizes, 0.1)
    detail = (
        f"rategraph {1e3 * ours.seconds / COUNT:.3f} ms each ({ours}); ORE {1e3 * each:.1f} ms each "
        f"of {SAMPLE} on grid {grid}, {error:.3f} bp from its fine grid, "
        f"which is {in_bp(found - converged, sizes):.3f} bp from ours"
    )
    report("times as fast as ORE", each * COUNT / ours.seconds, at_least=100, detail=detail)
    report("peak memory in MB", ours.peak_mb, at_most=2000)
