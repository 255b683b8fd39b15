"""Which of Freddie Mac's layouts a file has, told from its first lines. Fields are numbered from 1, as in the guide."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from connectors.errors import InputError
from connectors.mortgages.files import first_rows, numbered, why_unreadable
from connectors.mortgages.lines import Lines

LOAN_ID = r"[A-Z]\d?\d{2}Q[1-4][0-9A-Z]{1,9}"


_ORIGINATION = numbered(
    "credit_score first_payment first_time_buyer - metro_area insurance_percent units occupancy combined_ltv dti "
    "amount ltv interest_rate channel prepayment_penalty amortisation state property_type postal_code loan_id "
    "purpose term borrowers seller"
)
# Fields 25 (the latest servicer) and 32 (insurance cancelled) describe later events.
_APPENDED = numbered("- super_conforming earlier_loan_id programme relief_refinance valuation interest_only -", 25)
_REORDERED = numbered(
    "super_conforming earlier_loan_id programme relief_refinance valuation interest_only vantage_score", 25
)
_PERFORMANCE = numbered(
    "loan_id month balance status - - defect - ending ending_month rate - last_paid insurance_recoveries "
    "sale_proceeds other_recoveries expenses - - - - actual_loss - - - - removed_balance - - assistance"
)


@dataclass(frozen=True)
class Layout:
    """Until July 2026 (Release 47) fields were only appended, so each earlier layout is a prefix of the widest."""

    role: Literal["origination", "performance"]
    width: int
    release_47: bool = False
    has_header = False

    @property
    def fields(self) -> dict[str, int]:
        origination = _ORIGINATION | (_REORDERED if self.release_47 else _APPENDED)
        fields = _PERFORMANCE if self.role == "performance" else origination
        return {name: number for name, number in fields.items() if number <= self.width}

    def uneventful(self, lines: Lines, wanted: np.ndarray, names: list[str]) -> np.ndarray:
        return lines.uneventful(keep_last_balance="balance" in names) if self.role == "performance" else ~wanted

    def __str__(self) -> str:
        return f"{self.width} fields" + " (Release 47)" * self.release_47


def detect_layout(head: bytes, label: str) -> Layout:
    """The layout of the file that starts with `head`. One that is not known is refused, by name."""

    def unknown(reason: str) -> InputError:
        return InputError(
            f"{label} has an unknown layout: {reason}. Give Freddie Mac's file as it was downloaded; "
            "if this is one, its release is newer than this version of vintage-engine."
        )

    rows = first_rows(head)
    if not rows:
        raise InputError(f"{label} is empty. Download it again.")
    first, width = rows[0], len(rows[0])
    if reason := why_unreadable(head, first):
        raise unknown(reason)
    if re.fullmatch(LOAN_ID, first[0]) and re.fullmatch(r"\d{6}", first[1]):
        if not (17 <= width <= 32 or width == 35):
            raise unknown(f"it has {width} fields, and performance files have 17 to 32, or 35")
        return Layout("performance", width, release_47=width == 35)
    if width < 20 or not (re.fullmatch(LOAN_ID, first[19]) and re.fullmatch(r"\d{6}", first[1])):
        raise unknown(
            f"its first line, of {width} fields, is not a loan id and a month in the usual places (a header?)"
        )
    if not 25 <= width <= 32:
        raise unknown(f"it has {width} fields, and origination files have 25 to 32")
    verdicts = {verdict for row in rows if len(row) == width for verdict in _signs_of_release_47(row)}
    if width == 31 and len(verdicts) != 1:
        raise unknown("fields 25 and 31 fit neither of the two origination layouts of 31 fields")
    if width != 31 and True in verdicts:
        raise unknown(f"it has {width} fields in the order of Release 47, which has 31")
    return Layout("origination", width, release_47=True in verdicts)


def _signs_of_release_47(row: list[str]) -> list[bool]:
    """Field 25 was a servicer's name and became Y or N; field 31 was Y or N and became a score."""
    signs = [row[24] in ("Y", "N")] if row[24] else []
    if len(row) >= 31 and row[30] in ("Y", "N"):
        signs.append(False)
    elif len(row) >= 31 and re.fullmatch(r"\d{3,4}", row[30]):
        signs.append(True)
    return signs
