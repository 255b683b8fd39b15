"""engine report"""

import click


@click.command("report", short_help="Write a run's report again.")
@click.argument("folder", metavar="DIR")
@click.option("--out", metavar="FILE", help="Where to write it.  [default: report.html in DIR]")
@click.option("--versions", nargs=2, metavar="OLD NEW", help="Two models to compare.  [default: the last two in force]")
def command(folder: str, out: str | None, versions: tuple[str, str] | None) -> None:
    """Write the report of a run, as one HTML file. A live run's is as of its last checkpoint."""
    from engine.commands.report.run_report import write_report

    click.echo(f"Report: {write_report(folder, out=out, versions=versions)}")
