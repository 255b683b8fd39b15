"""Dates written as a count of days or seconds, and which program's count it is."""

import logging
from collections.abc import Collection
from dataclasses import replace
from datetime import date, timedelta

import polars as pl

from connectors.errors import InputError
from connectors.quiet import without_warnings
from connectors.tables.cells import tally
from connectors.tables.conventions import first_row
from connectors.tables.table import Table, numbered

_SAS, _UNIX = date(1960, 1, 1), date(1970, 1, 1)
# Where each program's days start, and its seconds and milliseconds. A spreadsheet has none of its own.
_EPOCHS = {
    "excel": (date(1899, 12, 30), _UNIX),
    "excel-1904": (date(1904, 1, 1), _UNIX),
    "sas": (_SAS, _SAS),
    "stata": (_SAS, _SAS),
    "unix": (_UNIX, _UNIX),
}
_NAMES = {
    "excel": "Excel serials, counted from 1900",
    "excel-1904": "Excel serials, counted from 1904",
    "sas": "SAS or Stata dates, counted from 1960",
    "stata": "SAS or Stata dates, counted from 1960",
    "unix": "Unix or R dates, counted from 1970",
}
_DAYS, _SECONDS = r"^-?[1-9][0-9]{0,4}([.,][0-9]+)?$", r"^[1-9][0-9]{8,12}([.,][0-9]+)?$"
# A spreadsheet strips the zero from 032007.
_MONTH_AND_YEAR = r"^[1-9](19[5-9]|20[0-9])[0-9]$"
# The last day of 9999, which stands for "never", as days and as seconds.
_NEVER = ["2958465", "2936547", "2936549", "2932896", "253717660800", "253717747199", "253402214400", "253402300799"]
_FIRST_SAS_DAY, _FIRST_SERIAL, _LAST_SERIAL = 3_653, 10_000, 80_000
_IS_COUNT = pl.col("spelt").is_null() & (pl.col("count") >= _FIRST_SAS_DAY)
_SERIAL_OF_1970 = 25_569
_CHOICES = "The choices are excel, excel-1904, sas, stata and unix."
_MOST_DISSENT = 0.1
_DAYS_TO_SEE_A_PATTERN = 40


class _Doubt(InputError):
    """`likeliest` is the value of --date-numbers that fits the table best."""

    likeliest: str


def _doubt(finding: str, likeliest: str) -> _Doubt:
    doubt = _Doubt(f"{finding} Say how they are counted: --date-numbers {likeliest} fits best. {_CHOICES}")
    doubt.likeliest = likeliest
    return doubt


def likeliest_count(text: pl.DataFrame, columns: Collection[str], from_sas: bool) -> tuple[str | None, str]:
    """The value of --date-numbers for these columns, on all of the evidence, and a sentence that says so."""
    counting = DateNumbers(None, from_sas)
    try:
        with without_warnings(__name__):
            counting.spelt_out(Table(text, numbered("", 1, text.height)), columns)
    except _Doubt as doubt:
        counting.system = doubt.likeliest
    if not counting.system:
        return None, ""
    numbers = pl.concat(_numbers(each) for each in text if each.name in columns)
    return counting.system, f"Some dates are numbers. {_reading(numbers.filter(_IS_COUNT), counting.system)}"


class DateNumbers:
    """One source's way of counting. If none is given, the first part that has such dates settles it for the rest.

    The size of the numbers decides. Any other evidence can only stop the reading, so later rows move no date.
    """

    def __init__(self, given: str | None, from_sas: bool = False) -> None:
        self.system, self._given = given, given is not None
        #: Whether the source has a SAS or Stata file, whose seconds are then its own.
        self.from_sas = from_sas

    def spelt_out(self, table: Table, columns: Collection[str]) -> Table:
        """The table with the counts in these columns written as 2007-03-28."""
        texts = {each.name: each.cast(pl.String) for each in table.frame if each.name in columns and _may_count(each)}
        found = [own.with_columns(column=pl.lit(name)) for name in texts if (own := _numbers(texts[name])).height]
        if not found:
            return table
        numbers = pl.concat(found)
        counts = numbers.filter(_IS_COUNT)
        if counts.height and not self._given:
            self._settle(counts, table)
        if self.system:
            lowest = _FIRST_SERIAL if "excel" in self.system else -_LAST_SERIAL if self._given else _FIRST_SAS_DAY
            read = pl.when(pl.col("count") >= lowest).then(_day(self.system).cast(pl.String))
            numbers = numbers.with_columns(spelt=pl.coalesce("spelt", read))
        spelt = numbers.drop_nulls("spelt").partition_by("column", as_dict=True)
        changed = [texts[name].replace(own["text"], own["spelt"]) for (name,), own in spelt.items()]
        return replace(table, frame=table.frame.with_columns(changed))

    def _settle(self, counts: pl.DataFrame, table: Table) -> None:
        system = _by_size(counts, table) or self.system or ("sas" if self.from_sas else "unix")
        rival = self.system if self.system not in (None, system) else _better_reading(counts, system)
        if rival:
            raise _doubt(
                f"{_example(counts, table)}. As {_NAMES[system]}, such numbers run {_span(counts, system)}; as "
                f"{_NAMES[rival]}, {_span(counts, rival)}.",
                rival,
            )
        if not self.system:
            # Read as SAS days, a serial of our time would lie sixty years ahead: there is no real doubt.
            logging.getLogger(__name__).log(
                logging.INFO if system == "excel" else logging.WARNING,
                "The dates in %s are numbers. %s --date-numbers %s confirms that, and another value changes it.",
                ", ".join(f"'{name}'" for name in counts["column"].unique(maintain_order=True)),
                *(_reading(counts, system), system),
            )
        self.system = system


