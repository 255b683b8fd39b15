"""engine rollback"""

import click

from engine.cli.approve import person_options, print_outcome
from engine.cli.behavioural import chosen


@click.command("rollback", short_help="Put an earlier champion back in force.")
@person_options
def command(folder: str, model: str | None, by: str | None, note: str, behavioural: bool) -> None:
    """Go back to MODEL, or to the champion that the last rebuild replaced. It stays until the next promotion."""
    from engine.store.approvals import rollback

    print_outcome(*rollback(chosen(folder, behavioural), model, by=by, note=note))
