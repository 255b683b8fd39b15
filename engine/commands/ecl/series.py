"""Reading a table of economic series: a column of dates, perhaps one of regions, and a column for each series."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any
from unicodedata import normalize

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.events import Rejection
from connectors.tables import ReadOptions, Roles, Table, as_source, column_names, match_columns, read_table
from connectors.tables.cells import is_missing_value
from engine.core.dates import MONTH, month_start, ordinal, ordinals
from engine.models.lifetime.economy import Series

_DATES = ("date", "observation_date", "period", "month", "quarter", "time", "time_period", "year")
_REGIONS = ("region", "state", "province", "county", "msa", "metro", "area", "geo", "country", "fips")
_SCENARIO_NAMES = ("scenario_name", "scenario")
_QUARTERS = (
    r"(?i)^(?<year>\d{4})\s*[-:/]?\s*q(?<quarter>[1-4])$",
    r"(?i)^q(?<quarter>[1-4])\s*[-:/]?\s*(?<year>\d{4})$",
    r"(?i)^(?<quarter>[1-4])q\s*[-:/]?\s*(?<year>\d{4})$",
)
# By the months in a period: how long after its start official figures are usually out.
_DELAYS = {1: 2, 3: 5, 6: 8, 12: 15}
_MOST_ROWS, _MOST_REGIONS = 2_000_000, 1_000
_SAME = {
    "unemployment": ("unemployment_rate", "unrate", "jobless_rate"),
    "house_prices": ("house_price", "house_price_index", "home_prices", "home_price_index", "hpi", "ussthpi"),
}


def series_key(name: str) -> str:
    """What the names of one series have in common.

    >>> series_key("House Price Index (Level)"), series_key("Unemployment rate")
    ('house_prices', 'unemployment')
    """
    key = "_".join(re.findall(r"[^\W_]+", re.sub(r"\((level|%|percent)\)", "", normalize("NFKC", name).lower())))
    return next((common for common, others in _SAME.items() if key in others), key)


def region_key(names: pl.Series) -> pl.Series:
    """Regions match whatever their case, and codes whatever their leading zeros."""
    text = names.cast(pl.String).str.normalize("NFKC").str.strip_chars().str.to_uppercase()
    return text.str.replace(r"^0*(\d+)(\.0)?$", "$1").fill_null("")


class SeriesTable:
    """Rows dated after `until` are never looked at, so they cannot even cause an error."""

    def __init__(self, source: Any, options: ReadOptions, region: str | None, until: date | None) -> None:
        self._source, self._options, self._until = as_source(source), options, until
        self.name, columns = self._source.name, column_names(self._source, options)
        self._columns = columns
        self._date = _first_of(columns, _DATES) or columns[0]
        self._published = _first_of(columns, ["published"])
        cells = self._read(text=columns)
        if cells.frame.height > _MOST_ROWS:
            raise InputError(f"{self.name} is over the limit of {_MOST_ROWS:,} rows for economic series.")
        refuse_any(cells.rejected)
        self._rows = self._dated(cells)
        text = cells.frame[self._rows["row"]]

        #: The Federal Reserve's files have this column.
        self.label = _first_of(columns, _SCENARIO_NAMES)
        self.labels = text[self.label].drop_nulls().unique(maintain_order=True).to_list() if self.label else []
        others = [name for name in columns if name not in (self._date, self._published, self.label)]
        words = [name for name in others if _holds_words(text[name])]
        varying = [name for name in words if text[name].n_unique() > 1]
        self.region = _first_of(others, [*filter(None, [region]), *_REGIONS]) or next(iter(varying), None)
        if self.region and text[self.region].n_unique() == 1 and self.region.lower() == "country":
            words, self.region = [*words, self.region], None
        #: The names of its series, by their keys.
        self.names = {series_key(name): name for name in others if name != self.region and name not in words}
        self._rows = self._rows.with_columns(region=region_key(text[self.region]) if self.region else pl.lit(""))
        if self._rows["region"].n_unique() > _MOST_REGIONS:
            raise InputError(f"'{self.region}' in {self.name} is over the limit of {_MOST_REGIONS:,} regions.")
        if not self.names:
            raise InputError(f"{self.name} has no column of numbers. Give a date column, and a column for each series.")

    def _read(self, **roles: Any) -> Table:
        return read_table(self._source, Roles(**roles, ignore=self._columns), self._options)

    def _dates(self, cells: Table, name: str) -> pl.Series:
        text = cells.frame[name].str.replace(r"^(\d{4})(\.0)?$", "${1}Q1")
        for pattern in _QUARTERS:
            parts = text.str.extract_groups(pattern).struct.unnest().cast(pl.Int32)
            if parts["year"].count() > text.count() / 2:
                return parts.select(pl.date("year", 3 * pl.col("quarter") - 2, 1)).to_series()
        table = self._read(dates=[name])
        refuse_any(table.rejected)
        return table.frame[name]

    def _dated(self, cells: Table) -> pl.DataFrame:
        days = {"day": self._dates(cells, self._date)}
        days["published"] = self._dates(cells, self._published) if self._published else days["day"]
        for column, own in zip((self._date, self._published), days.values(), strict=True):
            if own.has_nulls():
                source, position = cells.origin.row(own.is_null().arg_true()[0])
                raise InputError(f"{source}, row {position}: '{column}' holds no date. Write 2007-03-01, or 2007 Q1.")
        rows = cells.origin.cast({"source": pl.String}).with_columns(**days).with_row_index("row")
        if self._until:
            rows = rows.filter(pl.max_horizontal("day", "published") <= self._until)
        if rows.is_empty():
            raise NotYetPublished(f"{self.name} has nothing that was published by {self._until}. Give earlier figures.")
        return rows

    def series(self, key: str, delay: int | None = None) -> Series:
        """With `until`, only the periods that had been published by then."""
        name, table = self.names[key], self._read(numbers=[self.names[key]])
        wanted = set(self._rows.select("source", "position").iter_rows()) if table.rejected else set()
        refuse_any([row for row in table.rejected if (row.source, row.position) in wanted])
        values = table.origin.cast({"source": pl.String}).with_columns(value=table.frame[name].fill_nan(None))
        rows = self._rows.join(values, on=["source", "position"], maintain_order="left").drop_nulls("value")
        if rows.is_empty():
            raise NotYetPublished(f"'{name}' in {self.name} has no figure{f' by {self._until}' * bool(self._until)}.")
        self._refuse_repeats(rows, name)
        month = ordinals(rows["day"]) // MONTH
        gaps = np.diff(np.unique(month)).astype(np.int64)
        step = next(each for each in (12, 6, 3, 1) if each == 1 or (len(gaps) and not (gaps % each).any()))
        if not len(gaps) and self.label:
            step = 3
        rows = rows.with_columns(period=month - month % step, out=ordinals(rows["published"]) // MONTH)
        if self._published and delay is None:
            waits = rows.group_by("region", "period").agg(wait=(pl.col("out") - pl.col("period")).min())["wait"]
            delay = max(int(np.median(waits.to_numpy())), 0)
        elif self._until:
            delay = _DELAYS[step] if delay is None else delay
            rows = rows.filter(pl.col("period") + delay <= ordinal(self._until) // MONTH)
            if rows.is_empty():
                raise NotYetPublished(f"No figure of '{name}' in {self.name} had been published by {self._until}.")
        # The latest revision counts, and a month's days are averaged.
        rows = rows.sort("region", "day", "published").unique(["region", "day"], keep="last", maintain_order=True)
        rows = rows.group_by("region", "period", maintain_order=True).agg(pl.col("value").mean())
        return replace(_monthly(rows, step, name, self.name), delay=delay or 0)

    def _refuse_repeats(self, rows: pl.DataFrame, name: str) -> None:
        clash = rows.filter(pl.col("value") != pl.col("value").first().over("region", "day", "published"))
        if clash.height:
            row = clash.row(0, named=True)
            raise InputError(
                f"{row['source']}, row {row['position']}, gives '{name}' a second value for {row['day']}"
                f"{' in ' + row['region'] if row['region'] else ''}. Keep one, or name the regions' column in --region."
            )


class NotYetPublished(InputError):
    """A series has no figure by the day that is asked for."""


def refuse_any(rejected: Sequence[Rejection]) -> None:
    if rejected:
        raise InputError(f"{rejected[0].source}, row {rejected[0].position}: {rejected[0].reason}")


def _first_of(columns: Sequence[str], names: Sequence[str]) -> str | None:
    return next(iter(match_columns(columns, names).values()), None)


def _holds_words(text: pl.Series) -> bool:
    filled = text.filter(~is_missing_value(text))
    return filled.str.contains(r"^[\W\d]*\d[\W\deE]*$").sum() < len(filled) / 2


def _monthly(rows: pl.DataFrame, step: int, name: str, source: str) -> Series:
    """A month with no figure keeps the one before it."""
    given = set(rows["region"].unique())
    regions = ("", *sorted(given - {""}))
    period = rows["period"].to_numpy()
    first = int(period.min())
    values = np.full((len(regions), period.max() + step - first), np.nan)
    values[rows["region"].cast(pl.Enum(regions)).to_physical().to_numpy(), period - first] = rows["value"].to_numpy()
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[1])), axis=1)
    values = np.take_along_axis(values, latest, axis=1)
    if "" not in given:
        # A region that joins later would make the mean jump.
        values[0] = values[~np.isnan(values[:, 0])].mean(axis=0)
    return Series(name, source, regions, first, values, national="" in given)


def month_text(month: int) -> str:
    return f"{month_start(month):%B %Y}"
