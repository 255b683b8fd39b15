"""Charts as SVG that needs no script. Each stretches to its container's width while its text keeps its size."""

from engine.html.charts.areas import stacked_areas
from engine.html.charts.bars import bar_chart, plain_bar, signed_bar
from engine.html.charts.frame import Marks, Series
from engine.html.charts.heat_map import heat_map
from engine.html.charts.lines import line_chart
from engine.html.charts.scatter import scatter

__all__ = [
    "Marks",
    "Series",
    "bar_chart",
    "heat_map",
    "line_chart",
    "plain_bar",
    "scatter",
    "signed_bar",
    "stacked_areas",
]
