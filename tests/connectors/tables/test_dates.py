import random
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from connectors.errors import InputError
from connectors.tables import Roles, read_table

DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%m/%d/%y", "%d-%b-%y", "%d%b%Y"]
DAYS += ["%B %d, %Y", "%a, %d %b %Y 23:59:59 GMT", "%Y-%m-%dT00:30:00+09:00", "%Y-%m-%d 23:30:00.123456-0800"]
DAYS += ["%m/%d/%Y 1:05 PM", "%d%b%Y:00:00:00", "%Y-%m-%dT12:00:00Z", "%Y-%m-%d 00:00:00 UTC", "%Y%m%dT120000Z"]
MONTHS = ["%Y-%m", "%Y%m", "%b-%Y", "%b-%y", "%B %Y", "%m/%Y", "%m%Y", "%YM%m"]


@pytest.mark.parametrize("form", DAYS + MONTHS)
def test_what_strftime_writes_is_read_back(read_column, form):
    draw = random.Random(form)
    days = [date(1969, 1, 1) + timedelta(draw.randrange(36_500)) for _ in range(200)]
    table = read_column([day.strftime(form) for day in days], dates=["x"])
    assert table.frame["x"].to_list() == [day.replace(day=1) if form in MONTHS else day for day in days]


def test_serials_unix_times_and_ordinals(read_column):
    spelt = ["39169", "39169.75", "1175040000", "1175040000000", "28th March 2007", "20070328.0"]
    assert read_column(spelt, dates=["x"]).frame["x"].to_list() == [date(2007, 3, 28)] * 6


def test_two_digit_years_turn_at_69(read_column):
    assert read_column(["1-Jan-68", "1-Jan-69"], dates=["x"]).frame["x"].dt.year().to_list() == [2068, 1969]


@pytest.mark.parametrize("value", ["2007-02-30", "2007-13", "2007", "soon", "11-Dec", "0207-03-28", "2007-03-28 25:00"])
def test_what_is_no_date_is_rejected(read_column, value):
    (row,) = read_column(["2007-03-28", value], dates=["x"]).rejected
    assert row.position == 3
    assert f"'x' holds '{value}', which is not a date" in row.reason


def test_marks_for_no_date_are_null(read_column):
    for values in (["", ""], ["NA", "NaT", "0000-00-00", "9999-12-31 00:00:00"]):
        column = read_column(values, dates=["x"]).frame["x"]
        assert (column.dtype, column.to_list()) == (pl.Date, [None] * len(values))


def test_a_doubtful_order_is_asked_for(read_column):
    with pytest.raises(InputError, match=r"row 3: the column 'x' holds '03/04/2007'.*--date-order dmy"):
        read_column(["01/01/2007", "03/04/2007"], dates=["x"])
    assert read_column(["03/04/2007"], dates=["x"], date_order="dmy").frame["x"][0] == date(2007, 4, 3)
    assert read_column(["03/04/2007"], dates=["x"], date_order="mdy").frame["x"][0] == date(2007, 3, 4)
    with pytest.raises(InputError, match="ymd"):
        read_column(["07-03-28"], dates=["x"])
    assert read_column(["07-03-28"], dates=["x"], date_order="ymd").frame["x"][0] == date(2007, 3, 28)


def test_dates_in_both_orders_are_refused(read_column):
    with pytest.raises(InputError, match="both orders"):
        read_column(["28/03/2007", "03/28/2007", "03/04/2007"], dates=["x"])


def test_one_column_settles_the_order_for_all(read):
    frame = read("a,b\n03/04/2007,28/05/2008\n", dates=["a", "b"]).frame
    assert frame.row(0) == (date(2007, 4, 3), date(2008, 5, 28))


def test_the_wrong_order_is_named(read_column):
    assert "--date-order" in read_column(["28/03/2007"], dates=["x"], date_order="mdy").rejected[0].reason


def test_only_plain_dates_are_inferred(read):
    frame = read("a,b,c,d\nMar-2007,200703,10-20,May\n").frame
    assert frame.dtypes == [pl.Date, pl.Float64, pl.Categorical, pl.Categorical]


def test_typed_columns_are_parsed_when_the_role_asks():
    late = datetime(2007, 3, 1, 23, 30, tzinfo=ZoneInfo("America/Los_Angeles"))
    columns = {"whole": [200703], "float": [200703.0], "text": ["Mar-2007"], "empty": [None]}
    frame = pl.DataFrame(columns).with_columns(zoned=pl.lit(late), coded=pl.col("text").cast(pl.Categorical))
    march = date(2007, 3, 1)
    assert read_table(frame, Roles(dates=frame.columns)).frame.row(0) == (march, march, march, None, march, march)
