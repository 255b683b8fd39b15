"""A comparison's report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl
from markupsafe import Markup

from engine.commands.compare.look_ahead import HOLD_OUT, NEXT_YEAR
from engine.commands.compare.measures import METRICS
from engine.commands.compare.result import Comparison
from engine.commands.compare.settings import CompareSettings
from engine.commands.compare.tables import CALIBRATION, MARKS, UNATTAINABLE, Tables
from engine.commands.compare.verdict import LABELS, Standings
from engine.commands.reproduction import reproduction
from engine.html.blocks import Section, Verdict, abreast, fold, note, table
from engine.html.charts import Series, line_chart
from engine.html.charts.frame import ORANGE, PALETTE, RED
from engine.html.page import REPORT, write_page
from engine.html.tables import Table, events_read

_INK = "#1b2430"
_INTERVALS = (
    "Intervals come from a paired bootstrap over the loans, with their weights, and hold for all pairs of contenders "
    "at once. They show the luck of which loans defaulted in these years. They do not show how other years, or "
    "models fitted on other loans, would have gone."
)


def write_comparison_report(folder: str | Path, out: str | Path | None = None) -> Path:
    """Write the page and return its path: `out`, or report.html in the folder."""
    result, path = Comparison(Path(folder)), Path(out or Path(folder, REPORT))
    tables = Tables(result)
    standings = tables.standings
    sections = [
        _overall(tables),
        _by_year(result, tables),
        _gaps(result, standings),
        _by_window(result, tables),
        _look_ahead(result, tables),
        _record(result),
        reproduction(result.to_dict(), "compare", CompareSettings()),
    ]
    write_page(
        path,
        "run.html",
        title="Policy comparison",
        introduction=tables.introduction(),
        verdict=Verdict(
            "good" if standings.has_winner() else "unknown", standings.headline(), " ".join(standings.sentences())
        ),
        summaries={},
        sections=[section for section in sections if section],
    )
    return path


def _overall(tables: Tables) -> Section | None:
    if not tables.standings.years:
        return None
    return Section("Overall", [table(tables.overall()), note(f"{MARKS} {CALIBRATION}"), note(_INTERVALS)])


def _yearly(name: str, rows: pl.DataFrame, column: str, **style: Any) -> Series:
    return Series(name, [date(year, 1, 1) for year in rows["year"]], rows[column].to_numpy(), **style)


def _colours(names: Sequence[str]) -> dict[str, str]:
    return {name: PALETTE[number % len(PALETTE)] for number, name in enumerate(names)}


def _by_year(result: Comparison, tables: Tables) -> Section | None:
    names, horizon = tables.standings.names, tables.standings.horizon
    if horizon not in tables.windows:
        return None
    years = result.vintages.filter(outcome_months=horizon)

    def lines(column: str) -> list[Series]:
        return [_yearly(name, years.filter(contender=name), column) for name in names]

    actual = _yearly("actual", years.filter(contender=names[0]), "actual", colour=_INK, dashed=True)
    return Section(
        "Year by year",
        [
            line_chart("Gini: higher is better", lines("gini")),
            abreast(
                line_chart("Log loss: lower is better", lines("log_loss")),
                line_chart("Default rate: predicted and actual", [*lines("predicted"), actual], percent=True),
            ),
            fold(
                "The figures",
                *map(table, tables.by_year(horizon)),
                *map(note, [MARKS, *tables.year_notes()]),
                shown=True,
            ),
        ],
    )


def _gaps(result: Comparison, standings: Standings) -> Section | None:
    """Each year's distance from the contender with the lowest mean log loss."""
    leader = standings.of("log_loss").leader
    gaps = result.differences.filter(pl.col("year").is_not_null(), outcome_months=standings.horizon)
    turned = gaps.with_columns(-pl.col("difference"), low=-pl.col("high"), high=-pl.col("low"))
    turned = turned.with_columns(contender="against", against="contender")
    if leader is None or gaps.is_empty():
        return None
    gaps = pl.concat([gaps, turned]).filter(against=leader).sort("year")
    charts: list[Markup] = []
    for name, colour in _colours(standings.names).items():
        for metric in ("gini", "log_loss") if name != leader else ():
            own = gaps.filter(contender=name, metric=metric)
            band = _yearly("", own, "difference", low=own["low"].to_numpy(), high=own["high"].to_numpy(), colour=colour)
            zero = replace(band, y=[0] * own.height, low=None, high=None, colour=_INK, dashed=True)
            charts.append(line_chart(f"{LABELS[metric]}: {name} less {leader}", [zero, band], height=120))
    text = (
        "The shading is the 95% interval. Where it covers the dashed line, the two cannot be told apart in that year."
    )
    pairs = (abreast(*charts[at : at + 2]) for at in range(0, len(charts), 2))
    return Section(f"The gap to {leader}", [note(text), *pairs])


def _by_window(result: Comparison, tables: Tables) -> Section | None:
    others = [months for months in tables.windows if months != tables.standings.horizon]
    notes = list(map(note, tables.window_notes()))
    if not others or result.summary.is_empty():
        return Section("Other outcome windows", notes) if notes else None
    folds = (fold(f"Year by year, at {months} months", *map(table, tables.by_year(months))) for months in others)
    return Section("Other outcome windows", [*notes, table(tables.by_window()), note(MARKS), *folds])


def _look_ahead(result: Comparison, tables: Tables) -> Section | None:
    if result.look_ahead.is_empty():
        return None
    horizon, charts = tables.standings.horizon, []
    for name in result.look_ahead["contender"].unique(maintain_order=True):
        own: dict[str, Any] = {"contender": name, "outcome_months": horizon}
        peeked = result.look_ahead_vintages.filter(**own)
        series = [_yearly("attainable", result.vintages.filter(**own), "gini")] + [
            _yearly(protocol, peeked.filter(protocol=protocol), "gini", colour=colour, dashed=True)
            for protocol, colour in ((NEXT_YEAR, ORANGE), (HOLD_OUT, RED))
        ]
        charts.append(line_chart(f"Gini of {name}", series, height=160))
    blocks = [note(UNATTAINABLE.format(horizon=horizon)), *(table(tables.look_ahead(metric)) for metric in METRICS)]
    return Section("Unattainable: with look-ahead", [*blocks, abreast(*charts)])


def _record(result: Comparison) -> Section:
    rows = [["-" if cell is None else str(cell) for cell in row] for row in result.contenders.iter_rows()]
    headers = ["Contender", "Policy", "Window", "Learner", "Rebuilds", "Alarms"]
    totals = result.totals
    text = f"{events_read(totals)}{', which are in rejected.jsonl' if totals['rejected'] else ''}."
    return Section("The contenders and their input", [table(Table("", headers, rows, left=(0, 1, 3))), note(text)])
