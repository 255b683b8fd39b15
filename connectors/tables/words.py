"""Words among numbers, such as NO HIT, 10+ or the special missing values of SAS and Stata.

In a column of floats a word is a NaN whose spare bits hold a hash of its text. So the column stays numeric, each value
follows from its own cell alone, and whatever has no use for words takes them as missing. The bits are the same in every
process, but only a process that has met a word knows its text: store and send the text, never the bits alone.
"""

import logging
from collections.abc import Iterable, Mapping
from hashlib import blake2b

import numpy as np
import polars as pl
from numpy.typing import NDArray

SPECIAL_MISSING = r"^\.[A-Za-z_]$"
LONGEST_WORD = 60
# A service may be sent any text for years. Past this many, a new word is a plain missing value.
_MOST_WORDS = 100_000
_HASH_BITS = 48
# The top bits of a quiet NaN that neither processors nor R's NA use.
_MARK = 0x7FFD
_MOST_NAMED = 3

_text_of_bits: dict[int, str] = {}


def word_values(words: Iterable[str], *, limited: bool = False) -> NDArray[np.float64]:
    """The float that stands for each word. Users' input is `limited`, and a stored model's words are not."""
    values = []
    for word in words:
        digest = blake2b(word.encode(errors="replace"), digest_size=_HASH_BITS // 8).digest()
        bits = _MARK << _HASH_BITS | int.from_bytes(digest)
        if not limited or len(_text_of_bits) < _MOST_WORDS:
            _text_of_bits[bits] = word
        values.append(bits)
    return np.array(values, dtype=np.uint64).view(np.float64)


def known_words() -> list[str]:
    """What another process must pass to `word_values` before it can read this one's columns."""
    return list(_text_of_bits.values())


def is_word(values: NDArray[np.floating]) -> NDArray[np.bool_]:
    if values.dtype != np.float64:
        return np.zeros(len(values), dtype=np.bool_)
    return values.view(np.uint64) >> _HASH_BITS == _MARK


def words_in(values: NDArray[np.floating]) -> dict[str, int]:
    """How often each word stands among these values, in the order of their text."""
    if values.dtype != np.float64 or not (found := is_word(values)).any():
        return {}
    bits, counts = (each.tolist() for each in np.unique(values[found].view(np.uint64), return_counts=True))
    pairs = zip(bits, counts, strict=True)
    return dict(sorted((_text_of_bits[own], count) for own, count in pairs if own in _text_of_bits))


def repeated_words(values: NDArray[np.floating]) -> tuple[str, ...]:
    """The words that a model learns from. One that stands alone may be a slip of the pen."""
    return tuple(word for word, count in words_in(values).items() if count > 1)


def words_of(column: pl.Series) -> pl.Series | None:
    """Each row's word, or null; None if the column holds no word."""
    if column.dtype != pl.Float64 or not column.is_nan().any():
        return None
    values = column.to_numpy()
    if not (found := is_word(values)).any():
        return None
    bits, which = np.unique(values[found].view(np.uint64), return_inverse=True)
    place = np.zeros(len(values), dtype=np.uint32)
    place[found] = which + 1
    return pl.Series(column.name, [None, *map(_text_of_bits.get, bits.tolist())], dtype=pl.String).gather(place)


def as_words(text: pl.Series) -> pl.Series:
    """Text as the floats that stand for it. Null stays null."""
    text = text.cast(pl.String)
    distinct = text.drop_nulls().unique()
    values = pl.Series(text.name, word_values(distinct, limited=True))
    return values.gather(text.cast(pl.Enum(distinct)).to_physical())


def with_words(numbers: pl.Series, words: pl.Series) -> pl.Series:
    """The numbers, with a word in each row where `words` has one."""
    if not words.count():
        return numbers
    return as_words(words).zip_with(words.is_not_null(), numbers.cast(pl.Float64)).alias(numbers.name)


def as_series(name: str, values: NDArray[np.float64]) -> pl.Series:
    """An array as a column, with null for each NaN that is no word."""
    column = pl.Series(name, values, nan_to_null=True)
    if not column.has_nulls() or not (found := is_word(values)).any():
        return column
    return pl.Series(name, values).set(pl.Series(np.isnan(values) & ~found), None)


def rows_as_given(frame: pl.DataFrame) -> list[dict[str, object]]:
    """A frame's rows for people to read, with each word as its text."""
    rows = frame.to_dicts()
    for column in frame:
        if isinstance(column.dtype, pl.Struct):
            for own, members in zip(rows, rows_as_given(column.struct.unnest()), strict=False):
                own[column.name] = own[column.name] and members
        elif (words := words_of(column)) is not None:
            for row, word in zip(words.is_not_null().arg_true(), words.drop_nulls(), strict=True):
                rows[row][column.name] = word
    return rows


def listed(counts: Mapping[str, int]) -> str:
    """The commonest words, for a message.

    >>> listed({"10+": 5, "NO HIT": 1200})
    "'NO HIT' (1,200), '10+' (5)"
    """
    common = sorted(counts, key=lambda word: (-counts[word], word))
    more = f" and {len(common) - _MOST_NAMED:,} more" if len(common) > _MOST_NAMED else ""
    return ", ".join(f"{word!r} ({counts[word]:,})" for word in common[:_MOST_NAMED]) + more


def tell_of_words(feature: str, counts: Mapping[str, int]) -> None:
    logging.getLogger(__name__).warning(
        "'%s' holds words among its numbers: %s. The loans are kept. A model gives each repeated word a bin of its "
        "own, and takes any other as missing.",
        *(feature, listed(counts)),
    )