def _may_count(column: pl.Series) -> bool:
    return column.dtype.is_numeric() or column.dtype in (pl.String, pl.Categorical, pl.Enum)


def _numbers(text: pl.Series) -> pl.DataFrame:
    """The distinct values that are counts, or else numbers that are `spelt` here whatever the program."""
    counts = tally(text).with_columns(pl.col("clean").str.replace(r"[.,]0+$", ""))
    clean = pl.col("clean")
    # A tape's column of dates may be one of flags.
    counts = counts.filter(clean.str.contains(f"{_DAYS}|{_SECONDS}") | clean.is_in(_NEVER), clean != "1")
    short = counts["clean"].filter(counts["clean"].str.len_bytes() == 5)
    are_months = short.str.contains(_MONTH_AND_YEAR).all() and short.str.head(1).n_unique() > 2
    return counts.select(
        "text",
        "rows",
        count=clean.str.replace(",", ".", literal=True).cast(pl.Float64),
        is_days=clean.str.contains(_DAYS),
        spelt=pl.when(clean.is_in(_NEVER))
        .then(pl.lit(""))
        .when(clean.str.contains(_MONTH_AND_YEAR) & are_months)
        .then("0" + clean),
    ).filter(~pl.col("is_days") | (pl.col("count") < _LAST_SERIAL) | pl.col("spelt").is_not_null())


def _day(system: str) -> pl.Expr:
    from_days, from_seconds = ((epoch - _UNIX).days for epoch in _EPOCHS[system])
    count = pl.col("count")
    seconds = pl.when(count < 1e10).then(count).otherwise(count / 1000)
    days = pl.when("is_days").then(count + from_days).otherwise(seconds // 86_400 + from_seconds)
    return days.floor().cast(pl.Int32).cast(pl.Date)


def _by_size(counts: pl.DataFrame, table: Table) -> str | None:
    """SAS days up to next year are serials from before 1970, so no count of days could be a loan's in both."""
    days = counts.filter("is_days")
    if days.is_empty():
        return None
    is_sas = pl.col("count") < max(_SERIAL_OF_1970, (date.today() - _SAS).days + 366)
    columns = days.group_by("column").agg(sas=pl.col("rows").filter(is_sas).sum(), rows=pl.sum("rows"))
    columns = columns.sort("rows", "column")
    share, sides = float(columns["sas"].sum()) / float(columns["rows"].sum()), columns["sas"] * 2 > columns["rows"]
    if sides.n_unique() > 1 or _MOST_DISSENT < share < 1 - _MOST_DISSENT:
        raise _doubt(
            f"{_example(days.filter(is_sas), table)}, which looks like a SAS or Stata date. "
            f"{_example(days.filter(~is_sas), table)}, which looks like an Excel serial.",
            # The emptiest column holds events, which lie neither far ahead nor long ago.
            "sas" if sides[0] else "excel",
        )
    return "sas" if sides[0] else "excel"


def _better_reading(counts: pl.DataFrame, system: str) -> str | None:
    """A program whose dates are as large, and under which alone these lie in the past or follow the calendar."""
    other = {"excel": "excel-1904", "sas": "unix", "unix": "sas"}[system]

    def faults(reading: str) -> tuple[bool, bool]:
        days = counts.select("rows", day=_day(reading))
        ahead = days.filter(pl.col("day") > date.today() + timedelta(366))["rows"].sum() / days["rows"].sum()  # type: ignore[operator]
        distinct = days["day"].unique()
        regular = (distinct.dt.day() == 1).all() or (distinct == distinct.dt.month_end()).all()
        regular = regular or (distinct.dt.weekday() <= 5).all()
        return bool(ahead > _MOST_DISSENT), not (regular and len(distinct) >= _DAYS_TO_SEE_A_PATTERN)

    return other if faults(other) < faults(system) else None


def _reading(counts: pl.DataFrame, system: str) -> str:
    other = "unix" if system == "sas" else "sas"
    return (
        f"They are read as {_NAMES[system]}, and run {_span(counts, system)}. "
        f"As {_NAMES[other]}, they would run {_span(counts, other)}."
    )


def _span(counts: pl.DataFrame, system: str) -> str:
    days = counts.select(_day(system)).to_series().clip(None, date.max)
    return f"from {days.min()!s} to {days.max()!s}"


def _example(counts: pl.DataFrame, table: Table) -> str:
    name = counts["column"][0]
    return first_row(table, name, counts.filter(column=name)["text"])
