"""A million simulated loans from a data frame: fitting, scoring and a whole replay, each beside its peer."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from statistics import median

import polars as pl

import engine
from benchmarks.common import print_markdown, timed, withheld_seconds
from benchmarks.peers import labelled, optbinning_scorecard, river_loans_a_second
from engine.core.threads import one_blas_thread
from engine.stats.metrics import gini
from replay import simulate

_ROUNDS = 7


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
    for label, rare in (("optbinning", None), ("optbinning, rare levels pooled", 0.002)):
        peer, peer_fit = timed(lambda rare=rare: optbinning_scorecard(train, rare).fit(train, bad[:size]))
        _, peer_score = timed(lambda peer=peer: peer.predict_proba(train))
        peer_gini = gini(bad[size:], peer.predict_proba(held_out)[:, 1])
        rows += [
            ("Fit", label, f"{fit:.2f} s on {cores:.1f} cores", f"{peer_fit:.1f} s", f"{peer_fit / fit:.0f}"),
            ("Hold-out Gini", label, f"{own_gini:.4f}", f"{peer_gini:.4f}", ""),
            ("Score a batch", label, f"{score:.3f} s", f"{peer_score:.2f} s", f"{peer_score / score:.0f}"),
        ]
    return rows


def replay(size: int) -> tuple[object, ...]:
    book = simulate(size)
    work = partial(engine.run, book.loans, policy="stm", every=12, trigger="schedule", as_of=book.as_of)
    work()
    rounds, withheld = [], 0.0
    # By turns, so that both meet the same load on the machine.
    for _ in range(_ROUNDS):
        before, own = withheld_seconds(), timed(work)[1]
        withheld += withheld_seconds() - before
        rounds.append((own, river_loans_a_second(book.loans)))
    seconds, peer = map(median, zip(*rounds, strict=True))
    ratios = [size / own / river for own, river in rounds]
    return (
        "Yearly STM replay",
        "river",
        f"{seconds:.2f} s: {size / seconds:,.0f} loans/s; {withheld / _ROUNDS:.2f} s withheld by the host",
        f"{peer:,.0f} loans/s",
        f"{size / seconds / peer:.0f} (rounds: {min(ratios):.0f} to {max(ratios):.0f})",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loans", type=int, default=1_000_000)
    loans = parser.parse_args().loans
    print_markdown(("Work", "Peer", "Engine", "The peer", "Times faster"), [*scorecards(loans), replay(loans)])
