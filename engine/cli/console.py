"""Results go to standard output, progress and warnings to standard error. Users' text is never read as markup."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unicodedata import category

import click
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table as RichTable
from rich.text import Text

from connectors.files import to_json
from engine.html.tables import Table


def print_json(result: Any) -> None:
    click.echo(to_json(result, indent=True))


def print_lines(*lines: str) -> None:
    click.echo("\n".join(map(_printable, lines)))


def print_table(table: Table) -> None:
    drawn = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for number, header in enumerate(table.headers):
        drawn.add_column(Text(_printable(header)), justify="left" if number in table.left else "right", overflow="fold")
    for row in table.rows:
        drawn.add_row(*(Text(_printable(cell)) for cell in row))
    console = Console()
    if not console.is_terminal:
        console.width = 200
    console.print(Text(_printable(table.title), style="bold"), drawn, "")


def _printable(text: str) -> str:
    """Text that cannot steer a terminal. Spaces of every width stay."""
    return "".join(each if each.isprintable() or category(each) == "Zs" else ascii(each)[1:-1] for each in text)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Yield a function that shows a label and the share of the work that is done."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Starting", total=1.0)
        yield lambda label, done: progress.update(task, description=label, completed=done)
