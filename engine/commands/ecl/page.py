"""The report for a finance committee."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from markupsafe import Markup

from engine.commands.ecl.result import Provision
from engine.commands.ecl.tables import Sheet, sheets
from engine.core.dates import month_start
from engine.html.blocks import Section, abreast, note, table
from engine.html.charts import Series, bar_chart, line_chart, signed_bar
from engine.html.page import REPORT, write_page
from engine.html.tables import Table, amount, counted, day, number, rate, shortened

_DETAIL = ("ecl_12m", "ecl_lifetime")
_STANDARDS = {"ifrs9": "IFRS 9", "cecl": "CECL"}


def headline(result: Provision) -> str:
    totals = result.totals
    return (
        f"The provision on {day(result.as_of.isoformat())} is {totals['ecl']:,.2f} under "
        f"{_STANDARDS[result.settings['standard']]}: {rate(totals['ecl'] / (totals['exposure'] or np.nan))} of an "
        f"exposure of {totals['exposure']:,.2f}, on {counted(totals['loans'], 'loan')}."
    )


def write_report(result: Provision) -> None:
    found = sheets(result)
    write_page(
        result.folder / REPORT,
        "ecl.html",
        title="Expected credit loss",
        introduction=f"{_STANDARDS[result.settings['standard']]}, {day(result.as_of.isoformat())}",
        headline=headline(result),
        figures=list(_figures(result)),
        warnings=result.warnings,
        sections=[Section(title, list(blocks)) for title, blocks in _sections(result, found)],
    )


def _figures(result: Provision) -> Iterator[tuple[str, str, str]]:
    """A name, a figure and what it means."""
    total, stages = result.totals, result.by_stage.to_dicts()
    yield "Provision", amount(total["ecl"]), f"The lifetime loss on all loans is {amount(total['ecl_lifetime'])}."
    exposure, ecl = (stages[1][name] + stages[2][name] for name in ("exposure", "ecl"))
    share = number(exposure / (total["exposure"] or np.nan), ".1%")
    yield "Exposure in stages 2 and 3", share, f"It takes {amount(ecl)} of the provision."
    if result.since:
        lines = result.movement[1:-1].to_dicts()
        largest = max(lines, key=lambda line: abs(line["total"]))
        meaning = f"The largest line is '{largest['line']}', at {_signed(largest['total'])}."
        yield f"Since {day(result.since.isoformat())}", _signed(sum(line["total"] for line in lines)), meaning
    if result.by_scenario.height > 1:
        worst = result.by_scenario.sort("ecl").row(-1, named=True)
        meaning = f"If '{shortened(worst['scenario'], 60)}' were certain. Its weight is {worst['weight']:.0%}."
        yield "Worst scenario", amount(worst["ecl"]), meaning
    if (tests := result.backtest.drop_nulls("defaults_ratio")).height:
        test = tests.row(-1, named=True)
        forecast, actual, made = test["forecast_defaults"], test["actual_defaults"], day(str(test["date"]))
        meaning = f"{forecast:,.0f} were forecast on {made}, and {actual:,.0f} came."
        yield "Defaults, forecast / actual", f"{test['defaults_ratio']:.2f}", meaning


def _signed(value: float) -> str:
    return "+" * (value > 0) + amount(value)


def _sections(result: Provision, found: dict[str, Sheet]) -> Iterator[tuple[str, Iterator[Markup]]]:
    yield "Stages", _stages(found)
    if result.since:
        yield "Movement", _movement(result, found["Movement"])
    if "Vintage" in found:
        yield "Vintages and segments", _segments(result, found)
    yield "Scenarios and the economy", _economy(result, found)
    yield "Back-test", _backtest(found.get("Back-test"))
    yield "Assumptions", _assumptions(result, found["Assumptions"])


def _shown(sheet: Sheet, *without: str) -> Markup:
    text = sheet.as_text(*without)
    if sheet.total:
        text = replace(text, rows=[*text.rows[:-1], _bold(text.rows[-1])])
    return table(text)


def _bold(cells: Sequence[str]) -> list[str]:
    return [Markup("<strong>{}</strong>").format(cell) for cell in cells]


def _stages(found: dict[str, Sheet]) -> Iterator[Markup]:
    yield note(
        "Stage 1 is performing, stage 2 has become significantly riskier since it was lent, and stage 3 is in default. "
        "Coverage is the provision as a share of the exposure."
    )
    yield _shown(found["Stage"])
    if "Reasons" in found:
        yield _shown(found["Reasons"], *_DETAIL)


def _movement(result: Provision, sheet: Sheet) -> Iterator[Markup]:
    opening = (
        "The opening provision is the stored one."
        if result.settings["previous"]
        else "The opening provision is worked out anew from what was known then, without scenarios, so it may not be "
        "the figure that was booked."
    )
    yield note(
        f"{opening} Each line changes one thing, in the order shown, and the lines add up to the cent. A change of "
        "model is a new fit of the curves and the LGD. A change of economy is a new outlook: recent default and "
        "repayment rates, published series and scenarios. Loans that were both made and ended in between are "
        "in no line."
    )
    text, changes = sheet.as_text(), result.movement["total"][1:-1].to_list()
    reach = max(map(abs, changes))
    middle = [[*row, signed_bar(change, reach)] for row, change in zip(text.rows[1:-1], changes, strict=True)]
    rows = [[*_bold(text.rows[0]), ""], *middle, [*_bold(text.rows[-1]), ""]]
    yield table(Table(text.title, [*text.headers, ""], rows))


def _segments(result: Provision, found: dict[str, Sheet]) -> Iterator[Markup]:
    vintages = result.by_vintage
    years = vintages["vintage"].to_numpy()
    yield abreast(
        bar_chart("Provision by vintage", [Series("", years, vintages["ecl"].to_numpy())]),
        bar_chart("Coverage by vintage", [Series("", years, vintages["coverage"].to_numpy())], percent=True),
    )
    yield _shown(found["Vintage"], *_DETAIL)
    for (name,), frame in result.by_segment.partition_by("column", as_dict=True).items():
        yield _shown(Sheet("", f"Provision by {name}", frame.drop("column"), found["Vintage"].total), *_DETAIL)


def _economy(result: Provision, found: dict[str, Sheet]) -> Iterator[Markup]:
    yield note(
        "Each scenario's loss is worked out in full, and then the losses are weighted. Loans keep their reported "
        "stage. The PDs are those of the loans that are not in default, weighted by exposure."
    )
    yield _shown(found["Scenario"])
    history = result._stored["model"]["history"]
    months = [month_start(history["first"] + each) for each in range(len(history["seen"]))]
    lines = [Series("seen", months, np.array(history["seen"], dtype=np.float64))]
    if history["explained"]:
        lines.append(Series("from the drivers", months, np.array(history["explained"], dtype=np.float64)))
    for name, path in zip(result.by_scenario["scenario"], history["ahead"], strict=True):
        ahead = [month_start(result._month + 1 + each) for each in range(len(path))]
        lines.append(Series(shortened(name, 40), ahead, path, dashed=True))
    yield line_chart("The calendar effect: defaults as a multiple of those in average times", lines)
    if "Drivers" in found:
        yield _shown(found["Drivers"], "months", "source")
        yield note(
            "A size is the change in the log of the default hazard when the driver rises by 1: a point of a rate, or "
            "of yearly growth. Drivers that explain the past need not improve a forecast: see the back-test."
        )


def _backtest(sheet: Sheet | None) -> Iterator[Markup]:
    if not sheet:
        yield note("There is none: it was turned off, or too little was known a year ago to make a forecast.")
        return
    yield note(
        "Each forecast is made again from what was known on its date, without scenarios, for the loans that were open "
        "and had not defaulted. A ratio under 1 is a forecast that was too low. An actual loss is the loan's own LGD "
        "times its scheduled balance, discounted as the forecast is. While its workout is open, the forecast LGD "
        "stands in."
    )
    soon = sheet.frame.filter(pl.col("months") <= 12)
    dates = [f"{each:%b %Y}" for each in soon["date"]]
    yield abreast(
        *(
            bar_chart(
                title, [Series(side, dates, soon[f"{side}_{what}"].to_numpy()) for side in ("forecast", "actual")]
            )
            for what, title in (("defaults", "Defaults in the next 12 months"), ("loss", "Losses from those defaults"))
        )
    )
    losses = ("forecast_loss", "actual_loss", "loss_ratio", "open_workouts")
    yield _shown(replace(sheet, title="Defaults"), *losses)
    yield _shown(
        replace(sheet, title="Losses"), "loans", "forecast_defaults", "actual_defaults", "defaults_ratio", "gini"
    )


def _assumptions(result: Provision, sheet: Sheet) -> Iterator[Markup]:
    yield _shown(replace(sheet, title=""))
    by_age, oldest = result._curves.by_age, result._stored["model"]["history"]["reached"]

    def chart(what: str, curve: np.ndarray, reached: int) -> Markup:
        own, later = np.arange(1, reached + 1), np.arange(reached, reached + max(12, reached // 4))
        lines = [Series("seen", own, curve.take(own, mode="clip"))]
        lines.append(Series("ages not reached", later, curve.take(later, mode="clip"), dashed=True))
        return line_chart(
            f"Monthly chance of {what}, for an average loan", lines, percent=True, x_label="Age in months"
        )

    yield abreast(
        chart("default", by_age.default, oldest["default"]),
        chart("early repayment", by_age.repayment, oldest["repayment"]),
    )
