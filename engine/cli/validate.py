"""engine validate"""

from typing import Any

import click

from engine.cli.console import print_json, print_table, progress_bar
from engine.cli.options import HeadedCommand, json_option, settings_options
from engine.commands.validate.settings import ValidateSettings
from engine.html.tables import Table, number

_SHOWN_FEATURES = 15


@click.command("validate", cls=HeadedCommand)
@click.argument("table")
@settings_options(ValidateSettings)
@json_option
def command(table: str, config: str | None, as_json: bool, **flags: Any) -> None:
    """Rank learners on a table, dated or not, with intervals."""
    settings = ValidateSettings.load(config, **flags)
    from engine.commands.validate.ranking import rank_learners

    with progress_bar() as progress:
        result = rank_learners(table, settings, progress)
    if as_json:
        print_json(result)
        return
    click.echo(totals_line(result))
    _print_ranking(result)
    _print_calibration(result["best"], result["calibration"])
    _print_confusion(result["best"], result["confusion"])
    _print_curve(result["best"], result["learning_curve"])
    _print_importances(result["best"], result["importances"])
    for note in result["notes"]:
        click.echo(note)


def totals_line(result: dict[str, Any]) -> str:
    line = f"{result['loans']:,} loans with {result['defaults']:,} defaults; default rate {result['default_rate']:.2%}."
    left_out = {"with no known outcome": result["undecided"], "rejected": len(result["rejected"])}
    listed = ", ".join(f"{count:,} {why}" for why, count in left_out.items() if count)
    return f"{line} Left out: {listed}.\n" if listed else f"{line}\n"


def _interval(figures: dict[str, float], spec: str) -> str:
    return "{} ({} to {})".format(*(number(figures[key], spec) for key in ("estimate", "low", "high")))


def _print_ranking(result: dict[str, Any]) -> None:
    apart = result["ranked_by"] != result["measured_by"]
    title = f"Learners on {result['measured_by']} splits, with 95% intervals"
    headers = ["Learner", "Gini", "Log loss", f"Gap in {result['learners'][0]['gap']['metric']}", "Verdict"]
    rows = []
    for row in result["learners"]:
        best = row["name"] == result["best"]
        verdict = "first" if best else "worse" if row["clearly_worse"] else "not clearly worse"
        gap = "" if best else _interval(row["gap"], "+.3f")
        rows.append([row["name"], _interval(row["gini"], ".3f"), _interval(row["log_loss"], ".4f"), gap, verdict])
        if apart:
            rows[-1].append(number(row["ranking_figure"], ".4f"))
    if apart:
        headers.append(f"Ranked by {result['ranked_by']}")
    print_table(Table(title, headers, rows, left=(0, 4)))


def _print_calibration(name: str, bands: list[dict[str, Any]]) -> None:
    rows = [
        [
            str(decile),
            f"{band['loans']:,}",
            f"{band['defaults']:,}",
            f"{band['predicted']:.2%}",
            _interval(band | {"estimate": band["observed"]}, ".2%"),
        ]
        for decile, band in enumerate(bands, start=1)
    ]
    headers = ["Decile", "Loans", "Defaults", "Predicted", "Observed"]
    print_table(Table(f"Calibration of {name}, by decile of PD", headers, rows))


def _print_confusion(name: str, cells: dict[str, float]) -> None:
    rows = [
        [side.title(), f"{cells[side + '_passed']:,.0f}", f"{cells[side + '_flagged']:,.0f}"]
        for side in ("good", "bad")
    ]
    title = f"Confusion matrix of {name}, at a PD of {cells['cutoff']:.2%}"
    print_table(Table(title, ["Outcome", "Passed", "Flagged"], rows))


def _print_curve(name: str, points: list[dict[str, float]]) -> None:
    rows = [
        [
            f"{point['loans']:,.0f}",
            f"{point['defaults']:,.0f}",
            number(point["training_gini"]),
            number(point["test_gini"]),
        ]
        for point in points
    ]
    headers = ["Training loans", "Defaults", "Training Gini", "Test Gini"]
    print_table(Table(f"Learning curve of {name}", headers, rows, left=()))


def _print_importances(name: str, features: list[dict[str, Any]]) -> None:
    rows = [
        [row["feature"], number(row["permutation"]), number(row["gain"], ".1%")] for row in features[:_SHOWN_FEATURES]
    ]
    print_table(Table(f"Main features of {name}", ["Feature", "Gini lost if shuffled", "Share of gain"], rows))
