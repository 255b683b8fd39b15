import re
from datetime import date, timedelta
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import engine
from engine.commands.sources import open_source
from engine.core.settings.run import RunSettings
from tests.books import assert_same_run, small_book

START = date(2000, 1, 1)


def file_of(number, random):
    size, first = random.integers(1, 40), random.integers(300)
    days = [START + timedelta(int(each)) for each in first + random.integers(400, size=size)]
    return pl.DataFrame(
        {
            "loan_id": [f"{number}-{row}" for row in range(size)],
            "originated": days,
            "defaulted": [
                day + timedelta(int(random.integers(500))) if random.random() < 0.7 else None for day in days
            ],
            "x": 100.0 * number + np.arange(size),
        },
        schema_overrides={"defaulted": pl.Date},
    )


@settings(max_examples=25)
@given(seed=st.integers(0, 999), files=st.integers(1, 4), gathered=st.sampled_from([1, 8, 1000]))
def test_each_month_brings_its_own_events_however_they_are_filed(tmp_path_factory, seed, files, gathered):
    folder, random = tmp_path_factory.mktemp("files"), np.random.default_rng(seed)
    tables = [file_of(number, random) for number in range(files)]
    for number, table in enumerate(tables):
        table.write_parquet(folder / f"{number}.parquet")
    with patch("replay.sorting._ROWS_GATHERED", gathered):
        told = list(open_source(folder, RunSettings()).batches())

    rows = pl.concat(tables).rows()
    months = sorted({day.replace(day=1) for row in rows for day in row[1:3] if day})
    assert [month for month, _ in told] == months
    for month, events in told:
        loans = zip(events.loans["loan_id"], events.loans["date"], *events.features, strict=True)
        assert sorted(loans) == sorted((name, day, x) for name, day, _, x in rows if day.replace(day=1) == month)
        defaults = [(name, day) for name, _, day, _ in rows if day and day.replace(day=1) == month]
        assert sorted(events.outcomes.select("loan_id", "date").rows()) == sorted(defaults)


def test_a_later_months_loans_do_not_change_the_type_of_an_earlier_months_feature(tmp_path):
    for name, months, x in (("whole", [1, 2], [1, 2]), ("halves", [1, 3], [0.5, 1.5])):
        days = [date(2000, month, 1) for month in months]
        loans = {"loan_id": [f"{name}{month}" for month in months], "originated": days, "defaulted": days, "x": x}
        pl.DataFrame(loans).write_parquet(tmp_path / f"{name}.parquet")
    told = [events.features["x"].dtype for _, events in open_source(tmp_path, RunSettings()).batches()]
    assert told == [pl.Float64, pl.Int64, pl.Float64]


def in_two_files(folder, loans, change):
    """Both hold loans of every month, and the first has the changed column."""
    loans[::2].with_columns(change).write_parquet(folder / "a.parquet")
    loans[1::2].write_parquet(folder / "b.parquet")
    return folder


def test_a_column_that_is_empty_in_one_file_takes_the_type_that_it_has_in_another(tmp_path):
    loans = small_book().with_columns(purpose=pl.when(pl.int_range(pl.len()) % 2 == 1).then("purpose"))
    apart = engine.run(in_two_files(tmp_path, loans, pl.lit(None).alias("purpose")), policy="stm")
    assert_same_run(apart, engine.run(loans, policy="stm"))


@pytest.mark.parametrize("command", ["run", "validate", "init"])
def test_files_that_disagree_on_a_columns_type_are_named(tmp_path, cli, command):
    (tmp_path / "loans").mkdir()
    folder = in_two_files(tmp_path / "loans", small_book(), pl.col("state").to_physical())
    result = cli(command, folder, *([] if command == "validate" else ["--out", tmp_path / "out"]))
    assert result.exit_code == 2
    assert re.search(r"'state' is \w+ in .*[ab].parquet but \w+ in .*[ab].parquet", " ".join(result.output.split()))
