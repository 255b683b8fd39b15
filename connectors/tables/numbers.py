"""Numbers as people write them. Every spelling of a value gives the same bits."""

import polars as pl

from connectors.tables.cells import is_missing_value, tally
from connectors.tables.flags import ANSWERS
from connectors.tables.precision import as_written
from connectors.tables.words import LONGEST_WORD, SPECIAL_MISSING, as_series, as_words, is_word, words_of

_CURRENCY = r"(?:[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY|CNY|INR|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|CZK|kr\.?|zł|Kč)"
_SHAPE = (
    rf"^(?<open>\()?(?<sign>[-+])?\s*(?:{_CURRENCY}\s*)?(?<inner>[-+(])?"
    r"(?<digits>[0-9.,](?:[0-9.,'\s]*[0-9.,])?)(?:[eE](?<power>[-+]?[0-9]{1,3}))?"
    rf"\s*(?<percent>%)?(?:{_CURRENCY})?(?<close>[-)])?(?:\s*{_CURRENCY})?$"
)
# A quick test that spares columns of words the full pattern.
_NUMBER_LIKE = r"^[^a-jm-qs-y]*[0-9][^a-df-jm-qs-y]*$"
# Dashes, a curly apostrophe, a space that does not break, and the wide digits and signs of East Asian keyboards.
_PLAIN_FORMS = {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u00a0": " "} | {
    chr(ord(plain) + 0xFEE0): plain for plain in "0123456789.,+-%"
}
_ENDLESS = r"^(?i)[-+]?inf(inity)?$"
# Nothing but the makings of a number: a mistyped one, and no word.
_GARBLED = r"^[-+(]?[0-9.,'\s]*\)?$"
# A point before exactly three digits separates thousands in much of the world.
EITHER_MARK = r"^[-+]?[1-9][0-9]{0,2}\.[0-9]{3}$"


def read_spellings(counts: pl.DataFrame) -> pl.DataFrame:
    """The rows of a `tally` that are not missing, with their values under the decimal marks `.` and `,`."""
    clean = counts["clean"].str.replace_many(_PLAIN_FORMS)
    counts = counts.with_columns(clean=clean).filter(~is_missing_value(clean) & ~clean.str.contains(_ENDLESS))
    if not counts["clean"].str.contains(_NUMBER_LIKE).any():
        return counts.with_columns(pl.lit(None, pl.Float64).alias(mark) for mark in ".,")
    shapes = counts.with_columns(shape=pl.col("clean").str.extract_groups(_SHAPE)).unnest("shape")
    return shapes.select(*counts.columns, _value(".", ",").alias("."), _value(",", ".").alias(","))


def finite(numbers: pl.Series) -> pl.Series:
    """Numbers with nulls for NaN and the infinities; the same column if it has none. Words among them stay."""
    if not numbers.dtype.is_float() or numbers.is_finite().all():
        return numbers
    return numbers.set(~numbers.is_finite().fill_null(True) & ~pl.Series(is_word(numbers.to_numpy())), None)


def as_written_column(column: pl.Series) -> pl.Series:
    """`as_written`, for a column of floats. Any other is left as it is."""
    return as_series(column.name, as_written(column.to_numpy())) if column.dtype.is_float() else column


def answers_as_numbers(numbers: pl.Series) -> pl.Series:
    """1 and 0 in place of the words for yes and no."""
    if (words := words_of(numbers)) is None:
        return numbers
    return words.replace_strict(ANSWERS, default=None, return_dtype=pl.Boolean).cast(pl.Float64).fill_null(numbers)


def word_of(spellings: pl.DataFrame) -> pl.Series:
    """For each of `read_spellings`, the word that it is; null for a number, be it well or badly written."""
    clean = pl.col("clean")
    word = pl.when(clean.str.contains(SPECIAL_MISSING)).then(clean.str.to_uppercase())
    plain = pl.coalesce(".", ",").is_null() & ~clean.str.contains(_GARBLED) & (clean.str.len_chars() <= LONGEST_WORD)
    return spellings.select(word.when(plain).then(clean.str.normalize("NFC"))).to_series()


def with_their_words(spellings: pl.DataFrame, mark: str) -> pl.Series:
    """The value of each of `read_spellings` under this decimal mark, be it a number or a word."""
    return spellings[mark].fill_null(as_words(word_of(spellings)))


def _value(decimal: str, thousands: str) -> pl.Expr:
    gap = rf"[{thousands}'\s]"
    # Groups of two are the Indian style, as in 1,23,456.
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:{gap}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}"
    digits = pl.col("digits")
    bracketed = pl.col("open").is_not_null() | pl.col("inner").eq_missing("(")
    valid = digits.str.contains(rf"^(?:{whole})(?:[{decimal}][0-9]*)?$") & (
        bracketed == pl.col("close").eq_missing(")")
    )
    negative = bracketed | pl.any_horizontal(pl.col("sign", "inner", "close").eq_missing("-"))
    # Moving the exponent, where dividing by 100 would round twice, makes 13.75% exactly 0.1375.
    power = pl.col("power").cast(pl.Int32).fill_null(0) - 2 * pl.col("percent").is_not_null().cast(pl.Int32)
    plain = pl.concat_str(
        pl.when(negative).then(pl.lit("-")).otherwise(pl.lit("")),
        digits.str.replace_all(gap, "").str.replace(decimal, ".", literal=True),
        pl.lit("e"),
        power,
    ).cast(pl.Float64, strict=False)
    return pl.when(valid & plain.is_finite()).then(plain)


def numbers_in(feature: pl.Series) -> tuple[pl.Series, pl.Series]:
    """A numeric feature that came as text: its numbers and words, and why each row that holds neither is refused.

    No other row settles the decimal mark, so it is a point, and 1,234 is refused.
    """
    text = feature.cast(pl.String)
    numbers = text.cast(pl.Float64, strict=False)
    rest = text.set(numbers.is_not_null(), None)
    if not rest.count():
        return finite(numbers), rest
    spellings = read_spellings(tally(rest))
    doubtful = (spellings["."] != spellings[","]) & spellings["clean"].str.contains(",", literal=True)
    values = with_their_words(spellings, ".").set(doubtful.fill_null(False), None)
    if len(values):
        numbers = numbers.fill_null(rest.replace_strict(spellings["text"], values, default=None))
    unread = rest.is_in(spellings["text"].filter(values.is_null()).implode()).fill_null(False)
    return finite(numbers), not_a_number(rest.set(~unread, None))


def not_a_number(text: pl.Series) -> pl.Series:
    """Why each of these values of a numeric feature is refused."""
    shown = text.str.slice(0, LONGEST_WORD)
    return f"The feature '{text.name}' is numeric, but holds '" + shown + "'. Give a number, or leave it empty."
