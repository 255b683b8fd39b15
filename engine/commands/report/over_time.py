"""The charts over time: ranking, calibration, the blend's weights and the vintage curves."""

from collections.abc import Sequence
from datetime import date
from itertools import cycle
from typing import Any

import numpy as np
import polars as pl
from markupsafe import Markup

from engine.commands.report.digest import BAD, Digest
from engine.commands.report.periods import Cohort, Span, calendar, finest_calendar
from engine.core.dates import MONTH
from engine.html.blocks import Section, note
from engine.html.charts import Marks, Series, line_chart, stacked_areas
from engine.html.charts.frame import BLUE, GREEN, ORANGE, RED
from engine.html.tables import counted, shortened
from engine.store.reader import RunReader

_MOST_POINTS, _FEWEST_POINTS, _DEFAULTS_A_POINT = 60, 10, 100
_MOST_CURVES = 20
_MOST_STEPS = 400
_PALE = ("#3f74b3", "#e6a564", "#58ab96", "#a283c0", "#8fc7e8", "#b58f68", "#e39fc1", "#7b8798")


def chart_periods(book: Digest) -> list[Span]:
    """Periods as short as their defaults allow."""
    defaults = int(book.cells.filter(pl.col("state") == BAD)["loans"].sum())
    most = min(max(defaults // _DEFAULTS_A_POINT, _FEWEST_POINTS), _MOST_POINTS)
    return finest_calendar(book.cells["month"].to_numpy(), most)


def measures(book: Digest, periods: Sequence[Span]) -> dict[str, list[Any]]:
    """By name, a value for each period. Its date is the middle of those of its months that have loans."""
    cohorts = [Cohort(span.of(book.cells)) for span in periods]
    filled = [
        Span(c.cells["month"][0], c.cells["month"][-1] + 1) if c.cells.height else s
        for c, s in zip(cohorts, periods, strict=True)
    ]
    values: dict[str, list[Any]] = {
        "date": [span.middle for span in filled],
        "predicted": [each.predicted for each in cohorts],
    }
    values |= {
        name: [each.test and getattr(each.test, name) for each in cohorts] for name in ("gini", "gini_low", "gini_high")
    }
    return values | {
        name: [each.test and getattr(each.test.overall, name) for each in cohorts]
        for name in ("observed", "low", "high")
    }


def _marks(decisions: Sequence[dict[str, Any]]) -> list[Marks]:
    def events(kind: str) -> list[tuple[object, str]]:
        by_month: dict[str, list[dict[str, Any]]] = {}
        for each in (each for each in decisions if each["type"] == kind):
            by_month.setdefault(each["date"][:7], []).append(each)
        return [
            (date.fromisoformat(own[0]["date"]), shortened("\n".join(f"{e['date']}: {e['reason']}" for e in own), 600))
            for own in by_month.values()
        ]

    return [Marks("Rebuild", "◆", GREEN, events("rebuild")), Marks("Alarm", "▼", RED, events("alarm"))]


def performance_section(run: RunReader, book: Digest) -> Section:
    values, marks = measures(book, chart_periods(book)), _marks(run.decisions)
    days = values["date"]
    rates = [
        Series("Actual", days, values["observed"], values["low"], values["high"], BLUE),
        Series("Predicted", days, values["predicted"], colour=ORANGE),
    ]
    gini = Series("Gini", days, values["gini"], values["gini_low"], values["gini_high"], BLUE)
    text = (
        "Every figure uses the score that a loan was given at the time, and stands at the date when the loan was made. "
        "Shading is the 95% interval. Marks stand at the date when the engine acted."
    )
    if book.partial:
        text += (
            f" Of the scored loans, {book.partial.censored:,} were censored and {book.partial.late:,} came into view "
            "late. Each counts for as long as it was seen, and the actual rates are Aalen-Johansen estimates."
        )
    charts = [line_chart(f"Defaults within {counted(run.horizon, 'month')}", rates, marks=marks, percent=True)]
    if any(value is not None and np.isfinite(value) for value in values["gini"]):
        charts.append(line_chart("Ranking of risk (0 is chance, 1 is perfect)", [gini], marks=marks))
    return Section("Performance over time", [note(text), *charts])


def weights_section(run: RunReader) -> Section | None:
    """None for a run that never blended."""
    changes = list({each["date"]: each for each in run.decisions if "replaces" in each}.values())
    if not run.as_of or all(len(each["weights"]) < 2 for each in changes):
        return None
    changes = changes[:: -(len(changes) // _MOST_STEPS + 1)][::-1]
    days = [date.fromisoformat(each["date"]) for each in changes]
    days.append(max(run.as_of, days[-1]))
    names = sorted({name for each in changes for name in each["weights"]})
    shares = np.array([[each["weights"].get(name, 0) for each in [*changes, changes[-1]]] for name in names])
    shares /= shares.sum(axis=0)
    fitted = [model for each in run.decisions if each["type"] == "rebuild" for model in each["evidence"]["fitted"]]
    learners = {model["learner"] for model in fitted}
    kind_of = {
        m["name"]: " ".join(
            filter(None, [m["label"] and f"{m['label']} memory", m["learner"] if len(learners) > 1 else ""])
        )
        for m in fitted
    }
    kinds = [kind_of.get(name) or "model" for name in names]
    legend = dict(zip(sorted(set(kinds)), cycle(_PALE), strict=False))
    order = sorted(range(len(names)), key=lambda row: kinds[row])
    series = [Series(f"{names[row]} ({kinds[row]})", days, shares[row], colour=legend[kinds[row]]) for row in order]
    text = (
        "Each patch is one model, and its colour says what it learnt from. A patch that runs on for years is an old "
        "model that still earns its place."
    )
    return Section(
        "Ensemble weights", [note(text), stacked_areas("Shares of the blend in force", series, legend=legend)]
    )


def vintage_curves(book: Digest, horizon: int) -> dict[int, np.ndarray]:
    """By year, the cumulative default rate at each month of age."""
    days = book.days.with_columns(month=pl.col("originated") // MONTH)
    years = calendar((book.cells if book.cells.height else days)["month"].to_numpy(), 12)[-_MOST_CURVES:]
    curves = {span.year: _curve(span.of(days), span.of(book.defaults), book.now, horizon) for span in years}
    if book.partial:
        ages, own = np.arange(horizon + 1) * MONTH, book.partial.years
        curves = {
            year: np.where(np.isnan(curves[year]), np.nan, own[year].defaulted[ages]) for year in own if year in curves
        }
    return {year: curve for year, curve in curves.items() if np.isfinite(curve[1:]).any()}


def curves_section(run: RunReader, book: Digest) -> Section:
    curves = vintage_curves(book, run.horizon)
    if not curves:
        return Section("Vintage curves", [note("No loan is a month old yet.")])
    text = (
        "The share of each year's loans that had defaulted by each age. A curve stops at the age that half of its "
        "loans have reached."
    )
    return Section("Vintage curves", [note(text), _curves_chart(curves, run.horizon)])


def _curve(days: pl.DataFrame, defaults: pl.DataFrame, now: int, horizon: int) -> np.ndarray:
    """Each month of age adds its defaults, over the loans of the months that have been watched for all of it."""
    ages = np.arange(1, horizon + 1)
    watched = days["month"].to_numpy()[None, :] + ages[:, None] < now // MONTH
    at_risk = watched @ days["weight"].to_numpy()
    age = np.maximum(-(-defaults["age"].to_numpy() // MONTH), 1)
    counts = defaults["weight"].to_numpy() * (defaults["month"].to_numpy() + age < now // MONTH)
    enough = (at_risk > 0) & (at_risk >= days["weight"].sum() / 2)
    return np.r_[0, np.cumsum(np.bincount(age, counts, horizon + 1)[1:] / np.where(enough, at_risk, np.nan))]


def _curves_chart(curves: dict[int, np.ndarray], horizon: int) -> Markup:
    """Years run from pale to dark. The worst and the latest stand out."""
    worst, latest = max(curves, key=lambda year: np.nanmax(curves[year])), max(curves)
    series = []
    for place, (year, curve) in enumerate(curves.items()):
        shade = f"hsl(212 45% {72 - 48 * place // max(len(curves) - 1, 1)}%)"
        colour = RED if year == worst else ORANGE if year == latest else shade
        series.append(Series(str(year), np.arange(horizon + 1), curve, colour=colour))
    return line_chart(
        "Cumulative default rate", series, percent=True, x_label="Months on book", height=260, named_ends=True
    )
