"""The one step from a period's rows to its events and cleaned snapshots, for files and topics alike. It does no I/O."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.events import Rejection
from engine.core.dates import NEVER
from engine.core.settings.source import HistorySettings
from engine.loop.tape.events import EventList, as_dates, day_number, day_numbers
from engine.loop.tape.loans import TapeLoans
from engine.loop.tape.period import CENSORED, CLOSED, DEFAULT, OPEN, STATE, VANISHED, Calendar, Counts, Period
from engine.loop.tape.repeats import one_row_each
from policies.months import add_months
from replay.months import months_later
from replay.tapes.codes import DAYS_A_MONTH
from replay.tapes.columns import EXITS
from replay.tapes.rows import Rows, joined

Numbers = NDArray[np.intp]
Mask = NDArray[np.bool_]

#: A loan first seen more than this many months after it was made entered late, however seldom the tape comes.
ON_TIME_MONTHS = 3
# However few periods a loan has missed, it has vanished after so long.
_LONGEST_SILENCE_DAYS = 400
_AFTER_CLOSING = "The loan {} was closed by {}, but this later row shows it owing. Correct one of the rows."
_BEFORE_ORIGINATION = "The loan {} has a row before {}, when it was made. Correct one of the two dates."


@dataclass(frozen=True)
class Rules:
    days_past_due: int = 90
    indeterminate: int | None = None
    missed_periods: int = 3
    workout: int = 0

    @classmethod
    def of(cls, settings: HistorySettings) -> Rules:
        indeterminate = getattr(settings, "indeterminate", None)
        return cls(settings.days_past_due, indeterminate, settings.missed_periods, settings.workout)


class TapeBook:
    """Give it each month's rows in turn. Nothing that it returns depends on a later month, or on the order of rows."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.loans, self.counts = rules, TapeLoans(), Counts()
        self.calendar = Calendar()

    def close(self, month: date, rows: Rows, as_of: date = date.max, last_day: date | None = None) -> Period:
        """Take all the rows that became known in the month that begins on `month`. Older rows are restated.

        If it holds only some of a tape's loans, give the `last_day` of all the tape's rows.
        """
        self.counts.rows += len(rows) + len(rows.rejected)
        if (end := last_day or rows.last_day or date.min) < month:
            self.counts.restated += len(rows)
            self.counts.rejected += len(rows.rejected)
            nothing = self._snapshots(np.zeros(0, np.intp), self.loans.ids.clear(), np.zeros(0, np.int32), False)
            return Period(month, EventList(self.loans, month).whole(rows.rejected), nothing, pl.DataFrame(), nothing)
        before, self.calendar = self.calendar, Calendar((*self.calendar.months, month), end, month)
        self.counts.missing_months = self.calendar.missing_months
        earliest = max(add_months(month, -ON_TIME_MONTHS), before.open_from or date.min)
        events = EventList(self.loans, max(earliest, before.known_to + timedelta(1) if before.known_to else date.min))
        if not (current := rows.facts["date"] >= month).all():
            rows = self._with_restated_exits(rows, current, end)
        rows, loan = self._one_row_each(rows)
        rows, loan = self._with_new_loans(rows, loan, month, earliest, events)
        self._note_losses(rows, loan)
        rows, loan = self._without_ended(rows, loan)
        snapshots = self._follow(rows, loan, events)
        absent = self._follow_absent(end, min(add_months(month, 1) - timedelta(1), as_of), events)
        self._tell_losses(end, events)
        self.counts.used += len(rows)
        self.counts.rejected += len(rows.rejected)
        return Period(month, events.whole(rows.rejected), snapshots, rows.features, absent)

    @property
    def _periods(self) -> int:
        return len(self.calendar.months)

    def _with_restated_exits(self, rows: Rows, current: pl.Series, end: date) -> Rows:
        """Rows of earlier months are not used. But one that says why a loan has no row now counts as today's."""
        now, late = rows[current], rows[~current]
        loan, signs = self.loans.find(late.facts["loan_id"]), self._signs(late.facts)
        known = np.flatnonzero(loan >= 0)
        state, first = self.loans["state"][loan[known]], self.loans["defaulted"][loan[known]] == NEVER
        news = (signs["defaulted"][known] & first) | signs["closed"][known] | signs["censored"][known]
        late = late[known[news & ((state <= DEFAULT) | (state == VANISHED))]]
        late = late[~late.facts["loan_id"].is_in(now.facts["loan_id"].implode())]
        order = pl.arg_sort_by("date", *late.facts.drop("date", "source", "position").columns)
        late = late[late.facts.select(order).to_series()]
        late = late[late.facts["loan_id"].is_last_distinct()]
        self.counts.restated += len(rows) - len(now) - len(late)
        late = replace(late, facts=late.facts.with_columns(date=pl.lit(end)))
        return joined([now, late, Rows(rejected=rows.rejected)])

    def _one_row_each(self, rows: Rows) -> tuple[Rows, Numbers]:
        ids = rows.facts["loan_id"]
        loan = self.loans.find(ids)
        # Counting by loan number is far quicker than comparing ids, which only new loans need.
        new, seen = np.flatnonzero(loan < 0), np.zeros(len(self.loans) + 1, np.bool_)
        seen[loan] = True
        if np.count_nonzero(seen[:-1]) + ids[new].n_unique() == len(loan):
            return rows, loan
        several = np.bincount(loan + 1).take(loan + 1) > 1
        several[new] = ids[new].is_duplicated().to_numpy()
        rows = one_row_each(rows, several, self.rules.days_past_due, self.counts)
        return rows, self.loans.find(rows.facts["loan_id"])

    def _with_new_loans(
        self, rows: Rows, loan: Numbers, month: date, earliest: date, events: EventList
    ) -> tuple[Rows, Numbers]:
        if not len(at := np.flatnonzero(loan < 0)):
            return rows, loan
        stated = rows.facts["originated"][at] if "originated" in rows.facts else as_dates(np.full(len(at), NEVER))
        if (unmade := day_numbers(stated.fill_null(month)) >= day_number(add_months(month, 1))).any():
            reasons = rows.facts[at[unmade]].select(pl.format(_BEFORE_ORIGINATION, "loan_id", "originated"))
            rows, loan = self._rejecting(rows, loan, at[unmade], reasons.to_series())
            return self._with_new_loans(rows, loan, month, earliest, events)
        first = rows.facts[at].with_columns(originated=stated.fill_null(rows.facts["date"][at]), at=at)
        # Its application was known when it was made, so a loan that shows up at the first chance is dated by that.
        first = first.with_columns(date=pl.when(pl.col("originated") >= earliest).then("originated").otherwise("date"))
        first = first.sort("date", "loan_id")
        at = first["at"].to_numpy()
        loan[at] = new = self.loans.add(first["loan_id"])
        self.loans["originated"][new] = day_numbers(first["originated"])
        self.loans["entered"][new] = day_numbers(first["date"])
        self.loans["period"][new] = self._periods - 1
        self.counts.loans += len(at)
        self.counts.no_origination += stated.null_count()
        self.counts.entered_late += int((first["date"] > first["originated"]).sum())
        events.enter(first, rows.features[at] if rows.features.width else rows.features)
        return rows, loan

    def _rejecting(self, rows: Rows, loan: Numbers, at: Numbers, reasons: pl.Series) -> tuple[Rows, Numbers]:
        kept = np.ones(len(rows), np.bool_)
        kept[at] = False
        rejected: list[Rejection] = [*rows.rejected, *rows[at].rejections(reasons)]
        self.counts.contradictory += len(at)
        return replace(rows[kept], rejected=rejected), loan[kept]

    def _signs(self, facts: pl.DataFrame) -> dict[str, Mask]:
        """For each exit, the rows that show it. A date later than the row's own has not come yet."""
        none = np.zeros(facts.height, np.bool_)
        signs = {role: _mask(facts[role] <= facts["date"]) if _says(facts, role) else none for role in EXITS}
        if "arrears" in facts:
            signs["defaulted"] = signs["defaulted"] | _mask(facts["arrears"] >= self.rules.days_past_due)
        return signs

    def _without_ended(self, rows: Rows, loan: Numbers) -> tuple[Rows, Numbers]:
        """Rows after a loan's exit: a lost loan has returned; a closed one either says so again, or contradicts it."""
        if not len(at := np.flatnonzero(self.loans["state"].take(loan) >= CLOSED)):
            return rows, loan
        facts, state = rows.facts[at], self.loans["state"][loan[at]]
        signs = self._signs(facts)
        says_so = signs["closed"] | signs["censored"]
        balance, arrears = (_numbers(facts, name) for name in ("balance", "arrears"))
        first_default = signs["defaulted"] & (self.loans["defaulted"][loan[at]] == NEVER)
        returns = (state == VANISHED) | ((state == CENSORED) & (first_default | (~says_so & (balance != 0))))
        owing = (state == CLOSED) & (first_default | (~says_so & ((balance > 0) | (arrears > 0))))
        back = loan[at[returns]]
        behind = self.loans["arrears"][back] >= self.rules.days_past_due
        still = (self.loans["defaulted"][back] != NEVER) & (behind | signs["defaulted"][returns])
        self.loans["state"][back] = np.where(still, DEFAULT, OPEN)
        self.counts.returned += len(back)
        self.counts.after_exit += int((~returns & ~owing).sum())
        rejected = list(rows.rejected)
        if owing.any():
            closed = as_dates(self.loans["seen"][loan[at[owing]]])
            reasons = facts.filter(owing).select(pl.format(_AFTER_CLOSING, "loan_id", pl.lit(closed))).to_series()
            rejected += rows[at[owing]].rejections(reasons)
            self.counts.contradictory += len(reasons)
        kept = np.ones(len(rows), np.bool_)
        kept[at[~returns]] = False
        return replace(rows[kept], rejected=rejected), loan[kept]

    def _follow(self, rows: Rows, loan: Numbers, events: EventList) -> pl.DataFrame:
        """Move each loan that has a row to the state that the row shows."""
        facts, loans, counts = rows.facts, self.loans, self.counts
        day, signs, state = day_numbers(facts["date"]), self._signs(facts), loans["state"].take(loan)
        counts.missing_rows += (self._periods - 1) * len(loan) - int(loans["period"].take(loan).sum(dtype=np.int64))
        loans["period"][loan], loans["seen"][loan] = self._periods, day
        if "originated" in facts:
            made = day_numbers(facts["originated"])
            counts.changed_origination += int(((made != loans["originated"].take(loan)) & (made != NEVER)).sum())
        unknown = _mask(facts["unknown"]) if "unknown" in facts else np.zeros(len(loan), np.bool_)
        counts.unknown_status += int(np.count_nonzero(unknown))
        arrears = self._carried("arrears", _numbers(facts, "arrears"), loan) if "arrears" in facts else None
        balance = self._balances(facts, loan, signs) if "balance" in facts else None

        defaults = signs["defaulted"] & (state == OPEN)
        at = np.flatnonzero(defaults)
        self._default(loan[at], events.known(facts[at], "defaulted"), events, facts[at])
        state[at] = DEFAULT
        at = np.flatnonzero((state == DEFAULT) & ~(signs["defaulted"] | signs["closed"] | signs["censored"] | unknown))
        cured = at[~(loans["arrears"][loan[at]] >= min(DAYS_A_MONTH, self.rules.days_past_due))]
        state[cured] = OPEN
        counts.cures += len(cured)
        if self.rules.indeterminate and arrears is not None:
            at = np.flatnonzero((arrears >= self.rules.indeterminate) & (state == OPEN))
            at = at[~loans["indeterminate"][loan[at]]]
            loans["indeterminate"][loan[at]] = True
            events.add("status", loan[at], day[at], facts[at], arrears[at])
        for role, ended in (("closed", CLOSED), ("censored", CENSORED)):
            at = np.flatnonzero(signs[role])
            events.add(role, loan[at], events.known(facts[at], role), facts[at])
            state[at] = ended
        loans["state"][loan] = state
        for role in EXITS:
            ahead = facts[role] > facts["date"] if role in facts else None
            if ahead is not None and (ahead.any() or f"due_{role}" in loans):
                loans[f"due_{role}"][loan] = np.where(_mask(ahead), day_numbers(facts[role]), NEVER)
        return self._snapshots(loan, facts["loan_id"], day, defaults, state, arrears, balance)

    def _carried(self, name: str, values: NDArray[Any], loan: Numbers) -> NDArray[Any]:
        """The values, with the loan's last known one for NaN; they are its last known from now on."""
        if len(at := np.flatnonzero(np.isnan(values))):
            values = values.copy()
            values[at] = self.loans[name][loan[at]]
        self.loans[name][loan] = values
        return values

    def _balances(self, facts: pl.DataFrame, loan: Numbers, signs: dict[str, Mask]) -> NDArray[Any]:
        """A zero on an open loan is masked if the loan has shown no balance yet, or is in arrears."""
        balance = _numbers(facts, "balance")
        zero = np.flatnonzero((balance == 0) & ~signs["closed"])
        masked = zero[np.isnan(self.loans["balance"][loan[zero]]) | (self.loans["arrears"][loan[zero]] > 0)]
        self.counts.masked_balances += len(masked)
        self.counts.zero_balances += len(zero) - len(masked)
        if len(masked):
            balance = balance.copy()
            balance[masked] = np.nan
        return self._carried("balance", balance, loan)

    def _default(self, loan: Numbers, day: NDArray[np.int32], events: EventList, facts: pl.DataFrame | None) -> None:
        """Only a loan's first default is an event."""
        first = self.loans["defaulted"][loan] == NEVER
        self.counts.defaults += int(first.sum())
        self.counts.second_defaults += int((~first).sum())
        told = events.add("defaulted", loan[first], day[first], None if facts is None else facts.filter(first))
        self.loans["defaulted"][loan[first]] = told

    def _follow_absent(self, end: date, until: date, events: EventList) -> pl.DataFrame:
        """The loans with no row: a date that their last row gave may have come, or they may have vanished."""
        loans, state = self.loans, self.loans["state"]
        absent = np.flatnonzero((loans["period"] < self._periods) & ((state <= DEFAULT) | (state == VANISHED)))
        before, day = state[absent], np.full(len(absent), day_number(end), np.int32)
        defaults = np.zeros(len(absent), np.bool_)
        for role, after in zip(EXITS, (DEFAULT, CLOSED, CENSORED), strict=True):
            if (name := f"due_{role}") in loans and len(at := np.flatnonzero(loans[name][absent] <= day_number(until))):
                own = absent[at]
                day[at] = np.where(loans[name][own] >= events.since, loans[name][own], day[at])
                if after == DEFAULT:
                    self._default(own, day[at], events, None)
                    defaults[at] = True
                else:
                    events.add(role, own, day[at])
                state[own], loans[name][own] = after, NEVER
        silence = day_number(end) - loans["seen"][absent]
        missed = self._periods - loans["period"][absent] >= self.rules.missed_periods
        gone = (missed | (silence > _LONGEST_SILENCE_DAYS)) & (state[absent] <= DEFAULT)
        lost = gone & (state[absent] == OPEN)
        # It is known only today, but the loan has been out of sight since the day after its last row.
        events.add("censored", absent[lost], day[lost], None, silence[lost] - 1)
        self.counts.vanished += int(lost.sum())
        state[absent[gone]] = VANISHED
        changed = (state[absent] != before) | defaults
        return self._snapshots(absent[changed], loans.ids[absent[changed]], day[changed], defaults[changed])

    def _note_losses(self, rows: Rows, loan: Numbers) -> None:
        if "lgd" in rows.facts and len(at := np.flatnonzero(_mask(rows.facts["lgd"].is_not_null()))):
            at = at[~self.loans["loss_told"][loan[at]]]
            self.loans["lgd"][loan[at]] = rows.facts["lgd"][at].to_numpy()
            if "resolved" in rows.facts:
                self.loans["due_resolved"][loan[at]] = day_numbers(rows.facts["resolved"][at])

    def _tell_losses(self, end: date, events: EventList) -> None:
        """A loss is told once, after a default. With no date, a zero may mean "not yet" until the loan has left."""
        if "lgd" not in (loans := self.loans):
            return
        own = np.flatnonzero(loans["defaulted"] != NEVER)
        own = own[~np.isnan(loans["lgd"][own])]
        own = own[(loans["lgd"][own] != 0) | (loans["due_resolved"][own] != NEVER) | (loans["state"][own] >= CLOSED)]
        if not len(own):
            return
        stated, defaulted = loans["due_resolved"][own], loans["defaulted"][own]
        after_workout = day_numbers(months_later(as_dates(defaulted), self.rules.workout))
        day = np.where(stated == NEVER, after_workout, np.maximum(stated, defaulted))
        events.add("resolved", own, np.where(day >= events.since, day, day_number(end)), None, loans["lgd"][own])
        loans["lgd"][own], loans["loss_told"][own] = np.nan, True

    def _snapshots(
        self,
        loan: Numbers,
        ids: pl.Series,
        day: NDArray[np.int32],
        defaults: Mask | bool,
        state: NDArray[np.uint8] | None = None,
        arrears: NDArray[Any] | None = None,
        balance: NDArray[Any] | None = None,
    ) -> pl.DataFrame:
        def own(name: str, given: NDArray[Any] | None) -> NDArray[Any]:
            return self.loans[name].take(loan) if given is None else given

        return pl.DataFrame(
            [
                pl.Series("loan", loan.astype(np.int32)),
                ids.alias("loan_id"),
                pl.Series("date", day).cast(pl.Date),
                pl.Series("arrears", own("arrears", arrears), nan_to_null=True),
                pl.Series("balance", own("balance", balance), nan_to_null=True),
                pl.Series("state", own("state", state)).cat.to(STATE),
                pl.Series("defaults", np.broadcast_to(defaults, len(loan)).copy()),
            ]
        )


def _says(facts: pl.DataFrame, name: str) -> bool:
    return name in facts and facts[name].count() > 0


def _mask(condition: pl.Series) -> Mask:
    return condition.fill_null(False).to_numpy()


def _numbers(facts: pl.DataFrame, name: str) -> NDArray[Any]:
    """NaN where the rows do not say."""
    return facts[name].to_numpy() if name in facts else np.full(facts.height, np.nan)
