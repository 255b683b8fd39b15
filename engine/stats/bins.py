"""How a feature's values fall into bins.

Bins are numbered in the order of `labels`: intervals or groups, special values, words among numbers, missing, and
last, for a categorical feature, the levels that training never saw.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.errors import InputError
from connectors.tables import as_categories
from connectors.tables.categories import other_paddings
from connectors.tables.flags import other_spellings
from connectors.tables.numbers import not_a_number, numbers_in
from connectors.tables.precision import as_written, one_as_written, single_forms
from connectors.tables.words import word_values, words_of
from engine.core.protocols import Floats

Codes = NDArray[np.integer]
#: For each feature, its `numbers_of` or its `level_codes`.
Arrays = dict[str, NDArray[Any]]
CATEGORICAL = pl.Categorical()

# Up to this many cuts, one comparison each beats a binary search.
_FEW_CUTS = 100
# So many comparisons fit in the processor's cache.
_AT_A_TIME = 2**18
_NUMPY_NUMBERS = (pl.Float64, pl.Float32, pl.Int64, pl.Int32, pl.Int16, pl.Int8)
_PHYSICAL = pl.col(pl.Categorical).to_physical()


def number_text(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def numbers_of(column: pl.Series, words: bool = False) -> Floats:
    """A numeric feature's values, with NaN for missing and for words. Text may hold those only if `words`."""
    if not column.dtype.is_numeric():
        column, faults = numbers_in(column)
        if not words and (found := words_of(column)) is not None:
            faults = not_a_number(found)
        if faults.count():
            raise InputError(faults.drop_nulls()[0])
    values = (column if isinstance(column.dtype, _NUMPY_NUMBERS) else column.cast(pl.Float64)).to_numpy()
    return values.astype(np.float64, copy=False) if column.dtype.is_integer() else as_written(values)


def level_codes(column: pl.Series) -> Codes:
    """One number for each level, and 0 for missing. They differ from one process to the next: never store them."""
    if column.dtype != CATEGORICAL:
        column = as_categories(column)
    return _counted_from_one(column.to_physical())


def _counted_from_one(physical: pl.Series) -> Codes:
    values, present = values_and_presence(physical)
    return values + 1 if present is None else (values + 1) * present


def values_and_presence(numbers: pl.Series) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    """The values as they lie in memory, where a null's may be anything; and which are not null, unless all are.

    Masking by hand takes a quarter of the time that polars needs to fill the nulls.
    """
    if not numbers.has_nulls():
        return numbers.to_numpy(), None
    held = numbers.rechunk().to_arrow()
    (validity, values), end = held.buffers(), held.offset + len(held)
    present = np.unpackbits(np.frombuffer(validity, np.uint8), count=end, bitorder="little").view(np.bool_)
    return np.frombuffer(values, held.type.to_pandas_dtype(), end)[held.offset :], present[held.offset :]


def arrays_of(features: pl.DataFrame) -> Arrays:
    """Every column at once: one call into polars costs much less than one for each."""
    numbers = {column.name: numbers_of(column) for column in features if column.dtype.is_numeric()}
    return numbers | {column.name: _counted_from_one(column) for column in features.select_seq(_PHYSICAL)}


def holds_levels(values: NDArray[Any]) -> bool:
    """Whether one of `Arrays` is of a categorical feature."""
    return values.dtype.kind == "u"


def sorted_levels(codes: Codes) -> tuple[Codes, list[str]]:
    """The levels among these codes, and their text, in the order of the text. Their column must still be alive."""
    present, text = np.flatnonzero(np.bincount(codes)[1:]), CATEGORICAL.categories
    names = [str(text[code]) for code in present.tolist()]
    order = sorted(range(len(names)), key=names.__getitem__)
    return present.take(order) + 1, sorted(names)


def other_forms(levels: Collection[str]) -> dict[str, str]:
    """The other words for yes and no, and codes with and without their leading zeros; and the level that each means."""
    return other_paddings(levels) | other_spellings(levels)


def _cuts_reached(values: NDArray[np.floating], cuts: NDArray[np.floating]) -> NDArray[np.uint8]:
    return np.add.reduce((values >= cuts).view(np.uint8), axis=0, dtype=np.uint8)


