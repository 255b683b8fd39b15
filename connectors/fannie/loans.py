"""A quarter's loans: the features of each one's first row, and its outcomes."""

from collections.abc import Callable
from dataclasses import replace

import polars as pl

from connectors.fannie.layouts import COSTS, PROCEEDS, fannie_month
from connectors.freddie.features import PAPER_FEATURES
from connectors.mortgages.amounts import SERVICING_FEE, amount, last_known
from connectors.mortgages.archives import Opener
from connectors.mortgages.files import LoanFile, Quarter
from connectors.mortgages.loans import QuarterLoans, joined
from connectors.mortgages.months import first_day, last_day, month_count
from connectors.mortgages.origination import NUMBERS, coded, in_order, one_or_several
from connectors.mortgages.performance import Reporting, Rules, read_performance
from connectors.mortgages.rows import RowReader

FEATURES = (*PAPER_FEATURES, "combined_ltv", "interest_rate", "term", "amortisation", "seller", "interest_only")
_SCORES = ("credit_score", "co_borrower_score", "classic_score")
_NOT_KNOWN = {"first_time_buyer": "U", "occupancy": "U", "metro_area": "00000", "postal_code": "000"}
_DIGITS = {"metro_area": 5, "postal_code": 3}
_HAS_ID = ("loan_id", pl.col.loan_id.is_null(), "a loan id")
_SPELLING = "MMYYYY or MM/YYYY"


def read_quarter(quarter: Quarter, rules: Rules, on_bytes: Callable[[int], None]) -> QuarterLoans:
    origination, performance = quarter.origination, quarter.performance
    # The monthly rows are read twice, for the loans and for their outcomes. Each reading is half of the progress.
    with Opener() as opener:
        firsts, reader = _first_rows(performance, opener, lambda count: on_bytes(count // 2))
        if origination.layout.role != "combined":
            reader = _reader(origination, opener, on_bytes)
            loans = in_order(pl.concat(_coded(reader, rows) for rows in reader), reader).drop("metro_area")
            loans = loans.join(firsts, "loan_id", "left", maintain_order="left")
        else:
            loans = in_order(firsts, reader)
        stream, own = opener.open(performance.text), _reporting(performance.layout.fields)
        history = read_performance(performance, stream, loans["loan_id"], own, rules, lambda n: on_bytes(n - n // 2))
    read = joined(quarter, loans.select("loan_id", "originated", *FEATURES), history, reader.checksum)
    # Fannie Mae sees a loan only from the month in which it buys it.
    month = pl.col.first_month
    entered = loans.select(entered=pl.when(first_day(month, -1) > pl.col.originated).then(last_day(month)))
    return replace(read, loans=read.loans.insert_column(2, entered.to_series()))


def _reader(file: LoanFile, opener: Opener, on_bytes: Callable[[int], None]) -> RowReader:
    names = [name for name in file.layout.fields if name in ("loan_id", "month", "made", *FEATURES, *_SCORES)]
    return RowReader(file, opener.open(file.text), names, on_bytes)


def _first_rows(file: LoanFile, opener: Opener, on_bytes: Callable[[int], None]) -> tuple[pl.DataFrame, RowReader]:
    """What each loan's earliest monthly row says of it."""

    def earliest(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.sort("loan_id", "first_month", "line").filter(pl.col.loan_id.ne_missing(pl.col.loan_id.shift()))

    reader, firsts = _reader(file, opener, on_bytes), []
    for batch in reader:
        month = fannie_month(pl.col.month)
        reader.refuse(batch, [_HAS_ID, ("month", month.is_null(), f"a month as {_SPELLING}")])
        rows = earliest(batch.with_columns(first_month=month))
        own = _coded(reader, rows) if "made" in rows else rows.select("line", "loan_id", _feature("metro_area", rows))
        firsts.append(own.with_columns(rows["first_month"]))
    first = earliest(pl.concat(firsts))
    return first if file.layout.role == "combined" else first.drop("line"), reader


def _coded(reader: RowReader, rows: pl.DataFrame) -> pl.DataFrame:
    made = fannie_month(pl.col.made)
    reader.refuse(rows, [_HAS_ID, ("made", made.is_null(), f"a month as {_SPELLING}")])
    return coded(rows, {"originated": first_day(made), **{name: _feature(name, rows) for name in FEATURES}})


def _feature(name: str, rows: pl.DataFrame) -> pl.Expr:
    if name == "credit_score":
        own, other, classic = (pl.col(f"_{n}") if n in rows else pl.lit(None, pl.Int16) for n in _SCORES)
        return pl.coalesce(pl.min_horizontal(own, other), pl.when(classic.is_between(300, 850)).then(classic))
    if name in NUMBERS:
        return one_or_several(pl.col("_borrowers")) if name == "borrowers" else pl.col(f"_{name}")
    code = pl.col(name) if name in rows else pl.lit(None, pl.String)
    code = code.str.zfill(_DIGITS[name]) if name in _DIGITS else code
    return (code.replace(_NOT_KNOWN[name], None) if name in _NOT_KNOWN else code).cast(pl.Categorical).alias(name)


def _reporting(fields: dict[str, int]) -> Reporting:
    money = [
        name for name in ("balance", "removed_balance", *COSTS, *PROCEEDS, "deferred", "forgiven") if name in fields
    ]

    def total(*names: str) -> pl.Expr:
        return pl.sum_horizontal(pl.lit(0.0), *(amount(name) for name in names if name in fields))

    removed = total("removed_balance")
    exposure = pl.when(removed > 0).then(removed).otherwise(last_known("balance"))
    disposed = fannie_month(pl.col.disposed)
    unpaid_months = (month_count(disposed) - month_count(fannie_month(pl.col.last_paid))).fill_null(0)
    interest = unpaid_months * (last_known("rate") - SERVICING_FEE) / 1200 * (exposure - total("deferred"))
    loss = exposure + total(*COSTS, "forgiven") + interest.fill_null(0) - total(*PROCEEDS)
    return Reporting(
        as_month=fannie_month,
        month_spelling=_SPELLING,
        credit_events=("02", "03", "09", "15"),
        loss_fields=[*money, "rate", "last_paid", "disposed"],
        amounts=money,
        last_known=("balance", "rate"),
        lgd=pl.when(disposed.is_not_null()).then(loss / exposure),
        disposed=disposed,
    )
