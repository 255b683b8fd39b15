"""Why a run can score no loan, and the least change of settings under which it would."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.quiet import without_warnings
from connectors.tables import as_source
from engine.commands.samples import LoanTable
from engine.commands.sources import open_source
from engine.core.dates import MONTH, NEVER, Horizon, month_start, ordinal, ordinals
from engine.core.outcomes import Outcomes
from engine.core.settings.base import flag
from engine.core.settings.run import LoopSettings

HORIZONS = (3, 6, 12, 18, 24, 36, 48, 60, 84, 120)
_FIRST_WINDOW = 12
_USUAL_DEFAULTS, _FEWEST_DEFAULTS = 30, 5
# A change that scores less of the book than this is offered only if no other does better.
_ENOUGH = 0.1


class NothingToScore(InputError):
    """The command that catches this adds `why_nothing_is_scored`."""


@dataclass(frozen=True)
class Plan:
    """The settings that decide when the first model is built."""

    horizon: int
    min_defaults: int = _USUAL_DEFAULTS
    window: int | None = None
    start: date | None = None

    @classmethod
    def of(cls, settings: LoopSettings, window: int | None = None) -> Plan:
        return cls(settings.horizon, settings.min_defaults, window or settings.window, settings.start)


@dataclass(frozen=True)
class Dates:
    """A book's dates, under the ledger's names. `by_flag`: a default is dated by the horizon, whichever that is."""

    book: dict[str, Any]
    by_flag: bool = False

    @classmethod
    def of(cls, originated: pl.Series, defaulted: pl.Series, by_flag: bool = False) -> Dates:
        known = originated.is_not_null()
        columns = {"originated": originated, "defaulted": defaulted}
        return cls({name: ordinals(days.filter(known)) for name, days in columns.items()}, by_flag)

    @property
    def months(self) -> Any:
        return self.book["originated"] // MONTH

    @property
    def defaults(self) -> int:
        return int(np.count_nonzero(self.book["defaulted"] != NEVER))

    def bad(self, horizon: int) -> Any:
        return self.book["defaulted"] != NEVER if self.by_flag else Outcomes(self.book, Horizon(horizon)).bad

    def ready(self, plan: Plan) -> int | None:
        """The first month in which the mature vintages hold enough defaults."""
        bads = np.sort(self.months[self.bad(plan.horizon)])
        return int(bads[plan.min_defaults - 1]) + 1 + plan.horizon if len(bads) >= plan.min_defaults else None

    def begins(self, plan: Plan) -> int:
        if plan.start:
            return ordinal(plan.start) // MONTH
        return int(self.months.min()) + plan.horizon + (plan.window or _FIRST_WINDOW)

    def scored(self, plan: Plan) -> int:
        ready = self.ready(plan)
        return 0 if ready is None else int(np.count_nonzero(self.months >= max(ready, self.begins(plan))))

    def started_sooner(self, plan: Plan) -> Plan:
        """From the month in which it would start by default, if that scores enough; or else as soon as it can."""
        if (ready := self.ready(plan)) is None or ready >= self.begins(plan):
            return plan
        usual = replace(plan, start=month_start(max(ready, self.begins(replace(plan, start=None)))))
        return usual if self.scored(usual) >= _ENOUGH * len(self.months) else replace(plan, start=month_start(ready))

    def remedy(self, plan: Plan) -> Plan | None:
        """Of the changes that score enough loans, the first; or else the one that scores most."""
        tried = [(min(self.scored(each), _ENOUGH * len(self.months)), each) for each in self._changes(plan)]
        scored, best = max(tried, key=lambda each: each[0])
        return best if scored else None

    def _changes(self, plan: Plan) -> Iterator[Plan]:
        # The nearest horizon that holds half of the defaults comes first. One that loses nearly all is no help.
        bads = self.bad(plan.horizon).sum()
        others = [each for each in HORIZONS if each != plan.horizon and not self.by_flag]
        others = [each for each in others if each > plan.horizon or 4 * self.bad(each).sum() >= bads]
        others.sort(key=lambda each: (2 * self.bad(each).sum() < self.defaults, abs(each - plan.horizon)))
        horizons = [plan.horizon, *others]
        fewer = [each for each in (_USUAL_DEFAULTS, 20, 10, _FEWEST_DEFAULTS) if each < plan.min_defaults]
        for least in (plan.min_defaults, *fewer):
            for horizon in horizons:
                changed = replace(plan, horizon=horizon, min_defaults=least)
                yield from (changed, self.started_sooner(changed))


def why_nothing_is_scored(
    verb: str, source: Any, settings: LoopSettings, config: str | Path | None = None, window: int | None = None
) -> str:
    """The reason, with counts, and the next command. The source is read again, its later events included."""
    plan = Plan.of(settings, window)
    try:
        dates, as_of, weightless = _read(source, settings)
    except InputError as error:
        return str(error)
    if not len(dates.months):
        return f"All {weightless:,} loans have a weight of zero. Correct the weights, or leave them out with --ignore."
    reason = _reason(dates, plan, as_of, weightless)
    if dates.scored(plan) or dates.bad(plan.horizon).all():
        return reason
    changes: dict[str, Any] = {}
    if settings.as_of:
        with suppress(InputError):
            whole, last, _ = _read(source, settings.model_copy(update={"as_of": None}))
            if last > as_of and whole.scored(plan):
                reason += f" The table goes on to {last}, but --as-of stops it at {as_of}."
                dates, changes = whole, {"as_of": last}
    if not (remedy := plan if changes else dates.remedy(plan)):
        if dates.defaults:
            return f"{reason} No other --horizon, --start or --min-defaults would do: give a longer history."
        check = "Check that --bad names the right column" if dates.by_flag else "Name their dates with --defaulted"
        return f"{reason} {check}, or let this look for them: engine init {_quoted(source) or 'TABLE'}"
    changes |= {name: value for name, value in vars(remedy).items() if value != getattr(plan, name)}
    if "horizon" in changes:
        reason += f" Within {remedy.horizon} months, {dates.bad(remedy.horizon).sum():,} loans default."
    if remedy.min_defaults < min(plan.min_defaults, _USUAL_DEFAULTS):
        reason += " A model can be built on fewer, though it will be rough."
    command = next_command(verb, source, settings, config, changes)
    return f"{reason} This would score about {dates.scored(remedy):,} loans: {command}"


def why_no_model(loans: pl.DataFrame, settings: LoopSettings) -> str:
    """For a live run or a warm start, whose history is in its own `loans` and not in a source to read again."""
    loans = loans.filter(pl.col("weight") > 0) if loans.height else loans
    if not loans.height:
        return "No loan with a weight above zero has come."
    dates, plan = Dates.of(loans["originated"], loans["defaulted"]), Plan.of(settings)
    return _reason(dates, plan, "now", 0)


def _read(source: Any, settings: LoopSettings) -> tuple[Dates, date, int]:
    with without_warnings("connectors", "replay", "engine"):
        replay = open_source(source, settings)
        facts = LoanTable.replayed(replay, settings.days_past_due).facts
    kept = facts.filter(pl.col("weight") > 0)
    return Dates.of(kept["originated"], kept["defaulted"], bool(settings.bad)), replay.as_of, len(facts) - len(kept)


def _reason(dates: Dates, plan: Plan, as_of: date | str, weightless: int) -> str:
    def month(number: int) -> str:
        return f"{month_start(int(number)):%Y-%m}"

    loans, last, bad = len(dates.months), int(dates.months.max()), dates.bad(plan.horizon)
    bads, ready, begins = int(bad.sum()), dates.ready(plan), dates.begins(plan)
    book = f"{loans:,} loans from {month(dates.months.min())} to {month(last)}"
    book += f" (another {weightless:,} have no weight)" * bool(weightless)
    needs = f"a model needs {plan.min_defaults:,} (--min-defaults)"
    if not dates.defaults:
        return f"None of the {book} has defaulted by {as_of}."
    if bads == loans:
        return f"All of the {book} are bad. Give a table that holds the good loans too."
    if plan.start and begins > last:
        return f"All of the {book} come before --start."
    if ready is None:
        after = dates.defaults - bads
        later = f" Another {after:,} default after the horizon, and count as good." * bool(after)
        return f"Of the {book}, {bads:,} default within the horizon of {plan.horizon} months, and {needs}.{later}"
    if ready > last:
        mature = int(np.count_nonzero(dates.months[bad] < last - plan.horizon))
        return (
            f"When the last of the {book} was made, the loans that had had their horizon of {plan.horizon} months "
            f"held {mature:,} of the {dates.defaults:,} defaults, and {needs}."
        )
    if begins > last:
        return (
            f"The first model waits until {month(begins)}, for a horizon of {plan.horizon} months and a window of "
            f"{plan.window or _FIRST_WINDOW}. That is after the last of the {book}."
        )
    return (
        f"The {book} hold enough defaults for a model from {month(max(ready, begins))} on, but none was in force when "
        "a new loan came. A policy of your own must return Rebuild; the run's decisions.jsonl has its reasons."
    )


def _quoted(source: Any) -> str | None:
    """The source as it is typed; None for one that only Python can give."""
    return "" if source is None else shlex.quote(as_source(source).name) if isinstance(source, str | Path) else None


def next_command(
    verb: str, source: Any, settings: LoopSettings, config: str | Path | None, changes: dict[str, Any]
) -> str:
    """The command as it was given, with these changes and a folder of its own."""
    changes = {name: f"{value:%Y-%m}" if name == "start" else value for name, value in changes.items()}
    if (table := _quoted(source)) is None:
        plain = {name: value if isinstance(value, int) else str(value) for name, value in changes.items()}
        return f"engine.{verb}(..., {', '.join(f'{name}={value!r}' for name, value in plain.items())})"
    filed: dict[str, Any] = {}
    with suppress(InputError):  # The file may be sound only with the flags.
        filed = dict(type(settings).load(config))
    given = {name: value for name, value in settings if name in settings.model_fields_set and filed.get(name) != value}
    if (out := getattr(settings, "out", None)) and out.exists():
        changes["out"] = next(path for copy in count(2) if not Path(path := f"{out}-{copy}").exists())
    words = ["--config", str(config)] if config else []
    for name, value in (given | changes).items():
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        elif value not in (None, ()) and not isinstance(value, dict):
            words += [flag(name), ",".join(map(str, value)) if isinstance(value, tuple) else str(value)]
    return " ".join(filter(None, ["engine", verb, table, shlex.join(words)]))
