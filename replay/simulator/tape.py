"""A simulated tape, in memory or as a store with a file for each month."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.files import write_document
from replay import store
from replay.simulator.applicants import draw_applicants
from replay.simulator.arrears import DEFAULT, GRADES, ONE_BEHIND, RECOVERING, Chain, next_states
from replay.simulator.book import checked_scenario, simulating
from replay.simulator.hazards import HORIZON, TERM, multiplier
from replay.simulator.losses import draw_losses
from replay.simulator.scenarios import Scenario, first_day

_STATUSES = pl.Series("status", ["current", "late", "default", "repaid", "written_off"], dtype=pl.Categorical)
_REPAID, _WRITTEN_OFF = 3, 4
_STATUS_OF_STATE = np.array([0, 0, 1, 1, 2], np.uint8)
# Monthly, for a loan in default.
_CURE, _WRITE_OFF = 0.04, 0.08
_SETTINGS: dict[str, Any] = {
    "period": "period",
    "arrears": "days_past_due",
    "arrears_unit": "days",
    "balance": "balance",
    "status": "status",
    "default_status": ["written_off"],
    "closed_status": ["repaid", "written_off"],
}


@dataclass(frozen=True)
class Tape:
    """A simulated tape: a row for each open loan at each month's end. Run it with `engine.run(rows, **settings)`.

    `truth` holds, row for row, the `true_pd`, which is the exact chance of reaching 90 days past due within the
    horizon, and the `true_hazard` of being one more month behind at the next row. Both are null for a loan that is in
    default or has closed.
    """

    rows: pl.DataFrame
    truth: pl.DataFrame
    settings: dict[str, Any]
    change_dates: tuple[date, ...]
    as_of: date


def simulate_tape(
    loans: int = 20_000,
    seed: int = 0,
    drift: str = "crisis",
    *,
    default_rate: float | None = None,
    years: int | None = None,
    horizon: int = HORIZON,
) -> Tape:
    """Simulate mortgages that fall behind, cure, default and repay. See `simulate`.

    It has `loans` loans, and `seed`, `drift`, `default_rate` and `years` mean what they do there. `horizon` is the
    months that `true_pd` looks ahead; it changes no row.

    >>> tape = simulate_tape(500, drift="stable", years=1)
    >>> tape.rows["loan_id"].n_unique(), tape.rows["period"].n_unique(), tape.as_of
    (500, 15, datetime.date(2000, 3, 31))
    """
    scenario = checked_scenario(loans, seed, drift, default_rate, years)
    if not 1 <= horizon <= TERM:
        raise InputError(f"The horizon cannot be {horizon} months. Give from 1 to {TERM}.")
    rows, truth = (pl.concat(own, rechunk=True) for own in zip(*_months(scenario, loans, seed, horizon), strict=True))
    return Tape(rows, truth, dict(_SETTINGS), scenario.change_dates, scenario.as_of)


def write_tape(
    out: str | Path,
    loans: int = 200_000,
    seed: int = 0,
    drift: str = "crisis",
    *,
    default_rate: float | None = None,
    years: int | None = None,
    progress: Callable[[str, float], None] = lambda label, done: None,
) -> store.Store:
    """Write the tape that `simulate_tape` gives as a store, holding only the open loans in memory.

    The arguments are `simulate_tape`'s. `progress` is called with a label and the share that is done.
    """
    out, scenario = Path(out), checked_scenario(loans, seed, drift, default_rate, years)
    recipe = {"loans": loans, "seed": seed, "drift": drift, "default_rate": default_rate, "years": years, "tape": True}
    with simulating(out, recipe):
        files = []
        for rows, truth in _months(scenario, loans, seed, HORIZON):
            month = f"{rows['period'][0]:%Y-%m}"
            files.append(store.write_file(out, f"{month}.parquet", rows))
            store.write_file(out / "_truth", f"{month}.parquet", truth)
            progress(f"Simulating {month}", len(files) / len(scenario.stress))
        write_document(out / "_change_dates.json", "change-dates", 1, {"change_dates": scenario.change_dates})
        return store.finish(out, "simulate", scenario.as_of, files, _SETTINGS, recipe=recipe)


@dataclass
class _Book:
    """The open loans: what never changes, and beside it what the tape does not show or shows only as it changes."""

    fixed: pl.DataFrame
    own: dict[str, np.ndarray]

    def joined(self, new: "_Book", kept: np.ndarray) -> "_Book":
        own = {name: np.concatenate([values[kept], new.own[name]]) for name, values in self.own.items()}
        return _Book(pl.concat([self.fixed.filter(kept), new.fixed], rechunk=True), own)


def _months(scenario: Scenario, loans: int, seed: int, horizon: int) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    chain = Chain(scenario)
    edges = scenario.first_loans(loans)
    book = _new_loans(np.random.default_rng(seed), chain, 0, 0, 0)
    worse = repay = np.zeros(0)
    for month in range(len(scenario.stress)):
        rng = np.random.default_rng([seed, month])
        staying = book.own["status"] < _REPAID
        _step(rng, book, worse, repay, scenario.stress[month])
        vintage = min(month, len(scenario.volume) - 1)
        first, last = edges[np.minimum([month, month + 1], len(scenario.volume))]
        book = book.joined(_new_loans(rng, chain, vintage, int(first), int(last - first)), staying)
        pd, worse, repay = _truth(chain, book.own, month, horizon)
        if book.fixed.height:
            rows = _rows(book, month)
            hidden = pl.Series(book.own["status"] >= 2)
            figures = {"true_pd": pl.Series(pd).set(hidden, None), "true_hazard": pl.Series(worse).set(hidden, None)}
            yield rows, rows.select("loan_id", "period", **figures)


def _new_loans(rng: np.random.Generator, chain: Chain, month: int, first: int, count: int) -> _Book:
    scenario = chain.scenario
    applicants = draw_applicants(rng, count, scenario.populations[month // 12])
    grade = chain.grades(month, multiplier(scenario.weights[month].astype(np.float32), applicants.traits()))
    start, following = pl.Series([first_day(month), first_day(month + 1)]).to_physical()
    # The laboratory books have a flat market rate of 1, which no mortgage would carry.
    market = scenario.interest[month] if scenario.interest.max() > 1 else 6.0
    rate = np.rint(8 * (market + (730 - applicants.numbers["credit_score"]) / 250 + rng.normal(0, 0.2, count))) / 8
    fixed = pl.DataFrame(
        {
            "loan_id": "L" + pl.Series(np.arange(first, first + count) + 1).cast(pl.String).str.zfill(9),
            "originated": pl.Series(rng.integers(start, following, count, dtype=np.int32)).cast(pl.Date),
            **applicants.features().to_dict(),
            "rate": rate.astype(np.float32),
            "term": np.full(count, TERM, np.int16),
        }
    )
    amount, monthly = applicants.numbers["amount"].astype(np.float64), rate / 1200
    counters = {name: np.zeros(count, np.int16) for name in ("age", "behind")}
    own = {name: np.zeros(count, np.uint8) for name in ("state", "status")} | counters
    own |= {"grade": grade, "area": applicants.area, "balance": amount, "lgd": np.full(count, np.nan, np.float32)}
    return _Book(fixed, own | {"payment": amount * monthly / (1 - (1 + monthly) ** -TERM)})


def _step(rng: np.random.Generator, book: _Book, worse: np.ndarray, repay: np.ndarray, stress: float) -> None:
    """Move every loan on by a month."""
    own = book.own
    in_default = np.flatnonzero(own["state"] == DEFAULT)
    state, repaid = next_states(rng, own["state"], worse, repay)
    luck = rng.random(len(in_default))
    state[in_default[luck < _CURE]] = RECOVERING
    lost = in_default[luck > 1 - _WRITE_OFF]
    behind = np.where(state == DEFAULT, own["behind"] + 1, np.maximum(state.astype(np.int16) - ONE_BEHIND + 1, 0))
    status = _STATUS_OF_STATE.take(state)
    status[repaid], status[lost] = _REPAID, _WRITTEN_OFF
    # Interest is charged, and the instalment paid, only in a month in which the loan falls no further behind.
    paid = own["balance"] * (1 + book.fixed["rate"].to_numpy() / 1200) - own["payment"]
    balance = np.where(behind > own["behind"], own["balance"], np.maximum(paid, own["payment"]))
    balance[status >= _REPAID] = 0
    ltv, insurance, amount = (book.fixed[name][lost].to_numpy() for name in ("ltv", "insurance_percent", "amount"))
    days = 30.0 * (behind[lost] - 2)
    own["lgd"][lost] = draw_losses(rng, ltv, insurance, amount, own["area"][lost], np.log(stress), days)
    own |= {"state": state, "behind": behind, "status": status, "balance": balance, "age": own["age"] + 1}


def _truth(chain: Chain, own: dict[str, np.ndarray], month: int, horizon: int) -> tuple[np.ndarray, ...]:
    """Each loan's true PD, and its chances of falling further behind and of repaying in the coming month."""
    cell = np.minimum(own["age"], TERM).astype(np.intp) * GRADES + own["grade"]
    cells = np.flatnonzero(np.bincount(cell, minlength=1))
    place = np.zeros((TERM + 1) * GRADES, np.intp)
    place[cells] = np.arange(len(cells))
    age, grade = np.divmod(cells, GRADES)
    worse, repay = chain.chances(grade, age, month)
    cell = place.take(cell)
    at = np.minimum(own["state"], DEFAULT - 1).astype(np.intp) * len(cells) + cell
    return chain.true_pd(grade, age, month, horizon).take(at), worse.take(at), repay.take(cell)


def _rows(book: _Book, month: int) -> pl.DataFrame:
    own = book.own
    return book.fixed.select(
        "loan_id",
        pl.lit(first_day(month + 1) - timedelta(1)).alias("period"),
        "originated",
        pl.Series("days_past_due", 30 * own["behind"]),
        pl.Series("balance", own["balance"].round(2)),
        _STATUSES.gather(own["status"]),
        pl.Series("lgd", own["lgd"], nan_to_null=True).cast(pl.Float64).round(4),
        pl.exclude("loan_id", "originated"),
    )
