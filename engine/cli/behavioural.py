"""The flag by which a command uses a run's behavioural model."""

from pathlib import Path

import click

behavioural_option = click.option("--behavioural", is_flag=True, help="Use the run's behavioural model.")


def chosen(folder: str | Path, behavioural: bool) -> str:
    if not behavioural:
        return str(folder)
    from engine.store.behaviour import model_folder

    return str(model_folder(Path(folder)))
