import re
from datetime import date
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.html.charts import (
    Marks,
    Series,
    bar_chart,
    heat_map,
    line_chart,
    scatter,
    signed_bar,
    stacked_areas,
)
from engine.html.charts.axes import date_axis, number_axis

HOSTILE = '</script><b>x "O\'Brien" &amp;'


def paths(chart):
    return [path.get("d") for path in ElementTree.fromstring(chart).iter("path")]


def test_a_line_is_drawn_to_scale_and_breaks_at_a_gap():
    chart = line_chart("t", [Series("a", [0, 1, 2, 3, 4], [0, 10, None, 5, 2.5], dashed=True)])
    assert paths(chart) == ["M0 1000L250 0M750 500L1000 750"]


def test_areas_stack_and_hold_until_the_next_date():
    days = [date(2020, 1, 1), date(2020, 7, 2), date(2021, 1, 1)]
    old, new = paths(stacked_areas("t", [Series("old", days, [1, 0.25, 0.25]), Series("new", days, [0, 0.75, 0.75])]))
    assert old.startswith("M0 0L500 0L500 750L1000 750")
    assert set(re.findall(r"\d+ \d+", new)) == {"500 0", "1000 0", "1000 750", "500 750"}


def test_bars_grow_from_zero_both_ways():
    up, down = ElementTree.fromstring(bar_chart("t", [Series("", ["a", "b"], [3, -2])])).iter("rect")
    assert (up.get("y"), up.get("height"), down.get("y"), down.get("height")) == ("0.00%", "60.00%", "60.00%", "40.00%")
    assert 'x="25%" width="25%"' in signed_bar(-1, 2)


def test_a_heat_map_shades_by_class_and_leaves_the_unknown_blank():
    cells = ElementTree.fromstring(heat_map("t", ["f"], ["a", "b", "c"], [[0.09, 0.1, np.nan]])).iter("rect")
    assert [cell.get("fill") for cell in cells] == ["#fbe3bd", "#f0a552"]


@pytest.mark.parametrize(
    "chart",
    [
        line_chart(HOSTILE, [Series(HOSTILE, [1, 2], [1, 2])], marks=[Marks(HOSTILE, "▲", "red", [(1, HOSTILE)])]),
        stacked_areas(HOSTILE, [Series(HOSTILE, [1, 2], [1, 1])]),
        bar_chart(HOSTILE, [Series(HOSTILE, [HOSTILE], [1])]),
        heat_map(HOSTILE, [HOSTILE], [HOSTILE], [[1]]),
        scatter(HOSTILE, [Series(HOSTILE, [1], [1])]),
    ],
    ids=["lines", "areas", "bars", "heat map", "scatter"],
)
def test_users_text_stays_text(chart):
    figure = ElementTree.fromstring(chart)
    assert figure.find("figcaption").text == figure.find(".//svg").get("aria-label") == HOSTILE
    assert "<b>x" not in chart


@pytest.mark.parametrize("draw", [line_chart, stacked_areas, bar_chart, scatter])
@pytest.mark.parametrize("series", [[], [Series("a", [], [])], [Series("a", [1], [np.nan])], [Series("a", [5], [0])]])
def test_nothing_to_draw_is_still_a_chart(draw, series):
    chart = draw("t", series)
    assert ElementTree.fromstring(chart).tag == "figure"
    assert "nan" not in chart


@given(st.lists(st.floats(-1e12, 1e12).map(lambda value: round(value, 9)), min_size=1))
def test_an_axis_covers_its_values_with_a_few_distinct_labels(values):
    axis = number_axis([values])
    slack = 1e-6 * (axis.high - axis.low)
    assert axis.low - slack <= min(values) <= max(values) <= axis.high + slack
    assert 2 <= len({label for _, label in axis.ticks}) == len(axis.ticks) <= 8


def test_dates_are_labelled_by_year_or_by_month():
    def labels(*days):
        return [label for _, label in date_axis([days]).ticks]

    assert labels(date(2002, 6, 1), date(2014, 8, 31)) == ["2004", "2006", "2008", "2010", "2012", "2014"]
    assert labels(date(2020, 1, 15), date(2020, 4, 2)) == ["Feb 2020", "Mar 2020", "Apr 2020"]
