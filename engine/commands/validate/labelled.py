"""A user's table as a sample of loans whose outcomes are known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from connectors.errors import InputError
from connectors.events import Rejection
from connectors.tables import column_names, match_columns, read_table, warn_of_rejected
from engine.commands.samples import LoanTable
from engine.commands.sources import open_source, tape_settings
from engine.commands.validate.settings import ComparisonSettings
from engine.core.protocols import Sample
from engine.models.leaks import find_leaks, refuse_leaks, warn_of_ids_and_dates
from engine.models.learners.arguments import borrower_column
from engine.models.preparation import Preparation
from replay.columns import LOAN_ROLES
from replay.repeated_ids import refuse_tape


@dataclass(frozen=True)
class Labelled:
    """`undecided` counts the loans that are too young to judge, were seen too briefly to count, or have no flag."""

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
    source, preparation = settings.located(source), Preparation.from_settings(settings)
    if settings.borrower:  # as text, so that long ids stay apart
        settings = settings.model_copy(update={"categorical": (*settings.categorical, settings.borrower)})
    if settings.features:
        needed = (*settings.features, *preparation.inputs, *filter(None, [settings.borrower]))
        settings = settings.model_copy(update={"features": needed})
    if _has_dates(source, settings):
        replay = open_source(source, settings)
        loans, as_of = LoanTable.replayed(replay, settings.days_past_due), replay.as_of
    else:
        loans, as_of = _undated(source, settings), None
    failures = preparation.failures(loans.table.frame)
    loans = loans.without(failures.is_not_null(), failures).usable(settings.max_rejected)
    warn_of_rejected(loans.table.rejected)
    outcomes = loans.outcomes(settings, as_of)
    assert outcomes is not None
    bad, shares = outcomes
    weight = shares * loans.facts["weight"].to_numpy() if "weight" in loans.facts else shares
    known = loans.where(bad.is_not_null())
    features = preparation.derive(known.table.frame)
    sample = Sample.of(features, bad.drop_nulls().to_numpy(), weight[bad.is_not_null().to_numpy()])
    if as_of:
        sample = replace(sample, vintage=known.facts["originated"].to_physical().to_numpy())
    if min(sample.bad.sum(), (~sample.bad).sum()) < 2:
        raise InputError(
            f"Of {len(sample):,} loans with a known outcome, {sample.bad.sum():,} are bad; at least two bads and two "
            "goods are needed. Check the outcome's column, --horizon and --as-of."
        )
    learned = features.drop(borrower_column(settings, features.columns) or [])
    refuse_leaks(find_leaks(learned, sample.bad, sample.weight), settings.accept)
    warn_of_ids_and_dates(learned, settings.accept)
    return Labelled(sample, bad.null_count(), loans.table.rejected)


def _has_dates(source: Any, settings: ComparisonSettings) -> bool:
    if settings.originated or settings.defaulted or tape_settings(source, settings).period:
        return True
    columns = column_names(source, settings.read_options())
    if "originated" not in settings.ignore and match_columns(columns, ["originated"]):
        return True
    if not settings.bad and len(match_columns(columns, ["type", "date"])) < 2:
        raise InputError(
            "Name the outcome with --bad COLUMN; or, for a dated table, give --originated and --defaulted."
        )
    return not settings.bad


def _undated(source: Any, settings: ComparisonSettings) -> LoanTable:
    columns, roles = settings.columns(), ("bad", *LOAN_ROLES)
    table, names = read_table(source, columns.roles(roles), settings.read_options()), columns.names(roles)
    refuse_tape(
        table.frame.drop(borrower_column(settings, table.frame.columns) or []),
        names,
        "the table",
        settings.max_rejected,
    )
    loans = LoanTable.of(table, names).with_sound_weights(settings.weight)
    if not (features := loans.features(settings.feature_names)).width:
        raise InputError("The table has no features. Check --ignore.")
    return replace(loans, table=replace(loans.table, frame=features))


def plain_validator(settings: ComparisonSettings, sample: Sample) -> str:
    """The validator whose figures can be reported as performance."""
    if sample.vintage is not None and np.ptp(sample.vintage):
        return "forward"
    return "grouped" if settings.borrower else "stratified"
