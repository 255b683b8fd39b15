"""A comparison as tables of text, for the terminal and the page alike."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from engine.commands.compare.judging import FEWEST
from engine.commands.compare.look_ahead import HOLD_OUT, NEXT_YEAR
from engine.commands.compare.measures import METRICS
from engine.commands.compare.result import Comparison
from engine.commands.compare.verdict import LABELS, Standings
from engine.html.tables import Table, counted, listed, number, rate

# Stands where a mark does not, so that digits stay in line; a terminal table would trim a plain space.
_NO_MARK = "\u2007"
MARKS = "* The best, and any that cannot be told from it."
CALIBRATION = "Calibration error is |ln(predicted / actual)|."
UNATTAINABLE = (
    "These figures are unattainable: each January's model is given outcomes that took another {horizon} months to "
    "become known. 'Next year' is on the same loans as the attainable figure, and 'hold-out' on 20% of the model's own "
    "development year, of which static has only one."
)


class Tables:
    def __init__(self, comparison: Comparison) -> None:
        self._comparison, self.standings = comparison, Standings(comparison)
        self._names, self._horizon = self.standings.names, self.standings.horizon
        #: The outcome windows on which any loan could be judged.
        self.windows: list[int] = comparison.vintages["outcome_months"].unique().sort().to_list()

    def _figure(self, metric: str, value: float | None, sign: str = "") -> str:
        return number(value, f"{sign}z.{self.standings.decimals[metric]}f")

    def _gap(self, metric: str, gap: float, margin: float) -> str:
        return f"{self._figure(metric, gap, '+')} ±{self._figure(metric, margin)}"

    def _marked(self, metric: str, months: int, year: int | None) -> list[str]:
        standing = self.standings.of(metric, months, year)
        return [
            self._figure(metric, standing.figures[name]) + ("*" if name in standing.level else _NO_MARK)
            for name in self._names
        ]

    def introduction(self) -> str:
        result, totals = self._comparison, self._comparison.totals
        source = Path(result.source).name or result.source
        text = (
            f"{counted(len(self._names), 'contender')} on {source}: {counted(totals['loans'], 'loan')} from "
            f"{result.start:%Y-%m}, known up to {result.as_of}."
        )
        if totals["unscored"]:
            text += f" The first {totals['unscored']:,} came before every contender had a model, and are left out."
        return text

    def overall(self) -> Table:
        """The means at the horizon, the lowest log loss first, each with its gap to the best."""
        columns = []
        for metric in METRICS:
            standing = self.standings.of(metric)
            gaps = {name: self._gap(metric, *gap) for name, gap in standing.gaps.items()}
            marked = self._marked(metric, self._horizon, None)
            columns.append(
                [f"{cell} {gaps.get(name, '')}".rstrip(" ") for name, cell in zip(self._names, marked, strict=True)]
            )
        losses = self.standings.of("log_loss").figures
        rows = sorted(zip(self._names, *columns, strict=True), key=lambda row: losses[row[0]] or 0)
        years = self.standings.years
        span = f"Mean of {len(years)} years, {years[0]} to {years[-1]}" if len(years) > 1 else f"In {years[0]}"
        title = f"{span}: defaults within {self._horizon} months; the gap to the best, ± its 95% margin"
        return Table(title, ["Contender", *LABELS.values()], rows, left=range(4))

    def by_year(self, months: int) -> list[Table]:
        years = self._comparison.vintages.filter(outcome_months=months).partition_by("year")
        gini, loss, level = [], [], []
        for own in years:
            year = own.row(0, named=True)
            label = str(year["year"]) if year["averaged"] else f"({year['year']})"
            gini.append([label, f"{year['defaults']:,}", *self._marked("gini", months, year["year"])])
            loss.append([label, *self._marked("log_loss", months, year["year"])])
            level.append([label, *map(rate, (year["actual"], *own["predicted"]))])
        within = f"by year: defaults within {months} months"
        return [
            Table(f"Gini {within}", ["Year", "Defaults", *self._names], gini),
            Table(f"Log loss {within}", ["Year", *self._names], loss),
            Table(f"Actual and predicted rate {within}", ["Year", "Actual", *self._names], level),
        ]

    def by_window(self) -> Table:
        years = dict(self._comparison.summary.select("outcome_months", "years").iter_rows())
        rows = [
            [
                LABELS[metric] if months == min(years) else "",
                str(months),
                str(count),
                *self._marked(metric, months, None),
            ]
            for metric in METRICS
            for months, count in years.items()
        ]
        return Table("Mean over the years, by outcome window", ["", "Months", "Years", *self._names], rows)

    def look_ahead(self, metric: str) -> Table:
        result, here = self._comparison, {"outcome_months": self._horizon}
        peeked = {
            (row["contender"], row["protocol"]): row[metric] for row in result.look_ahead.filter(**here).to_dicts()
        }
        gaps: dict[str, Any] = {
            row["against"]: self._gap(metric, row["difference"], (row["high"] - row["low"]) / 2)
            for row in result.look_ahead_differences.filter(metric=metric, **here).to_dicts()
            if row["year"] is None
        }
        attainable = self.standings.of(metric).figures
        rows = [
            [
                name,
                self._figure(metric, attainable[name]),
                self._figure(metric, peeked.get((name, NEXT_YEAR))),
                gaps.get(name, "-"),
                self._figure(metric, peeked.get((name, HOLD_OUT))),
            ]
            for name in result.look_ahead["contender"].unique(maintain_order=True)
        ]
        headers = ["Contender", "Attainable", "Next year", "Next year less attainable", "Hold-out"]
        # The hold-out lies in other years, whose default rates would swamp a comparison of anything but Gini.
        shown = slice(None if metric == "gini" else -1)
        return Table(f"{LABELS[metric]} with look-ahead: UNATTAINABLE", headers[shown], [row[shown] for row in rows])

    def year_notes(self) -> list[str]:
        if self._comparison.vintages["averaged"].all():
            return []
        return [
            f"A year in brackets is not in the means: it is partly mature, or has under {FEWEST} defaults or goods."
        ]

    def window_notes(self) -> list[str]:
        asked = self._comparison.outcome_windows["outcome_months"].to_list()
        measured = self._comparison.summary["outcome_months"].to_list()
        notes = []
        if self._comparison.settings["bad"]:
            notes.append("--bad gives no date of default, so the horizon is the only outcome window.")
        if set(measured) - {self._horizon}:
            notes.append(
                f"The PDs are for {self._horizon} months. On another window Gini needs no change; for log loss and "
                "calibration, all PDs are converted by one hazard ratio, from this book's default emergence curve "
                "in hindsight."
            )
        if absent := [str(months) for months in asked if months not in measured]:
            notes.append(f"Too few outcomes are known to judge at {listed(absent)} months.")
        return notes
