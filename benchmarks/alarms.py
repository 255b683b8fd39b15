"""False alarms on stable simulated books, and the delay to an alarm when the default rate doubles.

The peer is river's ADWIN, fed each loan's outcome on the day that it matures. It gets the most sensitive setting
whose false alarms, on the same stable books, stay within the engine's stated rate.
"""

import argparse
from datetime import date, timedelta
from functools import partial

import numpy as np
import polars as pl
from river.drift import ADWIN

import engine
from benchmarks.common import on_every_core, print_markdown
from policies.months import months_between
from replay import Book, simulate

RATE, YEARS, DEFAULT_RATE = 0.05, 8, 0.03
DELTAS = (0.3, 0.1, 0.03, 0.01, 0.002, 1e-4, 1e-6)
MONITORED_FROM = date(2001, 1, 1)


def engine_alarms(book: Book, policy: str) -> pl.DataFrame:
    # Yearly rebuilds keep the study short; the hybrid still reweights and recalibrates monthly.
    run = engine.run(book.loans, policy=policy, every=12, as_of=book.as_of, false_alarm_rate=RATE)
    return run.decisions.filter(type="alarm")


def matured_outcomes(book: Book) -> list[tuple[date, bool]]:
    matured = pl.col("originated").dt.offset_by("12mo")
    outcomes = book.loans.select(matured, bad=(pl.col("defaulted") <= matured).fill_null(False))
    return outcomes.filter(pl.col("originated") <= book.as_of).sort("originated", maintain_order=True).rows()


def adwin_alarms(outcomes: list[tuple[date, bool]], delta: float) -> list[date]:
    detector, days = ADWIN(delta=delta), []
    for day, bad in outcomes:
        detector.update(bad)
        if detector.drift_detected and day >= MONITORED_FROM:
            days.append(day)
    return days


def delay(days: list[date], change: date) -> float:
    """Months from the change to the close of the tick in which the first alarm after it came."""
    return min((months_between(change, day) + 1 for day in days if day >= change), default=np.inf)


def _book(per_month: int, drift: str, seed: int) -> Book:
    return simulate(12 * YEARS * per_month, seed=seed, drift=drift, years=YEARS, default_rate=DEFAULT_RATE)


def _false_alarms(per_month: int, policies: list[str], seed: int) -> dict[str | float, bool]:
    """Whether a stable book raises an alarm: under each policy, and for the peer at each setting."""
    stable = _book(per_month, "stable", seed)
    outcomes = matured_outcomes(stable)
    own = {policy: bool(engine_alarms(stable, policy).height) for policy in policies}
    return {**own, **{delta: bool(adwin_alarms(outcomes, delta)) for delta in DELTAS}}


def _delays(per_month: int, policies: list[str], delta: float, seed: int) -> dict[str, float]:
    doubling = _book(per_month, "doubling", seed)
    change, delays = doubling.change_dates[0], {}
    for policy in policies:
        found = engine_alarms(doubling, policy).filter(pl.col("signal").is_in(["defaults", "errors"]))
        delays[policy] = delay([day - timedelta(1) for day in found["date"]], change)
    return delays | {"peer": delay(adwin_alarms(matured_outcomes(doubling), delta), change)}


def study(per_month: int, books: int, doubled: int, policies: list[str]) -> list[tuple[object, ...]]:
    stable = on_every_core(partial(_false_alarms, per_month, policies), range(books))
    false = {name: sum(each[name] for each in stable) for name in stable[0]}
    delta = next((each for each in DELTAS if false[each] <= RATE * books), DELTAS[-1])
    doubling = on_every_core(partial(_delays, per_month, policies, delta), range(1000, 1000 + doubled))
    delays = {name: [each[name] for each in doubling] for name in doubling[0]}
    labels = {"peer": f"ADWIN on mature outcomes, delta {delta}"}
    counts = false | {"peer": false[delta]}
    return [
        (
            f"{per_month:,}",
            labels.get(name, f"engine, {name}"),
            f"{counts[name]} of {books}",
            f"{np.median(own):g}",
            f"{np.isinf(own).sum()} of {doubled}",
        )
        for name, own in delays.items()
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--per-month", type=int, default=2_000)
    parser.add_argument("--books", type=int, default=100)
    parser.add_argument("--doubled", type=int, default=15)
    parser.add_argument("--policies", default="stm,hybrid")
    given = parser.parse_args()
    print_markdown(
        ("Loans a month", "Detector", "Stable books with an alarm", "Median delay, months", "Doublings missed"),
        study(given.per_month, given.books, given.doubled, given.policies.split(",")),
    )
