"""engine export"""

from pathlib import Path
from typing import Any

import click

from engine.cli.behavioural import behavioural_option, chosen
from engine.cli.options import settings_options
from engine.core.settings.score import ExportSettings


@click.command("export")
@click.argument("model", type=Path)
@click.option("--out", type=Path, metavar="FILE", help="Write the export here.  [default: print it]")
@behavioural_option
@settings_options(ExportSettings)
def command(model: Path, out: Path | None, behavioural: bool, **flags: Any) -> None:
    """Write a scorecard as SQL, CSV, JSON or PMML, or any model for MLflow.

    MODEL is a model file or a run folder. --dialect, --id, --keep and --table shape the SQL; --reasons and --reference,
    the PMML. An MLflow model is a folder, and gives all that `engine score` would with the same flags.
    """
    settings, model = ExportSettings.load(**flags), Path(chosen(model, behavioural))
    from engine.commands.export import export_model

    export = export_model(model, out, settings)
    if out:
        click.echo(f"Wrote {out}.", err=True)
    else:
        click.echo(export, nl=False)
