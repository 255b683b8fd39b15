"""Lines over time or over a number, with bands and marked events."""

from collections.abc import Iterator, Sequence

import numpy as np
from markupsafe import Markup

from engine.html.charts.axes import Axis, horizontal_axis, number_axis
from engine.html.charts.frame import Marks, Series, colours, dots, frame, joined, key, outline, points, stretched

_MOST_DOTS, _LABEL_PIXELS = 30, 11


def line_chart(
    title: str, series: Sequence[Series], *, marks: Sequence[Marks] = (), percent: bool = False,
    x_percent: bool = False, x_label: str = "", height: int = 210, named_ends: bool = False,
) -> Markup:  # fmt: skip
    """Lines on a y axis that includes zero. A series with no name stays out of the legend.

    A line of few points has dots on them; with `named_ends` it has its name at its end instead.
    """
    x = horizontal_axis(
        [one.x for one in series] + [np.array([at for at, _ in m.events]) for m in marks], percent=x_percent
    )
    heights = [values for one in series for values in (one.y, one.low, one.high) if values is not None]
    y = number_axis([[0], *heights], percent=percent)
    coloured = list(zip(series, colours(series), strict=True))
    shapes = [shape for one, colour in coloured for shape in _shapes(one, colour, x, y, not named_ends)]
    legend = [key(one.name, colour, "dashed" if one.dashed else "solid") for one, colour in coloured if one.name]
    body, right = (
        (stretched(shapes) + _end_labels(coloured, x, y, height), 36) if named_ends else (stretched(shapes), 16)
    )
    return frame(title, x, y, body, legend, marks=marks, x_label=x_label, height=height, right=right)


def _end_labels(coloured: list[tuple[Series, str]], x: Axis, y: Axis, height: int) -> Markup:
    """The names of the lines that reach the right edge, from the top down, as far as there is room."""
    ends = [
        (height * (1 - y.share(one.y)[-1]), one.name, colour) for one, colour in coloured if x.share(one.x)[-1] == 1
    ]
    label = Markup('<text x="100%" dx="5" y="{:.0f}" dy="4" style="fill:{}">{}</text>')
    labels, above = [], -np.inf
    for place, name, colour in sorted(end for end in ends if np.isfinite(end[0])):
        if (clear := max(place, above + _LABEL_PIXELS)) < place + _LABEL_PIXELS / 2:
            labels.append(label.format(above := clear, colour, name))
    return joined(labels)


def _runs(defined: np.ndarray) -> list[np.ndarray]:
    """The positions of each unbroken stretch of True."""
    positions = np.flatnonzero(defined)
    return [run for run in np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1) if len(run)]


def _shapes(series: Series, colour: str, x: Axis, y: Axis, dotted: bool) -> Iterator[Markup]:
    across, up = x.share(series.x), y.share(series.y)
    if series.low is not None and series.high is not None:
        low, high = y.share(series.low), y.share(series.high)
        band = "".join(outline(across[run], low[run], high[run]) for run in _runs(np.isfinite(low + high)))
        yield Markup('<path d="{}" fill="{}" opacity=".14"/>').format(band, colour)
    runs = _runs(np.isfinite(up))
    path = "".join("M" + "L".join(points(across[run], up[run])) for run in runs)
    style = "line dashed" if series.dashed else "line"
    yield Markup('<path class="{}" d="{}" stroke="{}" stroke-width="2"><title>{}</title></path>').format(
        style, path, colour, series.name
    )
    sparse = dotted and len(up) <= _MOST_DOTS and not series.dashed
    marked = [position for run in runs if sparse or len(run) == 1 for position in run]
    if marked:
        yield dots(across[marked], up[marked], colour, 5.5)
