"""engine compare"""

from __future__ import annotations

import shutil
import textwrap
from typing import TYPE_CHECKING, Any

import click

from engine.cli.console import print_json, print_table, progress_bar
from engine.cli.options import HeadedCommand, json_option, settings_options
from engine.commands.compare.settings import CompareSettings
from engine.core.overwriting import new_folder
from engine.html.tables import Table

if TYPE_CHECKING:
    from engine.commands.compare.result import Comparison

_WIDTH, _GUTTER = 100, 3


@click.command("compare", cls=HeadedCommand, short_help="Judge policies, windows and learners on the same loans.")
@click.argument("source", required=False)
@settings_options(CompareSettings)
@click.option("--full", is_flag=True, help="Print the years for every outcome window, and not for the horizon only.")
@json_option
def command(source: str | None, as_json: bool, full: bool, config: str | None, **flags: Any) -> None:
    """Judge policies, windows and learners on the same loans, and say which can be told apart.

    SOURCE is a table, a folder or glob of tables, or a vintage store. With none, it is a simulated mortgage book.
    Each contender gives the very scores of `engine run`. The same command on the same --out resumes.
    """
    settings = CompareSettings.load(config, **flags)
    from engine.commands.compare.comparing import compare_with

    if settings.out is None:
        settings = settings.model_copy(update={"out": new_folder("compare")})
    with progress_bar() as progress:
        result = compare_with(source, settings, progress, config)
    if as_json:
        print_json(result.to_dict())
    else:
        _print_comparison(result, full)
        click.echo(f"Report: {result.folder / 'report.html'}" if settings.report else f"Folder: {result.folder}")


def _print_comparison(result: Comparison, full: bool) -> None:
    """From the detail to the verdict, which is then what stays on the screen."""
    from engine.commands.compare.tables import CALIBRATION, MARKS, UNATTAINABLE, Tables

    tables = Tables(result)
    standings = tables.standings
    _say(tables.introduction())
    for months in tables.windows:
        for table in tables.by_year(months) if full or months == standings.horizon else ():
            _print(table, len(standings.names))
    _say(*tables.year_notes())
    if result.summary["outcome_months"].drop_nulls().ne(standings.horizon).any():
        _print(tables.by_window(), len(standings.names))
    _say(*tables.window_notes())
    if result.look_ahead.height:
        for metric in ("gini", "log_loss"):
            _print(tables.look_ahead(metric))
        _say(UNATTAINABLE.format(horizon=standings.horizon))
    if standings.years:
        _print(tables.overall())
    if result.differences.height:
        _say(f"{MARKS} {CALIBRATION}")
    click.secho(textwrap.fill(f"{standings.headline()}.", _width()), bold=True)
    _say(*standings.sentences())


def _width() -> int:
    return min(_WIDTH, shutil.get_terminal_size((_WIDTH, 0)).columns)


def _say(*paragraphs: str) -> None:
    if paragraphs:
        lines = (textwrap.fill(each, _width(), break_long_words=False, break_on_hyphens=False) for each in paragraphs)
        click.echo("\n".join(lines) + "\n")


def _print(table: Table, contenders: int = 0) -> None:
    """The last so many columns are contenders', which go on in a further table when the screen is full."""
    widths = [max(map(len, column)) + _GUTTER for column in zip(table.headers, *table.rows, strict=True)]
    labels = list(range(len(widths) - contenders))
    parts = [labels.copy()]
    for column in range(len(labels), len(widths)):
        if parts[-1] != labels and sum(widths[each] for each in (*parts[-1], column)) - _GUTTER > _width():
            parts.append(labels.copy())
        parts[-1].append(column)
    for part in parts:
        headers, *rows = ([row[column] for column in part] for row in (table.headers, *table.rows))
        print_table(Table(table.title + ("" if part is parts[0] else " (continued)"), headers, rows, table.left))
