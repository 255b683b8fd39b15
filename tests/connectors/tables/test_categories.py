from decimal import Decimal

import polars as pl
import pytest

from connectors.tables import as_categories


def test_levels_are_trimmed_and_composed(read_column):
    values = [" RENT ", "RENT", "Cafe\u0301", "Café", "a\xa0b", '="00501"', "2.0"]
    levels = read_column(values, categorical=["x"]).frame["x"].to_list()
    assert levels == ["RENT", "RENT", "Café", "Café", "a b", "00501", "2"]


def test_na_is_missing_but_none_is_a_level(read_column, caplog):
    assert read_column(["OWN", "NONE", "None", "-", "n/a"]).frame["x"].null_count() == 0
    assert read_column(["OWN", "NA", "NULL", "#N/A"]).frame["x"].to_list() == ["OWN", None, None, None]
    assert "NA" not in caplog.text
    read_column(["ZA", "NA", ""])
    assert "both NA and empty cells" in caplog.text


def test_levels_that_differ_only_in_case_are_reported(read_column, caplog):
    assert read_column(["A+", "A-", "A"]).frame["x"].n_unique() == 3
    assert not caplog.text
    assert read_column(["RENT", "rent"]).frame["x"].n_unique() == 2
    assert "'RENT' and 'rent'" in caplog.text


@pytest.mark.parametrize("values", ["Y N Y N", "yes no yes no", "TRUE false True FALSE", "Y no YES n"])
def test_yes_and_no_are_two_levels_in_one_order(read_column, values):
    assert read_column(values.split()).frame["x"].cast(pl.String).rank("dense").to_list() == [2, 1, 2, 1]


def test_flags(read_column):
    table = read_column(["Y", "no", "TRUE", "0", "1.0", "f", "NA", "perhaps"], flags=["x"])
    assert table.frame["x"].to_list() == [True, False, True, False, True, False, None]
    assert "'perhaps', which is not a flag" in table.rejected[0].reason


@pytest.mark.parametrize("repeats", [1, 1_000])
@pytest.mark.parametrize("values", [[10, None], [10.0, float("nan")], ["10", None], [Decimal("10.00"), None]])
def test_every_type_spells_a_level_alike(values, repeats):
    levels = as_categories(pl.Series("x", values * repeats))
    assert (levels.name, levels.dtype, levels.to_list()) == ("x", pl.Categorical, ["10", None] * repeats)


def test_booleans_and_fractions_as_levels():
    assert as_categories(pl.Series([True, False])).to_list() == ["true", "false"]
    assert as_categories(pl.Series([0.1, 100.5, 0.0, -0.0], dtype=pl.Float32)).to_list() == ["0.1", "100.5", "0", "0"]
