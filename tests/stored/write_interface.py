"""List a release's public names, arguments and flags: python -m tests.stored.write_interface NAME"""

import inspect
import json
import sys
from importlib import import_module
from pathlib import Path

import click

from engine.cli import main

PUBLIC = ("engine", "engine.ensembles", "engine.recovery", "engine.validation", "policies", "replay", "connectors")


def arguments(function):
    """Positional arguments in their order, then keywords after a star."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    named = [each for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
    return [("*" if each.kind is each.KEYWORD_ONLY else "") + each.name for each in named]


def names():
    found = {}
    for package in PUBLIC:
        module = import_module(package)
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{package}:{name}"] = arguments(value)
            for base in getattr(value, "__mro__", ()):
                if base.__module__.split(".")[0] in PUBLIC:
                    for member in (each for each in vars(base) if not each.startswith("_")):
                        found[f"{package}:{name}.{member}"] = arguments(getattr(value, member, None))
    return found


def flags(command=main, path="engine"):
    found = {path: sorted(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))}
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            found |= flags(command.get_command(context, name), f"{path} {name}")
    return found


if __name__ == "__main__":
    rows = [f"{json.dumps(name)}: {json.dumps(own)}" for name, own in sorted((names() | flags()).items())]
    (Path(__file__).parent / f"{sys.argv[1]}-interface.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
