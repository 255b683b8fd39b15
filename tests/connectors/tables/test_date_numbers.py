import logging
from datetime import date, datetime, timedelta

import polars as pl
import pytest

from connectors.errors import InputError
from connectors.tables import ReadOptions, Roles, read_table

DAYS = [date(2004, 1, 1) + timedelta(days) for days in range(0, 1800, 11)]


def counted(days, since, per_day=1):
    return [(day - since).days * per_day + per_day // 2 for day in days]


def sas(days, per_day=1):
    return counted(days, date(1960, 1, 1), per_day)


@pytest.mark.parametrize(
    ("system", "number"),
    [
        ("excel", "39169.75"),
        ("excel-1904", 37707),
        ("sas", 17253),
        ("sas", 1490743800),
        ("stata", "17253,0"),
        ("stata", 1490743800000),
        ("unix", 13600),
        ("unix", 1175040000),
    ],
)
def test_the_flag_settles_it_and_nothing_is_said(read_column, caplog, system, number):
    assert read_column([number], dates=["x"], date_numbers=system).frame["x"][0] == date(2007, 3, 28)
    assert not caplog.text


@pytest.mark.parametrize(
    ("numbers", "said"),
    [
        (sas(DAYS), "read as SAS or Stata dates"),
        (counted(DAYS, date(1899, 12, 30)), "read as Excel serials"),
        (counted(DAYS, date(1970, 1, 1), 86_400), "As SAS or Stata dates, counted from 1960, they would run from 1993"),
    ],
)
def test_a_reading_by_size_is_said_once(tmp_path, caplog, numbers, said):
    caplog.set_level(logging.INFO)
    for number, part in enumerate(pl.DataFrame({"x": numbers}).iter_slices(100)):
        part.write_parquet(tmp_path / f"{number}.parquet")
    assert read_table(tmp_path, Roles(dates=["x"])).frame["x"].to_list() == DAYS
    assert caplog.text.count(said) == 1 and "--date-numbers" in caplog.text


def test_sas_days_of_the_eighties_and_marks_for_never(read_column):
    table = read_column([9862, 17253, 0, ".", ".A", 2936547, "31DEC9999"], dates=["x"])
    assert table.frame["x"].to_list() == [date(1987, 1, 1), date(2007, 3, 28), *[None] * 5]
    assert read_column([-365], dates=["x"], date_numbers="sas").frame["x"][0] == date(1959, 1, 1)


def test_sas_days_settle_the_seconds_beside_them():
    frame = pl.DataFrame({"a": sas(DAYS), "b": sas(DAYS, 86_400)})
    assert read_table(frame, Roles(dates=["a", "b"])).frame["b"].to_list() == DAYS


@pytest.mark.parametrize(
    ("numbers", "best"),
    [
        (sas([date.today() - timedelta(days) for days in range(50)], 86_400), "sas"),
        (sas([day for day in DAYS if day.weekday() < 5], 86_400_000), "sas"),
        (counted([day for day in DAYS if day.weekday() < 5], date(1970, 1, 1)), "unix"),
        (counted([day for day in DAYS if day.weekday() < 5], date(1904, 1, 1)), "excel-1904"),
        ([17253, 39169], "(sas|excel)"),
    ],
    ids=["in the future", "working days", "R's days", "a Mac's serials", "mixed"],
)
def test_evidence_for_another_reading_stops_it(read_column, numbers, best):
    with pytest.raises(InputError, match=rf"row 2: the column 'x' holds '{numbers[0]}'.*--date-numbers {best} fits"):
        read_column(numbers, dates=["x"])


def test_files_that_count_differently_are_refused(tmp_path):
    for number in (17253, 39169):
        pl.DataFrame({"x": [number]}).write_parquet(tmp_path / f"{number}.parquet")
    with pytest.raises(InputError, match=r"39169\.parquet, row 1"):
        read_table(tmp_path, Roles(dates=["x"]))


def test_months_that_lost_their_leading_zero_are_no_serials(read_column):
    days = read_column([12007, 32007, 92007, 102007], dates=["x"]).frame["x"]
    assert days.to_list() == [date(2007, month, 1) for month in (1, 3, 9, 10)]


@pytest.mark.parametrize("form", ["{0.month}/1/{0.year}", "01.{0:%m.%y}"])
def test_first_days_of_months_settle_the_order(read_column, form):
    months = pl.date_range(date(2007, 6, 1), date(2009, 1, 1), "1mo", eager=True).to_list()
    assert read_column(map(form.format, months), dates=["x"]).frame["x"].to_list() == months


def test_real_dates_are_left_alone():
    frame = pl.DataFrame({"x": [datetime(2007, 3, 28, 1)], "y": [200703]})
    table = read_table(frame, Roles(dates=["x", "y"]), ReadOptions(date_numbers="sas"))
    assert table.frame.row(0) == (date(2007, 3, 28), date(2007, 3, 1))


@pytest.mark.parametrize("system", ["sas", "unix", None])
def test_a_flag_in_a_tapes_column_of_defaults_is_no_count_of_days(system):
    frame = pl.DataFrame({"period": [17253, 17253], "defaulted": [0, 1]})
    roles = Roles(dates=frame.columns, dates_or_flags=["defaulted"])
    assert read_table(frame, roles, ReadOptions(date_numbers=system)).frame["defaulted"].to_list() == [False, True]
