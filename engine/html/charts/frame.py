"""What all charts share: inputs, palette, grid and legend. Every text is escaped by `Markup.format`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from engine.core.protocols import Floats
from engine.html.charts.axes import Axis, Values

BLUE, ORANGE, GREEN, RED = "#1f5fa8", "#d9822b", "#2a9076", "#b8372f"
# Neighbours differ in lightness too, for colour-blind readers and grey printers.
PALETTE = (BLUE, ORANGE, GREEN, "#8a5fb0", "#5db1e0", "#9c6b3c", "#d977a8", "#3d4a5c", "#a3b040", RED)
GRID = 1000
_LETTER_PIXELS = 6.6
# The widths under which charts.css hides a label of the class "under-WIDTH".
_WIDTHS = (300, 380, 480, 600, 760, 960)


@dataclass(frozen=True)
class Series:
    """Points to draw. `x` holds numbers or dates; a NaN in `y` leaves a gap; `low` and `high` bound a shaded band."""

    name: str
    x: Values
    y: ArrayLike
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    colour: str | None = None
    dashed: bool = False


@dataclass(frozen=True)
class Marks:
    """Events of one kind, drawn as a row of `symbol` above a chart. Each is a place on the x axis and a note."""

    name: str
    symbol: str
    colour: str
    events: Sequence[tuple[object, str]]


def colours(series: Sequence[Series]) -> list[str]:
    return [one.colour or PALETTE[number % len(PALETTE)] for number, one in enumerate(series)]


def joined(parts: Iterable[Markup]) -> Markup:
    return Markup("").join(parts)


def points(across: Floats, up: Floats) -> list[str]:
    """Shares of the two axes as coordinates in the box that `stretched` makes."""
    columns, rows = np.rint(across * GRID).astype(int), np.rint((1 - up) * GRID).astype(int)
    return [f"{x} {y}" for x, y in zip(columns.tolist(), rows.tolist(), strict=True)]


def outline(across: Floats, lower: Floats, upper: Floats) -> str:
    """The path round the area between two curves."""
    return "M" + "L".join(points(across, upper) + points(across, lower)[::-1]) + "Z"


def dots(across: Floats, up: Floats, colour: str, size: float, opacity: float = 1) -> Markup:
    # A stroke of no length with round caps stays round when the chart is stretched.
    path = "".join(f"M{point}h.01" for point in points(across, up))
    return Markup('<path class="line" d="{}" stroke="{}" stroke-width="{}" opacity="{}"/>').format(
        path, colour, size, opacity
    )


def stretched(shapes: Iterable[Markup]) -> Markup:
    return Markup('<svg viewBox="0 0 {0} {0}" preserveAspectRatio="none">{1}</svg>').format(GRID, joined(shapes))


def key(name: str, colour: str, style: str = "block") -> Markup:
    """An entry of a legend, whose sample is a "block", a "solid" line or a "dashed" one."""
    return Markup('<span><i class="{}" style="color:{}"></i>{}</span>').format(style, colour, name)


def frame(
    title: str, x: Axis, y: Axis, body: Markup, legend: Sequence[Markup], *, x_label: str = "",
    marks: Sequence[Marks] = (), height: int = 210, grid: bool = True, right: int = 16,
) -> Markup:  # fmt: skip
    """A figure: the title, the legend, and `body` over a grid. Places within `body` are percentages."""
    marks = [kind for kind in marks if kind.events]
    keys = [
        *legend,
        *(Markup('<span><b style="color:{}">{}</b>{}</span>').format(m.colour, m.symbol, m.name) for m in marks),
    ]
    left = 12 + round(_LETTER_PIXELS * max([4, *(len(label) for _, label in y.ticks)]))
    return Markup(
        '<figure class="chart"><figcaption>{title}</figcaption><div class="legend">{keys}</div>'
        '<div style="padding:{top}px {right}px {bottom}px {left}px">'
        '<svg role="img" aria-label="{title}" width="100%" height="{height}">{y}{body}{x}{marks}'
        '<text x="50%" y="100%" dy="34" text-anchor="middle">{x_label}</text></svg></div></figure>'
    ).format(
        title=title, keys=joined(keys), top=10 + 12 * len(marks), bottom=40 if x_label else 24, left=left,
        height=height, y=_y_ticks(y, grid), body=body, x=_x_ticks(x, left + right), x_label=x_label, right=right,
        marks=joined(_mark_row(x, kind, row) for row, kind in enumerate(marks)),
    )  # fmt: skip


def _y_ticks(axis: Axis, grid: bool) -> Markup:
    label = '<text x="-7" y="{0:.2%}" dy="4" text-anchor="end">{1}</text>'
    rule = '<line class="grid" x2="100%" y1="{0:.2%}" y2="{0:.2%}"/>' if grid else ""
    return joined(Markup(rule + label).format(1 - axis.share([value])[0], text) for value, text in axis.ticks)


def _x_ticks(axis: Axis, margins: int) -> Markup:
    """As the chart narrows, every second label goes, and then every second one of those left."""
    tick = Markup('<text class="{}" x="{:.2%}" y="100%" dy="17" text-anchor="middle">{}</text>')
    room = _LETTER_PIXELS * sum(len(text) + 1.5 for _, text in axis.ticks)

    def style(number: int) -> str:
        needed = margins + room / (number & -number) if number else 0
        return (
            f"under-{min((width for width in _WIDTHS if width >= needed), default=_WIDTHS[-1])}" if needed > 220 else ""
        )

    return joined(tick.format(style(number), axis.share([at])[0], text) for number, (at, text) in enumerate(axis.ticks))


def _mark_row(axis: Axis, kind: Marks, row: int) -> Markup:
    places = axis.share(np.array([place for place, _ in kind.events]))
    mark = Markup('<text x="{:.2%}" y="{}">{}<title>{}</title></text>')
    marks = (
        mark.format(at, -5 - 12 * row, kind.symbol, note) for at, (_, note) in zip(places, kind.events, strict=True)
    )
    return Markup('<g class="marks" style="color:{}">{}</g>').format(kind.colour, joined(marks))
