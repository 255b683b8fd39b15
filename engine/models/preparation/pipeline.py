"""Consistency rules and derived ratios, after Leiter and Pryshchepa (2026), OeNB ILAB: Methodology Summary."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import polars as pl

from connectors.errors import InputError, suggestion
from connectors.tables import as_categories, column_key, match_columns
from connectors.tables.precision import one_as_written
from engine.core.settings.learning import LearningSettings
from engine.models.preparation.expressions import Kind, Node, parse, to_polars
from engine.models.preparation.plain import Loan, NotPlain, condition, number


class Preparation:
    """What is done to each loan's features on arrival. It looks at no other loan, so batches do not matter.

    A rule is a condition, or a table of `check` and its own `tolerance`. A rule that a null leaves undecided passes.

    >>> preparation = Preparation({"solvent": "debt <= assets"}, {"leverage": "debt / assets"}, tolerance=5)
    >>> sheets = pl.DataFrame({"debt": [104, 150], "assets": [100, 100]})
    >>> preparation.failures(sheets).to_list()
    [None, "breaks the rule 'solvent' (debt <= assets)"]
    >>> preparation.derive(sheets)["leverage"].to_list()
    [1.04, 1.5]
    """

    def __init__(
        self,
        rules: Mapping[str, str | Mapping[str, Any]] | None = None,
        ratios: Mapping[str, str] | None = None,
        tolerance: float = 0.0,
        drop: Iterable[str] = (),
    ) -> None:
        self.rules: dict[str, dict[str, Any]] = {
            name: {"tolerance": tolerance, **({"check": rule} if isinstance(rule, str) else rule)}
            for name, rule in (rules or {}).items()
        }
        self.ratios, self.drop = dict(ratios or {}), tuple(drop)
        self._ratios = {name: _parsed("ratio", name, text, "number") for name, text in self.ratios.items()}
        self._rules = {name: _parsed("rule", name, rule["check"], "condition") for name, rule in self.rules.items()}
        self.inputs = self._inputs()
        usable = (*self.inputs, *self.ratios)
        for name in self.drop:
            if _find(name, usable) is None:
                fix = suggestion(name, usable) or " To leave out any other column, use --ignore."
                raise InputError(f"--drop names '{name}', which no rule or ratio reads.{fix}")

    @classmethod
    def from_settings(cls, settings: LearningSettings) -> Preparation:
        return cls(settings.rules, settings.ratios, settings.tolerance, settings.drop)

    def to_dict(self) -> dict[str, Any]:
        return {"rules": self.rules, "ratios": self.ratios, "drop": list(self.drop)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Preparation:
        return cls(data.get("rules"), data.get("ratios"), drop=data.get("drop", ()))

    def __bool__(self) -> bool:
        return bool(self.rules or self.ratios)

    def failures(self, features: pl.DataFrame) -> pl.Series:
        """For each row, the first rule that it breaks, or text where a number is needed; otherwise null."""
        if not self or not features.height:
            return pl.repeat(None, features.height, dtype=pl.String, eager=True).alias("failure")
        columns = _Columns(features)
        self._add_ratios(columns)
        broken = []
        for name, rule in self.rules.items():
            holds = to_polars(self._rules[name], partial(columns.read, f"rule '{name}'"), rule["tolerance"])
            broken.append(pl.when(~holds).then(pl.lit(f"breaks the rule '{name}' ({rule['check']})")))
        first = pl.coalesce(*columns.not_numbers.values(), *broken, pl.lit(None, pl.String))
        return columns.evaluate(first).alias("failure")

    def derive(self, features: pl.DataFrame) -> pl.DataFrame:
        """The features with the ratios, and without the dropped columns. A ratio that is undefined is null."""
        if not self or not (features.height or features.width):
            return features
        columns = _Columns(features)
        self._add_ratios(columns)
        present = columns.frame.columns
        return columns.frame.drop({found for name in self.drop if (found := _find(name, present))})

    def for_one_loan(self, columns: Sequence[str]) -> Callable[[Loan], Loan]:
        """A function that adds the ratios to a loan with these columns, and raises `NotPlain` if it breaks a rule."""
        columns, ratios = list(columns), {}
        for name, node in self._ratios.items():
            ratios[name] = number(node, columns)
            columns.append(name)
        rules = [condition(self._rules[name], columns, rule["tolerance"]) for name, rule in self.rules.items()]

        def prepare(given: Loan) -> Loan:
            loan = {name: one_as_written(value) if type(value) is float else value for name, value in given.items()}
            for name, ratio in ratios.items():
                loan[name] = ratio(loan)
            for rule in rules:
                if rule(loan) is False:
                    raise NotPlain
            return loan

        return prepare

    def _add_ratios(self, columns: _Columns) -> None:
        for name, node in self._ratios.items():
            ratio = columns.evaluate(to_polars(node, partial(columns.read, f"ratio '{name}'")))
            columns.frame = columns.frame.with_columns(ratio.alias(name))

    def _inputs(self) -> tuple[str, ...]:
        """The columns of the source that the ratios and rules read."""
        inputs: dict[str, str] = {}
        names = list(self._ratios)
        for made, node in enumerate([*self._ratios.values(), *self._rules.values()]):
            for column in node.columns():
                if _find(column, names[made:]):
                    raise InputError(
                        f"The ratio '{names[made]}' reads '{column}', which is itself or a later ratio. "
                        "Give each ratio a new name, and put it after those that it reads."
                    )
                if _find(column, names[:made]) is None:
                    inputs.setdefault(column_key(column), column)
        return tuple(inputs.values())


class _Columns:
    """Hands an expression its columns, and notes those where text stands in for numbers."""

    def __init__(self, frame: pl.DataFrame) -> None:
        self.frame = frame
        self.not_numbers: dict[str, pl.Expr] = {}

    def evaluate(self, expression: pl.Expr) -> pl.Series:
        # An expression of constants alone still gets a value for each row.
        return self.frame.with_columns(expression.alias("\0"))["\0"]

    def read(self, reader: str, name: str, kind: Kind) -> pl.Expr:
        found = _find(name, self.frame.columns)
        if found is None:
            fix = suggestion(name, self.frame.columns) or " Add it, or take it out of --ignore."
            raise InputError(f"The {reader} reads '{name}', which is not among the features.{fix}")
        series = self.frame[found]
        if series.dtype.is_numeric() and kind != "text":
            return pl.lit(series.cast(pl.Float64).fill_nan(None))
        text = as_categories(series).cast(pl.String)
        if kind != "number":
            return pl.lit(text)
        numbers = text.replace({"true": "1", "false": "0"}).cast(pl.Float64, strict=False)
        self.not_numbers.setdefault(
            found,
            pl.when(pl.lit(numbers.is_null())).then(
                "has '" + pl.lit(text) + f"' in '{found}': the {reader} needs a number"
            ),
        )
        return pl.lit(numbers.fill_nan(None))


def _find(name: str, columns: Iterable[str]) -> str | None:
    """The column of this name, or else the one that differs only in case and spacing."""
    return match_columns(columns, [name]).get(name)


def _parsed(role: str, name: str, text: str, kind: Kind) -> Node:
    try:
        return parse(text, kind)
    except InputError as error:
        ending = "" if str(error).endswith("?") else "."
        raise InputError(f"The {role} '{name}' cannot be read: {error}{ending}") from None
