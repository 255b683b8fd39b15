"""What was untidy in a tape, and what was done about it."""

from engine.html.blocks import Section, note, table
from engine.html.tables import Table, counted
from engine.store.reader import RunReader

_CASES = {
    "repeated": ("Rows that repeat another", "Counted once"),
    "superseded": ("Rows followed by another in the same month", "The latest stands, with any default before it"),
    "restated": ("Rows that restate an earlier month", "The first report stands"),
    "after_exit": ("Rows after a loan's exit", "Not used"),
    "contradictory": ("Rows that contradict another, or themselves", "Rejected by name"),
    "unknown_status": ("Rows with unknown arrears or status", "The last known stands"),
    "masked_balances": ("Balances masked as zero", "The last known stands; the loan is not repaid"),
    "zero_balances": ("Other zero balances of open loans", "Kept; the loan is not repaid"),
    "changed_origination": ("Rows that change the date of origination", "The first row's date stands"),
    "missing_months": ("Months missing from the whole tape", "No loan is taken to be absent"),
    "missing_rows": ("Rows missing between two of a loan's", "The loan stays at risk"),
    "entered_late": ("Loans that were old when first seen", "At risk from their first row"),
    "no_origination": ("Loans with no date of origination", "Dated by their first row"),
    "vanished": ("Loans that vanished", "Censored after their last row"),
    "returned": ("Loans that came back", "Followed again"),
    "cures": ("Cures", "The first default stands"),
    "second_defaults": ("Defaults after a cure", "Not a second bad application"),
}
_FATES = {
    "used": "used",
    "repeated": "repeated",
    "superseded": "superseded",
    "restated": "restated",
    "after_exit": "after an exit",
    "rejected": "rejected",
}


def tape_section(run: RunReader) -> Section | None:
    if not (tape := run.manifest.get("tape")):
        return None
    counts = tape["counts"]
    fates = " + ".join(f"{counts[name]:,} {fate}" for name, fate in _FATES.items())
    text = (
        f"{counted(counts['loans'], 'loan')} in {counted(len(tape['months']), 'period')}, and "
        f"{counts['defaults']:,} of those loans defaulted. {counted(counts['rows'], 'row')} read = {fates}."
    )
    rows = [[case, f"{counts[name]:,}", rule] for name, (case, rule) in _CASES.items()]
    return Section("The tape", [note(text), table(Table("", ["Case", "Count", "Rule"], rows, (0, 2)))])
