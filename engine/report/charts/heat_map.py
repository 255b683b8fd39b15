"""A grid of values, each shaded by the class that it falls in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from engine.report.charts.axes import Axis
from engine.report.charts.bars import slots
from engine.report.charts.frame import frame, joined, key
from engine.report.tables import shortened

_ROW_PIXELS = 19
_LONGEST_LABEL = 20
_MOST_FEATURES = 40


@dataclass(frozen=True)
class Shade:
    """The colour of values from `start` up to the next shade's start."""

    start: float
    colour: str
    name: str


_PSI_SHADES = (
    Shade(0, "#edf0f4", "under 0.05"),
    Shade(0.05, "#fbe3bd", "0.05 to 0.10"),
    Shade(0.1, "#f0a552", "0.10 to 0.25: moved"),
    Shade(0.25, "#b8372f", "over 0.25: moved far"),
)


def heat_map(
    title: str, rows: Sequence[str], columns: Sequence[str], values: ArrayLike, shades: Sequence[Shade]
) -> Markup:
    """`values` has a row for each of `rows`, drawn from the top down. A NaN is left blank."""
    grid = np.asarray(values, dtype=np.float64).reshape(len(rows), len(columns))
    classes = np.maximum(np.searchsorted([shade.start for shade in shades], grid, side="right") - 1, 0)
    cell = Markup('<rect x="{:.2%}" y="{}" width="{:.2%}" height="{}" fill="{}"><title>{}, {}: {:.3f}</title></rect>')
    cells = (
        cell.format(
            column / len(columns), row * _ROW_PIXELS, 1 / len(columns), _ROW_PIXELS,
            shades[classes[row, column]].colour, rows[row], columns[column], grid[row, column],
        )
        for row, column in np.argwhere(np.isfinite(grid)).tolist()
    )  # fmt: skip
    labels = (shortened(name, _LONGEST_LABEL) for name in rows)
    y = Axis(0, max(len(rows), 1), tuple((len(rows) - row - 0.5, label) for row, label in enumerate(labels)))
    body = Markup('<g class="cells">{}</g>').format(joined(cells))
    legend = [key(shade.name, shade.colour) for shade in shades]
    return frame(title, slots(columns), y, body, legend, height=_ROW_PIXELS * len(rows), grid=False)


def drift_map(title: str, features: Sequence[str], periods: Sequence[str], psi: ArrayLike) -> Markup:
    """A heat map of population stability, with the features that moved most at the top."""
    grid = np.asarray(psi, dtype=np.float64).reshape(len(features), len(periods))
    order = np.argsort(-np.nan_to_num(grid).max(axis=1, initial=0), kind="stable")[:_MOST_FEATURES]
    if len(features) > _MOST_FEATURES:
        title += f" (the {_MOST_FEATURES} of {len(features):,} that moved most)"
    return heat_map(title, [features[row] for row in order], periods, grid[order], _PSI_SHADES)
