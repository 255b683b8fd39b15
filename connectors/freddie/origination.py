"""The origination file: a row per loan, coded the same way whichever layout it came in."""

import logging
from collections.abc import Callable
from io import BufferedIOBase

import polars as pl

from connectors.freddie.features import FEATURES
from connectors.freddie.layouts import LOAN_ID, Layout
from connectors.freddie.months import as_month, first_day
from connectors.freddie.quarters import LoanFile
from connectors.freddie.rows import RowReader

# Each number's type and its code for "not available". Files of 2017 and before leave a blank instead.
_NUMBERS: dict[str, tuple[type[pl.DataType], int | None]] = {
    "credit_score": (pl.Int16, 9999),
    "vantage_score": (pl.Int16, 9999),
    "insurance_percent": (pl.Int16, 999),
    "units": (pl.Int8, 99),
    "ltv": (pl.Int16, 999),
    "combined_ltv": (pl.Int16, 999),
    "dti": (pl.Int16, 999),
    "amount": (pl.Int32, None),
    "interest_rate": (pl.Float64, None),
    "term": (pl.Int16, None),
    "borrowers": (pl.Int8, 99),
}
_RECODED: dict[str, dict[str, str | None]] = {
    **{name: {"9": None} for name in ("first_time_buyer", "channel", "purpose", "programme")},
    "occupancy": {"9": None, "O": "P"},
    "property_type": {"99": None},
    "valuation": {"9": None, "7": None},
    "seller": {"OTHER SELLERS": "OTHER"},
}


def read_origination(
    file: LoanFile, stream: BufferedIOBase, on_bytes: Callable[[int], None]
) -> tuple[pl.DataFrame, int]:
    """Each loan's id, origination date and features, in order of id, and the file's checksum."""
    reader = RowReader(file, stream, list(file.layout.fields), on_bytes)
    loans = pl.concat([_coded(_checked(reader, rows), file.layout) for rows in reader])
    if not loans["loan_id"].is_sorted():
        loans = loans.sort("loan_id", "line")
    for line, loan_id in (
        loans.filter(pl.col.loan_id == pl.col.loan_id.shift()).select("line", "loan_id").head(1).rows()
    ):
        raise reader.damaged(line, f"the loan {loan_id} stands here for the second time")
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
    return loans.select("loan_id", "originated", *FEATURES), reader.checksum


def _checked(reader: RowReader, rows: pl.DataFrame) -> pl.DataFrame:
    checks = [
        ("loan_id", ~pl.col.loan_id.str.contains(f"^{LOAN_ID}$").fill_null(False), "a loan id"),
        ("first_payment", as_month(pl.col.first_payment).is_null(), "a month as YYYYMM"),
        # A file joined from both layouts of 31 fields would otherwise be read as one.
        *((name, ~pl.col(name).is_in(["Y", "N", "9"]), "Y or N") for name in ("super_conforming", "interest_only")),
    ]
    reader.refuse(rows, [check for check in checks if check[0] in rows])
    return rows


def _coded(rows: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    numbers = [name for name in _NUMBERS if name in rows]
    unreadable = (pl.when(pl.col(n).is_not_null() & pl.col(f"_{n}").is_null()).then(pl.lit(n)) for n in numbers)
    return (
        rows.lazy()
        .with_columns(_parsed(name).alias(f"_{name}") for name in numbers)
        .select(
            "line",
            "loan_id",
            originated=first_day(pl.col.first_payment.cast(pl.Int32), later=-1),
            unreadable=pl.coalesce(unreadable),
            **{name: _feature(name, layout) for name in FEATURES},
        )
        .collect()
    )


def _parsed(name: str) -> pl.Expr:
    number = pl.col(name).cast(pl.Float64, strict=False)
    return pl.when(number.is_between(0, 1e12)).then(number).cast(_NUMBERS[name][0], strict=False)


def _feature(name: str, layout: Layout) -> pl.Expr:
    if name not in _NUMBERS:
        return _category(name, layout).cast(pl.Categorical)
    dtype, not_available = _NUMBERS[name]
    if name not in layout.fields:
        return pl.lit(None, dtype)
    number = pl.when(pl.col(f"_{name}").ne_missing(not_available)).then(pl.col(f"_{name}"))
    # Until 2018Q1 the code 02 meant "more than one", so that is all that the years have in common.
    return number.clip(upper_bound=2).cast(pl.String).cast(pl.Categorical) if name == "borrowers" else number


def _category(name: str, layout: Layout) -> pl.Expr:
    if name == "relief_refinance" and name not in layout.fields and "earlier_loan_id" in layout.fields:
        return pl.when(pl.col.earlier_loan_id.is_null()).then(pl.lit("N")).otherwise(pl.lit("Y"))
    if name not in layout.fields:
        return pl.lit(None, pl.String)
    code = pl.col(name)
    if name in ("super_conforming", "relief_refinance"):
        return code.fill_null("N")
    if name == "postal_code":
        code = (code.str.zfill(3).str.pad_end(5, "0")) if layout.release_47 else code.str.zfill(5)
        return code.replace("00000", None)
    spelt = code.str.to_uppercase() if name == "seller" else code
    for old, new in _RECODED.get(name, {}).items():
        code = pl.when(spelt == old).then(pl.lit(new, pl.String)).otherwise(code)
    return code
