"""The features of many messages as columns. A feature keeps the kind, number or category, that it first had."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from types import NoneType
from typing import Any

import numpy as np
import orjson
import polars as pl
from numpy.typing import NDArray

from connectors.errors import suggestion
from connectors.messages.fields import NUMBER, TEXT, Objects, number_column, shown
from connectors.messages.format import MAX_FEATURES, MAX_NAME_LENGTH
from connectors.tables import as_categories, column_key, match_columns
from connectors.tables.names import is_pattern
from connectors.tables.numbers import numbers_in
from connectors.tables.words import SPECIAL_MISSING, tell_of_words, words_in, words_of

_SCALAR = NUMBER | TEXT | {bool}
_MOST_WARNINGS = 5
# A new feature's first values give it its kind, however many more came in their batch.
_FIRST_VALUES = 200
_MANY_NUMBERS = 20
_NAME_RULE = f"a feature's name must have 1 to {MAX_NAME_LENGTH} characters, and not be * or of the form ^...$"


class FeatureReader:
    """`categorical` says, for each feature seen so far, whether it holds categories.

    `with_words` names the numeric features that may hold words. With None all may, and each one's first are warned of.
    """

    def __init__(
        self,
        categorical: Mapping[str, bool],
        declared: Sequence[str],
        ignored: Sequence[str],
        only: Sequence[str],
        with_words: Collection[str] | None = (),
    ) -> None:
        self.categorical = dict(categorical)
        #: The kinds that the last loans had, wanted or not; None for a feature that they left null.
        self.expected: dict[str, bool | None] = {}
        self._declared, self._ignored, self._only = declared, ignored, only
        self._with_words = with_words
        self._told: set[str] = set()
        self._numbers_among_categories: dict[str, set[float]] = defaultdict(set)

    def read(self, features: Objects) -> pl.DataFrame:
        """A row for each object that has no fault. A new feature is left out until it has a value, and so a kind."""
        names = dict.fromkeys(chain.from_iterable(features.objects))
        if respelt := self._known_spellings(features, names):
            objects = [{respelt.get(name, name): value for name, value in each.items()} for each in features.objects]
            features, names = (
                replace(features, objects=objects),
                dict.fromkeys(respelt.get(name, name) for name in names),
            )
        columns = [self._column(features, *column) for column in features.columns(self._wanted(features, names))]
        sound = features.sound()
        if not sound.all():
            columns = [column.filter(sound) for column in columns]
        columns = [column for column in columns if column.name in self.categorical or column.count()]
        self._warn_of_slips([column.name for column in columns])
        self.categorical |= {column.name: column.dtype == pl.Categorical for column in columns}
        if features.objects:
            self._expect(features, names, respelt)
        return pl.DataFrame({column.name: column for column in columns})

    def _expect(self, features: Objects, names: Iterable[str], respelt: Mapping[str, str]) -> None:
        self.expected = {}
        for name in islice(() if respelt else names, MAX_FEATURES):
            kind = self.categorical.get(name)
            if kind is None and not self._is_wanted(name):
                kind = next(
                    (type(value) is str for each in features.objects if (value := each.get(name)) is not None), None
                )
            if _is_name(name):
                self.expected[name] = kind

    def take(self, parsed: pl.DataFrame, rows: NDArray[np.bool_]) -> pl.DataFrame:
        """These rows of a frame that was parsed as `expected`."""
        wanted = [column for column in parsed if column.name in self.categorical]
        columns = pl.DataFrame(wanted).filter(rows) if wanted else ()
        return pl.DataFrame([each.cast(pl.Categorical) if self.categorical[each.name] else each for each in columns])

    def _known_spellings(self, features: Objects, names: Collection[str]) -> dict[str, str]:
        """A history read from a file knows "Credit Score" as credit_score."""
        keys = {name: column_key(name) for name in names if name not in self.categorical}
        return {
            name: key
            for name, key in keys.items()
            if key in self.categorical and not any(name in each and key in each for each in features.objects)
        }

    def _warn_of_slips(self, names: list[str]) -> None:
        new = [name for name in names if name not in self.categorical]
        for name in new[:_MOST_WARNINGS]:
            if advice := suggestion(name, self.categorical.keys() - names):
                logging.getLogger(__name__).warning(
                    "The feature %s is new, so no model uses it yet.%s", shown(name), advice
                )

    def _wanted(self, features: Objects, names: Collection[str]) -> list[str]:
        new = self._new(names)
        if len(self.categorical) + len(new) > MAX_FEATURES or not all(map(_is_name, new)):
            new = self._admit(features)
        return [name for name in names if name in self.categorical or name in new]

    def _new(self, names: Iterable[str]) -> set[str]:
        return {name for name in names if name not in self.categorical and self._is_wanted(name)}

    def _is_wanted(self, name: str) -> bool:
        return not _among(name, self._ignored) and (not self._only or _among(name, self._only))

    def _admit(self, features: Objects) -> set[str]:
        """Refuse the messages whose new features pass a limit, and name the new features of the others."""
        admitted: set[str] = set()
        for place, values in enumerate(features.objects):
            new = self._new(values) - admitted
            if not all(map(_is_name, new)):
                features.refuse([place], _NAME_RULE)
            elif len(self.categorical) + len(admitted) + len(new) > MAX_FEATURES:
                features.refuse([place], f"it would take the stream past the limit of {MAX_FEATURES:,} features")
            else:
                admitted |= new
        return admitted

    def _column(self, features: Objects, name: str, values: list[Any]) -> pl.Series:
        categorical = self.categorical.get(name)
        if categorical is None:
            categorical = _among(name, self._declared) or _mostly_categories(values)
        types = set(map(type, values))
        if not types <= _SCALAR:
            rule = f"it is nested too deep: the feature {shown(name)} must be one value"
            values = features.checked(values, _SCALAR, rule)
        if categorical:
            if (
                types & {int, float}
                and self._with_words is None
                and name not in self._told
                and not _among(name, self._declared)
            ):
                self._warn_of_numbers(name, values)
            return pl.Series(name, values if types <= TEXT else _as_text(values), dtype=pl.String).cast(pl.Categorical)
        return number_column(name, values) if types <= NUMBER else self._with_text(features, name, values)

    def _with_text(self, features: Objects, name: str, values: list[Any]) -> pl.Series:
        """A numeric feature, in which some messages have a number in quotes, or a word."""
        text = [
            str(value).lower() if type(value) is bool else value if type(value) is str else None for value in values
        ]
        read, faults = numbers_in(pl.Series(name, text, dtype=pl.String))
        rule = f"the feature {shown(name)} must be a number, as in other events (or be named in --categorical)"
        refused = faults.is_not_null()
        if self._with_words is not None and name not in self._with_words and (found := words_of(read)) is not None:
            refused |= (~found.str.contains(SPECIAL_MISSING)).fill_null(False)
        for place in refused.arg_true():
            features.refuse([place], f"{rule}, not {shown(values[place])}")
        if name not in self._told and self._with_words is None and (words := words_in(read.to_numpy())):
            self._told.add(name)
            tell_of_words(name, words)
        return number_column(name, [value if type(value) in NUMBER else None for value in values]).fill_null(read)

    def _warn_of_numbers(self, name: str, values: list[Any]) -> None:
        numbers = self._numbers_among_categories[name]
        numbers.update(value for value in values if type(value) in (int, float))
        if len(numbers) > _MANY_NUMBERS:
            self._told.add(name)
            logging.getLogger(__name__).warning(
                "The feature %s holds many numbers, but is read as categories, since it began with text. "
                "If it is a number, start a new run that names it in --numeric.",
                shown(name),
            )


def _among(name: str, names: Sequence[str]) -> bool:
    return bool(names and match_columns([name], names))


def _is_name(name: str) -> bool:
    return 0 < len(name) <= MAX_NAME_LENGTH and not is_pattern(name)


def _mostly_categories(values: list[Any]) -> bool:
    """Many loans may share one word, such as NO HIT, so distinct values are counted."""
    first = set(
        islice(((type(value), value) for value in values if type(value) in _SCALAR - {NoneType}), _FIRST_VALUES)
    )
    counts = Counter(kind for kind, value in first if not (kind is str and re.match(SPECIAL_MISSING, value)))
    return counts[str] + counts[bool] > counts[int] + counts[float]


def words_put_back(messages: list[bytes], features: pl.DataFrame) -> list[bytes]:
    """The messages of these loans, row for row, with each word among numbers in place of the null that JSON made it."""
    parsed: dict[int, Any] = {}
    for column in features:
        if (words := words_of(column)) is not None:
            for row, word in zip(words.is_not_null().arg_true(), words.drop_nulls(), strict=True):
                if row not in parsed:
                    parsed[row] = orjson.loads(messages[row])
                parsed[row]["features"][column.name] = word
    return (
        [orjson.dumps(parsed[row]) if row in parsed else own for row, own in enumerate(messages)]
        if parsed
        else messages
    )


def _as_text(values: list[Any]) -> list[str | None]:
    """Numbers and booleans among categories, spelled as they would be in a table."""
    for kind, dtype in ((bool, pl.Boolean), (int, pl.Int128), (float, pl.Float64)):
        places = [place for place, value in enumerate(values) if type(value) is kind]
        spelled = as_categories(pl.Series([values[place] for place in places], dtype=dtype))
        for place, text in zip(places, spelled, strict=True):
            values[place] = text
    return values
