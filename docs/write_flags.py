"""Write docs/flags.md, and the stubs that editors read, from the code itself: python docs/write_flags.py"""

import ast
import dataclasses
import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

import click

from engine.cli import main
from engine.cli.options import flags_by_heading

INTRODUCTION = """# Commands and flags

A setting is a flag, a key in the TOML file `--config`, and a keyword in Python: `--as-of` is `as_of`. Flags win
over the file, and a run's file serves the other commands too. Tables stand in the file only:
[`params`](learners.md#parameters), [`rules` and `ratios`](learners.md#rules-and-ratios),
[`space`](validation.md#engine-tune) and [`wording`](scoring.md#adverse-reasons).

Results go to standard output, and progress and warnings to standard error. Exit status 2 means bad usage or input, with
one message. `python docs/write_flags.py` writes this page.
"""
PUBLIC = ("", "ensembles", "recovery", "validation")
# Where the names in signatures come from.
TYPES = {
    **dict.fromkeys(("Any", "Literal"), "typing"),
    **dict.fromkeys(("Callable", "Sequence"), "collections.abc"),
    "ArrayLike": "numpy.typing",
    "Path": "pathlib",
    "Policy": "policies",
    "Progress": "engine.core.progress",
    "date": "datetime",
}


def commands(group: click.Group, parent: click.Context) -> Iterator[click.Context]:
    for name in group.list_commands(parent):
        command = group.get_command(parent, name)
        context = click.Context(command, parent, name)
        yield from commands(command, context) if isinstance(command, click.Group) else [context]


def page() -> str:
    lines, of_run = [INTRODUCTION], set()
    for context in commands(main, click.Context(main, info_name="engine")):
        usage = " ".join([context.command_path, *context.command.collect_usage_pieces(context)[1:]])
        lines += [f"## {context.command_path}\n", f"`{usage}`: {context.command.get_short_help_str(200)}\n"]
        shared = []
        for heading, records in flags_by_heading(context.command, context).items():
            shared += [f"`{record[0].split()[0]}`" for record in records if record in of_run]
            own = [record for record in records if record not in of_run and not record[0].endswith("--help")]
            if own:
                cells = [[" ".join(text.split()).replace("|", "\\|") for text in record] for record in own]
                lines += [f"| {heading} | |", "|---|---|", *(f"| `{flag}` | {text} |" for flag, text in cells), ""]
            if context.command_path == "engine run":
                of_run |= set(own)
        if shared:
            lines.append(f"As for `engine run`: {', '.join(shared)}.\n")
    return "\n".join(lines)


def stub(name: str) -> str:
    """A public module for editors, which read source and so miss the keywords and help that are added on import."""
    module, imports, lines = import_module(name), {}, []
    for each in module.__all__:
        value = getattr(module, each)
        home = imports.setdefault(value.__module__, [])
        if "\nParameters\n" not in value.__doc__:
            home.append(f"{each} as {each}")
        elif inspect.isclass(value):
            home.append(f"{each} as _{each}")
            lines.append(f"class {each}(_{each}):{class_body(value)}")
        else:
            lines.append(f"def {each}{signature(value)}: {value.__doc__!r}")
    used = {node.id for node in ast.walk(ast.parse("\n".join(lines))) if isinstance(node, ast.Name)}
    for each in sorted(used & TYPES.keys()):
        imports.setdefault(TYPES[each], []).append(each)
    heading = [f"from {home} import {', '.join(names)}" for home, names in sorted(imports.items()) if names]
    heading += ["import polars as pl"] * ("pl" in used)
    return "\n".join(["# ruff: noqa  # Written by docs/write_flags.py.", "# fmt: off", *heading, *lines, ""])


def class_body(kind: type) -> str:
    """Editors cannot work out the arguments of a dataclass that derives from scikit-learn's classes."""
    if not dataclasses.is_dataclass(kind):
        return f" {kind.__doc__!r}"
    arguments = str(inspect.signature(kind)).replace("typing.", "").replace("collections.abc.", "")
    arguments = re.sub(r": '([^']*)'", r": \1", arguments)
    return f"\n    {kind.__doc__!r}\n    def __init__(self, {arguments[1:]}: ..."


def signature(function) -> str:
    """Its own parameters as its source spells them, then the keywords of its settings."""
    node = ast.parse(inspect.getsource(function)).body[0]
    own, node.args.kwarg = {each.arg for each in (*node.args.args, *node.args.kwonlyargs)}, None
    parameters = inspect.signature(function).parameters.values()
    added = [f"{each.name}: {each.annotation} = {each.default!r}" for each in parameters if each.name not in own]
    return f"({', '.join([ast.unparse(node.args), *added])}) -> {ast.unparse(node.returns)}"


def files() -> dict[str, str]:
    stubs = {f"engine/{name or '__init__'}.pyi": stub(f"engine.{name}".strip(".")) for name in PUBLIC}
    return stubs | {"docs/flags.md": page()}


if __name__ == "__main__":
    for path, text in files().items():
        (Path(__file__).parent.parent / path).write_text(text, encoding="utf-8")