@dataclass(frozen=True)
class Intervals:
    """Bins of a numeric feature. A value exactly on a cut belongs to the interval above it."""

    cuts: tuple[float, ...]
    specials: tuple[float, ...] = ()
    #: Words that stand in place of a number. Any other word counts as missing.
    words: tuple[str, ...] = ()

    @property
    def missing(self) -> int:
        return len(self.cuts) + 1 + len(self.specials) + len(self.words)

    def __len__(self) -> int:
        return self.missing + 1

    @property
    def labels(self) -> list[str]:
        edges = ["-inf", *map(number_text, self.cuts), "inf"]
        intervals = [f"{'(' if low == '-inf' else '['}{low}, {high})" for low, high in pairwise(edges)]
        return [*intervals, *(f"special {text}" for text in (*map(number_text, self.specials), *self.words)), "missing"]

    @cached_property
    def bin_of_word(self) -> dict[str, int]:
        return {word: code for code, word in enumerate(self.words, start=self.missing - len(self.words))}

    @cached_property
    def exact(self) -> dict[float, int]:
        """The numbers that comparison with the cuts would misplace: specials, and cuts that single precision lowers."""
        forms = single_forms((*self.cuts, *self.specials))
        exact = {forms[cut]: code for code, cut in enumerate(self.cuts, start=1) if forms.get(cut, cut) < cut}
        for code, special in enumerate(self.specials, start=len(self.cuts) + 1):
            exact[special] = exact[forms.get(special, special)] = code
        return exact

    @cached_property
    def _word_bits(self) -> NDArray[np.uint64]:
        return word_values(self.words).view(np.uint64)

    @cached_property
    def _cuts_down(self) -> Floats:
        return np.array(self.cuts, dtype=np.float64)[:, None]

    @cached_property
    def _single_cuts_down(self) -> NDArray[np.float32]:
        """For each cut, the least number of single precision that reaches it when taken as it was written."""
        with np.errstate(over="ignore"):
            nearest = np.array(self.cuts, dtype=np.float32)
        low = [own != cut and one_as_written(own) < cut for own, cut in zip(nearest.tolist(), self.cuts, strict=True)]
        return np.where(low, np.nextafter(nearest, np.float32(np.inf)), nearest)[:, None]

    def assign(self, column: pl.Series) -> Codes:
        return self.assign_array(numbers_of(column, bool(self.words)))

    def assign_array(self, values: NDArray[np.floating]) -> Codes:
        codes: Codes
        missing, cuts = self.missing, self._single_cuts_down if values.dtype == np.float32 else self._cuts_down
        if missing >= _FEW_CUTS:
            codes = np.searchsorted(cuts[:, 0], values, side="right")
        elif len(values) <= (step := _AT_A_TIME // missing):
            codes = _cuts_reached(values, cuts)
        else:
            codes = np.concatenate([_cuts_reached(values[at : at + step], cuts) for at in range(0, len(values), step)])
        for code, special in enumerate(self.specials, start=len(self.cuts) + 1):
            single = values.dtype == np.float32 and single_forms([special]).get(special)
            codes[values == np.float64(single or special)] = code
        codes[~np.isfinite(values)] = missing
        if self.words and values.dtype == np.float64:
            rows = np.flatnonzero(np.isnan(values))
            bits = values.take(rows).view(np.uint64)
            for code, own in enumerate(self._word_bits, start=missing - len(self.words)):
                codes[rows[bits == own]] = code
        return codes

    def to_dict(self) -> dict[str, Any]:
        return {"cuts": self.cuts, "specials": self.specials, **({"words": self.words} if self.words else {})}


@dataclass(frozen=True)
class Groups:
    """Bins of a categorical feature: each is a group of levels."""

    groups: tuple[tuple[str, ...], ...]

    @property
    def missing(self) -> int:
        return len(self.groups)

    @property
    def unseen(self) -> int:
        return len(self.groups) + 1

    def __len__(self) -> int:
        return self.unseen + 1

    @property
    def labels(self) -> list[str]:
        return [*(", ".join(group) for group in self.groups), "missing", "unseen"]

    @cached_property
    def levels(self) -> pl.Series:
        return pl.Series([level for group in self.groups for level in group], dtype=pl.Categorical)

    @cached_property
    def bin_of_level(self) -> dict[str, int]:
        """With the levels' `other_forms`."""
        own = {level: code for code, group in enumerate(self.groups) for level in group}
        return own | {word: own[level] for word, level in other_forms(own).items()}

    @cached_property
    def _recognised(self) -> pl.Series:
        # Holding the series keeps polars' numbering of these levels alive for `_bin_of_code`.
        return pl.Series(list(self.bin_of_level), dtype=pl.Categorical)

    @cached_property
    def _bin_of_code(self) -> Codes:
        codes = level_codes(self._recognised)
        lookup = np.full(int(codes.max(initial=0)) + 2, self.unseen, dtype=np.min_scalar_type(self.unseen))
        lookup[codes] = list(self.bin_of_level.values())
        lookup[0] = self.missing
        return lookup

    def assign(self, column: pl.Series) -> Codes:
        return self.assign_array(level_codes(column))

    def assign_array(self, codes: Codes) -> Codes:
        return self._bin_of_code.take(codes, mode="clip")

    def to_dict(self) -> dict[str, Any]:
        return {"groups": self.groups}

    def __reduce__(self) -> tuple[type[Groups], tuple[Any, ...]]:
        # A copy sent to another process must work out that process's numbering of the levels.
        return Groups, (self.groups,)


Bins = Intervals | Groups


def bins_from_dict(data: dict[str, Any]) -> Bins:
    if "groups" in data:
        levels = [level for group in data["groups"] for level in group]
        if not all(isinstance(level, str) for level in levels) or len(set(levels)) < len(levels):
            raise ValueError("a feature's levels are not distinct texts")
        return Groups(tuple(tuple(group) for group in data["groups"]))
    cuts, specials = (tuple(map(float, data[key])) for key in ("cuts", "specials"))
    if not np.isfinite(cuts + specials).all() or any(low >= high for low, high in pairwise(cuts)):
        raise ValueError("a feature's cuts are not finite and rising")
    words = tuple(data.get("words", ()))
    if not all(isinstance(word, str) for word in words) or len(set(words)) < len(words):
        raise ValueError("a feature's words are not distinct texts")
    # A model that 0.1 fitted on single precision holds 0.449999988 for 0.45.
    written = tuple(map(one_as_written, cuts))
    rising = all(low < high for low, high in pairwise(written))
    return Intervals(written if rising else cuts, tuple(map(one_as_written, specials)), words)
