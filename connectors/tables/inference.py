"""What a column of text with no stated role holds."""

import polars as pl

from connectors.tables import dates

_SAMPLE = 200
_DATE_SHARE = 0.8


def is_code(text: pl.Series) -> bool:
    """Whether digits are a code: they have leading zeros, or are too long for a float, and none has a fraction."""
    lengths = text.str.len_bytes()
    suspects = text.filter((text.str.starts_with("0") & (lengths > 1)) | (lengths > 16))
    return bool(
        suspects.str.contains(r"^(0[0-9]+|[0-9]{17,})$").any() and not text.str.contains(r"^[-+]?\d*[.,]\d+$").any()
    )


def share_of_numbers(spellings: pl.DataFrame) -> float:
    """The share of the filled cells that are numbers, given their `numbers.read_spellings`."""
    return _share(spellings, pl.coalesce(".", ","))


def holds_dates(spellings: pl.DataFrame) -> bool:
    """Whether the commonest values are plainly dates, given their `numbers.read_spellings`."""
    common = spellings.top_k(_SAMPLE, by=["rows", "text"])
    words = common.filter(pl.coalesce(".", ",").is_null())["text"]
    read = dates.read_spellings(words).drop("rows")
    return _share(common.join(read, on="text", how="left"), pl.coalesce(dates.ORDERS)) >= _DATE_SHARE


def _share(spellings: pl.DataFrame, reading: pl.Expr) -> float:
    return float(spellings.filter(reading.is_not_null())["rows"].sum()) / float(spellings["rows"].sum() or 1)
