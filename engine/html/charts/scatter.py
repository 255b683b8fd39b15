"""Clouds of points."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from engine.html.charts.axes import number_axis
from engine.html.charts.frame import Series, colours, dots, frame, key, stretched


def scatter(title: str, series: Sequence[Series], *, within: Series | None = None) -> Markup:
    """Later series are drawn over earlier ones. Charts given the same points as `within` share their axes."""
    bounding = series if within is None else [within]
    x, y = number_axis((one.x for one in bounding), snug=True), number_axis((one.y for one in bounding), snug=True)
    shapes, legend = [], []
    for one, colour in zip(series, colours(series), strict=True):
        across, up = x.share(one.x), y.share(one.y)
        known = np.isfinite(across + up)
        shapes.append(dots(across[known], up[known], colour, 3.5, opacity=0.65))
        legend += [key(one.name, colour)] if one.name else []
    return frame(title, x, y, stretched(shapes), legend)
