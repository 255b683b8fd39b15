"""A hazard model's three parts: the borrower's points, the curve by age and the effect of the calendar month."""

from typing import Any

import numpy as np
from markupsafe import Markup

from engine.commands.report.models import bin_labels
from engine.html.blocks import Section, abreast, note, table
from engine.html.charts import Series, line_chart, plain_bar
from engine.html.charts.frame import BLUE, ORANGE
from engine.html.tables import Table, counted, day
from engine.models.scorecard.table import Characteristic, PointsTable
from engine.models.version import Version
from engine.store.reader import RunReader

_MOST_FEATURES = 12


def hazard_section(run: RunReader) -> Section | None:
    """None unless the model in force, or one of its members, has these parts."""
    if not (version := _shown(run)):
        return None
    curves = version.card["hazard"]
    text = (
        "A loan's chance of defaulting in a month is the product of three parts: its own risk, its age, and the "
        "calendar month. They are estimated together, so a bad year is not blamed on the loans made in it. These are "
        f"the parts of {version.name}, built on {day(version.card['built'])}."
    )
    points = _points(version.model) if isinstance(version.model, PointsTable) else []
    charts = abreast(_by_age(curves), _by_month(curves))
    return Section("Borrower, age and calendar", [note(text), *points, charts, note(_in_words(curves))])


def _shown(run: RunReader) -> Version | None:
    """The newest member with a long memory, which has seen the most calendar months; else the newest of any."""
    if not run.manifest["champion"]:
        return None
    champion = run.version()
    members = [run.version(name) for name in champion.card.get("weights", ())] or [champion]
    having = (each for each in members if "hazard" in each.card)
    return max(having, key=lambda each: (each.card["label"] == "long", each.card["built"], each.name), default=None)


def _points(model: PointsTable) -> list[Markup]:
    def ends(each: Characteristic) -> tuple[int, int]:
        """Of the bins that held loans, those with the fewest and the most points."""
        held = np.flatnonzero(each.evidence.counts.loans) if each.evidence else np.arange(len(each.points))
        return held[np.argmin(each.points[held])], held[np.argmax(each.points[held])]

    spans = []
    for each in model.characteristics:
        low, high = ends(each)
        spans.append((each.points[high] - each.points[low], each, low, high))
    spans = sorted((span for span in spans if span[0]), key=lambda span: -span[0])
    rows = [
        [
            each.feature,
            *(bin_labels(each)[at].replace(", ", ",\N{NO-BREAK SPACE}", 1) for at in (low, high)),
            f"{gap:.{model.scaling.decimals}f}",
            f"{2 ** (gap / model.scaling.pdo):.1f}",
            plain_bar(gap, spans[0][0]),
        ]
        for gap, each, low, high in spans[:_MOST_FEATURES]
    ]
    if len(spans) > _MOST_FEATURES:
        rows.append([f"… and {counted(len(spans) - _MOST_FEATURES, 'weaker feature')}: see Models"])
    headers = ["Feature", "Riskiest bin", "Safest bin", "Points apart", "Odds ratio", ""]
    return [table(Table("The borrower: points", headers, rows, left=(0, 1, 2)))] if rows else []


def _by_age(curves: dict[str, Any]) -> Markup:
    line = Series("", np.arange(1, len(curves["by_age"]) + 1), curves["by_age"], colour=BLUE)
    return line_chart("Age: monthly default rate of a typical loan", [line], percent=True, x_label="Months on book")


def _months(curves: dict[str, Any]) -> Any:
    return (np.datetime64(curves["first_month"]) + np.arange(len(curves["by_month"]))).astype("datetime64[D]")


def _by_month(curves: dict[str, Any]) -> Markup:
    months = _months(curves)
    typical = Series("", months[[0, -1]], [1, 1], colour="#7b8798", dashed=True)
    line = Series("", months, curves["by_month"], colour=ORANGE)
    return line_chart("Calendar month: multiple of a typical month", [typical, line], x_label="Month of default")


def _in_words(curves: dict[str, Any]) -> str:
    by_age, by_month, months = np.array(curves["by_age"]), np.array(curves["by_month"]), _months(curves).tolist()
    worst = int(by_month.argmax())
    latest = f"{months[-1]:%b %Y}, the latest month, stands at {by_month[-1]:.2f} times a typical one"
    peak = "" if worst == len(months) - 1 else f"; the worst was {months[worst]:%b %Y}, at {by_month[worst]:.2f}"
    return (
        f"Risk is highest in month {by_age.argmax() + 1} on book. {latest}{peak}. There is no term for the vintage, so "
        "a change in lending that the features miss shows in the calendar months."
    )
