"""Matching outcome events to their loans."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.events import OUTCOME_SCHEMA, OUTCOME_TYPES, Rejection, stacked
from engine.core.dates import NEVER, Ordinals, dates, day_numbers, ordinal, ordinals
from engine.core.protocols import Floats
from engine.core.settings.run import LoopSettings
from engine.core.threads import end_to_end
from engine.loop.book.encoding import rows_of
from engine.loop.book.index import ABSENT, Rows
from engine.loop.book.ledger import OUTCOMES, Ledger
from engine.loop.journal import Journal
from engine.stats.bins import Arrays
from policies.months import add_months
from replay.backlog import NOTHING

#: How long an outcome waits for a loan that has not been seen.
WAIT_MONTHS = 3
_OUTCOME_NAMES = pl.Series("outcome", OUTCOMES, dtype=pl.Enum(OUTCOMES))

_STATUS, _NO_EFFECT = OUTCOME_TYPES.index("status"), len(OUTCOMES)
_EFFECTS = {"status": _NO_EFFECT, "indeterminate": OUTCOMES.index("set_aside")}
_EFFECT_OF_TYPE = np.array(
    [_EFFECTS[kind] if kind in _EFFECTS else OUTCOMES.index(kind) for kind in OUTCOME_TYPES], np.uint8
)
_CENSORED, _MOST_DAYS = OUTCOME_TYPES.index("censored"), 36_500
_SCATTER = 0x2545F4914F6CDD1D
_EARLY = "The event is dated before its loan was originated. Correct one of the two dates."
UNKNOWN_LOAN = "No loan with this id was originated and accepted. Add or correct its origination, or correct the id."


class OutcomeMatcher:
    def __init__(self, settings: LoopSettings, ledger: Ledger, journal: Journal) -> None:
        self._settings, self._ledger, self._journal = settings, ledger, journal
        self._waiting: list[tuple[pl.DataFrame, Arrays]] = []

    def add(self, outcomes: pl.DataFrame, arrays: Arrays) -> None:
        if outcomes.height:
            self._waiting.append((outcomes, arrays))

    @property
    def waiting(self) -> pl.DataFrame:
        """Outcomes not yet posted: those just in, and those whose loan is unknown."""
        return stacked([outcomes for outcomes, _ in self._waiting] or [NOTHING.outcomes])

    def _take_waiting(self) -> tuple[pl.DataFrame, Arrays]:
        if len(self._waiting) == 1:
            return self._waiting.pop()
        outcomes, parts, self._waiting = self.waiting, [arrays for _, arrays in self._waiting], []
        return outcomes, {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def post(self, opened: date | None) -> None:
        """Post every waiting outcome whose loan is known. One dated before the open tick began is late."""
        if not self._waiting or opened is None:
            return
        outcomes, arrays = self._take_waiting()
        own: Arrays = arrays | {"row": self._ledger.index.find(arrays["digest"])}
        if (unknown := own["row"] == ABSENT).any():
            self.add(outcomes.filter(unknown), rows_of(arrays, unknown))
            outcomes, own = outcomes.filter(~unknown), rows_of(own, ~unknown)
        if (early := own["when"] < self._ledger["originated"].take(own["row"])).any():
            self._reject(outcomes.filter(early), _EARLY)
            own = rows_of(own, ~early)
        if len(own["row"]):
            self._apply(own["row"], own["when"], own["kind"], own["value"], ordinal(opened))

    def _apply(self, rows: Rows, when: Ordinals, kind: NDArray[np.integer], value: Floats, opened: int) -> None:
        effect = _EFFECT_OF_TYPE.take(kind)
        if self._settings.outcome_rules == 1:
            effect[effect == OUTCOMES.index("censored")] = OUTCOMES.index("set_aside")
        if (status := kind == _STATUS).any():
            effect[status & (value >= (self._settings.indeterminate or np.inf))] = OUTCOMES.index("set_aside")
            effect[status & (value >= self._settings.days_past_due)] = OUTCOMES.index("defaulted")
        new, late = ~_repeats(rows, when, kind, value), when < opened
        if len(vanished := np.flatnonzero((kind == _CENSORED) & (value > 0))):
            last_seen = pl.Series(day_numbers(when[vanished]) - value[vanished].clip(0, _MOST_DAYS).astype(np.int32))
            when = when.copy()
            when[vanished] = np.maximum(ordinals(last_seen), self._ledger["originated"].take(rows[vanished]))
        for number, outcome in enumerate(OUTCOMES):
            if not len(at := (new & (effect == number)).nonzero()[0]):
                continue
            own, days = rows.take(at), when.take(at)
            if (again := self._ledger[outcome][own] == days).any():
                new[at[again]] = False
                at, own, days = at[~again], own[~again], days[~again]
            self._ledger.note(outcome, own, days, value.take(at) if outcome == "resolved" else None)
        used = int(np.count_nonzero(new))
        self._journal.totals.used += used
        self._journal.totals.late += int(np.count_nonzero(new & late))
        self._journal.totals.duplicates += len(rows) - used

        posted: Arrays = {"row": rows, "effect": effect, "when": when, "value": value}
        kept = new & (effect != _NO_EFFECT)
        self._journal.entries.outcomes.append(posted if kept.all() else rows_of(posted, kept.nonzero()[0]))

    def give_up(self, day: date | None) -> None:
        """Reject the outcomes that by `day` have waited too long for their loan; all of them if None."""
        if self._waiting:
            waiting, arrays = self._take_waiting()
            overdue = arrays["when"] < (ordinal(add_months(day, -WAIT_MONTHS)) if day else NEVER)
            self._reject(waiting.filter(overdue), UNKNOWN_LOAN)
            self.add(waiting.filter(~overdue), rows_of(arrays, ~overdue))

    def _reject(self, outcomes: pl.DataFrame, reason: str) -> None:
        rejections = []
        for event in outcomes.select(OUTCOME_SCHEMA.names()).sort("date", "loan_id", "type").to_dicts():
            if (value := event.pop("value")) is not None:
                event["lgd" if event["type"] == "resolved" else "days_past_due"] = value
            rejections.append(Rejection(event.pop("source"), event.pop("position"), reason, event))
        self._journal.reject(rejections)


def posted_frame(entries: Sequence[Arrays]) -> pl.DataFrame:
    """The journal's outcomes, as they are stored."""
    row, effect, when, value = (end_to_end([each[name] for each in entries]) for name in entries[0])
    lgd = pl.Series(np.where(effect == OUTCOMES.index("resolved"), value, np.nan), nan_to_null=True)
    return pl.DataFrame({"row": row, "outcome": _OUTCOME_NAMES[effect], "date": dates(when), "lgd": lgd})


