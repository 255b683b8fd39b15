"""The monthly performance file, condensed to each loan's outcomes."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from io import BufferedIOBase
from typing import NamedTuple

import polars as pl

from connectors.errors import InputError
from connectors.freddie.extremes import Extremes
from connectors.freddie.layouts import Layout
from connectors.freddie.losses import amount, dated_balance, loss_fields, loss_given_default
from connectors.freddie.months import as_month, last_day
from connectors.freddie.quarters import LoanFile
from connectors.freddie.rows import RowReader

_REPAID = "01"
_CREDIT_EVENTS = ["02", "03", "09"]
_WITH_LOSS = [*_CREDIT_EVENTS, "15"]
_KNOWN_ENDINGS = [_REPAID, *_WITH_LOSS, "06", "16", "96"]
_REPOSSESSED = ["R", "RA"]
_COVID_BEGAN, _COVID_ENDED = 202003, 202112
_MONEY = ("actual_loss", "removed_balance", "balance")
_MISSED = pl.col.status.cast(pl.UInt16, strict=False)


@dataclass(frozen=True)
class Rules:
    """What counts as a default, and how many months after a disposal its loss is known."""

    days_past_due: int = 90
    ignore_covid_forbearance: bool = False
    loss_lag: int = 3

    def __post_init__(self) -> None:
        if self.days_past_due not in range(30, 721, 30):
            raise InputError(
                f"--days-past-due cannot be {self.days_past_due}: the files count missed payments. "
                "Give a multiple of 30, up to 720."
            )
        if self.loss_lag not in range(121):
            raise InputError(f"--loss-lag cannot be {self.loss_lag}. Give from 0 to 120 months.")


class History(NamedTuple):
    """`outcomes` has a row for each loan asked for; `last_seen` ends its last month. `strays` are other loans' ids."""

    outcomes: pl.DataFrame
    strays: pl.Series
    rows: int
    checksum: int


def fields_read(layout: Layout, rules: Rules) -> list[str]:
    assistance = ["assistance"] if rules.ignore_covid_forbearance and "assistance" in layout.fields else []
    return ["loan_id", "month", "status", "ending", "ending_month", *loss_fields(layout), *assistance]


def read_performance(
    file: LoanFile, stream: BufferedIOBase, loan_ids: pl.Series, rules: Rules, on_bytes: Callable[[int], None]
) -> History:
    """The history of the loans in `loan_ids`, which is sorted. The file's rows may come in any order."""
    reader = RowReader(file, stream, fields_read(file.layout, rules), on_bytes)
    extremes, endings, strays = Extremes(len(loan_ids)), [], []
    for batch in reader:
        rows = _checked(reader, batch)
        loan = loan_ids.search_sorted(rows["loan_id"]).clip(upper_bound=len(loan_ids) - 1)
        known = loan_ids.gather(loan) == rows["loan_id"]
        strays.append(rows["loan_id"].filter(~known).unique())
        rows = rows.with_columns(loan=loan).filter(known)
        _note_months(extremes, rows, rules)
        endings.append(_endings(rows, file.layout))
    ended = _first_endings(pl.concat(endings), len(loan_ids))
    if unknown := sorted(set(ended["ending"].unique().drop_nulls()) - set(_KNOWN_ENDINGS)):
        logging.getLogger(__name__).warning(
            f"{file.text} has the unknown zero-balance code {', '.join(unknown[:5])}. Such a loan counts as "
            "having left observation, neither repaid nor defaulted by that code."
        )
    outcomes = _outcomes(ended.hstack(extremes.frame()), file.layout, rules)
    return History(outcomes, pl.concat(strays).unique().sort(), reader.rows, reader.checksum)


def _checked(reader: RowReader, rows: pl.DataFrame) -> pl.DataFrame:
    checks = [
        ("loan_id", pl.col.loan_id.is_null(), "a loan id"),
        ("month", as_month(pl.col.month).is_null(), "a month as YYYYMM"),
        ("status", _MISSED.is_null() & ~pl.col.status.is_in([*_REPOSSESSED, "XX"]), "a delinquency status"),
        *((name, pl.col(name).is_not_null() & amount(name).is_null(), "an amount") for name in _MONEY if name in rows),
    ]
    reader.refuse(rows, checks)
    return rows.with_columns(pl.col.month.cast(pl.Int32), missed=_MISSED)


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
    if "balance" in rows:
        extremes.note_greatest(rows, dated_balance=dated_balance(month))


def _endings(rows: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    return rows.drop_nulls("ending").select(
        "loan",
        *loss_fields(layout),
        ending=pl.col.ending.str.zfill(2),
        # An ending that is reported late was not known before its report.
        ended=pl.max_horizontal("month", as_month(pl.col.ending_month)),
    )


def _first_endings(endings: pl.DataFrame, loans: int) -> pl.DataFrame:
    """A row for each loan: all null if it has not ended."""
    first = Extremes(loans)
    first.note_least(endings, key=pl.col.ended.cast(pl.Int64) * 2**32 + pl.int_range(pl.len()))
    return endings.select(pl.all().gather(first.frame()["key"] % 2**32))


def _outcomes(loans: pl.DataFrame, layout: Layout, rules: Rules) -> pl.DataFrame:
    ending, ended = pl.col.ending, pl.col.ended
    defaulted = pl.min_horizontal(
        "late",
        pl.when(pl.col.forborne_as_covid_ended.is_null()).then("late_after_covid"),
        pl.when(ending.is_in(_CREDIT_EVENTS)).then(ended),
    )
    bad, repaid = pl.col.defaulted.is_not_null(), ending == _REPAID
    lgd = pl.when(repaid).then(0.0).when(ending.is_in(_WITH_LOSS)).then(loss_given_default(layout))
    resolved = pl.when(repaid).then("closed").otherwise(last_day(ended, later=rules.loss_lag))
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
