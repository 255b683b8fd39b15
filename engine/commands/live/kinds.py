"""Noticing a feature whose first values on a topic gave it another kind than a table of its loans would."""

import logging
from collections.abc import Sequence

import numpy as np
import polars as pl

from connectors.tables import inference, match_columns, numbers
from connectors.tables.categories import as_text
from connectors.tables.cells import tally
from connectors.tables.words import words_of
from engine.loop.book.ledger import Ledger

# So many of the first loans are looked at, and as many of the latest.
_LOANS = 5_000
_LEAST_VALUES = 100


class KindWatch:
    """It judges the run's stored loans, so neither the ends of polls nor a restart hide anything."""

    def __init__(self, declared: Sequence[str]) -> None:
        self._settled = list(declared)

    def check(self, ledger: Ledger) -> None:
        loans = len(ledger)
        features = ledger.features.take(np.r_[: min(_LOANS, loans), max(_LOANS, loans - _LOANS) : loans])
        settled = match_columns(features.columns, self._settled).values()
        for column in features:
            if column.name not in settled and column.count() >= _LEAST_VALUES and _is_misread(column):
                self._settled.append(column.name)
                is_numeric = column.dtype.is_numeric()
                kind, other = ("numbers", "categories") if is_numeric else ("categories", "numbers")
                logging.getLogger(__name__).warning(
                    "The feature '%s' is read as %s, by its first values, but a replay of these loans would read it as "
                    "%s, and give other scores. To read it so, start a new run that names it in %s.",
                    *(column.name, kind, other, "--categorical" if is_numeric else "--numeric"),
                )


def _is_misread(column: pl.Series) -> bool:
    if column.dtype.is_numeric():
        return words_of(column) is not None and not inference.holds_numbers(_spellings(column))
    return inference.may_hold_numbers(as_text(column)) and inference.cannot_be_codes(_spellings(column))


def _spellings(column: pl.Series) -> pl.DataFrame:
    return numbers.read_spellings(tally(as_text(column)))
