"""The record: decisions, and the input's totals and rejected rows."""

from collections.abc import Sequence
from itertools import islice

from markupsafe import Markup

from engine.html.blocks import Section, fold, note, table
from engine.html.tables import Table, counted, events_read, listed, shortened
from engine.store.reader import RunReader

_SHOWN, _MOST_DECISIONS, _MOST_REJECTED = 10, 1500, 200
_LONGEST_TEXT = 400


def _long_table(headers: Sequence[str], rows: list[list[str]], total: int, file: str) -> list[Markup]:
    """The first rows, then more in a fold, then the name of the file that has them all."""
    left = range(len(headers))
    blocks = [table(Table("", headers, rows[:_SHOWN], left))]
    if rest := rows[_SHOWN:]:
        blocks.append(fold(f"{len(rest):,} more", table(Table("", headers, rest, left))))
    return [*blocks, note(f"All {total:,} are in {file}.")] if total > len(rows) else blocks


def decisions_section(run: RunReader) -> Section | None:
    if not run.decisions:
        return None
    rows = [
        [
            each["date"].replace("-", "\N{NON-BREAKING HYPHEN}"),
            each["type"],
            each["model"] or "",
            shortened(each["reason"], _LONGEST_TEXT),
        ]
        for each in islice(reversed(run.decisions), _MOST_DECISIONS)
    ]
    return Section(
        "Alarms and decisions",
        _long_table(["Date", "What", "Model", "Why"], rows, len(run.decisions), "decisions.jsonl"),
    )


def input_section(run: RunReader) -> Section:
    totals = run.manifest["totals"]
    text = f"{events_read(totals)}. Of {counted(totals['loans'], 'loan')}, {totals['scored']:,} were scored."
    for name, meaning in (
        ("unscored", "Due a score when there was no model"),
        ("late", "Events that came late"),
        ("waiting", "Events still waiting"),
    ):
        text += f" {meaning}: {totals[name]:,}." if totals[name] else ""
    if unseen := sorted(totals["unseen_levels"].items(), key=lambda pair: -pair[1]):
        levels = listed([f"{name} ({loans:,})" for name, loans in unseen], 10)
        text += f" Loans given the average for a level that their model had not seen: {levels}."
    # The rows themselves stay in the folder: this page gets passed on.
    rows = [
        [shortened(each["source"], _LONGEST_TEXT), str(each["position"]), shortened(each["reason"], _LONGEST_TEXT)]
        for each in islice(run.rejected(), min(totals["rejected"], _MOST_REJECTED))
    ]
    rejected = (
        _long_table(["Source", "Row", "Why it was rejected"], rows, totals["rejected"], "rejected.jsonl")
        if rows
        else []
    )
    return Section("Input and rejected rows", [note(text), *rejected])
