"""Shares of a whole over time."""

from collections.abc import Mapping, Sequence

import numpy as np
from markupsafe import Markup

from engine.html.charts.axes import as_numbers, horizontal_axis, number_axis
from engine.html.charts.frame import Series, colours, frame, key, outline, stretched


def stacked_areas(title: str, series: Sequence[Series], *, legend: Mapping[str, str] | None = None) -> Markup:
    """Areas stacked from the first series up. All have the same `x`, and each share holds until the next `x`.

    `legend` names the colours, where several series share one.
    """
    x, y = horizontal_axis([one.x for one in series[:1]]), number_axis([[0, 1]], percent=True)
    area = Markup('<path class="area" d="{}" fill="{}"><title>{}</title></path>')
    coloured = list(zip(series, colours(series), strict=True))
    shapes = []
    if series:
        across = np.repeat(x.share(series[0].x), 2)[1:]
        lower = np.zeros(len(across))
    for one, colour in coloured:
        shares = np.repeat(np.nan_to_num(as_numbers(one.y)), 2)[:-1]
        if len(present := np.flatnonzero(shares)):
            span = slice(present[0], present[-1] + 1)
            shapes.append(area.format(outline(across[span], lower[span], (lower + shares)[span]), colour, one.name))
        lower = lower + shares
    keys = [key(*entry) for entry in (legend or {one.name: colour for one, colour in coloured}).items()]
    return frame(title, x, y, stretched(shapes), keys)
