"""How the ladder scales from 100,000 swaps to 1,000,000."""

from desk import swaps, write_job
from harness import rategraph, report


def main(folder):
    small, large = (rategraph("risk", write_job(folder, swaps(count))) for count in (100_000, 1_000_000))
    report("times the time of 100,000", large.seconds / small.seconds, at_most=12, detail=f"{large}, against {small}")
    report("peak memory in MB", large.peak_mb, at_most=4000)
