"""Which of Fannie Mae's layouts a file has, told from its first lines."""

import logging
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.mortgages.files import first_rows, numbered, scan_fields, why_unreadable
from connectors.mortgages.lines import Lines
from connectors.mortgages.months import as_month, month_count

NON_STANDARD_WIDTH = 112
COSTS, PROCEEDS = tuple(f"cost_{n}" for n in range(1, 6)), tuple(f"proceeds_{n}" for n in range(1, 5))
_LOSS = f"last_paid - disposed {' '.join(COSTS)} {' '.join(PROCEEDS)}"
_FIELDS = {
    "combined": numbered(
        "- loan_id month channel seller - - interest_rate rate amount - balance term made - - - - - ltv combined_ltv "
        "borrowers dti credit_score co_borrower_score first_time_buyer purpose property_type units occupancy state "
        "metro_area postal_code insurance_percent amortisation prepayment_penalty interest_only - - status - - - "
        f"ending ending_month removed_balance - - - - {_LOSS} deferred forgiven"
    )
    | {"assistance": 102, "classic_score": 111},
    # Before October 2020 there were two files.
    "origination": numbered(
        "loan_id channel seller interest_rate amount term made - ltv combined_ltv borrowers dti credit_score "
        "first_time_buyer purpose property_type units occupancy state postal_code insurance_percent amortisation "
        "co_borrower_score"
    ),
    "performance": numbered(f"loan_id month - rate balance - - - - metro_area status - ending ending_month {_LOSS}"),
}
_NARROWEST, _WIDEST = 108, 114
_SHORT_MONTH, _MONTH, _DAY = r"\d{5,6}", r"\d\d?/\d{4}", r"\d\d?/\d\d?/\d{4}"


def fannie_month(field: pl.Expr) -> pl.Expr:
    """MMYYYY, MM/YYYY or MM/DD/YYYY, with or without the leading zero, as YYYYMM; null if it is no month."""
    month = field.str.head(-4).str.head(2).str.strip_chars_end("/").cast(pl.Int32, strict=False)
    return as_month(field.str.tail(4).cast(pl.Int32, strict=False) * 100 + month)


@dataclass(frozen=True)
class Layout:
    role: Literal["combined", "origination", "performance"]
    width: int
    has_header: bool = False

    @property
    def fields(self) -> dict[str, int]:
        return {name: number for name, number in _FIELDS[self.role].items() if number <= self.width}

    def __str__(self) -> str:
        return f"{self.width} fields"

    def uneventful(self, lines: Lines, wanted: np.ndarray, names: list[str]) -> np.ndarray:
        """Rows of a loan that is up to date, between its rows of the months before and after, with no ending near."""
        dull = np.zeros(len(lines), np.bool_)
        if self.role == "origination" or not wanted.any():
            return dull
        scan = scan_fields(lines.text(np.flatnonzero(wanted)), self)
        rows = scan.select("loan_id", "status", "ending", month=month_count(fannie_month(pl.col.month)))
        follows = (pl.col.loan_id == pl.col.loan_id.shift()) & (pl.col.month == pl.col.month.shift() + 1)
        quiet = follows & pl.col.status.is_in(["00", "0"]) & pl.col.ending.is_null()
        dull[wanted] = rows.select((quiet & quiet.shift(-1)).fill_null(False)).collect().to_series().to_numpy()
        return dull


def detect_layout(head: bytes, label: str) -> Layout:
    """The layout of the file that starts with `head`. One that is not known is refused, by name."""

    def unknown(reason: str) -> InputError:
        return InputError(f"{label} has an unknown layout: {reason}. Give Fannie Mae's file as it was downloaded.")

    has_header, rows = False, first_rows(head)
    if rows and len(rows[0]) > 1 and not any(re.fullmatch(r'"?[\d./]+"?', field) for field in rows[0]):
        has_header, rows = True, first_rows(head.lstrip().partition(b"\n")[2])
    if reason := why_unreadable(head, rows[0] if rows else []):
        raise unknown(reason)
    if not rows:
        raise InputError(f"{label} is empty. Download it again.")
    first, width = rows[0], len(rows[0])
    if width >= _NARROWEST:
        if not (first[1] and re.fullmatch(_SHORT_MONTH, first[2])):
            raise unknown("its first row has no loan id in the second field and month in the third (a title?)")
        if width > _WIDEST:
            logging.getLogger(__name__).warning(
                "%s has %s fields. Those after the %sth are new, and are not read.", label, width, _WIDEST
            )
        return Layout("combined", width, has_header)
    if 23 <= width <= 25 and re.fullmatch(f"{_MONTH}|{_DAY}", first[6]):
        return Layout("origination", width, has_header)
    if 26 <= width <= 31 and re.fullmatch(_DAY, first[1]):
        return Layout("performance", width, has_header)
    raise unknown(
        f"its first row has {width} fields, and Fannie Mae's have {_NARROWEST} or more "
        "or, before October 2020, 25 and 31"
    )
