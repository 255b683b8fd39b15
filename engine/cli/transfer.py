"""`engine transfer`: carry a model of loss given default from one portfolio to another."""

from pathlib import Path
from typing import Any

import click

from engine.cli.console import print_json, print_lines, print_table
from engine.cli.lgd import describe_table, out_option, print_predictions
from engine.cli.options import HeadedGroup, json_option, settings_options
from engine.commands.transfer.settings import PairSettings, PredictSettings, TransferSettings
from engine.core.settings.lgd import DefaultsSettings
from engine.html.tables import Table, number


@click.group(cls=HeadedGroup)
def command() -> None:
    """Carry an LGD model from a large portfolio to a small one."""


@command.command()
@click.argument("source")
@click.argument("target")
@settings_options(DefaultsSettings)
@json_option
def shift(source: str, target: str, as_json: bool, **flags: Any) -> None:
    """Measure how far TARGET lies from SOURCE, and say whether transfer is likely to help."""
    from engine.commands.transfer.portfolios import measure_shift

    scores = measure_shift(source, target, DefaultsSettings.load(**flags))
    if as_json:
        return print_json(scores)
    _print_accounts(scores)
    rows = [
        [kind.title(), number(scores[f"{kind}_shift"]), number(scores[f"{kind}_shift_by_chance"])]
        for kind in ("feature", "label")
    ]
    print_table(Table("Kullback-Leibler divergence", ["Shift", "Score", "By chance, up to"], rows))
    rows = [[row["feature"], number(row["divergence"]), number(row["weight"])] for row in scores["features"]]
    print_table(Table("Shared features", ["Feature", "Divergence", "Weight"], rows))
    for side in ("source", "target"):
        if scores[f"{side}_only"]:
            print_lines(f"Only in the {side}: {', '.join(scores[f'{side}_only'])}.")
    click.echo(scores["advice"])


@command.command()
@click.argument("source")
@click.argument("target", required=False)
@out_option("transfer.safetensors", "Where to store the network.")
@settings_options(TransferSettings)
@json_option
def fit(source: str, target: str | None, out: Path, as_json: bool, **flags: Any) -> None:
    """Pre-train on SOURCE and fine-tune on TARGET. SOURCE may be a stored network; one table is learned alone."""
    settings = TransferSettings.load(**flags)
    from engine.commands.transfer.regimes import fit_and_store

    result = fit_and_store([source, target] if target else [source], out, settings)
    if as_json:
        return print_json(result)
    _print_accounts(result)
    measure = "Negative log-likelihood" if result["head"] == "mixture" else "MSE"
    rows = [[regime, number(loss, ".4f")] for regime, loss in result["validation_loss"].items()]
    title = f"On the held-out fifth of the {'target' if 'target' in result else 'source'}"
    print_table(Table(title, ["Regime", measure], rows))
    click.echo(f"Stored the {result['regime']} network in {out}.")


@command.command()
@click.argument("model", type=click.Path(path_type=Path))
@click.argument("table")
@out_option("lgd.csv", "Where to write each loan's distribution: .csv or .parquet.")
@click.option(
    "--page", type=click.Path(dir_okay=False, path_type=Path), help="Write an HTML page with the portfolio's density."
)
@settings_options(PredictSettings)
@json_option
def predict(model: Path, table: str, out: Path, page: Path | None, as_json: bool, **flags: Any) -> None:
    """Give each of TABLE's loans its expected LGD, quantiles and distribution, from a stored MODEL."""
    settings = PredictSettings.load(**flags)
    from engine.commands.transfer.predicting import apply_stored

    print_predictions(apply_stored(model, table, out, settings, page), out, as_json)


@command.command()
@settings_options(PairSettings)
def simulate(**flags: Any) -> None:
    """Write a simulated source.csv, target.csv and held_out.csv."""
    settings = PairSettings.load(**flags)
    from replay.recoveries import write_recoveries

    write_recoveries(settings.out, **settings.model_dump(exclude={"out"}))
    click.echo(f"Wrote the simulated source.csv, target.csv and held_out.csv to {settings.out}.")


def _print_accounts(result: dict[str, Any]) -> None:
    for side in ("source", "target"):
        if side in result:
            click.echo(f"{side.title()}, {describe_table(result[side])}")
