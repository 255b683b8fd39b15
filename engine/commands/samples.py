"""From a user's table to loans that can be learnt from or tested: their features, and what became of each."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.events import Events, origination_dates, stacked
from connectors.tables import Table, refuse_if_many_rejected
from connectors.tables.names import find_columns
from connectors.tables.stacking import with_one_type
from engine.core.dates import MONTH, NEVER, Horizon, ordinals
from engine.core.outcomes import EVENTS, Outcomes
from engine.core.protocols import Floats
from engine.core.settings.source import SourceSettings
from engine.models.leaks import is_default
from engine.stats.incidence import counted_shares
from engine.store.summary import whole_book
from replay.clock import Replay
from replay.months import months_later
from replay.rows import weight_check

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LoanTable:
    """`facts` holds, row for row, a column for each role that the table fills. `reserved` columns are no features."""

    table: Table
    facts: pl.DataFrame
    reserved: Collection[str] = ()

    @classmethod
    def of(cls, table: Table, names: Mapping[str, str]) -> LoanTable:
        """A table with a row for each loan. `names` gives the column to look for, for each role."""
        facts = {role: table.frame[name] for role, name in names.items() if name in table.frame}
        return cls(table, pl.DataFrame(facts or None, height=table.frame.height), list(names.values()))

    @classmethod
    def replayed(cls, replay: Replay, days_past_due: int) -> LoanTable:
        """The loans of a table of loans or of events, by date and id, as they stood on its last day."""
        return cls.of_events([events for _, events in replay.batches()], days_past_due)

    @classmethod
    def of_events(cls, batches: Sequence[Events], days_past_due: int) -> LoanTable:
        with_loans = [events for events in batches if events.loans.height]
        if not any(events.features.width for events in with_loans):
            raise InputError("The table has no loans with features up to --as-of. Check --as-of and --ignore.")
        files = [events.loans["source"][0] for events in with_loans]
        features = stacked(with_one_type([events.features for events in with_loans], files))
        outcomes = pl.concat(events.outcomes for events in batches).group_by("loan_id")
        kinds = {name: pl.col("type") == name for name in ("closed", "censored")}
        kinds |= {"defaulted": is_default(days_past_due), "set_aside": pl.col("type") == "indeterminate"}
        earlier = pl.when(kinds["censored"]).then("value").fill_null(0).cast(pl.Int64)
        firsts = outcomes.agg(
            **{name: (pl.col("date") - pl.duration(days=earlier)).filter(kind).min() for name, kind in kinds.items()}
        )
        loans = stacked([each.loans for each in with_loans]).join(firsts, "loan_id", "left", maintain_order="left")
        loans = loans.with_columns(origination_dates(loans), entered="date")
        order = loans.select(pl.arg_sort_by("originated", "loan_id", maintain_order=True)).to_series()
        loans, rejected = loans[order], [row for events in batches for row in events.rejected]
        whole = cls(Table(features[order], loans["source", "position"], rejected), loans)
        again = ~loans["loan_id"].is_first_distinct()
        return whole.without(again, "An earlier loan has the same id. Give each row its own, or leave out the ids.")

    def where(self, kept: pl.Series) -> LoanTable:
        table = Table(self.table.frame.filter(kept), self.table.origin.filter(kept), self.table.rejected)
        return replace(self, table=table, facts=self.facts.filter(kept))

    def without(self, faulty: pl.Series, reason: str | pl.Series) -> LoanTable:
        """These loans, with the faulty ones among the rejected rows."""
        return replace(self, table=self.table.without(faulty, reason), facts=self.facts.filter(faulty.ne_missing(True)))

    def with_sound_weights(self, name: str | None) -> LoanTable:
        if "weight" not in self.facts:
            return self
        return self.without(self.facts.select(weight_check("weight")[0]).to_series(), weight_check(name or "weight")[1])

    def usable(self, max_rejected: float) -> LoanTable:
        """The loans of some weight. Too many rejected rows stop the command."""
        rejected = self.table.rejected
        refuse_if_many_rejected(len(rejected), self.facts.height + len(rejected), rejected, max_rejected)
        return self.where(self.facts["weight"] > 0) if "weight" in self.facts else self

    def features(self, wanted: Sequence[str] = (), label: str = "The table") -> pl.DataFrame:
        """The columns that have no role and hold no dates; of them, only the `wanted`, if any are."""
        features = self.table.frame.drop(self.reserved, strict=False)
        found = find_columns(features.columns, wanted, label)
        features = features.select(*dict.fromkeys(found)) if wanted else features
        if dates := features.select(pl.selectors.temporal()).columns:
            log.warning("Dates are not features, so these columns are left out: %s.", ", ".join(dates))
        return features.drop(dates)

    def outcomes(self, settings: SourceSettings, as_of: date | None) -> tuple[pl.Series, Floats] | None:
        """Whether each loan is bad, or null if it does not count; and the share for which it counts.

        With no date of origination, or no `as_of`, every outcome is taken as final. None if the table has no outcome.
        """
        facts = self.facts
        if "bad" not in facts and "defaulted" not in facts:
            return None
        flag = facts["bad"] if "bad" in facts else facts["defaulted"].is_not_null()
        weight = facts["weight"].to_numpy() if "weight" in facts else np.ones(facts.height)
        if as_of is None or "originated" not in facts:
            return flag, np.ones(facts.height)
        book = {name: ordinals(facts[name]) for name in ("originated", *EVENTS) if name in facts} | {"weight": weight}
        if "entered" in book:
            book["entered"] = np.maximum(ordinals(facts["entered"].fill_null(facts["originated"])), book["originated"])
        if "bad" in facts:
            end = ordinals(months_later(facts["originated"], settings.horizon, settings.month_ends))
            book["defaulted"] = np.where(flag.fill_null(False), end, NEVER)
            book["set_aside"] = np.where(flag.is_null(), end, NEVER)
        if settings.outcome_rules == 1 and "censored" in book:
            book["set_aside"] = np.minimum(book.pop("censored"), book.get("set_aside", NEVER))
        horizon = Horizon(settings.horizon, settings.month_ends)
        outcomes, wider = Outcomes(book, horizon, horizon.first_immature(as_of)), whole_book(book, horizon, as_of)
        # Year by year, as in a run's closing table: a sale in one year says nothing of another's default rate.
        shares, years = np.zeros(facts.height), outcomes.originated // (12 * MONTH)
        for year in np.unique(years):
            rows = np.flatnonzero(years == year)
            own = Outcomes(book, horizon, horizon.first_immature(as_of), rows)
            shares[rows] = counted_shares(own, weight.take(rows), wider=wider)
        return pl.Series(outcomes.bad).set(pl.Series(shares == 0), None), shares
