import csv

import polars as pl
import pytest

from connectors.errors import InputError
from connectors.tables import ReadOptions, Roles, read_table, refuse_if_many_rejected, write_table
from engine.core.settings.reading import ReadingSettings


def test_without_moves_rows_and_keeps_the_rest_aligned(read_column):
    table = read_column([1, -2, "", 4])
    kept = table.without(table.frame["x"] < 0, "It is negative.")
    assert (kept.frame["x"].to_list(), kept.origin["position"].to_list()) == ([1, None, 4], [2, 4, 5])
    assert [(row.position, row.reason, row.record) for row in kept.rejected] == [
        (3, "It is negative.", {"key": "k", "x": -2})
    ]


def test_many_bad_rows_stop_with_the_commonest_reason(read):
    rejected = read("a,b\n1\n1\n1,x\n1,y\n1,z\n" + "1,2007-03\n" * 95, dates=["b"]).rejected
    refuse_if_many_rejected(5, 100, rejected)
    with pytest.raises(InputError, match=r"5 of 99 rows.*row 4: The column 'b' holds 'x'"):
        refuse_if_many_rejected(5, 99, rejected)


def test_csv_is_safe_in_a_spreadsheet_and_reads_back(tmp_path):
    frame = pl.DataFrame({"=id": ["=1+1", "@cmd", "-2", "plain"], "n": [-1.0, 2, 3, 4]})
    write_table(frame, tmp_path / "out.csv")
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == ["'=id", "'=1+1", "'@cmd", "'-2", "plain"]
    assert read_table(tmp_path / "out.csv", Roles(text=["'=id"])).frame.rows() == frame.rows()


def test_parquet_is_written_as_it_is(tmp_path):
    frame = pl.DataFrame({"id": ["=1+1"]})
    write_table(frame, tmp_path / "out.parquet")
    assert pl.read_parquet(tmp_path / "out.parquet").equals(frame)
    with pytest.raises(InputError, match=r"\.csv or \.parquet"):
        write_table(frame, tmp_path / "out.xlsx")


def test_settings_become_options():
    settings = ReadingSettings.load(separator="TAB", decimal="comma", date_order="DMY", sheet=2)
    assert settings.read_options() == ReadOptions(None, "\t", ",", "dmy", "2")


@pytest.mark.parametrize("given", [{"encoding": "klingon"}, {"encoding": "hex"}, {"separator": "||"}, {"decimal": ";"}])
def test_a_wrong_option_names_its_flag(given):
    with pytest.raises(InputError, match=f"--{next(iter(given))} cannot be"):
        ReadingSettings.load(**given).read_options()
