"""The record: decisions, the input's totals and rejected rows, and the settings that reproduce the run."""

import shlex
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

from markupsafe import Markup

from engine.report.blocks import Section, code, fold, note, table
from engine.report.tables import Table, counted, events_read, listed, shortened
from engine.runs.reader import RunReader
from engine.runs.stored_settings import as_stored
from engine.settings.base import Settings
from engine.settings.writing import to_toml

_SHOWN, _MOST_DECISIONS, _MOST_REJECTED = 10, 1500, 200
_LONGEST_TEXT = 400
_ALWAYS_STATED = ("policy", "policies", "horizon", "seed")
_NEVER_STATED = ("out", "report", "cluster", "tls_ca", "tls_cert", "tls_key")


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


def reproduction(manifest: Mapping[str, Any], command: str, defaults: Settings, by_hand: bool = False) -> Section:
    """The command, and the settings that differ from `defaults`. `by_hand`: a person has chosen a model."""
    source, usual = manifest["source"], as_stored(defaults)
    settings = {
        name: value
        for name, value in manifest["settings"].items()
        if name in _ALWAYS_STATED or (value != usual.get(name) and name not in _NEVER_STATED)
    }
    kind = source_kind(source)
    argument = {"simulated": [], "sha256": [source["name"]], "kafka": ["kafka://HOST:PORT/TOPIC"]}.get(kind, ["TABLE"])
    text = (
        f"Run by Vintage Engine {manifest['engine']} on {source['name']}. Save these settings as run.toml; all "
        "others are that release's defaults."
    )
    blocks = [
        note(text),
        code(to_toml(settings)),
        code(shlex.join(["engine", command, *argument, "--config", "run.toml"])),
    ]
    if by_hand:
        blocks.append(note("People's approvals and rollbacks are not settings: they would have to be given again."))
    if kind not in ("", "simulated"):
        blocks.append(note(f"The source's fingerprint: {source['fingerprint']}"))
    return Section("To reproduce this", blocks)


def source_kind(source: Mapping[str, str]) -> str:
    """How its fingerprint begins. The source of a temporary run has none."""
    return source.get("fingerprint", "").partition(":")[0]
