"""The origination file: a row per loan, coded the same way whichever layout it came in."""

from collections.abc import Callable
from io import BufferedIOBase
from typing import cast

import polars as pl

from connectors.freddie.features import FEATURES
from connectors.freddie.layouts import LOAN_ID, Layout
from connectors.mortgages.files import LoanFile
from connectors.mortgages.months import as_month, first_day
from connectors.mortgages.origination import NUMBERS, coded, in_order, one_or_several
from connectors.mortgages.rows import RowReader

# Each number's code for "not available". Files of 2017 and before leave a blank instead.
_NOT_AVAILABLE = {
    **dict.fromkeys(("credit_score", "vantage_score"), 9999),
    **dict.fromkeys(("insurance_percent", "ltv", "combined_ltv", "dti"), 999),
    **dict.fromkeys(("units", "borrowers"), 99),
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
    columns = {"originated": first_day(pl.col.first_payment.cast(pl.Int32), later=-1)}
    columns |= {name: _feature(name, cast(Layout, file.layout)) for name in FEATURES}
    return in_order(pl.concat([coded(_checked(reader, rows), columns) for rows in reader]), reader), reader.checksum


def _checked(reader: RowReader, rows: pl.DataFrame) -> pl.DataFrame:
    checks = [
        ("loan_id", ~pl.col.loan_id.str.contains(f"^{LOAN_ID}$").fill_null(False), "a loan id"),
        ("first_payment", as_month(pl.col.first_payment).is_null(), "a month as YYYYMM"),
        # A file joined from both layouts of 31 fields would otherwise be read as one.
        *((name, ~pl.col(name).is_in(["Y", "N", "9"]), "Y or N") for name in ("super_conforming", "interest_only")),
    ]
    reader.refuse(rows, [check for check in checks if check[0] in rows])
    return rows


def _feature(name: str, layout: Layout) -> pl.Expr:
    if name not in NUMBERS:
        return _category(name, layout).cast(pl.Categorical)
    if name not in layout.fields:
        return pl.lit(None, NUMBERS[name])
    number = pl.when(pl.col(f"_{name}").ne_missing(_NOT_AVAILABLE.get(name))).then(pl.col(f"_{name}"))
    return one_or_several(number) if name == "borrowers" else number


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
