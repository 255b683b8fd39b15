"""Words among numbers, and numbers that have been through single precision."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.tables import Roles, as_categories, as_features, read_table
from connectors.tables.precision import as_written, one_as_written
from connectors.tables.words import rows_as_given

NUMBERS = list(range(600, 630))


def cells(frame):
    assert frame["x"].dtype == pl.Float64
    return [row["x"] for row in rows_as_given(frame)]


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ([*NUMBERS, " NO HIT", "NO HIT", "n/a"], [*NUMBERS, "NO HIT", "NO HIT", None]),
        ([*range(10), *["10+"] * 30], [*range(10), *["10+"] * 30]),
        ([1, ".A", ".a", ".Z", "._", "."], [1, ".A", ".A", ".Z", "._", None]),
        ([".B", ".B"], [".B", ".B"]),
        ([*NUMBERS, "NO\u00a0HIT", "\uff16\uff13\uff15"], [*NUMBERS, "NO HIT", 635]),
    ],
)
def test_the_rows_are_kept_and_it_is_said_once(read_column, caplog, given, meant):
    table = read_column(given)
    assert cells(table.frame) == meant and not table.rejected
    assert caplog.text.count("'x' holds words among its numbers") == 1


@pytest.mark.parametrize("given", [["1", "2", "3", "X"], ["0", "N", "T", "Y"], ["00501", *map(str, NUMBERS), "N/K"]])
def test_codes_stay_categories(read_column, given):
    assert read_column(given).frame["x"].to_list() == given


@pytest.mark.parametrize(
    "frame",
    [pl.DataFrame({"x": [*map(str, NUMBERS), "NO HIT", None]}), pd.DataFrame({"x": [*NUMBERS, "NO HIT", np.nan]})],
)
def test_frames_are_read_as_files_are(frame):
    assert cells(read_table(frame).frame) == cells(as_features(frame)) == [*NUMBERS, "NO HIT", None]
    assert as_categories(as_features(frame)["x"]).to_list()[-3:] == ["629", "NO HIT", None]


def test_a_line_of_totals_is_neither_a_loan_nor_a_word(tmp_path):
    (tmp_path / "loans.csv").write_text("id,x\na,1\nb,2\nTotal:,3\n")
    table = read_table(tmp_path / "loans.csv", Roles(ignore=["id"]))
    assert cells(table.frame) == [1, 2] and "line of totals" in table.rejected[0].reason


def test_a_weight_holds_no_word():
    frame = pl.DataFrame({"x": ["1", "high"]})
    assert "'high', which is not a number" in read_table(frame, Roles(numbers=["x"])).rejected[0].reason
    assert cells(read_table(frame, Roles(numeric=["x"])).frame) == [1, "high"]


@given(st.integers(-999_999, 999_999), st.integers(1, 12))
def test_six_digits_come_back_from_single_precision(digits, places):
    value = float(f"{digits}e-{places}")
    single = np.array([value], dtype=np.float32)
    assert as_written(single)[0] == as_written(single.astype(float))[0] == one_as_written(single.item()) == value
    assert as_written(np.array([value]))[0] == value


def test_other_numbers_are_left_alone():
    values = np.r_[np.random.default_rng(0).lognormal(0, 20, 1_000), np.nan, np.inf, 1e308, 2.0**30 + 128, 0.0, 3.125]
    np.testing.assert_array_equal(as_written(values), values)
    singles = np.random.default_rng(0).lognormal(0, 8, 2_000).astype(np.float32)
    assert as_written(singles).tolist() == list(map(one_as_written, singles.tolist()))
    np.testing.assert_array_equal(as_written(singles).astype(np.float32), singles)


def test_a_word_within_a_tapes_features_is_shown_as_it_was_written():
    features = as_features(pl.DataFrame({"x": ["NO HIT", *map(str, NUMBERS)]})).head(2)
    nested = pl.DataFrame({"features": features.to_struct()})
    assert rows_as_given(nested) == [{"features": {"x": "NO HIT"}}, {"features": {"x": 600}}]
