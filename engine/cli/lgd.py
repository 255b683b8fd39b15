"""`engine lgd`: compare, fit and apply models of loss given default."""

from pathlib import Path
from typing import Any

import click

from engine.cli.console import print_json, print_table, progress_bar
from engine.cli.options import HeadedGroup, json_option, settings_options
from engine.core.settings.lgd import ApplySettings, CompareSettings, FitSettings
from engine.html.tables import Table, number


class _ComparesByDefault(HeadedGroup):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        names_a_command = not args or args[0] in (*self.commands, *ctx.help_option_names)
        return super().parse_args(ctx, args if names_a_command else ["compare", *args])


def out_option(default: str, help_text: str) -> Any:
    path = click.Path(dir_okay=False, path_type=Path)
    return click.option("--out", type=path, default=default, show_default=True, help=help_text)


@click.group(cls=_ComparesByDefault)
def command() -> None:
    """Compare, fit and apply models of loss given default. `engine lgd TABLE` compares."""


@command.command()
@click.argument("table")
@settings_options(CompareSettings)
@json_option
def compare(table: str, as_json: bool, **flags: Any) -> None:
    """Compare learners and ensembles on TABLE's defaults, by forward folds in time."""
    from engine.commands.lgd.comparison import compare_lgd

    with progress_bar() as progress:
        comparison = compare_lgd(table, progress=progress, **flags)
    if as_json:
        return print_json(comparison)
    folds, best = comparison["folds"], comparison["best"]
    click.echo(describe_table(comparison["table"]))
    title = f"Errors on {len(folds)} forward folds, {folds[0]['first']} to {folds[-1]['last']}"
    reference = comparison["reference"]["learner"]
    headers = ["Learner", "Ensemble", "MSE", "MAE", f"MSE against {reference}", "Against itself alone"]
    rows = [
        [
            row["learner"],
            row["ensemble"],
            *(number(row[measure], ".4f") for measure in ("mse", "mae")),
            *(describe_change(row[against]) for against in ("against_reference", "against_single")),
        ]
        for row in comparison["results"]
    ]
    print_table(Table(f"{title}, with 95% paired intervals", headers, rows, left=(0, 1)))
    if best["learner"] == "training mean":
        return click.echo("No model beat the training mean.")
    learner = "" if best["ensemble"] == "average" else f" --lgd-learner {best['learner']}"
    click.echo(
        f"To fit the best, with the same table and columns: engine lgd fit{learner} --lgd-ensemble {best['ensemble']}"
    )


@command.command()
@click.argument("table")
@out_option("lgd_model.json", "Where to store the model.")
@settings_options(FitSettings)
@json_option
def fit(table: str, out: Path, as_json: bool, **flags: Any) -> None:
    """Fit one model to all of TABLE's ended workouts, and store it."""
    from engine.commands.lgd.model_use import fit_and_store

    card = fit_and_store(table, out, FitSettings.load(**flags))
    if as_json:
        return print_json(card)
    click.echo(describe_table(card["table"]))
    click.echo(f"Stored {card['learner']} ({card['ensemble']}) in {out}. Features: {', '.join(card['features'])}.")


@command.command()
@click.argument("model", type=click.Path(path_type=Path))
@click.argument("table")
@out_option("lgd.csv", "Where to write each loan's LGD: .csv or .parquet.")
@settings_options(ApplySettings)
@json_option
def apply(model: Path, table: str, out: Path, as_json: bool, **flags: Any) -> None:
    """Predict the LGD of TABLE's loans with a stored MODEL."""
    from engine.commands.lgd.model_use import apply_stored

    print_predictions(apply_stored(model, table, out, ApplySettings.load(**flags)), out, as_json)


def print_predictions(summary: dict[str, Any], out: Path, as_json: bool) -> None:
    if as_json:
        return print_json(summary)
    loans = summary["table"]["used"]
    click.echo(f"Wrote {loans:,} loans to {out}. Their mean predicted LGD is {summary['mean_lgd']:.3f}.")
    if "observed" in summary:
        click.echo(
            f"On the {summary['observed']:,} with a known loss: MSE {summary['mse']:.4f}, MAE {summary['mae']:.4f}."
        )
    if "coverage_90" in summary:
        click.echo(f"The 90% intervals cover {summary['coverage_90']:.1%} of those losses.")


def describe_table(account: dict[str, Any]) -> str:
    rejected = len(account["rejected"])
    return (
        f"{account['rows']:,} rows: {account['used']:,} used, {account['rows'] - account['used'] - rejected:,} with no "
        f"ended workout or no weight, {rejected:,} rejected. Losses clipped: {account['raised_to_zero']:,} up to 0, "
        f"{account['lowered_to_one']:,} down to 1."
    )


def describe_change(paired: dict[str, float] | None) -> str:
    if paired is None:
        return ""
    return "{} ({} to {})".format(*(number(paired[key], "+.1%") for key in ("change", "low", "high")))
