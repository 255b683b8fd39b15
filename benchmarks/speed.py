"""A million simulated loans from a data frame: fitting, scoring and a whole replay, each beside its peer."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import polars as pl

import engine
from benchmarks.common import YEARLY, print_markdown, timed
from benchmarks.peers import RARE, labelled, optbinning_scorecard, river_in_batches
from engine.core.threads import one_blas_thread
from engine.stats.metrics import gini, log_loss
from replay import simulate

_ROUNDS = 5


def typical(work: Callable[[], object]) -> tuple[float, float]:
    """The median seconds of three goes, after one that pays for imports; and the cores at work."""
    work()
    began = time.process_time()
    seconds = [timed(work)[1] for _ in range(3)]
    return median(seconds), (time.process_time() - began) / sum(seconds)


def scorecards(size: int) -> list[tuple[object, ...]]:
    features, bad = labelled(simulate(size * 3 // 2).loans.sample(fraction=1, shuffle=True, seed=0))
    # Both get the same pandas frame, with its categories as plain text.
    frame = features.cast({pl.Categorical: pl.String}).to_pandas()
    train, held_out = frame[:size], frame[size:]
    ours = engine.Scorecard()
    with one_blas_thread():  # An idle BLAS thread spins, and would count as a core at work.
        fit, cores = typical(lambda: ours.fit(train, bad[:size]))
    score, _ = typical(lambda: ours.predict_proba(train))
    own_gini = gini(bad[size:], ours.predict_proba(held_out)[:, 1])
    optbinning_scorecard(train, None).fit(train[:20_000], bad[:20_000])
    rows: list[tuple[object, ...]] = []
    for label, rare in (("optbinning", None), ("optbinning, rare levels pooled", RARE)):
        peer, peer_fit = timed(lambda rare=rare: optbinning_scorecard(train, rare).fit(train, bad[:size]))
        _, peer_score = timed(lambda peer=peer: peer.predict_proba(train))
        peer_gini = gini(bad[size:], peer.predict_proba(held_out)[:, 1])
        rows += [
            ("Fit", label, f"{fit:.2f} s on {cores:.1f} cores", f"{peer_fit:.1f} s", f"{peer_fit / fit:.0f}"),
            ("Hold-out Gini", label, f"{own_gini:.4f}", f"{peer_gini:.4f}", ""),
            ("Score a batch", label, f"{score:.3f} s", f"{peer_score:.2f} s", f"{peer_score / score:.0f}"),
        ]
    return rows


def replays(size: int) -> list[tuple[object, ...]]:
    """Each starts from the same frame and ends with a PD for each loan. The engine also stores its run."""
    book = simulate(size)
    run = partial(engine.run, book.loans, as_of=book.as_of)
    works: dict[str, Callable[[], Any]] = {
        "river, in monthly batches": partial(river_in_batches, book.loans),
        "`stm`, rebuilt yearly": partial(run, policy="stm", **YEARLY),
        "`hybrid`": run,
    }
    judged = book.loans.select("loan_id", year=pl.col("originated").dt.year(), bad=labelled(book.loans)[1] == 1)
    judged, accuracy = judged.filter(pl.col("year").is_between(2002, 2011)), []
    for work in works.values():  # This round also pays for imports.
        result = work()
        years = judged.join(getattr(result, "scores", result), on="loan_id").partition_by("year")
        accuracy.append([np.mean([each(own["bad"], own["pd"]) for own in years]) for each in (gini, log_loss)])
    # By turns, so that all meet the same load on the machine.
    seconds = np.array([[timed(work)[1] for work in works.values()] for _ in range(_ROUNDS)])
    return [
        (
            name,
            f"{median(own):.2f}",
            f"{median(ratio):.2f} ({min(ratio):.2f} to {max(ratio):.2f})",
            f"{g:.3f}",
            f"{loss:.5f}",
        )
        for name, own, ratio, (g, loss) in zip(works, seconds.T, seconds.T / seconds[:, 0], accuracy, strict=True)
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=("scorecards", "replays"))
    parser.add_argument("--loans", type=int, default=1_000_000)
    given = parser.parse_args()
    if given.study != "replays":
        print_markdown(("Work", "Peer", "Engine", "The peer", "Times faster"), scorecards(given.loans))
    if given.study != "scorecards":
        print_markdown(("A whole replay", "Seconds", "Over river's", "Gini", "Log loss"), replays(given.loans))
