"""Bars: a chart of them, and a single one for a table's cell."""

import math
from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from engine.html.charts.axes import Axis, as_numbers, number_axis
from engine.html.charts.frame import BLUE, ORANGE, Series, colours, frame, joined, key

_MOST_LABELS = 12


def slots(labels: Sequence[str]) -> Axis:
    """An axis with an equal slot for each label, of which only as many are shown as fit."""
    every = 2 ** math.ceil(math.log2(max(len(labels) / _MOST_LABELS, 1)))
    return Axis(0, max(len(labels), 1), tuple((slot + 0.5, text) for slot, text in enumerate(labels))[::every])


def bar_chart(title: str, series: Sequence[Series], *, percent: bool = False) -> Markup:
    """Upright bars, those of one label side by side. All series have the same labels as `x`."""
    labels = [str(label) for label in np.asarray(series[0].x)] if series else []
    values = [as_numbers(one.y) for one in series]
    whole = not percent and all((np.nan_to_num(group) % 1 == 0).all() for group in values)
    x, y = slots(labels), number_axis([[0], *values], percent=percent, whole=whole)
    width, zero = 0.76 / max(len(series), 1), y.share([0])[0]
    bar = Markup('<rect x="{:.2%}" y="{:.2%}" width="{:.2%}" height="{:.2%}" fill="{}"><title>{}: {}</title></rect>')
    bars = [
        bar.format(
            (slot + 0.12 + number * width) / x.high, 1 - max(end, zero), width / x.high, abs(end - zero), colour,
            labels[slot], format(group[slot], ".2%" if percent else ",.6g"),
        )
        for number, (group, colour) in enumerate(zip(values, colours(series), strict=True))
        for slot, end in enumerate(y.share(group))
        if np.isfinite(end)
    ]  # fmt: skip
    legend = [key(one.name, colour) for one, colour in zip(series, colours(series), strict=True) if one.name]
    return frame(title, x, y, joined(bars), legend)


def signed_bar(value: float, reach: float) -> Markup:
    """A bar from the middle of a cell: rightwards for a positive value, and to the cell's edge at `reach`."""
    half = round(50 * min(abs(value) / reach, 1)) if reach else 0
    return _cell_bar("bar signed", 50, half, BLUE) if value >= 0 else _cell_bar("bar signed", 50 - half, half, ORANGE)


def plain_bar(value: float, reach: float) -> Markup:
    """A bar from the left of a cell, which it fills at `reach`."""
    return _cell_bar("bar", 0, round(100 * value / reach) if reach else 0, BLUE)


def _cell_bar(style: str, start: int, width: int, colour: str) -> Markup:
    return Markup(f'<svg class="{style}"><rect x="{start}%" width="{width}%" height="11" fill="{colour}"/></svg>')
