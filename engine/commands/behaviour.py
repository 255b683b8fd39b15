"""A tape's rows with the features that their history gives: for checking them, for scoring them, and for users."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from connectors.errors import InputError
from engine.commands.sources import open_source, tape_settings
from engine.commands.tapes import TapeReplay
from engine.core.settings.keywords import keywords_of
from engine.core.settings.source import SourceSettings
from engine.loop.behaviour.by_loan import month_number
from engine.loop.behaviour.history import History
from engine.loop.tape.book import Rules, TapeBook
from engine.loop.tape.period import Period
from engine.models.leaks import find_leaks, refuse_leaks
from replay.tapes.codes import DAYS_A_MONTH
from replay.tapes.rows import stacked_periods

NO_TAPE = "Behavioural scores need a tape, with a row for each loan in each period. Name its date with --period."
_ROWS_CHECKED = 600_000


@keywords_of(SourceSettings, source="A tape: a file, a folder, a glob, a store, or a pandas or polars frame.")
def behavioural_features(source: Any, *, config: str | Path | None = None, **settings: Any) -> pl.DataFrame:
    """Each row of an open loan as a behavioural model sees it: `loan_id`, `date`, its own features, and the derived.

    >>> import replay
    >>> tape = replay.simulate_tape(500, drift="stable", years=1)
    >>> behavioural_features(tape.rows, **tape.settings)["months_on_book"].max()
    14.0
    """
    frames = [rows for _, rows in open_rows(source, SourceSettings.load(config, **settings))]
    return stacked_periods(frames).sort("date", "loan_id")


def open_rows(source: Any, settings: SourceSettings) -> Iterator[tuple[Period, pl.DataFrame]]:
    """Period by period, what `behavioural_features` gives."""
    if not tape_settings(source := settings.located(source), settings).period:
        raise InputError(NO_TAPE)
    replay, history = open_source(source, settings), History()
    assert isinstance(replay, TapeReplay)
    book = TapeBook(Rules.of(replay.settings))
    _ = replay.sample  # Drawing it checks the tape's units and statuses.
    for month, rows in replay.periods.months():
        period = book.close(month, rows, replay.as_of)
        keys, features = period.snapshots["loan_id", "date"], history.features(period, book.loans)
        if name := min({*keys.columns} & {*features.columns}, default=None):
            raise InputError(f"The feature '{name}' has the name of a result. Rename it, or give --ignore {name}.")
        yield period, keys.hstack(features).filter(period.snapshots["state"] == "open")


def refuse_row_leaks(sample: Sequence[Period], horizon: int, accepted: Collection[str]) -> None:
    """Refuse a column that tells what a loan's later rows will show.

    Rows are judged among those in the same arrears, so a column that only repeats today's arrears tells nothing.
    """
    if not (periods := [each for each in sample if each.snapshots.height]):
        return
    # Every so many loans, with all their rows.
    step = -(-sum(each.snapshots.height for each in periods if each.features.width) // _ROWS_CHECKED) or 1
    futures = _futures(periods, step, horizon)
    frames = [each.features.filter(each.snapshots["loan"] % step == 0) for each in periods if each.features.width]
    if not frames:
        return
    features, leaks = stacked_periods(frames), dict[str, str]()
    for state in futures["behind"].drop_nulls().unique().sort():
        for future, words in (("worse", "its next row is further behind"), ("defaults", "it defaults")):
            known = ((futures["behind"] == state) & futures[future].is_not_null()).fill_null(False).to_numpy()
            found = find_leaks(features, futures[future].fill_null(False).to_numpy(), known.astype(np.float64))
            told = {name: f"{why}, for whether {words}" for name, why in found.items() if not why.startswith("it ")}
            leaks = told | leaks
    refuse_leaks(leaks, accepted, "the date of its row")


def _futures(periods: Sequence[Period], step: int, horizon: int) -> pl.DataFrame:
    """For each row that has features: the months that it is `behind` if it is open, and what came next."""
    rows = pl.concat(
        own.filter(pl.col("loan") % step == 0).select(
            "loan", "arrears", "state", "defaults", month=pl.lit(month_number(each.month)), checked=pl.lit(checked)
        )
        for each in periods
        for own, checked in ((each.snapshots, each.features.width > 0), (each.absent, False))
    )
    month, behind = pl.col("month"), (pl.col("arrears").fill_null(0) // DAYS_A_MONTH).clip(0, 2)
    default = pl.when("defaults").then(month).backward_fill().over("loan")
    seen_out = (month.max().over("loan") >= month + horizon) | (pl.col("state").last().over("loan") == "closed")
    return rows.select(
        "checked",
        behind=pl.when(pl.col("state") == "open").then(behind),
        worse=(behind.shift(-1).over("loan") > behind) | pl.col("defaults").shift(-1).over("loan"),
        defaults=pl.when(default <= month + horizon).then(True).when(seen_out).then(False),
    ).filter("checked")
