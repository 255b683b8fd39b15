"""The monthly performance file, condensed to each loan's outcomes."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from io import BufferedIOBase
from typing import NamedTuple

import polars as pl

from connectors.errors import InputError
from connectors.mortgages.amounts import amount, dated
from connectors.mortgages.extremes import Extremes
from connectors.mortgages.files import Layout, LoanFile
from connectors.mortgages.history import STATUSES, MonthlyRows
from connectors.mortgages.months import last_day
from connectors.mortgages.rows import RowReader

_REPAID = "01"
_WITH_LOSS = ["02", "03", "09", "15"]
_KNOWN_ENDINGS = [_REPAID, *_WITH_LOSS, "06", "16", "96"]
_REPOSSESSED = ["R", "RA"]
_COVID_BEGAN, _COVID_ENDED = 202003, 202112
_UNKNOWN = ["XX", "X"]
_MISSED = pl.col.status.cast(pl.UInt16, strict=False)


@dataclass(frozen=True)
class Rules:
    """What counts as a default, how many months after a disposal its loss is known, and whether every row is kept."""

    days_past_due: int = 90
    ignore_covid_forbearance: bool = False
    loss_lag: int = 3
    history: bool = False

    def __post_init__(self) -> None:
        if self.days_past_due not in range(30, 721, 30):
            raise InputError(
                f"--days-past-due cannot be {self.days_past_due}: the files count missed payments. "
                "Give a multiple of 30, up to 720."
            )
        if self.loss_lag not in range(121):
            raise InputError(f"--loss-lag cannot be {self.loss_lag}. Give from 0 to 120 months.")


@dataclass(frozen=True)
class Reporting:
    """How an agency writes its monthly rows.

    `lgd` and `disposed`, the month of the disposal, are worked out from the `loss_fields` of a loan's closing row and
    from its `last_known` amounts.
    """

    as_month: Callable[[pl.Expr], pl.Expr]
    month_spelling: str
    credit_events: Sequence[str]
    loss_fields: Sequence[str]
    amounts: Sequence[str]
    last_known: Sequence[str]
    lgd: pl.Expr
    disposed: pl.Expr | None = None


class History(NamedTuple):
    """`outcomes` has a row for each loan asked for; `last_seen` ends its last month. `strays` are other loans' ids."""

    outcomes: pl.DataFrame
    strays: pl.Series
    rows: int
    checksum: int
    monthly: MonthlyRows | None


def fields_read(layout: Layout, reporting: Reporting, rules: Rules) -> list[str]:
    assistance = ["assistance"] if rules.ignore_covid_forbearance and "assistance" in layout.fields else []
    names = ["loan_id", "month", "status", "ending", "ending_month", *reporting.loss_fields, *assistance]
    return list(dict.fromkeys([*names, *["balance"] * rules.history]))


def read_performance(
    file: LoanFile,
    stream: BufferedIOBase,
    loan_ids: pl.Series,
    reporting: Reporting,
    rules: Rules,
    on_bytes: Callable[[int], None],
) -> History:
    """The history of the loans in `loan_ids`, which is sorted. The file's rows may come in any order."""
    reader = RowReader(file, stream, fields_read(file.layout, reporting, rules), on_bytes, every_row=rules.history)
    extremes, endings, strays = Extremes(len(loan_ids)), [], []
    monthly = MonthlyRows() if rules.history else None
    for batch in reader:
        rows = _checked(reader, batch, reporting)
        loan = loan_ids.search_sorted(rows["loan_id"]).clip(upper_bound=len(loan_ids) - 1)
        known = loan_ids.gather(loan) == rows["loan_id"]
        strays.append(rows["loan_id"].filter(~known).unique())
        rows = rows.with_columns(loan=loan).filter(known)
        _note_months(extremes, rows, rules)
        extremes.note_greatest(rows, **{f"dated_{name}": dated(name, pl.col.month) for name in reporting.last_known})
        endings.append(_endings(rows, reporting))
        if monthly:
            monthly.add(rows.select("loan", "month", "missed", amount("balance"), status=_status(reporting)))
    ended = _first_endings(pl.concat(endings), len(loan_ids))
    if unknown := sorted(set(ended["ending"].unique().drop_nulls()) - set(_KNOWN_ENDINGS)):
        logging.getLogger(__name__).warning(
            f"{file.text} has the unknown zero-balance code {', '.join(unknown[:5])}. Such a loan counts as "
            "having left observation, neither repaid nor defaulted by that code."
        )
    outcomes = _outcomes(ended.hstack(extremes.frame()), reporting, rules)
    return History(outcomes, pl.concat(strays).unique().sort(), reader.rows, reader.checksum, monthly)


