"""What is exported: a points table, and the ratios that feed it."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from connectors.errors import InputError
from connectors.tables import match_columns
from connectors.tables.precision import single_forms
from connectors.tables.words import SPECIAL_MISSING
from engine.models.preparation import Preparation
from engine.models.preparation.expressions import Node, parse
from engine.models.scorecard.table import PointsTable
from engine.models.terms import Terms
from engine.models.version import Version
from engine.stats.bins import Groups, Intervals

# To treat nulls in these as the engine does, an export writes an operand more than once.
_REPEATS_OPERANDS = ("/", "abs", "log", "sqrt", "min", "max", "coalesce")


class Subject:
    """`inputs` says which source columns are categorical. `steps` are the ratios and their parts, in order."""

    def __init__(self, version: Version) -> None:
        if not isinstance(version.model, PointsTable):
            raise InputError(
                f"{version.name} is a model of the kind '{version.model.kind}', which has no points table. "
                "Only a scorecard, or a blend of scorecards, can be exported; use this one with engine score."
            )
        self.name, self.table, card = version.name, version.model, version.card
        self.terms = Terms.of(version)
        self.shift = float(card.get("through_the_cycle_shift", 0.0))
        self.about: dict[str, Any] = {"name": self.name} | {
            key: card[key] for key in ("built", "horizon") if key in card
        }
        preparation = Preparation.from_dict(card.get("preparation", {}))
        self.rules, self._formulas = preparation.rules, preparation.ratios
        self.inputs = {
            each.feature: isinstance(each.bins, Groups)
            for each in self.table.characteristics
            if each.feature not in self._formulas
        }
        self.ratios: dict[str, str] = {}
        self.steps: dict[str, Node] = {}
        self._taken = {name.lower() for name in (*self.table.features, *self._formulas, *preparation.inputs)}
        for name in self.table.features:
            if name in self._formulas:
                self._add_ratio(name)
        worded = {each.feature for each in self.table.characteristics if getattr(each.bins, "words", ())}
        worded |= {name for name, profile in card.get("profile", {}).items() if "words" in profile}
        #: The numeric inputs that come as text, since they may hold words.
        self.with_words = [name for name, is_text in self.inputs.items() if name in worded and not is_text]

    def least_score(self, pd: float) -> float:
        """A loan's PD is at most `pd` if its score is above this.

        It lies midway between two possible scores, so another system's last bit cannot change a decision.
        """
        scaling, scale = self.table.scaling, 10.0**self.table.scaling.decimals
        units = range(-(10**15), 10**15)
        first = units[0] + bisect_left(units, True, key=lambda own: bool(scaling.pd(np.array([own / scale]))[0] <= pd))
        return (first - 0.5) / scale

    def grades(self) -> list[tuple[str, float, float | None]]:
        """From the best grade down: its name, its highest PD, and its `least_score`, which the last grade lacks."""
        if not (scale := self.terms.scale):
            return []
        bounded = [(name, pd, self.least_score(pd)) for name, pd in zip(scale.names, scale.bounds, strict=False)]
        return [*bounded, (scale.names[-1], 1.0, None)]

    def new_name(self, wanted: str) -> str:
        """A name for a result, which no feature or other result has, in any case."""
        name, number = wanted, 1
        while name.lower() in self._taken:
            number += 1
            name = f"{wanted}_{number}"
        self._taken.add(name.lower())
        return name

    def reserve(self, name: str) -> None:
        self._taken.add(name.lower())

    def texts(self) -> Iterator[str]:
        """All the user's text that a query or a document must hold."""
        yield from (*self.inputs, *self.steps)
        for each in self.table.characteristics:
            if isinstance(each.bins, Groups):
                yield from (level for group in each.bins.groups for level in group)
            else:
                yield from each.bins.words

    def _add_ratio(self, name: str) -> None:
        if name not in self.ratios:
            self.steps[name] = self._resolved(parse(self._formulas[name], "number"), name)
            self.ratios[name] = self._formulas[name]

    def _resolved(self, node: Node, ratio: str) -> Node:
        """The node with its columns under their one name, and with a step for each operand that will be repeated."""
        if node.kind == "column":
            return replace(node, symbol=self._column(node.symbol, ratio))
        operands = [self._resolved(operand, ratio) for operand in node.operands]
        if node.symbol in ("min", "max"):
            while len(operands) > 2:
                operands[:2] = [replace(node, operands=tuple(self._step(each, ratio) for each in operands[:2]))]
        if node.symbol in _REPEATS_OPERANDS:
            first = 1 if node.symbol == "/" else 0
            operands[first:] = [self._step(each, ratio) for each in operands[first:]]
        return replace(node, operands=tuple(operands))

    def _step(self, node: Node, ratio: str) -> Node:
        if not node.operands:
            return node
        name = self.new_name(f"{ratio}_part")
        self.steps[name] = node
        return Node("column", name)

    def _column(self, written: str, ratio: str) -> str:
        if earlier := match_columns(self._formulas, [written]).get(written):
            self._add_ratio(earlier)
            return earlier
        name = match_columns(self.inputs, [written]).get(written, written)
        if self.inputs.setdefault(name, False):
            raise InputError(
                f"The ratio '{ratio}' does arithmetic on '{name}', which is also a categorical feature, so it cannot "
                "be exported. Add the ratio to your table as a column, and fit again."
            )
        return name


def spellings(bins: Groups) -> list[list[str]]:
    """Each group's levels, with the forms that they take when another system turns a number or a flag into text."""
    known = bins.bin_of_level

    def others(level: str) -> list[str]:
        whole = level.removeprefix("-").isdecimal() and (level == "0" or not level.lstrip("-").startswith("0"))
        other = f"{level}.0" if whole else {"true": "1", "false": "0"}.get(level)
        return [other] if other and other not in known else []

    forms: list[list[str]] = [[] for _ in bins.groups]
    for level, code in known.items():
        forms[code] += [level, *others(level)]
    return forms


def word_spellings(word: str) -> list[str]:
    """Stata writes the special missing value .A as .a."""
    return list(dict.fromkeys([word, word.lower()])) if re.match(SPECIAL_MISSING, word) else [word]


def lowered_cuts(bins: Intervals) -> dict[float, float]:
    """The cuts that a column of single precision holds as a little less, and what it holds. That is on the cut too."""
    return {cut: form for cut, form in single_forms(bins.cuts).items() if form < cut}
