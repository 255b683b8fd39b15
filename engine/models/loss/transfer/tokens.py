"""A portfolio's columns as the network's inputs: a slot for each feature, and a mask for what is absent."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.errors import InputError
from connectors.tables import as_categories
from engine.stats.bins import other_forms

MAX_FEATURES = 400
_MAX_CATEGORIES = 1000
_LEAST_LOANS_PER_CATEGORY = 5


class Inputs(NamedTuple):
    """A row for each loan and a column for each slot. `codes` are rows of the embedding table; 0 is a number's."""

    numbers: NDArray[np.float32]
    codes: NDArray[np.int32]
    present: NDArray[np.bool_]

    def take(self, rows: NDArray[np.integer]) -> Inputs:
        return Inputs(self.numbers[rows], self.codes[rows], self.present[rows])


@dataclass(frozen=True)
class Token:
    """One feature: a number with its scaling, or, where `categories` is given, a category."""

    name: str
    centre: float = 0.0
    spread: float = 1.0
    categories: list[str] | None = None

    @classmethod
    def of(cls, column: pl.Series) -> Token:
        if not column.dtype.is_numeric():
            return cls(column.name, categories=_common_categories(column))
        values = column.drop_nulls().to_numpy().astype(np.float64)
        low, centre, high = np.quantile(values, [0.16, 0.5, 0.84])
        return cls(column.name, float(centre), float((high - low) / 2 or values.std() or 1.0))

    def meeting(self, column: pl.Series) -> Token:
        """This token in a second portfolio: the same scaling, and that portfolio's new categories after its own."""
        if self.categories is None:
            return self
        met = _common_categories(self.spelt(column))
        return replace(self, categories=list(dict.fromkeys([*self.categories, *met])))

    def spelt(self, column: pl.Series) -> pl.Series:
        """A category as text, with each level spelt as this token has it."""
        return as_categories(column).cast(pl.String).replace(other_forms(self.categories or ()))


def _common_categories(column: pl.Series) -> list[str]:
    counts = as_categories(column).cast(pl.String).drop_nulls().rename("category").value_counts()
    common = counts.filter(pl.col("count") >= _LEAST_LOANS_PER_CATEGORY)
    return common.sort("count", "category", descending=[True, False])["category"].head(_MAX_CATEGORIES).to_list()


@dataclass(frozen=True)
class Schema:
    """The tokens, in slot order. Sizes are rounded up so that most portfolios share one compiled network."""

    tokens: tuple[Token, ...]

    @classmethod
    def of(cls, features: pl.DataFrame, source: Schema | None = None) -> Schema:
        """The schema of `features`, which keeps the tokens that it shares with `source`."""
        if features.width > MAX_FEATURES:
            raise InputError(f"The network takes up to {MAX_FEATURES} features, not {features.width}. Ignore some.")
        known = {token.name: token for token in source.tokens} if source else {}
        features = features.fill_nan(None)  # A word among numbers is a NaN.
        columns = [features[name] for name in sorted(features.columns) if features[name].count()]
        return cls(tuple(known[c.name].meeting(c) if c.name in known else Token.of(c) for c in columns))

    @property
    def names(self) -> list[str]:
        return [token.name for token in self.tokens]

    @property
    def slots(self) -> int:
        return max(12, -(-len(self.tokens) // 4) * 4)

    @cached_property
    def unknown_codes(self) -> NDArray[np.int32]:
        """For each slot, the code of a category that is not known. The known ones follow it."""
        codes, following = np.zeros(self.slots, dtype=np.int32), 1
        for slot, token in enumerate(self.tokens):
            if token.categories is not None:
                codes[slot] = following
                following += 1 + len(token.categories)
        return codes

    @property
    def vocabulary(self) -> int:
        used = 1 + sum(1 + len(token.categories) for token in self.tokens if token.categories is not None)
        return -(-used // 512) * 512

    def encode(self, features: pl.DataFrame) -> Inputs:
        """A column that `features` lacks, an empty cell, and a word among numbers are masked."""
        shape = features.height, self.slots
        inputs = Inputs(np.zeros(shape, np.float32), np.zeros(shape, np.int32), np.zeros(shape, np.bool_))
        for slot, token in enumerate(self.tokens):
            if token.name not in features.columns:
                continue
            column = features[token.name]
            if token.categories is None and column.dtype.is_float():
                column = column.fill_nan(None)
            if not column.count():
                continue
            inputs.present[:, slot] = column.is_not_null().to_numpy()
            if token.categories is not None:
                known = token.spelt(column).cast(pl.Enum(token.categories), strict=False)
                place = (known.to_physical().cast(pl.Int32) + 1).fill_null(0).to_numpy()
                inputs.codes[:, slot] = self.unknown_codes[slot] + place
            elif column.dtype.is_numeric():
                # arcsinh is linear near the centre, and tames the long tails of amounts.
                values = column.cast(pl.Float64).fill_null(token.centre).to_numpy()
                inputs.numbers[:, slot] = np.arcsinh((values - token.centre) / token.spread)
            else:
                raise InputError(
                    f"'{token.name}' holds text here, and the network learned it as a number. "
                    "Correct the column, or name it as categorical in both portfolios."
                )
        return inputs
