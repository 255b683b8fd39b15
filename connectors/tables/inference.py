"""What a column of text with no stated role holds."""

import polars as pl

from connectors.tables import dates

_IS_NUMBER = pl.coalesce(".", ",").is_not_null()
_SAMPLE = 200
_TYPED_SAMPLE = 2_000
_DATE_SHARE = 0.8
# More distinct numbers than this look like a measurement, not like a list of codes.
_FEW_LEVELS = 50


def is_code(text: pl.Series) -> bool:
    """Whether digits are a code: they have leading zeros, or are too long for a float, and none has a fraction."""
    return bool(text.str.contains(r"^(0[0-9]+|[0-9]{17,})$").any() and not text.str.contains(r"[0-9][.,][0-9]").any())


def share_of_numbers(spellings: pl.DataFrame) -> float:
    """The share of the filled cells that are numbers, given their `numbers.read_spellings`."""
    return _share(spellings, _IS_NUMBER)


def holds_dates(spellings: pl.DataFrame) -> bool:
    """Whether the commonest values are plainly dates, given their `numbers.read_spellings`."""
    common = spellings.top_k(_SAMPLE, by=["rows", "text"])
    words = common.filter(~_IS_NUMBER & pl.col("clean").str.contains("[0-9]{2}"))
    return not words.is_empty() and (
        dates.read_spellings(words).filter(pl.coalesce(dates.ORDERS).is_not_null())["rows"].sum()
        >= _DATE_SHARE * float(common["rows"].sum())
    )


def obstacle_to_numbers(spellings: pl.DataFrame) -> str | None:
    """The value that makes categories of a column that looks meant for numbers; None if it does not look so."""
    spellings = spellings.sort("rows", "text", descending=[True, False])
    share, many = share_of_numbers(spellings), spellings.height > _FEW_LEVELS
    clean = spellings["clean"]
    if is_code(clean):
        digits = clean.filter(clean.str.contains("^[0-9]+$"))
        uneven = many and share > 0.5 and digits.str.len_bytes().n_unique() > 1
        return digits.filter(digits.str.contains("^0.|.{17}"))[0] if uneven else None
    with_unit = pl.col("clean").str.contains(r"^[0-9][0-9.,]* [^0-9]{1,12}$")
    if share > 0.5 or (many and _share(spellings, _IS_NUMBER | with_unit) > 0.2):
        return spellings.filter(~_IS_NUMBER)["clean"][0]
    return None


def is_numbers_as_text(text: pl.Series) -> bool:
    """Whether a sample of a typed source's text looks like measurements."""
    sample = text.gather_every(len(text) // _TYPED_SAMPLE + 1).unique()
    if len(sample) <= _FEW_LEVELS:
        return False
    numbers = sample.str.strip_chars(" %$").str.replace_all(",", "", literal=True).cast(pl.Float64, strict=False)
    return numbers.count() > len(sample) / 2 and not is_code(sample)


def _share(spellings: pl.DataFrame, chosen: pl.Expr) -> float:
    return float(spellings.filter(chosen)["rows"].sum()) / float(spellings["rows"].sum() or 1)
