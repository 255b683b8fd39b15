"""engine ingest"""

from collections.abc import Callable
from typing import Any

import click

from engine.cli.console import print_json, print_table, progress_bar
from engine.cli.options import json_option, settings_options
from engine.commands.ingest import FannieSettings, IngestSettings
from engine.html.tables import Table


@click.group()
def command() -> None:
    """Turn a public data set's files into a vintage store."""


@command.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@settings_options(IngestSettings)
@json_option
def freddie(paths: tuple[str, ...], config: str | None, as_json: bool, **flags: Any) -> None:
    """Read Freddie Mac's loan-level files as downloaded: zips, text files or folders of them.

    Run it again to resume, or to take in a new release: only the quarters that changed are read.
    """
    settings = IngestSettings.load(config, **flags)
    from replay.freddie import ingest_freddie

    _ingest(ingest_freddie, paths, settings, as_json)


@command.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@settings_options(FannieSettings)
@json_option
def fannie(paths: tuple[str, ...], config: str | None, as_json: bool, **flags: Any) -> None:
    """Read Fannie Mae's loan performance files as downloaded: zips, text files or folders of them.

    Run it again to resume, or to take in a new release: only the quarters that changed are read.
    """
    settings = FannieSettings.load(config, **flags)
    from replay.fannie import ingest_fannie

    _ingest(ingest_fannie, paths, settings, as_json)


def _ingest(read: Callable[..., Any], paths: tuple[str, ...], settings: IngestSettings, as_json: bool) -> None:
    with progress_bar() as progress:
        ingest = read(paths, **settings.model_dump(), progress=progress)
    quarters, as_of = ingest.quarters, ingest.store.as_of
    if as_json:
        print_json({"store": ingest.store.path, "as_of": as_of, "read": ingest.read, "quarters": quarters})
        return
    rows = [
        [
            quarter.name,
            *(f"{count:,}" for count in (quarter.loans, quarter.defaults, quarter.monthly_rows)),
            *(quarter.origination.layout, quarter.performance.layout),
            "read" if quarter.name in ingest.read else "unchanged",
        ]
        for quarter in quarters
    ]
    title = f"{settings.out}: {sum(quarter.loans for quarter in quarters):,} loans, with outcomes known to {as_of}"
    headers = ["Quarter", "Loans", "Defaults", "Monthly rows", "Origination", "Performance", "This time"]
    print_table(Table(title, headers, rows, left=(0, 4, 5, 6)))
