"""The careful way to parse: each message alone, with a reason for each that is not an object of the right types."""

import logging

import numpy as np
import polars as pl

from connectors.errors import suggestion
from connectors.messages.decoders import Record
from connectors.messages.fields import NUMBER, OBJECT, TEXT, Objects, number_column, shown
from connectors.messages.format import FIELDS, NUMBER_FIELDS, TEXT_FIELDS

_MOST_WARNINGS = 20


class Parser:
    def __init__(self) -> None:
        self._warned: set[str] = set()

    def parse(self, records: list[Record], faults: dict[int, str]) -> tuple[pl.DataFrame, Objects]:
        """Each message's fields, and its features. What is wrong with a message goes into `faults`, by its row."""
        messages = Objects(records, np.arange(len(records)), faults)
        self._warn_of(set().union(*messages.objects) - FIELDS - self._warned)
        texts = [pl.Series(name, messages.typed(name, TEXT, "text, in quotes"), pl.String) for name in TEXT_FIELDS]
        numbers = [number_column(name, messages.typed(name, NUMBER, "a number")) for name in NUMBER_FIELDS]
        features = [each or {} for each in messages.typed("features", OBJECT, "an object of names and values")]
        return pl.DataFrame([*texts, *numbers]), Objects(features, messages.rows, faults)

    def _warn_of(self, unknown: set[str]) -> None:
        for name in sorted(unknown)[: _MOST_WARNINGS - len(self._warned)]:
            self._warned.add(name)
            advice = suggestion(name[:40], FIELDS) or " A feature belongs inside 'features'."
            logging.getLogger(__name__).warning(
                "The field %s is not part of an event, and is ignored.%s", shown(name), advice
            )
