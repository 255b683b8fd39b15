"""Keeping a command from destroying its own input, or an earlier result."""

from datetime import datetime
from itertools import count
from pathlib import Path

from connectors.errors import InputError


def refuse_overwriting(out: Path, *sources: Path) -> None:
    """A result must not replace a file that it was made from, or one in such a folder."""
    place = out.resolve()
    for source in sources:
        if out.exists() and place.is_relative_to(source.resolve()):
            raise InputError(f"--out would overwrite {out}, which belongs to {source}. Give another place.")


def new_folder(label: str) -> Path:
    """A name under runs/ that nothing has yet."""
    stem = f"{label}-{datetime.now():%Y%m%d-%H%M%S}"
    paths = (Path("runs", stem + (f"-{copy}" if copy > 1 else "")) for copy in count(1))
    return next(path for path in paths if not path.exists())
