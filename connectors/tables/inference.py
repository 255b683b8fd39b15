"""What a column of text with no stated role holds."""

import polars as pl

from connectors.tables import dates, numbers
from connectors.tables.cells import tally
from connectors.tables.words import SPECIAL_MISSING

_IS_NUMBER = pl.coalesce(".", ",").is_not_null()
CODE = r"^(0[0-9]+|[0-9]{17,})$"
_SAMPLE = 200
_TYPED_SAMPLE = 2_000
_DATE_SHARE = 0.8
# More distinct numbers than this look like a measurement, not like a list of codes.
_FEW_LEVELS = 50
# A column is numeric once this share of its filled cells are numbers,
_NUMERIC_SHARE = 0.8
# or it has at least so many distinct numbers, and so many times more than it has words.
_FEWEST_NUMBERS, _NUMBERS_TO_A_WORD = 5, 3


def is_code(text: pl.Series) -> bool:
    """Whether digits are a code: they have leading zeros, or are too long for a float, and none has a fraction."""
    return bool(text.str.contains(CODE).any() and not text.str.contains(r"[0-9][.,][0-9]").any())


def share_of_numbers(spellings: pl.DataFrame) -> float:
    """The share of the filled cells that are numbers, given their `numbers.read_spellings`."""
    return _share(spellings, _IS_NUMBER)


def holds_numbers(spellings: pl.DataFrame) -> bool:
    """Whether a column is of numbers, perhaps with words among them, given its `numbers.read_spellings`."""
    spellings = spellings.filter(~pl.col("clean").str.contains(SPECIAL_MISSING))
    if spellings.is_empty():
        return True
    distinct = spellings.filter(_IS_NUMBER).height
    few_words = distinct >= max(_FEWEST_NUMBERS, _NUMBERS_TO_A_WORD * (spellings.height - distinct))
    return (few_words or share_of_numbers(spellings) >= _NUMERIC_SHARE) and not is_code(spellings["clean"])


def is_measurement(spellings: pl.DataFrame) -> bool:
    """Whether a column holds numbers, and too many for a list of codes."""
    return spellings.height > _FEW_LEVELS and holds_numbers(spellings)


def may_hold_numbers(text: pl.Series) -> bool:
    """A quick look at a typed source's text, which spares a column of plain words the full one."""
    sample = text.drop_nulls()
    sample = sample.gather_every(len(sample) // _TYPED_SAMPLE + 1)
    return bool(sample.cast(pl.Float64, strict=False).count() or sample.str.contains(SPECIAL_MISSING).any())


def cannot_be_codes(spellings: pl.DataFrame) -> bool:
    """Whether numbers that were stored as text show why: they have words among them, or many fractions."""
    fractions = spellings.height > _FEW_LEVELS and spellings["clean"].str.contains(r"[0-9]\.[0-9]").any()
    return holds_numbers(spellings) and bool(numbers.word_of(spellings).count() or fractions)


def is_text_for_its_words(text: pl.Series) -> bool:
    """Whether a typed source's text is of numbers, and is text only because some cells hold a word."""
    if not may_hold_numbers(text) or text.cast(pl.Int64, strict=False).count() == text.count():
        return False
    spellings = numbers.read_spellings(tally(text))
    return holds_numbers(spellings) and numbers.word_of(spellings).count() > 0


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
