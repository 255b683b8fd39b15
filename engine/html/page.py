"""Writing a page: one file, with its styles inside and no script. Every text is escaped unless it is `Markup`."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from connectors.errors import InputError
from connectors.files import atomic

REPORT = "report.html"


@cache
def _templates() -> Environment:
    return Environment(
        loader=PackageLoader("engine.html"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def write_page(path: Path, template: str, **content: Any) -> None:
    # A slip of the hand must not put a page in the place of a table or of a run's own file.
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The page's name must end in .html, which {path} does not.")
    text = _templates().get_template(template).render(content)
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")


def write_charts(path: Path, title: str, introduction: str, charts: Sequence[Markup]) -> None:
    """A page that holds only charts, two abreast."""
    write_page(path, "charts.html", title=title, introduction=introduction, charts=charts)
