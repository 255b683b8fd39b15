import random
from decimal import Decimal

import polars as pl
import pytest

from connectors.errors import InputError


def test_spellings_with_a_decimal_point(read_column):
    spelt = {
        "1,234.5": 1234.5,
        "$1,234,567.25": 1234567.25,
        "-$5": -5,
        "$-5": -5,
        "($1,200.50)": -1200.5,
        "$ (7)": -7,
        "12.5-": -12.5,
        "\u221212.5": -12.5,
        "13.75%": 0.1375,
        " 13.75 % ": 0.1375,
        "1.5E+03": 1500,
        ".5": 0.5,
        "USD 12": 12,
        "12 EUR": 12,
        "R$ 3": 3,
        "£4": 4,
        "1'234.5": 1234.5,
        "1,23,456": 123456,
    }
    table = read_column(spelt)
    assert table.frame["x"].to_list() == list(spelt.values())


def test_every_spelling_gives_the_bits_of_the_nearest_float(read):
    draw = random.Random(0)
    values = [Decimal(draw.randrange(-(10**11), 10**11)).scaleb(-draw.randrange(1, 9)) for _ in range(500)]
    swap = str.maketrans(",.", ".,")
    rows = [
        (
            f"{v:f}",
            f"{v:,f}",
            f"{v * 100:f}%",
            f"{v:,f} €".translate(swap),
            f"{v:,f}".replace(",", "\xa0").translate(swap),
        )
        for v in values
    ]
    frame = read("a;b;c;d;e\n" + "\n".join(map(";".join, rows))).frame
    for column in frame.iter_columns():
        assert column.to_list() == [float(value) for value in values]


@pytest.mark.parametrize("value", ["1,2,3", "1.2.3", "(5", "5)", "12abc", "1e999%", "3+", "#DIV/0!", "..5"])
def test_what_is_no_number_is_rejected(read_column, value):
    table = read_column(["0.5", value], numbers=["x"])
    assert table.frame["x"].to_list() == [0.5]
    assert f"'x' holds '{value}'" in table.rejected[0].reason


def test_missing_marks_and_infinities_are_null(read_column):
    table = read_column(["1", "NA", "null", "N/A", "nan", "None", "-", "?", ".", "", "inf", "-Infinity", "#N/A"])
    assert table.frame["x"].to_list() == [1] + [None] * 12
    assert not table.rejected


def test_a_mistyped_number_is_rejected_by_name(read_column):
    table = read_column([*range(20), "1..5", 21])
    assert table.frame["x"].dtype == pl.Float64
    (row,) = table.rejected
    assert (row.position, row.record) == (22, {"key": "k", "x": "1..5"})
    assert "'x' holds '1..5'" in row.reason
    assert "--categorical" in row.reason


@pytest.mark.parametrize(
    ("values", "named"),
    [([1, 2, 3, "many", "many"], "many"), ([f"{n} kg" for n in range(60)], "0 kg"), ([*range(99), "007"], "007")],
)
def test_numbers_never_become_categories_in_silence(read_column, caplog, values, named):
    assert read_column(values).frame["x"].dtype == pl.Categorical
    assert f"'{named}'" in caplog.text


@pytest.mark.parametrize("codes", [["00501", "94103"], ["12345678901234567891", "12345678901234567892"]])
def test_codes_stay_text(read_column, caplog, codes):
    assert read_column(codes).frame["x"].to_list() == codes
    assert not caplog.text


def test_padded_amounts_are_numbers(read_column):
    assert read_column(["00012.50", "00100"]).frame["x"].to_list() == [12.5, 100]
    assert read_column(["007"], numbers=["x"]).frame["x"].to_list() == [7]


@pytest.mark.parametrize(("value", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)])
def test_a_doubtful_mark_is_asked_for(read_column, value, point, comma):
    with pytest.raises(InputError, match=f"row 3: the column 'x' holds '{value}'.*--decimal"):
        read_column([5, value])
    assert read_column([value], decimal=".").frame["x"][0] == point
    assert read_column([value], decimal=",").frame["x"][0] == comma


def test_other_columns_settle_the_mark(read):
    assert read("a;b\n1.234;0,5\n").frame.row(0) == (1234, 0.5)
    assert read("a;b\n1,234;0.5\n").frame.row(0) == (1234, 0.5)
    assert read("a,b\n1.234,5\n").frame.row(0) == (1.234, 5)
    assert read('a,b\n1.234,"0,5"\n').frame.row(0) == (1234, 0.5)


def test_a_value_under_the_other_mark_is_rejected(read_column):
    table = read_column(["0,5", "0,25", "0.75"])
    assert table.frame["x"].to_list() == [0.5, 0.25]
    assert "--decimal" in table.rejected[0].reason
    assert "--decimal" in read_column(["0.5"], decimal=",").rejected[0].reason
