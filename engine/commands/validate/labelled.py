"""A user's table as a sample of loans whose outcomes are known."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.events import Rejection, stacked
from connectors.tables import Table, column_names, match_columns, read_table, refuse_if_many_rejected, warn_of_rejected
from connectors.tables.names import missing_column
from connectors.tables.stacking import with_one_type
from engine.commands.sources import open_source
from engine.commands.validate.settings import ComparisonSettings
from engine.core.protocols import Sample
from engine.models.leaks import find_leaks, is_default, refuse_leaks
from engine.models.learners.arguments import borrower_column
from engine.models.preparation import Preparation
from replay.columns import LOAN_ROLES, Columns
from replay.rows import weight_check, without

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Labelled:
    """`undecided` counts the loans that are too young to judge, were censored, or have no flag."""

    sample: Sample
    undecided: int
    rejected: Sequence[Rejection]

    def totals(self) -> dict[str, Any]:
        return {
            "loans": len(self.sample),
            "defaults": int(self.sample.bad.sum()),
            "default_rate": self.sample.default_rate,
            "undecided": self.undecided,
            "rejected": [vars(row) for row in self.rejected],
        }


def read_labelled(source: Any, settings: ComparisonSettings) -> Labelled:
    """The table is dated if it has a date of origination, or if there is no `bad` flag to go by."""
    preparation = Preparation.from_settings(settings)
    if settings.borrower:  # as text, so that long ids stay apart
        settings = settings.model_copy(update={"categorical": (*settings.categorical, settings.borrower)})
    if settings.features:
        needed = (*settings.features, *preparation.inputs, *filter(None, [settings.borrower]))
        settings = settings.model_copy(update={"features": needed})
    table, facts = _dated(source, settings) if _has_dates(source, settings) else _undated(source, settings)

    failures = preparation.failures(table.frame)
    table, facts = table.without(failures.is_not_null(), failures), facts.filter(failures.is_null())
    refuse_if_many_rejected(
        len(table.rejected), facts.height + len(table.rejected), table.rejected, settings.max_rejected
    )
    warn_of_rejected(table.rejected)
    known = facts["bad"].is_not_null()
    used = known & (facts["weight"] > 0)
    features, facts = preparation.derive(table.frame).filter(used), facts.filter(used)
    sample = Sample.of(features, facts["bad"].to_numpy(), facts["weight"].to_numpy())
    if "date" in facts.columns:
        sample = replace(sample, vintage=facts["date"].to_physical().to_numpy())
    if min(sample.bad.sum(), (~sample.bad).sum()) < 2:
        raise InputError(
            f"Of {len(sample):,} loans with a known outcome, {sample.bad.sum():,} are bad; at least two bads and two "
            "goods are needed. Check the outcome's column, --horizon and --as-of."
        )
    learned = features.drop(borrower_column(settings, features.columns) or [])
    refuse_leaks(find_leaks(learned, sample.bad, sample.weight), settings.accept)
    return Labelled(sample, int((~known).sum()), table.rejected)


def _has_dates(source: Any, settings: ComparisonSettings) -> bool:
    if settings.originated or settings.defaulted:
        return True
    columns = column_names(source, settings.read_options())
    if "originated" not in settings.ignore and match_columns(columns, ["originated"]):
        return True
    if not settings.bad and len(match_columns(columns, ["type", "date"])) < 2:
        raise InputError(
            "Name the outcome with --bad COLUMN; or, for a dated table, give --originated and --defaulted."
        )
    return not settings.bad


def _undated(source: Any, settings: ComparisonSettings) -> tuple[Table, pl.DataFrame]:
    """The features; and, row for row, `bad` and `weight`."""
    named = {role: name for role in ("bad", *LOAN_ROLES) if (name := getattr(settings, role.removeprefix("loan_")))}
    columns, roles = Columns(named, settings.ignore, settings.categorical), ("bad", *LOAN_ROLES)
    table, names = read_table(source, columns.roles(roles), settings.read_options()), columns.names(roles)
    weight = pl.col(names["weight"]) if names.get("weight") in table.frame.columns else pl.lit(1.0)
    if names.get("weight") in table.frame.columns:
        table = without(table, [weight_check(names["weight"])])
    features = [name for name in table.frame.columns if name not in names.values()]
    for name in [name for name in features if table.frame.schema[name] == pl.Date]:
        log.warning("'%s' holds dates, so it is not a feature. Name it with --originated to validate in time.", name)
        features.remove(name)
    found = match_columns(features, settings.feature_names or features)
    for name in set(settings.feature_names).difference(found):
        raise missing_column(name, features, "The table")
    if not found:
        raise InputError("The table has no features. Check --ignore.")
    facts = table.frame.select(bad=pl.col(names["bad"]), weight=weight)
    return replace(table, frame=table.frame.select(*dict.fromkeys(found.values()))), facts


def _dated(source: Any, settings: ComparisonSettings) -> tuple[Table, pl.DataFrame]:
    """As `_undated`, with `date`. Only whole horizons count: a young loan's early default would bias the rate."""
    replay = open_source(source, settings)
    batches = [events for _, events in replay.batches()]
    with_loans = [events for events in batches if events.loans.height]
    if not with_loans or not replay.features:
        raise InputError("The table has no loans with features up to --as-of. Check --as-of and --ignore.")
    files = [events.loans["source"][0] for events in with_loans]
    features = stacked(with_one_type([events.features for events in with_loans], files))
    outcomes = pl.concat(events.outcomes for events in batches).group_by("loan_id")
    firsts = outcomes.agg(
        defaulted=pl.col("date").filter(is_default(settings.days_past_due)).min(),
        censored=pl.col("date").filter(pl.col("type") == "censored").min(),
    )
    loans = pl.concat(events.loans for events in with_loans).join(firsts, "loan_id", "left", maintain_order="left")
    order = loans.select(pl.arg_sort_by("date", "loan_id", maintain_order=True)).to_series()
    loans, rejected = loans[order], [row for events in batches for row in events.rejected]
    again = ~loans["loan_id"].is_first_distinct()
    table = Table(features[order], loans.select("source", "position"), rejected)
    table = table.without(again, "An earlier loan has the same id. Give each row its own, or leave out the ids.")

    end = pl.col("date").dt.offset_by(f"{settings.horizon}mo")
    bad = (pl.col("defaulted") <= end).fill_null(False)
    seen = (end <= replay.as_of) & (bad | (pl.col("censored") > end).fill_null(True))
    return table, loans.filter(~again).select("date", "weight", bad=pl.when(seen).then(bad))


def plain_validator(settings: ComparisonSettings, sample: Sample) -> str:
    """The validator whose figures can be reported as performance."""
    if sample.vintage is not None and np.ptp(sample.vintage):
        return "forward"
    return "grouped" if settings.borrower else "stratified"
