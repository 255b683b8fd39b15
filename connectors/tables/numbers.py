"""Numbers as people write them. Every spelling of a value gives the same bits."""

import polars as pl

from connectors.tables.cells import is_missing_value

_CURRENCY = r"(?:[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY|CNY|INR|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|CZK|kr\.?|zł|Kč)"
_SHAPE = (
    rf"^(?<open>\()?(?<sign>[-+])?\s*(?:{_CURRENCY}\s*)?(?<inner>[-+(])?"
    r"(?<digits>[0-9.,](?:[0-9.,'\s]*[0-9.,])?)(?:[eE](?<power>[-+]?[0-9]{1,3}))?"
    rf"\s*(?<percent>%)?(?:{_CURRENCY})?(?<close>[-)])?(?:\s*{_CURRENCY})?$"
)
# A quick test that spares columns of words the full pattern.
_NUMBER_LIKE = r"^[^a-jm-qs-y]*[0-9][^a-df-jm-qs-y]*$"
_ENDLESS = r"^(?i)[-+]?inf(inity)?$"
# A point before exactly three digits separates thousands in much of the world.
EITHER_MARK = r"^[-+]?[1-9][0-9]{0,2}\.[0-9]{3}$"


def read_spellings(counts: pl.DataFrame) -> pl.DataFrame:
    """The rows of a `tally` that are not missing, with their values under the decimal marks `.` and `,`."""
    clean = counts["clean"].str.replace_many(["\u2212", "\u2013", "\u2019"], ["-", "-", "'"])
    counts = counts.with_columns(clean=clean).filter(~is_missing_value(clean) & ~clean.str.contains(_ENDLESS))
    if not counts["clean"].str.contains(_NUMBER_LIKE).any():
        return counts.with_columns(pl.lit(None, pl.Float64).alias(mark) for mark in ".,")
    shapes = counts.with_columns(shape=pl.col("clean").str.extract_groups(_SHAPE)).unnest("shape")
    return shapes.select(*counts.columns, _value(".", ",").alias("."), _value(",", ".").alias(","))


def finite(numbers: pl.Series) -> pl.Series:
    """Numbers with nulls for NaN and the infinities; the same column if it has none."""
    if not numbers.dtype.is_float() or numbers.is_finite().all():
        return numbers
    return numbers.set(~numbers.is_finite().fill_null(True), None)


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
    """A numeric feature that came as text: its numbers, and why each row that holds a word is refused."""
    text = feature.cast(pl.String)
    numbers = text.cast(pl.Float64, strict=False)
    fault = f"The feature '{feature.name}' is numeric, but holds '" + text + "'. Give a number, or leave it empty."
    return finite(numbers), fault.set(numbers.is_not_null(), None)
