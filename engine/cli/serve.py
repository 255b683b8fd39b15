"""engine serve"""

from typing import Any

import click

from engine.cli.options import HeadedCommand, settings_options
from engine.commands.serve.settings import ServeSettings


@click.command("serve", cls=HeadedCommand)
@click.argument("model")
@settings_options(ServeSettings)
def command(model: str, **flags: Any) -> None:
    """Answer requests for scores over HTTP.

    MODEL is a model file, a run folder, or a live run's topic of models as kafka://HOST:PORT/TOPIC. A new champion
    takes over between two requests. POST a loan to /score; /openapi.json lists its fields.
    """
    settings = ServeSettings.load(**flags)
    from engine.commands.serve.serving import serve

    serve(model, settings)
