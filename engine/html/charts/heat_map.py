"""Population stability by feature and period, as a shaded grid."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from engine.html.charts.axes import Axis
from engine.html.charts.bars import slots
from engine.html.charts.frame import frame, joined, key
from engine.html.tables import shortened

_ROW_PIXELS = 19
_LONGEST_LABEL = 20
_MOST_FEATURES = 40


# From each PSI up to the next: a colour, and its name.
_SHADES = {
    0.0: ("#edf0f4", "under 0.05"),
    0.05: ("#fbe3bd", "0.05 to 0.10"),
    0.1: ("#f0a552", "0.10 to 0.25: moved"),
    0.25: ("#b8372f", "over 0.25: moved far"),
}


def heat_map(title: str, features: Sequence[str], periods: Sequence[str], psi: ArrayLike) -> Markup:
    """`psi` has a row for each feature. Those that moved most are drawn at the top, and a NaN is left blank."""
    grid = np.asarray(psi, dtype=np.float64).reshape(len(features), len(periods))
    order = np.argsort(-np.nan_to_num(grid).max(axis=1, initial=0), kind="stable")[:_MOST_FEATURES]
    if len(features) > _MOST_FEATURES:
        title += f" (the {_MOST_FEATURES} of {len(features):,} that moved most)"
    rows, grid = [features[row] for row in order], grid[order]
    colours = [colour for colour, _ in _SHADES.values()]
    shade = np.maximum(np.searchsorted(list(_SHADES), grid, side="right") - 1, 0)
    cell = Markup('<rect x="{:.2%}" y="{}" width="{:.2%}" height="{}" fill="{}"><title>{}, {}: {:.3f}</title></rect>')
    cells = (
        cell.format(
            column / len(periods), row * _ROW_PIXELS, 1 / len(periods), _ROW_PIXELS,
            colours[shade[row, column]], rows[row], periods[column], grid[row, column],
        )
        for row, column in np.argwhere(np.isfinite(grid)).tolist()
    )  # fmt: skip
    labels = (shortened(name, _LONGEST_LABEL) for name in rows)
    y = Axis(0, max(len(rows), 1), tuple((len(rows) - row - 0.5, label) for row, label in enumerate(labels)))
    body = Markup('<g class="cells">{}</g>').format(joined(cells))
    legend = [key(name, colour) for colour, name in _SHADES.values()]
    return frame(title, slots(periods), y, body, legend, height=_ROW_PIXELS * len(rows), grid=False)
