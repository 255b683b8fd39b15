"""A provision's tables, as the terminal, the report and the workbook all show them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import polars as pl

from engine.commands.ecl.result import Provision
from engine.html.tables import Table, number, shortened

MONEY, COUNT, SHARE, FACTOR, SIZE, PLAIN, TEXT = ",.2f", ",.0f", ".2%", ".2f", ".3f", "d", ""
# Each column's header, unless that is its own name, and its format.
_COLUMNS: dict[str, tuple[str | None, str]] = {
    **dict.fromkeys(("stage_1", "stage_2", "stage_3", "total"), (None, MONEY)),
    **dict.fromkeys(("exposure", "forecast_loss", "actual_loss"), (None, MONEY)),
    **dict.fromkeys(("loans", "forecast_defaults", "actual_defaults"), (None, COUNT)),
    **dict.fromkeys(("stage", "vintage", "months"), (None, PLAIN)),
    "ecl_12m": ("12-month loss", MONEY),
    "ecl_lifetime": ("Lifetime loss", MONEY),
    "ecl": ("Provision", MONEY),
    "weighted_ecl": ("Weighted provision", MONEY),
    "coverage": ("Coverage", SHARE),
    "stage_2_share": ("In stage 2", SHARE),
    "stage_3_share": ("In stage 3", SHARE),
    "weight": ("Weight", SHARE),
    "pd_12m": ("12-month PD", SHARE),
    "pd_lifetime": ("Lifetime PD", SHARE),
    "defaults_ratio": ("Defaults, forecast / actual", FACTOR),
    "loss_ratio": ("Loss, forecast / actual", FACTOR),
    "gini": ("Gini", SIZE),
    "open_workouts": ("Workouts still open", SHARE),
    "size": ("Size", SIZE),
    "low": ("95% from", SIZE),
    "high": ("95% to", SIZE),
    "change_in_defaults": ("Defaults, for a rise of 1", "+.1%"),
    "delay": ("Delay, months", PLAIN),
    "loan_id": ("Loan", TEXT),
    "line": ("", TEXT),
}


@dataclass(frozen=True)
class Sheet:
    """A table of figures. With a `total`, that is its last row."""

    name: str
    title: str
    frame: pl.DataFrame
    total: dict[str, Any] | None = None

    @property
    def headers(self) -> list[str]:
        given = {name: _COLUMNS.get(name, (None, TEXT))[0] for name in self.frame.columns}
        return [name.replace("_", " ").capitalize() if header is None else header for name, header in given.items()]

    @property
    def formats(self) -> list[str]:
        return [_COLUMNS.get(name, (None, TEXT))[1] for name in self.frame.columns]

    @property
    def rows(self) -> list[tuple[Any, ...]]:
        total = [("Total", *map(self.total.get, self.frame.columns[1:]))] if self.total else []
        return [*self.frame.rows(), *total]

    def as_text(self, *without: str) -> Table:
        kept = [at for at, name in enumerate(self.frame.columns) if name not in without]
        formats = self.formats
        rows = [[_text(row[at], formats[at]) for at in kept] for row in self.rows]
        left = [place for place, at in enumerate(kept) if formats[at] == TEXT or not place]
        return Table(self.title, [self.headers[at] for at in kept], rows, left)


def _text(value: Any, spec: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return number(value + 0, spec)  # Adding 0 turns -0.0 into 0.0.
    return "" if value is None else shortened(str(value), 400)


def sheets(result: Provision) -> dict[str, Sheet]:
    """By name. A table with no rows is left out."""
    total = result.totals | {"coverage": result.totals["ecl"] / (result.totals["exposure"] or float("nan"))}
    for stage in (2, 3):
        total[f"stage_{stage}_share"] = result.by_stage["exposure"][stage - 1] / (total["exposure"] or float("nan"))
    weighted = {"weight": 1.0, "weighted_ecl": total["ecl"]}
    found = [
        Sheet("Stage", f"Provision by stage on {result.as_of}", result.by_stage, total),
        Sheet("Reasons", "Why loans are in their stage", result.by_reason, total),
        Sheet("Vintage", "Provision by vintage", result.by_vintage, total),
        Sheet("Segment", "Provision by segment", result.by_segment),
        Sheet("Scenario", "Provision by scenario", result.by_scenario, weighted),
        Sheet("Movement", f"Movement from {result.since} to {result.as_of}", result.movement),
        Sheet("Back-test", "Earlier forecasts against what came", result.backtest),
        Sheet("Drivers", "The economy's effect on defaults", result.drivers),
        Sheet("Assumptions", "Assumptions", result.assumptions),
        Sheet("Warnings", "Warnings", pl.DataFrame({"warning": result.warnings}, schema={"warning": pl.String})),
    ]
    return {each.name: each for each in found if each.frame.height}
