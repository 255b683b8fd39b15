"""The pieces that a page's sections are built from. Each escapes what is not already `Markup`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from markupsafe import Markup, escape

from engine.html.charts.frame import joined
from engine.html.tables import Table

Status = Literal["good", "watch", "poor", "unknown"]


@dataclass(frozen=True)
class Check:
    """`concern` is the clause that the headline uses when the check is not passed, and `loans` those it is about.

    `meaning` says what a failure comes to, for a reader who stops at the verdict.
    """

    question: str
    status: Status
    figure: str
    evidence: str
    concern: str = ""
    loans: str = ""
    meaning: str = ""


@dataclass(frozen=True)
class Verdict:
    status: Status
    headline: str
    basis: str
    checks: tuple[Check, ...] = ()


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Markup]


def note(text: str) -> Markup:
    return Markup('<p class="note">{}</p>').format(text)


def code(text: str) -> Markup:
    return Markup("<pre>{}</pre>").format(text)


def abreast(*blocks: Markup) -> Markup:
    return Markup('<div class="abreast">{}</div>').format(joined(blocks))


def fold(summary: str, *blocks: Markup, shown: bool = False) -> Markup:
    """Detail that opens on a click. It is printed only when open."""
    state = " open" if shown else ""
    return Markup("<details{}><summary>{}</summary>{}</details>").format(state, summary, joined(blocks))


def flagged(text: str, status: Status | None) -> str:
    return Markup('<span class="flag {}">{}</span>').format(status, text) if status else text


def _escaped(cell: str) -> str:
    # Nearly all cells are plain figures, and passing over them halves the cost of a table.
    return cell if isinstance(cell, Markup) or not ("<" in cell or "&" in cell or ">" in cell) else escape(cell)


def table(content: Table) -> Markup:
    sides = [' class="l"' if column in content.left else "" for column in range(len(content.headers))]

    def row(cells: Sequence[str], tag: str) -> str:
        if len(cells) == 1 < len(sides):
            return f'<tr class="group"><th colspan="{len(sides)}" class="l">{escape(cells[0])}</th></tr>'
        tagged = (f"<{tag}{side}>{_escaped(cell)}</{tag}>" for side, cell in zip(sides, cells, strict=True))
        return f"<tr>{''.join(tagged)}</tr>"

    caption = f"<caption>{escape(content.title)}</caption>" if content.title else ""
    head, body = row(content.headers, "th"), "".join(row(cells, "td") for cells in content.rows)
    return Markup(f'<div class="table"><table>{caption}<thead>{head}</thead><tbody>{body}</tbody></table></div>')
