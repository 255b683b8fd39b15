"""Guessing which of a table's dates is the one on which each loan was made."""

from __future__ import annotations

from datetime import date

import numpy as np
import polars as pl

from engine.commands.init.draft import Draft
from engine.core.settings.writing import quoted
from replay.hints import own_column, suggests
from replay.rows import EARLIEST

NEARLY_ALL = 0.95
# Application, approval, disbursement and the first instalment lie within about this many days of each other.
_SAME_START = 100
_LEAST_EVENTS = 10


def guess_origination(dates: list[pl.Series], draft: Draft) -> None:
    """Dates that follow from the loan are ruled out. Of the rest, a birth or a first account comes long before it."""
    full = [each for each in dates if share(each.is_not_null()) >= (0.6 if _is_named(each) else NEARLY_ALL)]
    events = [each for each in dates if not any(each is other for other in full)]
    defaults = [each for each in dates if each.name == draft.column("defaulted")]
    defaults = defaults or [each for each in events if suggests(each.name, "defaulted") and _is_later(each, full)]
    full = [each for each in full if draft.unused([each.name]) and (events or not suggests(each.name, "no event"))]
    if own := own_column([each.name for each in dates], "originated"):
        full = [each for each in dates if each.name == own]
    if not full:
        return
    against = {each.name: _objection(each, full, defaults or events, bool(defaults)) for each in full}

    def standing(column: pl.Series) -> tuple[bool, ...]:
        return not against[column.name], not suggests(column.name, "no event"), _is_named(column)

    left = [each for each in full if standing(each) == max(map(standing, full))]
    latest = max(left, key=lambda each: _median(each.to_physical()))
    left = [each for each in left if _median(_gap(each, latest)) <= _SAME_START]
    best = max(left, key=lambda each: _preference(each, left))
    grounds = f"The date of origination: from {best.min()!s} to {best.max()!s}."
    if others := [each.name for each in full if each is not best and not against[each.name]]:
        grounds += f" It could also be {', '.join(map(quoted, others))}."
    grounds += "".join(f" Not {quoted(name)}: {why}." for name, why in against.items() if why and name != best.name)
    draft.roles["originated"] = best.name, grounds


def _is_named(column: pl.Series) -> bool:
    return suggests(column.name, "lent") and not any(suggests(column.name, other) for other in ("no event", "closed"))


def _is_later(event: pl.Series, full: list[pl.Series]) -> bool:
    return any(share(event >= each) >= NEARLY_ALL for each in full)


def _objection(column: pl.Series, full: list[pl.Series], events: list[pl.Series], are_defaults: bool) -> str | None:
    if share(column.is_between(EARLIEST, date.today())) < NEARLY_ALL:
        return "it is in the future, or too long ago"
    if events and not any(share(each >= column) >= NEARLY_ALL for each in events):
        return f"{'defaults' if are_defaults else 'other events'} come before it"
    for earlier in full:
        lag = _gap(earlier, column)
        if share(lag >= 0) < NEARLY_ALL or _median(lag) <= _SAME_START:
            continue
        if share(_gap(column, column.top_k(1)) <= 45) > 0.3 > share(_gap(earlier, earlier.top_k(1)) <= 45):
            return "it piles up at the end, like the date of an extract or of the latest payment"
        # A default may follow the end of a short term only.
        if _is_a_term(lag) and (not events or _median(lag) < 3 * 365):
            return f"it comes a fixed term after {quoted(earlier.name)}"
        for event in (each for each in events if each.count() >= _LEAST_EVENTS):
            after = _gap(column, event)
            is_close = _spread(after) <= 62 and abs(_median(after)) < 200
            if is_close and _spread(_gap(earlier, event)) > 2 * _spread(after) and _tracks_outcome(lag, event):
                return f"it moves with {quoted(event.name)}, like the date of the last payment"
    return None


def _is_a_term(lag: pl.Series) -> bool:
    months = (lag.drop_nulls() / 30.4375).round()
    return float(months.unique_counts().top_k(4).sum()) >= 0.9 * len(months)


def _tracks_outcome(lag: pl.Series, event: pl.Series) -> bool:
    """Whether the lag differs much between loans with the event and the others. A customer's age does so far less."""
    known = lag.is_not_null()
    ranks, happened = lag.filter(known).rank(), event.filter(known).is_not_null()
    return not happened.all() and abs(_mean(ranks.filter(happened)) - _mean(ranks.filter(~happened))) > 0.2 * len(ranks)


def _preference(column: pl.Series, rivals: list[pl.Series]) -> tuple[object, ...]:
    """Among dates of one start: by name; then one that is not worked out from another; then the latest."""
    # A first instalment falls on one day of the month, or a fixed time after the loan.
    derived = any(
        _median(lag := _gap(other, column)) > 0
        and (_spread(lag) <= 3 or column.dt.day().n_unique() <= 4 < other.dt.day().n_unique() / 2)
        for other in rivals
    )
    names = (suggests(column.name, role) for role in ("origination", "granted", "originated"))
    return share(column.is_not_null()) >= NEARLY_ALL, *names, not derived, _median(column.to_physical())


def _gap(earlier: pl.Series, later: pl.Series) -> pl.Series:
    return later.to_physical() - earlier.to_physical()


def _median(values: pl.Series) -> float:
    return float(np.median(values.drop_nulls())) if values.count() else 0.0


def _mean(values: pl.Series) -> float:
    return float(values.sum()) / max(len(values), 1)


def _spread(values: pl.Series) -> float:
    return float(np.ptp(np.quantile(values.drop_nulls(), [0.25, 0.75]))) if values.count() else np.inf


def share(holds: pl.Series) -> float:
    """Among the rows where it is known."""
    return float(holds.sum()) / max(holds.count(), 1)
