"""`engine compare`: how often it tells equals apart, and its time and memory on a large simulated book.

python -m benchmarks.compare intervals [TRIALS]
python -m benchmarks.compare scale [LOANS]
"""

import sys
from datetime import date
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import alone, measured, peak_gigabytes, print_markdown, timed
from engine import compare
from engine.commands.compare.judging import Judge
from engine.commands.compare.measures import METRICS
from engine.core.dates import MONTH, NEVER, ordinal
from engine.stats.logistic import probability

_YEARS, _EQUALS = 4, ("a", "b", "c")


def told_apart(random: np.random.Generator, defaults: int, goods_kept: float) -> list[bool]:
    """For each metric: is any pair of three equally good contenders told apart, on their mean over the years?"""
    loans = _YEARS * defaults * 20
    risk = random.normal(-3.35, 1, loans)
    bad = random.random(loans) < probability(risk)
    kept = bad | (random.random(loans) < goods_kept)
    risk, bad, loans = risk[kept], bad[kept], int(kept.sum())
    originated = (ordinal(date(2000, 1, 1)) + 12 * MONTH * random.integers(_YEARS, size=loans)).astype(np.int32)
    book = {
        "originated": originated,
        "weight": np.where(bad, 1.0, 1 / goods_kept),
        "defaulted": np.where(bad, originated + MONTH, NEVER),
        "set_aside": np.full(loans, NEVER),
        "sampling_hash": random.integers(2**63, size=loans, dtype=np.uint64),
    } | {name: probability(risk + random.normal(0, 0.5, loans)) for name in _EQUALS}
    everyone = np.ones(loans, dtype=np.bool_)
    judge = Judge(book, everyone, 12, (), date(2020, 1, 1), int(random.integers(2**31)))
    judgement = judge.judge({name: name for name in _EQUALS}, everyone, lambda _: None)
    means = [row for row in judgement.differences(list(combinations(_EQUALS, 2))) if row["year"] is None]
    return [any(row["told_apart"] for row in means if row["metric"] == metric) for metric in METRICS]


def intervals(trials: int = 400) -> None:
    rows = []
    for defaults, goods_kept in ((10, 1.0), (50, 1.0), (300, 1.0), (300, 0.05)):
        random = np.random.default_rng([defaults, round(100 * goods_kept)])
        shares = np.mean([told_apart(random, defaults, goods_kept) for _ in range(trials)], axis=0)
        rows.append([defaults, f"{goods_kept:.0%}", *(f"{share:.1%}" for share in shares)])
    print(f"Equals told apart, in {trials} trials; 5% is intended.\n")
    print_markdown(["Defaults a year", "Goods sampled", "Gini", "Log loss", "Calibration error"], rows)


def scale(loans: int = 16_700_000) -> None:
    with TemporaryDirectory() as folder:
        store = str(Path(folder, "book"))
        measured("engine", "simulate", "--loans", loans, "--out", store)
        rows = [alone(_line_up, store, windows, Path(folder, windows)) for windows in ("12", "3,6,12,24,36,60")]
    print_markdown(["Loans judged", "Contenders", "Seconds", "Peak GB"], rows)


def _line_up(store: str, windows: str, out: Path) -> list[object]:
    result, seconds = timed(
        lambda: compare(store, policies="static,stm,ltm", windows=windows, trigger="schedule", out=out)
    )
    return [f"{result.totals['loans']:,}", result.contenders.height, f"{seconds:.0f}", f"{peak_gigabytes():.2f}"]


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["intervals" | "scale" as study, *size]:
            (intervals if study == "intervals" else scale)(*map(int, size))
        case _:
            sys.exit(__doc__)
