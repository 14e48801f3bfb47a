"""What the store costs and saves on a book of 20,000 swaps and 2,000 Bermudans."""

import pandas as pd
from desk import bermudans, swaps, write_job
from harness import rategraph, report


def main(folder):
    trades = pd.concat([swaps(20_000), bermudans(2_000)], ignore_index=True)
    job = write_job(folder, trades)
    pairs = [(rategraph("risk", job), rategraph("risk", job, "--store", folder / f"store-{i}")) for i in range(2)]
    bare, cold = (min(runs, key=lambda run: run.seconds) for runs in zip(*pairs, strict=True))
    detail = f"{cold.seconds:.2f} s against {bare.seconds:.2f} s"
    report("percent added by filling the store", 100 * (cold.seconds / bare.seconds - 1), at_most=15, detail=detail)
    for row in (0, len(trades) - 1):
        trades.loc[row, "rate"] += 0.001
        trades.to_csv(folder / "trades.csv", index=False)
        warm = rategraph("risk", job, "--store", folder / "store-0")
        detail = (
            f"{warm.without_start_up:.2f} s against {cold.without_start_up:.2f} s; {warm.facts['trades_valued']} valued"
        )
        share = warm.without_start_up / cold.without_start_up
        report(f"share of the cold run after one amended {trades.type[row]}", share, at_most=0.1, detail=detail)
