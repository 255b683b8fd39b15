"""Categories, with one spelling for each level."""

import logging
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

import polars as pl

from connectors.errors import InputError
from connectors.tables.cells import as_label
from connectors.tables.flags import YES_OR_NO
from connectors.tables.limits import MAX_CATEGORIES
from connectors.tables.numbers import as_written_column, finite
from connectors.tables.words import words_of

_MOST_COMPARED = 200
_PAIRS = (("Y", "N"), ("y", "n"), ("Yes", "No"), ("yes", "no"), ("YES", "NO"))


def as_categories(series: pl.Series) -> pl.Series:
    """A column of any type as Categorical, spelt so that 1, 1.0 and "1" are one level.

    >>> as_categories(pl.Series([1.0, 2.5, None])).to_list()
    ['1', '2.5', None]
    """
    if series.dtype == pl.Categorical():
        return series
    if series.dtype.is_numeric() and len(series) > 1_000 and words_of(series) is None:
        distinct = series.unique()
        return series.replace_strict(distinct, as_text(distinct).cast(pl.Categorical), return_dtype=pl.Categorical)
    return as_text(series).cast(pl.Categorical)


def as_text(series: pl.Series) -> pl.Series:
    """A column as String; whole numbers have no decimal point."""
    if series.dtype.is_nested() or series.dtype in (pl.Object, pl.Binary, pl.Duration):
        raise InputError(
            f"The column '{series.name}' is of type {series.dtype}, not numbers, text or dates. "
            "Convert it, or leave it out with --ignore."
        )
    if series.dtype.is_float() or series.dtype.is_decimal():
        numbers, words = finite(series), words_of(series)
        if series.dtype == pl.Float64:
            numbers = as_written_column(numbers).fill_nan(None)
        text = numbers.cast(pl.String).str.replace(r"\.0+$|(\.\d*[1-9])0+$", "$1").replace("-0", "0")
        return text if words is None else text.fill_null(words)
    return series.cast(pl.String)


def levels_of(text: pl.Series, counts: pl.DataFrame, source: str, first: pl.Series | None = None) -> pl.Series:
    """A text file's column, given its `tally`, as Categorical: trimmed, composed, and null for marks such as NA.

    `first` holds the cells that settle how yes and no are spelt, if not all do.
    """
    check_levels(counts.height, text.name, source)
    levels = as_label(counts["clean"]).str.normalize("NFC").str.replace_all("\u00a0", " ", literal=True)
    levels = _one_yes_and_one_no(
        levels, levels if first is None else levels.filter(counts["text"].is_in(first.implode()))
    )
    if text.has_nulls() and (counts["clean"] == "NA").any():
        doubt = "holds both NA and empty cells, and both are read as missing"
        warn_about(text.name, source, doubt, "If NA is a category, spell it another way or save the table as Parquet")
    if counts.height <= _MOST_COMPARED and (twins := _twins(levels)):
        doubt = f"holds both '{twins[0]}' and '{twins[1]}', which are read as two categories"
        warn_about(text.name, source, doubt, "If they are one, spell them alike")
    if levels.equals(counts["text"]):
        return text.cast(pl.Categorical)
    return text.replace_strict(counts["text"], levels.cast(pl.Categorical), default=None, return_dtype=pl.Categorical)


def other_paddings(levels: Iterable[str]) -> dict[str, str]:
    """For codes of digits: each with its leading zeros lost, or put back, and the one level that it can mean.

    >>> other_paddings(["00501", "94103"]), other_paddings(["501", "94103"]), other_paddings(["01", "001"])
    ({'501': '00501'}, {'00501': '501'}, {})
    """
    return _paddings(frozenset(filter(str.isdecimal, levels)))


@lru_cache(maxsize=32)  # A run's models mostly know the same codes.
def _paddings(codes: frozenset[str]) -> dict[str, str]:
    width = max(map(len, codes), default=0)
    meant: dict[str, list[str]] = {}
    for code in sorted([code for code in codes if code < "1" or len(code) < width]):
        for other in (code.lstrip("0") or "0", code.zfill(width)):
            if other not in codes:
                meant.setdefault(other, []).append(code)
    return {other: own[0] for other, own in meant.items() if len(own) == 1}


def warn_about(column: str, source: str, doubt: str, fix: str) -> None:
    logging.getLogger(__name__).warning("The column '%s' of %s %s. %s.", column, source, doubt, fix)


def check_levels(count: int, name: str, source: str) -> None:
    if count > MAX_CATEGORIES:
        raise InputError(
            f"The column '{name}' of {source} has more than the limit of {MAX_CATEGORIES:,} categories. "
            "If it identifies the loan, name it with --id; otherwise leave it out with --ignore."
        )


def _twins(levels: pl.Series) -> tuple[str, str] | None:
    """Two levels that differ only in case, spacing or a final full stop."""
    seen: dict[str, str] = {}
    for level in levels.drop_nulls().unique().sort():
        first = seen.setdefault(" ".join(unicodedata.normalize("NFKC", level).casefold().rstrip(".").split()), level)
        if first != level:
            return first[:60], level[:60]
    return None


def _one_yes_and_one_no(levels: pl.Series, first: pl.Series) -> pl.Series:
    """A yes/no column keeps its words if the `first` keep to one pair; otherwise it is spelt as booleans are."""
    words = first.drop_nulls()
    if words.is_empty() or not words.str.to_lowercase().is_in(list(YES_OR_NO)).all():
        return levels
    yes, no = next((pair for pair in _PAIRS if set(words) <= set(pair)), ("true", "false"))
    spelt = {word: yes if flag else no for word, flag in YES_OR_NO.items()}
    return levels.str.to_lowercase().replace_strict(spelt, default=None, return_dtype=pl.String).fill_null(levels)
