from datetime import date, timedelta

import polars as pl
import pytest

from connectors.errors import InputError
from engine.commands.sources import open_source
from engine.core.settings.run import RunSettings
from tests.books import logistic, plain_book

BOOK = plain_book(logistic(-2), per_month=40, months=30).with_columns(was=pl.col("defaulted"))
BAD, LOST = pl.col("was").is_not_null(), pl.col("was").is_not_null() & (pl.int_range(pl.len()) % 3 == 0)
UNDATED = BOOK.select(LOST.sum()).item()
WITH_GAPS = {"defaulted": pl.when(~LOST).then("was")}


def read(loans, **settings):
    replay = open_source(loans, RunSettings(**settings))
    list(replay.batches())
    return {(each.column, each.loans) for each in replay.contradictions.found()}


@pytest.mark.parametrize("ignored", [False, True])
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("default_flag", BAD.cast(int)),
        ("MIS_Status", BAD.replace_strict({True: "CHGOFF", False: "P I F"})),
        (
            "loan_status",
            pl.when(LOST).then(pl.lit("Default")).when(BAD).then(pl.lit("Charged Off")).otherwise(pl.lit("Current")),
        ),
        ("status", pl.when(BAD).then(9).otherwise(pl.int_range(pl.len()) % 3)),
        ("ChgOffPrinGr", BAD * (pl.int_range(pl.len()) + 100.5)),
    ],
)
def test_a_second_record_of_the_outcome_is_named_and_counted(caplog, name, values, ignored):
    loans = BOOK.with_columns(values.alias(name), **WITH_GAPS).drop("was")
    assert read(loans, ignore=[name] * ignored) == {(name, UNDATED)}
    first = BOOK.select(LOST.arg_true()).item(0, 0) + 1
    assert f"for {UNDATED} loans: '{name}' marks" in caplog.text and f"row {first}." in caplog.text


def test_a_flag_is_known_by_its_values_alone_and_by_its_name_alone():
    assert read(BOOK.with_columns(v7=BAD, **WITH_GAPS).drop("was")) == {("v7", UNDATED)}
    no_dates = BOOK.with_columns(bad_flag=BAD, defaulted=None).drop("was")
    assert read(no_dates) == {("bad_flag", BOOK["was"].count())}


@pytest.mark.parametrize(
    ("columns", "settings", "name"),
    [
        ({"lgd": BAD * 0.4, **WITH_GAPS}, {}, "lgd"),
        ({"resolved": pl.col("was"), **WITH_GAPS}, {}, "resolved"),
        ({"closed": pl.when(LOST).then(pl.col("was") - timedelta(1))}, {}, "closed"),
        ({"flag": BAD & ~LOST}, {"bad": "flag"}, "defaulted"),
        ({"default_flag": BAD & ~LOST}, {}, "default_flag"),
    ],
)
def test_other_contradictions(columns, settings, name):
    assert read(BOOK.with_columns(**columns).drop("was"), **settings) == {(name, UNDATED)}


def test_honest_features_and_agreeing_flags_draw_no_word(caplog):
    row = pl.int_range(pl.len())
    honest = {"prior_default": row % 9 == 0, "unsecured": BAD | (row % 2 == 0), "status": row % 4, "default_flag": BAD}
    assert not read(BOOK.with_columns(**honest).drop("was")) and not caplog.text


def test_files_are_added_up(tmp_path, caplog):
    for number, part in enumerate(BOOK.with_columns(v7=BAD, **WITH_GAPS).drop("was").iter_slices(600)):
        part.write_parquet(tmp_path / f"{number}.parquet")
    assert read(tmp_path) == {("v7", UNDATED)}
    assert f"for {UNDATED} loans" in caplog.records[-1].getMessage()


@pytest.mark.parametrize("zero", [date(1900, 1, 1), date(1960, 1, 1), date(1970, 1, 1)])
def test_day_zero_is_no_default(zero):
    loans = BOOK.drop("was").with_columns(pl.col("defaulted").fill_null(zero))
    assert open_source(loans, RunSettings()).preview().outcomes.height == BOOK["was"].count()
    with pytest.raises(InputError, match="is before 'originated'"):
        read(loans.with_columns(pl.col("defaulted").replace(zero, zero + timedelta(1))))
