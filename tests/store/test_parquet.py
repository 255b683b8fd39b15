from datetime import date

import duckdb
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import engine
from engine.store.parquet import read_frame, write_frame
from tests.books import small_book

NUMBERS = (pl.Int8, pl.UInt8, pl.UInt32, pl.UInt64, pl.Float16, pl.Float32, pl.Float64)


@pytest.mark.parametrize("rows", [slice(None), slice(0, 1), slice(1, 2)], ids=["mixed", "no null", "only null"])
def test_every_type_comes_back_as_it_was_written(tmp_path, rows):
    text = pl.Series(["é" * 40, None, ""])
    columns = {str(dtype): pl.Series([1, None, 3]).cast(dtype) for dtype in NUMBERS} | {
        "text": text,
        "levels": text.cast(pl.Categorical),
        "enum": pl.Series(["y", None, "x"], dtype=pl.Enum(["x", "y", "z"])),
        "flag": [True, None, False],
        "day": [date(2000, 1, 1), None, date(1960, 2, 29)],
        "nothing": [None] * 3,
    }
    frame, path = pl.concat([pl.DataFrame(columns)[rows]] * 2, rechunk=False), tmp_path / "a [1] %20.parquet"
    write_frame(path, frame)
    assert_frame_equal(read_frame(path), frame, check_exact=True)


def test_numbers_of_128_bits_are_stored_as_the_floats_that_models_see(tmp_path):
    write_frame(tmp_path / "wide", pl.DataFrame({"x": pl.Series([2**100, None], dtype=pl.Int128)}))
    assert read_frame(tmp_path / "wide")["x"].to_list() == [2.0**100, None]


def test_a_file_holds_no_level_of_another_table(tmp_path):
    other = pl.Series(["somebody's name"], dtype=pl.Categorical)
    write_frame(tmp_path / "own", pl.DataFrame({"zone": pl.Series(["north"], dtype=pl.Categorical)}))
    stored = (tmp_path / "own").read_bytes()
    assert b"north" in stored and other.item().encode() not in stored


def test_other_programs_read_the_files_of_scores_as_one_table(monkeypatch):
    monkeypatch.setattr("engine.commands.run.replaying._CHECKPOINT_LOANS", 1_000)
    monkeypatch.setattr("engine.store.parts._SMALL", 0)
    run = engine.run(small_book(), policy="stm", start=small_book()["originated"].min().replace(day=1))
    files = str(run.folder / "scores" / "*.parquet")
    assert len(list((run.folder / "scores").iterdir())) > 2 and 0 < run.scores["pd"].count() < run.scores.height
    by_pandas = pl.from_pandas(pd.read_parquet(run.folder / "scores"))
    for read in (pl.read_parquet(files), duckdb.read_parquet(files).pl(), by_pandas):
        assert_frame_equal(read, run.scores, check_exact=True, check_row_order=False)


@pytest.mark.parametrize("columns", [None, ["loan_id"], []])
def test_a_file_that_a_live_run_replaces_is_read_as_it_was_when_opened(tmp_path, monkeypatch, columns):
    longer = pl.DataFrame({"loan_id": [f"loan {number}" for number in range(500)], "pd": 0.5})
    path, read_footer = tmp_path / "part", pl.LazyFrame.collect_schema
    write_frame(path, longer.head(3))
    write_frame(tmp_path / "next", longer)

    def then_replace(scan):
        schema = read_footer(scan)
        (tmp_path / "next").replace(path)
        return schema

    with monkeypatch.context() as patch:
        patch.setattr(pl.LazyFrame, "collect_schema", then_replace)
        frame = read_frame(path, columns)
    assert frame.height == 3
    assert frame.to_dict(as_series=False) == {
        name: longer[name].head(3).to_list() for name in (longer.columns if columns is None else columns)
    }
    assert read_frame(path).height == 500