def repost(ledger: Ledger, posted: pl.DataFrame) -> None:
    """Enter outcomes from the journal again."""
    for (outcome,), own in posted.partition_by("outcome", as_dict=True).items():
        lgd = own["lgd"].to_numpy() if outcome == "resolved" else None
        ledger.note(str(outcome), own["row"].to_numpy(), ordinals(own["date"]), lgd)


def _repeats(rows: Rows, when: Ordinals, kind: NDArray[np.integer], value: Floats) -> NDArray[np.bool_]:
    """Which events repeat another of the same loan, day and type. Of those, the one with the highest value counts."""
    key = (rows.astype(np.int64) << 32) | ((when - when.min()).astype(np.int64) << 3) | kind
    # Few events repeat and sorting is slow, so only those that share a slot of a scratch table are sorted.
    bits, own = (8 * len(key)).bit_length(), np.arange(len(key), dtype=np.int32)
    slot = ((key * _SCATTER) >> (64 - bits)) & (2**bits - 1)
    holder = np.empty(2**bits, dtype=np.int32)
    holder[slot] = own
    holder = holder.take(slot)
    shared = holder != own
    shared[holder[shared]] = True
    at = shared.nonzero()[0]
    at = at.take(np.lexsort((-value.take(at), key.take(at))))
    repeats = np.zeros(len(key), dtype=np.bool_)
    repeats[at[1:]] = key.take(at[1:]) == key.take(at[:-1])
    return repeats