def _status(reporting: Reporting) -> pl.Expr:
    ending = pl.col.ending.str.zfill(2)
    active, repossessed, repaid, credit_event, removed = (pl.lit(name, pl.Enum(STATUSES)) for name in STATUSES)
    ended = pl.when(ending.is_in(reporting.credit_events)).then(credit_event).when(ending == _REPAID).then(repaid)
    return pl.coalesce(
        ended.when(ending.is_not_null()).then(removed),
        pl.when(pl.col.status.is_in(_REPOSSESSED)).then(repossessed).otherwise(active),
    )


def _checked(reader: RowReader, rows: pl.DataFrame, reporting: Reporting) -> pl.DataFrame:
    amounts = [name for name in reporting.amounts if name in rows]
    checks = [
        ("loan_id", pl.col.loan_id.is_null(), "a loan id"),
        ("month", reporting.as_month(pl.col.month).is_null(), f"a month as {reporting.month_spelling}"),
        ("status", _MISSED.is_null() & ~pl.col.status.is_in([*_REPOSSESSED, *_UNKNOWN]), "a delinquency status"),
        *((name, pl.col(name).is_not_null() & amount(name).is_null(), "an amount") for name in amounts),
    ]
    reader.refuse(rows, checks)
    return rows.with_columns(month=reporting.as_month(pl.col.month), missed=_MISSED)


def _note_months(extremes: Extremes, rows: pl.DataFrame, rules: Rules) -> None:
    month, missed = pl.col.month, pl.col.missed
    late = missed >= rules.days_past_due // 30
    forborne = pl.col.assistance.eq_missing("F") & (month >= _COVID_BEGAN) if "assistance" in rows else pl.lit(False)
    extremes.note_least(
        rows,
        late=pl.when((late & ~forborne) | pl.col.status.is_in(_REPOSSESSED)).then(month),
        late_after_covid=pl.when(late & forborne & (month > _COVID_ENDED)).then(month),
        forborne_as_covid_ended=pl.when(forborne & (missed > 0) & (month == _COVID_ENDED)).then(month),
    )
    extremes.note_greatest(rows, last=month)


def _endings(rows: pl.DataFrame, reporting: Reporting) -> pl.DataFrame:
    return rows.drop_nulls("ending").select(
        "loan",
        *reporting.loss_fields,
        ending=pl.col.ending.str.zfill(2),
        # An ending that is reported late was not known before its report.
        ended=pl.max_horizontal("month", reporting.as_month(pl.col.ending_month)),
    )


def _first_endings(endings: pl.DataFrame, loans: int) -> pl.DataFrame:
    """A row for each loan: all null if it has not ended."""
    first = Extremes(loans)
    first.note_least(endings, key=pl.col.ended.cast(pl.Int64) * 2**32 + pl.int_range(pl.len()))
    return endings.select(pl.all().gather(first.frame()["key"] % 2**32))


def _outcomes(loans: pl.DataFrame, reporting: Reporting, rules: Rules) -> pl.DataFrame:
    ending, ended = pl.col.ending, pl.col.ended
    defaulted = pl.min_horizontal(
        "late",
        pl.when(pl.col.forborne_as_covid_ended.is_null()).then("late_after_covid"),
        pl.when(ending.is_in(reporting.credit_events)).then(ended),
    )
    bad, repaid = pl.col.defaulted.is_not_null(), ending == _REPAID
    lgd = pl.when(repaid).then(0.0).when(ending.is_in(_WITH_LOSS)).then(reporting.lgd)
    disposed = ended if reporting.disposed is None else pl.max_horizontal(ended, reporting.disposed)
    resolved = pl.when(repaid).then("closed").otherwise(last_day(disposed, later=rules.loss_lag))
    return (
        loans.with_columns(defaulted=last_day(defaulted), closed=last_day(ended))
        .with_columns(lgd=pl.when(bad).then(lgd))
        .select(
            "defaulted",
            "closed",
            censored=pl.when(~bad & ~repaid).then("closed"),
            resolved=pl.when(pl.col.lgd.is_not_null()).then(resolved),
            lgd="lgd",
            last_seen=last_day(pl.max_horizontal("last", ended)),
        )
    )
