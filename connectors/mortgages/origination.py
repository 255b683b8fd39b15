"""What is known of a mortgage when it is made, coded the same way whichever agency and layout it came from."""

import logging
from collections.abc import Mapping

import polars as pl

from connectors.mortgages.files import LoanFile
from connectors.mortgages.rows import RowReader

NUMBERS: dict[str, type[pl.DataType]] = {
    **dict.fromkeys(("credit_score", "vantage_score", "co_borrower_score", "classic_score"), pl.Int16),
    **dict.fromkeys(("insurance_percent", "ltv", "combined_ltv", "dti", "term"), pl.Int16),
    **dict.fromkeys(("units", "borrowers"), pl.Int8),
    "amount": pl.Int32,
    "interest_rate": pl.Float64,
}


def coded(rows: pl.DataFrame, columns: Mapping[str, pl.Expr]) -> pl.DataFrame:
    """The line, the id and these columns, for which each number is at hand as `_name`. `unreadable` names a bad one."""
    numbers = [name for name in NUMBERS if name in rows]
    unreadable = (pl.when(pl.col(n).is_not_null() & pl.col(f"_{n}").is_null()).then(pl.lit(n)) for n in numbers)
    return (
        rows.lazy()
        .with_columns(_parsed(name).alias(f"_{name}") for name in numbers)
        .select("line", "loan_id", unreadable=pl.coalesce(unreadable), **columns)
        .collect()
    )


def _parsed(name: str) -> pl.Expr:
    number = pl.col(name).cast(pl.Float64, strict=False)
    return pl.when(number.is_between(0, 1e12)).then(number).cast(NUMBERS[name], strict=False)


def one_or_several(borrowers: pl.Expr) -> pl.Expr:
    """Until 2018Q1 Freddie Mac's 02 meant "more than one", so that is all that the files have in common."""
    return borrowers.clip(upper_bound=2).cast(pl.String).cast(pl.Categorical)


def in_order(loans: pl.DataFrame, reader: RowReader) -> pl.DataFrame:
    """What `coded` gave, in order of id. A loan that stands twice is refused."""
    if not loans["loan_id"].is_sorted():
        loans = loans.sort("loan_id", "line")
    again = loans.filter(pl.col.loan_id == pl.col.loan_id.shift())
    if again.height:
        line, loan_id = again.select("line", "loan_id").row(0)
        raise reader.damaged(line, f"the loan {loan_id} stands here for the second time")
    _warn(loans, reader.file)
    return loans.drop("line", "unreadable")


def _warn(loans: pl.DataFrame, file: LoanFile) -> None:
    for (name,), rows in loans.select("line", "unreadable").drop_nulls().group_by("unreadable", maintain_order=True):
        line, number = min(rows["line"]), file.layout.fields[str(name)]
        logging.getLogger(__name__).warning(
            f"{file.text}, line {line:,}: field {number} ({name}) is not a number "
            f"of its kind. It is stored as null, in {rows.height:,} such row(s). Download the file again."
        )
    garbled = [name for name in loans["seller"].drop_nulls().unique() if "\N{REPLACEMENT CHARACTER}" in name]
    if garbled:
        logging.getLogger(__name__).warning(
            f"{file.text} is not UTF-8 text, so a seller is stored as {min(garbled)!r}. Save it as UTF-8 to mend that."
        )
