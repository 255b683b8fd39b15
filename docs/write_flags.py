"""Write docs/flags.md from the commands themselves: python docs/write_flags.py"""

from collections.abc import Iterator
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


if __name__ == "__main__":
    Path(__file__).with_name("flags.md").write_text(page(), encoding="utf-8")
