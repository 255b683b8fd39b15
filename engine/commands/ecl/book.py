"""A run's loans as they were known on a day. Everything else in this command starts here, so nothing later gets in."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.events import stacked
from engine.commands.ecl.settings import EclSettings
from engine.commands.ecl.tape import Standing, Tape
from engine.core.dates import MONTH, NEVER, Ordinals, ordinal, ordinals
from engine.core.protocols import Floats
from engine.loop.book.sampling_hash import sampling_hashes
from engine.store.folder import DECISIONS, damage_named
from engine.store.parts import LOANS
from engine.store.reader import RunReader
from engine.store.stored_settings import stored_rules
from engine.store.tapes import TapeHistory

#: The feature that holds the through-the-cycle PD which the run gave a loan on its first day.
SCORE = "(the run's PD)"
_EVENTS = ("defaulted", "closed", "censored", "resolved")


@dataclass(frozen=True)
class Book:
    """In order of origination, and then of `draw`, a random number that follows from a loan's id.

    `days` holds ordinals: "originated", "entered", and each outcome, which is `NEVER` unless it had come by `day`.
    """

    run: RunReader
    day: date
    ids: pl.Series
    days: dict[str, Ordinals]
    weight: Floats
    draw: Floats
    #: The loss of each workout that has ended, and NaN for other loans.
    loss: Floats
    features: pl.DataFrame
    tape: Tape | None
    standing: Standing | None = None
    #: Of a book from `on`, the rows that its loans have in the later one.
    rows: Any = None

    def __len__(self) -> int:
        return len(self.weight)

    def on(self, day: date) -> Book:
        """The book as it was on this earlier day."""
        standing = self.tape.standing(self.ids, day) if self.tape else None
        until: dict[str, Any] = dict.fromkeys(self.days, ordinal(day))
        if standing:
            # A row may date an event before itself, but the event is known only from that row on.
            until = dict.fromkeys(self.days, standing.seen) | {"resolved": standing.seen.max()}
        known = np.flatnonzero(self.days["entered"] <= until["entered"])
        rows: Any = slice(len(known)) if not len(known) or known[-1] == len(known) - 1 else known
        days = {name: np.where(own <= until[name], own, np.int32(NEVER))[rows] for name, own in self.days.items()}
        features = [column[rows] for column in self.features]
        return replace(
            self,
            day=day,
            days=days,
            loss=np.where(days["resolved"] != NEVER, self.loss[rows], np.nan),
            features=pl.DataFrame([each for each in features if each.count()] or None, height=len(known)),
            standing=standing[rows] if standing else None,
            rows=rows,
            **{name: getattr(self, name)[rows] for name in ("ids", "weight", "draw")},
        )

    @cached_property
    def vintage(self) -> Ordinals:
        return self.days["originated"] // MONTH

    @property
    def last_month(self) -> int:
        """The last calendar month that has ended."""
        return ordinal(self.day + timedelta(1)) // MONTH - 1

    @property
    def age(self) -> Ordinals:
        """The whole months since each loan was made. A month's last day completes it."""
        return np.maximum((ordinal(self.day) - self.days["originated"]) // MONTH, self.last_month - self.vintage)

    def happened(self, event: str) -> np.ndarray:
        return self.days[event] != NEVER


def read_book(run: RunReader, settings: EclSettings) -> Book:
    as_of, history = settings.as_of, TapeHistory.of(run.folder)
    if run.manifest.get("behavioural"):
        raise InputError(
            f"{run.folder} holds a behavioural model, whose 'loans' are a sample of a tape's rows. "
            f"Give the run itself: {run.folder.resolve().parent}"
        )
    if run.as_of is None or not sum(run.parts[LOANS].sizes):
        raise InputError(f"The run in {run.folder} holds no loans yet. Let it finish, or give another.")
    if as_of and as_of > run.as_of:
        raise InputError(
            f"--as-of ({as_of}) is after the last day of the run in {run.folder} ({run.as_of}), so it is not known "
            "which loans were open. Give an earlier day, or run again with later data or a later --as-of."
        )
    if run.settings.get("bad"):
        raise InputError(
            f"The run in {run.folder} was given --bad, a flag with no date. A lifetime PD needs to know when loans "
            "default: run again with --defaulted."
        )
    columns = ["loan_id", "originated", "weight", "pd_ttc", "model"]
    batches = list(run.loan_batches(columns, run.manifest["features"], _EVENTS))
    loans, features = (stacked([getattr(each, name) for each in batches]) for name in ("loans", "features"))

    def joined(name: str) -> np.ndarray:
        return np.concatenate([each.events.get(name, np.full(each.loans.height, NEVER, np.int32)) for each in batches])

    entered = loans["entered"].fill_null(loans["originated"]) if "entered" in loans else loans["originated"]
    days = {"originated": ordinals(loans["originated"]), "entered": ordinals(entered)}
    days |= {name: joined(name) for name in _EVENTS}
    # The first rules stored a sale as they did an indeterminate loan. Where it could be either, the loan stays.
    if stored_rules(run.settings) == 1 and not run.settings.get("indeterminate"):
        days["censored"] = np.minimum(days["censored"], joined("set_aside"))
    draw = (sampling_hashes(loans["loan_id"], settings.seed) >> np.uint64(11)) / 2.0**53
    order = np.argsort(days["originated"] + draw, kind="stable")
    features = pl.DataFrame([*(features[name] for name in sorted(features.columns)), _scores(run, loans, entered)])
    book = Book(
        run,
        run.as_of,
        loans["loan_id"][order],
        {name: own.take(order) for name, own in days.items()},
        loans["weight"].to_numpy().take(order),
        draw.take(order),
        joined("lgd").take(order),
        features[order],
        Tape(history, settings.backstop) if history else None,
    ).on(as_of or run.as_of)
    if not len(book):
        raise InputError(f"The run in {run.folder} has no loan as early as {as_of}. Give a later --as-of.")
    return book


def _scores(run: RunReader, loans: pl.DataFrame, entered: pl.Series) -> pl.Series:
    """A loan that arrived late was scored by a model from after its day, and that score is not used."""
    with damage_named(run.folder / DECISIONS):
        in_force = {
            each["model"]: date.fromisoformat(each["date"]) for each in run.decisions[::-1] if "replaces" in each
        }
    since = loans["model"].cast(pl.String).replace_strict(in_force, default=None, return_dtype=pl.Date)
    return loans["pd_ttc"].cast(pl.Float64).set(~(since <= entered).fill_null(False), None).alias(SCORE)
