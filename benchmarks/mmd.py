"""MMD's time and memory as the tables grow: python -m benchmarks.mmd [ROWS ...]

Each size compares two simulated stable books of that many loans and 16 features, at three bandwidths.
"""

import sys
import tracemalloc

from benchmarks.common import print_markdown, timed
from connectors.freddie.features import PAPER_FEATURES
from engine.stats.shift.base import Loans
from engine.stats.shift.mmd import mmd_shifts
from replay.simulator import simulate


def measure(rows: int) -> list[str]:
    old, new = (Loans.of(simulate(rows, seed, "stable").loans.select(PAPER_FEATURES)) for seed in (0, 1))
    shifts, seconds = timed(lambda: mmd_shifts(old, new, seed=0))
    tracemalloc.start()
    mmd_shifts(old, new, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [f"{rows:,}", f"{seconds:.1f}", f"{peak / 1e6:.0f}", f"{max(shift.effect for shift in shifts):.4f}"]


if __name__ == "__main__":
    sizes = [int(argument) for argument in sys.argv[1:]] or [10_000, 100_000, 1_000_000]
    print_markdown(["Rows in each table", "Seconds", "Peak MB of arrays", "Largest effect"], map(measure, sizes))
