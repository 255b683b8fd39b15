"""Keeping a command from destroying its own input."""

from pathlib import Path

from connectors.errors import InputError


def refuse_overwriting(out: Path, *sources: Path) -> None:
    """A result must not replace a file that it was made from, or one in such a folder."""
    place = out.resolve()
    for source in sources:
        if out.exists() and place.is_relative_to(source.resolve()):
            raise InputError(f"--out would overwrite {out}, which belongs to {source}. Give another place.")
