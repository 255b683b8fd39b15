"""A simulated book, in memory or as a vintage store."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.files import write_document
from replay import store
from replay.simulator.applicants import draw_applicants
from replay.simulator.hazards import Hazards, year_hazards
from replay.simulator.losses import draw_workouts
from replay.simulator.scenarios import FIRST_YEAR, Scenario, make_scenario

MAX_LOANS = 999_999_999
_PIECE_LOANS = 1_000_000
_MONTH_STARTS = (np.datetime64(f"{FIRST_YEAR}-01") + np.arange(1200)).astype("datetime64[D]").astype(np.int32)
_MONTH_LENGTHS = np.diff(_MONTH_STARTS)
_NEVER = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Book:
    """A simulated book. Nothing in `loans` is dated after `as_of`.

    `truth` holds, row for row, each loan's `true_pd`: its exact chance of defaulting within 12 calendar months, the
    last day included, before it is prepaid. Loans made from each of `change_dates` on differ from those before.
    """

    loans: pl.DataFrame
    truth: pl.DataFrame
    change_dates: tuple[date, ...]
    as_of: date


def simulate(
    loans: int = 200_000,
    seed: int = 0,
    drift: str = "crisis",
    *,
    default_rate: float | None = None,
    years: int | None = None,
) -> Book:
    """Simulate mortgages after Sousa, Gama and Brandão (2016), from January 1999 to March 2013 or for `years` years.

    The book has `loans` loans, and the same `seed` gives the same book.
    `drift` is "crisis", "stable", "abrupt", "gradual", "recurring" or "doubling". `default_rate` is the 12-month rate
    before any change: 1% unless given, or for "crisis" the rate of 2006, 0.41%, to which the other years are scaled.

    >>> book = simulate(1_000, drift="doubling", years=4)
    >>> book.loans.shape, book.change_dates, book.as_of
    ((1000, 22), (datetime.date(2001, 1, 1),), datetime.date(2003, 3, 31))
    """
    scenario = checked_scenario(loans, seed, drift, default_rate, years)
    book = pl.concat((piece for _, piece in _pieces(scenario, loans, seed)), rechunk=True)
    return Book(book.drop("true_pd"), book.select("loan_id", "true_pd"), scenario.change_dates, scenario.as_of)


def write_book(
    out: str | Path,
    loans: int = 200_000,
    seed: int = 0,
    drift: str = "crisis",
    *,
    default_rate: float | None = None,
    years: int | None = None,
    progress: Callable[[str, float], None] = lambda label, done: None,
) -> store.Store:
    """Write the book that `simulate` gives as a vintage store, holding at most a million loans in memory.

    The arguments are `simulate`'s. `progress` is called with a label and the share that is done.
    """
    out, scenario = Path(out), checked_scenario(loans, seed, drift, default_rate, years)
    recipe = {"loans": loans, "seed": seed, "drift": drift, "default_rate": default_rate, "years": years}
    with simulating(out, recipe):
        files: list[str] = []
        written = 0
        for year, piece in _pieces(scenario, loans, seed):
            name = f"part-{len(files):04d}"
            files.append(store.write_partition(out, year, name, piece.drop("true_pd")))
            store.write_partition(out / "_truth", year, name, piece.select("loan_id", "true_pd"))
            written += piece.height
            progress(f"Simulating {year}", written / loans)
        write_document(out / "_change_dates.json", "change-dates", 1, {"change_dates": scenario.change_dates})
        return store.finish(out, "simulate", scenario.as_of, files, recipe=recipe)


@contextmanager
def simulating(out: Path, recipe: dict[str, Any]) -> Iterator[None]:
    """Hold `out` as an unfinished store. One that was simulated before is written again only from the same recipe."""
    with store.claimed(out, "simulate") as earlier:
        if earlier is not None and earlier.get("recipe") != recipe:
            raise InputError(f"{out} already holds a book simulated with other settings. Give --out a new folder.")
        store.begin(out, "simulate", recipe=recipe)
        yield


def checked_scenario(loans: int, seed: int, drift: str, default_rate: float | None, years: int | None) -> Scenario:
    if not 1 <= loans <= MAX_LOANS:
        raise InputError(f"A book cannot have {loans:,} loans. Give from 1 to {MAX_LOANS:,}.")
    if seed < 0:
        raise InputError(f"The seed cannot be {seed}. Give 0 or more.")
    return make_scenario(drift, default_rate, years)


def _pieces(scenario: Scenario, loans: int, seed: int) -> Iterator[tuple[int, pl.DataFrame]]:
    """The book in order of vintage month, in pieces that each lie within one year."""
    edges = scenario.first_loans(loans)
    for year in range(-(-len(scenario.volume) // 12)):
        hazards, months = year_hazards(scenario, year), edges[12 * year : 12 * year + 13]
        for first in range(months[0], months[-1], _PIECE_LOANS):
            rng = np.random.default_rng([seed, first])
            piece = _draw_piece(rng, scenario, hazards, year, months.clip(first, first + _PIECE_LOANS))
            yield FIRST_YEAR + year, piece


def _draw_piece(
    rng: np.random.Generator, scenario: Scenario, hazards: Hazards, year: int, edges: np.ndarray
) -> pl.DataFrame:
    """The loans numbered from `edges[0]` up to `edges[-1]`; the edges between part the months of the year."""
    count = int(edges[-1] - edges[0])
    applicants = draw_applicants(rng, count, scenario.populations[year])
    traits_by_month = np.split(applicants.traits(), edges[1:-1] - edges[0], axis=1)
    drawn = [hazards.draw(rng, month, traits) for month, traits in enumerate(traits_by_month)]
    true_pd, default_age, prepayment_age = map(np.concatenate, zip(*drawn, strict=True))

    month = np.repeat(12 * year + np.arange(len(edges) - 1), np.diff(edges))
    day = (rng.random(count) * _MONTH_LENGTHS[month]).astype(np.int32)
    # A loan's months end on its monthly anniversaries, and none is shorter than 28 days.
    last_month = month + default_age + prepayment_age
    anniversary = _MONTH_STARTS[last_month] + np.minimum(day, _MONTH_LENGTHS[last_month] - 1)
    ended = anniversary - rng.integers(28, size=count, dtype=np.int32)

    bad = np.flatnonzero(default_age)
    stress = scenario.stress[np.minimum(last_month[bad], len(scenario.stress) - 1)]
    workout_days, losses = draw_workouts(rng, applicants, bad, stress)
    resolved, lgd = np.full(count, _NEVER, np.int32), np.zeros(count)
    resolved[bad], lgd[bad] = ended[bad] + workout_days, losses

    as_of = np.datetime64(scenario.as_of).astype(np.int32)

    def known(values: np.ndarray, on: np.ndarray) -> pl.Series:
        return pl.Series(values).set(pl.Series(on > as_of), None)

    defaulted, closed = np.where(default_age, ended, _NEVER), np.where(prepayment_age, ended, _NEVER)
    days = {"originated": _MONTH_STARTS[month] + day, "defaulted": defaulted, "closed": closed, "resolved": resolved}
    return pl.DataFrame(
        {
            "loan_id": "L" + pl.Series(np.arange(edges[0], edges[-1]) + 1).cast(pl.String).str.zfill(9),
            **{name: known(values, values).cast(pl.Date) for name, values in days.items()},
            "lgd": known(lgd, resolved),
            **applicants.features().to_dict(),
            "true_pd": true_pd,
        }
    )
