"""From a user's table to loans that can be learnt from or tested: their features, and what became of each."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.events import stacked
from connectors.tables import Table, match_columns, refuse_if_many_rejected
from connectors.tables.names import missing_column
from connectors.tables.stacking import with_one_type
from engine.core.dates import NEVER, first_immature, ordinals
from engine.core.outcomes import Outcomes
from engine.models.leaks import is_default
from replay.clock import Replay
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
        batches = [events for _, events in replay.batches()]
        with_loans = [events for events in batches if events.loans.height]
        if not with_loans or not replay.features:
            raise InputError("The table has no loans with features up to --as-of. Check --as-of and --ignore.")
        files = [events.loans["source"][0] for events in with_loans]
        features = stacked(with_one_type([events.features for events in with_loans], files))
        outcomes = pl.concat(events.outcomes for events in batches).group_by("loan_id")
        firsts = outcomes.agg(
            defaulted=pl.col("date").filter(is_default(days_past_due)).min(),
            censored=pl.col("date").filter(pl.col("type") == "censored").min(),
        )
        loans = pl.concat(each.loans for each in with_loans).join(firsts, "loan_id", "left", maintain_order="left")
        order = loans.select(pl.arg_sort_by("date", "loan_id", maintain_order=True)).to_series()
        loans, rejected = loans[order], [row for events in batches for row in events.rejected]
        whole = cls(Table(features[order], loans["source", "position"], rejected), loans.rename({"date": "originated"}))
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
        found = match_columns(features.columns, wanted)
        for name in (name for name in wanted if name not in found):
            raise missing_column(name, features.columns, label)
        features = features.select(*dict.fromkeys(found.values())) if wanted else features
        if dates := features.select(pl.selectors.temporal()).columns:
            log.warning("Dates are not features, so these columns are left out: %s.", ", ".join(dates))
        return features.drop(dates)

    def bad(self, horizon: int, as_of: date | None) -> pl.Series | None:
        """Null where it is not known. With no date of origination, or no `as_of`, every outcome is taken as final."""
        facts = self.facts
        if "bad" not in facts and "defaulted" not in facts:
            return None
        flag = facts["bad"] if "bad" in facts else facts["defaulted"].is_not_null()
        if as_of is None or "originated" not in facts:
            return flag
        never = np.full(facts.height, NEVER, dtype=np.int32)
        book = {role: ordinals(facts[role]) if role in facts else never for role in ("originated", "defaulted")}
        book["set_aside"] = ordinals(facts["censored"]) if "censored" in facts else never
        if "bad" in facts:
            book["defaulted"] = np.where(flag.fill_null(False), book["originated"], NEVER)
        outcomes = Outcomes(book, horizon, first_immature(as_of, horizon))
        return pl.Series(outcomes.bad).set(~pl.Series(outcomes.decided) | flag.is_null(), None)
