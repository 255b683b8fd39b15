"""From the window that a policy asks for to the one that may, and can, be learnt from."""

from dataclasses import replace
from datetime import date

from engine.core.dates import MONTH, month_start, ordinal
from engine.loop.book.vintages import Vintages
from policies import Window
from policies.months import add_months

# Beyond this many half-lives, a mature loan counts for under 1% of the newest mature one.
_HALF_LIVES_KEPT = 7


class TooFewLoans(Exception):
    """No window that ends where this one does has enough goods and bads."""


def usable(vintages: Vintages, window: Window, learnable_before: date, min_defaults: int) -> tuple[Window, str]:
    """The window in whole months, and a note if it had to be widened."""
    end = min(window.end, learnable_before)
    start = window.start.replace(day=1)
    if window.half_life:
        start = max(start, add_months(min(end, vintages.mature_before), -round(_HALF_LIVES_KEPT * window.half_life)))
    originated = vintages.bads_originated[vintages.bads_originated < ordinal(end)]
    # Young loans are no help until mature ones have shown when defaults come.
    if min(len(originated), len(vintages.mature_bads)) < min_defaults:
        raise TooFewLoans(f"the mature vintages have fewer than {min_defaults} defaults")
    latest_start = month_start(int(originated[-min_defaults]) // MONTH)
    note = ""
    if start > latest_start:
        note = f"the window had {vintages.bads_between(start, end)} defaults, under {min_defaults}, and was widened"
    start = max(min(start, latest_start), month_start(min(vintages.ledger.months)))
    return replace(window, start=start, end=end), note
