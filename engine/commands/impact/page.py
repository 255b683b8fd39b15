"""The report's section on applicants, which is also the whole of `engine impact`'s page."""

from pathlib import Path

import polars as pl
from markupsafe import Markup

from engine.commands.impact import tables
from engine.commands.impact.loans import WHOLE_RUN
from engine.commands.impact.result import Impact
from engine.html.blocks import Section, abreast, fold, note, table
from engine.html.charts import Marks, Series, line_chart
from engine.html.charts.frame import ORANGE
from engine.html.page import write_page
from engine.html.tables import day, rate, shortened
from engine.stats.acceptance import FOUR_FIFTHS

_TITLE = "Impact on applicants"
_CHANGES_SHOWN, _MOST_CHANGES, _MOST_LINES = 8, 500, 8
# Below this acceptance, a few loans swing the rates.
_LEAST_DRAWN = 0.02


def write_impact_page(path: Path, found: Impact) -> None:
    introduction = f"{found.about['loans']:,} scored loans, with outcomes known up to {day(found.about['as_of'])}."
    write_page(path, "impact.html", title=_TITLE, introduction=introduction, blocks=impact_section(found).blocks)


def impact_section(found: Impact) -> Section:
    said = Markup("").join(Markup("<li>{}</li>").format(each) for each in tables.findings(found))
    blocks = [Markup("<ul>{}</ul>").format(said), note(tables.caveats(found))]
    blocks += [*map(table, filter(None, [tables.summary(found)])), *_curves(found), *_ratios(found)]
    blocks += map(table, tables.of_groups_and_grades(found))
    # The fair test of two models is on loans made since both were built, if there are any.
    pair = found.swaps if found.swaps.height else found.migration
    since = pair["period"][-1] if pair.height and pair["period"][-1].startswith("since") else None
    if since:
        blocks += [Markup("<h3>Loans made {}</h3>").format(since), *map(table, tables.of_two_models(found, since))]
    if whole := tables.of_two_models(found):
        blocks += [Markup("<h3>All loans, scored again by both models</h3>"), *map(table, whole)]
    latest = found.changes.reverse().head(_MOST_CHANGES)
    if recent := tables.changes(latest.head(_CHANGES_SHOWN)):
        blocks.append(table(recent))
    if earlier := tables.changes(latest[_CHANGES_SHOWN:]):
        blocks.append(fold(f"{len(earlier.rows)} earlier changes", table(earlier)))
    for year in found.summary["period"][1:]:
        if own := [*tables.of_groups_and_grades(found, year), *tables.of_two_models(found, year)]:
            blocks.append(fold(f"Vintage {year}", *map(table, own)))
    return Section(_TITLE, blocks)


def _curves(found: Impact) -> list[Markup]:
    whole = tables.of_period(found.curve, WHOLE_RUN).filter(pl.col("acceptance") >= _LEAST_DRAWN)
    if not whole["default_rate"].count():
        return []
    cut_off, marks = found.about["cut_off"], []
    if "acceptance" in found.summary:
        label = f"PD up to {rate(cut_off)}" if cut_off else "Set each month"
        marks = [
            Marks("The cut-off", "\N{BLACK DOWN-POINTING TRIANGLE}", ORANGE, [(found.summary["acceptance"][0], label)])
        ]
    x = whole["acceptance"].to_numpy()

    def chart(title: str, *series: Series) -> Markup:
        return line_chart(title, series, marks=marks, percent=True, x_percent=True, x_label="Share of loans accepted")

    rates = [
        Series(name, x, whole[own].cast(pl.Float64).to_numpy())
        for name, own in (("Default rate", "default_rate"), ("Loss", "loss_rate"))
    ]
    # The riskiest few loans would flatten the rest of the line.
    cut_offs = whole.filter(pl.col("acceptance") <= max(0.98, x[0]))
    return [
        abreast(
            chart("Defaults and loss of those accepted", *rates),
            chart(
                "The cut-off that accepts them",
                Series("", cut_offs["acceptance"].to_numpy(), cut_offs["cut_off"].to_numpy()),
            ),
        )
    ]


def _ratios(found: Impact) -> list[Markup]:
    """For each protected column, the groups with the lowest ratios."""
    if "ratio" not in found.groups:
        return []
    charts, years = [], found.groups.filter(pl.col("period") != WHOLE_RUN).drop_nulls("ratio")
    years = years.with_columns(pl.col("period").str.to_date("%Y"))
    for (column,), own in years.group_by("column", maintain_order=True):
        if own["period"].n_unique() > 1:
            lowest = sorted(own.partition_by("group"), key=lambda group: group["ratio"].to_numpy().min())[:_MOST_LINES]
            series = [
                Series(shortened(each["group"][0], 30), each["period"].to_numpy(), each["ratio"].to_numpy())
                for each in lowest
            ]
            ends = own["period"].unique().sort().to_numpy()
            series.append(Series("Four-fifths", ends, [FOUR_FIFTHS] * len(ends), colour="#5a6572", dashed=True))
            charts.append(line_chart(f"Impact ratios by vintage: {column}", series))
    return [abreast(*charts)] if charts else []
