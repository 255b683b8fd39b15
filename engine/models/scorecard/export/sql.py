"""A scorecard as one SQL query."""

from __future__ import annotations

import json
import logging
import re
from collections.abc import Iterator, Sequence

from connectors.errors import InputError
from engine.models.preparation.expressions import Node
from engine.models.scorecard.export.dialects import DIALECTS, Dialect
from engine.models.scorecard.export.subject import Subject, lowered_cuts, spellings, word_spellings
from engine.models.scorecard.table import Characteristic
from engine.stats.bins import Groups, Intervals, number_text

log = logging.getLogger(__name__)

_LEVELS_A_LINE = 5
_FORMS = {
    **{sign: f"({{0}} {sign} {{1}})" for sign in "+-*"},
    "/": "({0} / NULLIF({1}, 0))",
    "abs": "ABS({0})",
    "log": "CASE WHEN {0} > 0 THEN {logarithm}({0}) END",
    "sqrt": "CASE WHEN {0} >= 0 THEN SQRT({0}) END",
    "min": "CASE WHEN {1} IS NULL OR {0} <= {1} THEN {0} ELSE {1} END",
    "max": "CASE WHEN {1} IS NULL OR {0} >= {1} THEN {0} ELSE {1} END",
}


def to_sql(subject: Subject, table: str, keep: Sequence[str], dialect: str = "standard") -> str:
    """A query on `table` that gives the columns `keep`, each feature's points, `score`, `pd` and `pd_ttc`.

    With a cut-off it gives `accepted`, as 1 or 0, and with a master scale `grade`.
    """
    _check_texts(subject)
    for name in keep:
        subject.reserve(name)
    return _Query(subject, DIALECTS[dialect]).text(table, keep)


def _check_texts(subject: Subject) -> None:
    for text in subject.texts():
        if "\0" in text:
            raise InputError(f"SQL cannot hold the NUL character in {text!r}. Remove it from your data, and fit again.")
    seen: dict[str, str] = {}
    for name in (*subject.inputs, *subject.steps):
        if (twin := seen.setdefault(name.lower(), name)) != name:
            raise InputError(f"SQL cannot tell the columns '{twin}' and '{name}' apart. Rename one, and fit again.")


class _Query:
    def __init__(self, subject: Subject, dialect: Dialect) -> None:
        self._subject, self._dialect = subject, dialect
        #: For each feature with words among its numbers, the column that holds its text.
        self._texts = {name: subject.new_name(f"{name}_text") for name in subject.with_words}

    def text(self, table: str, keep: Sequence[str]) -> str:
        subject, name = self._subject, self._name
        scaling, characteristics = subject.table.scaling, subject.table.characteristics
        points = [name(subject.new_name(f"{each.feature}_points")) for each in characteristics]
        score, pd, pd_ttc = (name(subject.new_name(own)) for own in ("score", "pd", "pd_ttc"))

        cases = [f"{self._case(each)} AS {own}" for each, own in zip(characteristics, points, strict=True)]
        total = " + ".join([number_text(subject.table.base_points), *points])
        kept = [f"{name(self._texts[own])} AS {name(own)}" if own in self._texts else name(own) for own in keep]
        stages = [
            self._inputs(keep),
            *(["loan.*", f"{self._formula(node)} AS {name(own)}"] for own, node in subject.steps.items()),
            [*kept, *cases] or ["1 AS one"],
            ["loan.*", f"ROUND({total}, {scaling.decimals}) AS {score}"],
        ]
        source, queries = ".".join(map(name, table.split("."))), []
        for number, columns in enumerate(stages, start=1):
            queries.append(f"scorecard_step_{number} AS (\n{self._select(columns, source)}\n)")
            source = f"scorecard_step_{number}"

        safety = f"({score} - ({_double(scaling.offset)})) / {_double(scaling.factor)}"
        figures = [
            "loan.*",
            f"1 / (1 + EXP({safety})) AS {pd}",
            f"1 / (1 + EXP({safety} - ({_double(subject.shift)}))) AS {pd_ttc}",
            *self._decisions(score),
        ]
        return (
            f"-- Vintage Engine scorecard, export format 1: {json.dumps(subject.about)}\n"
            f"-- {number_text(scaling.base_score)} points mean {number_text(scaling.base_odds)} goods to a bad, and "
            f"{number_text(scaling.pdo)} more double the odds. A missing value must be NULL.\n"
            f"-- Written for {self._dialect.title}.\n"
            "WITH " + ",\n".join(queries) + f"\n{self._select(figures, source)};\n"
        )

    def _decisions(self, score: str) -> Iterator[str]:
        subject, literal = self._subject, self._dialect.literal
        if (cut_off := subject.terms.cut_off) is not None:
            test = f"{score} > {_double(subject.least_score(cut_off))}"
            yield f"CASE WHEN {test} THEN 1 ELSE 0 END AS {self._name(subject.new_name('accepted'))}"
        if grades := subject.grades():
            lines = "".join(
                f"      ELSE {literal(name)}\n"
                if least is None
                else f"      WHEN {score} > {_double(least)} THEN {literal(name)}\n"
                for name, _, least in grades
            )
            grade = self._dialect.as_result.format(text=f"CASE\n{lines}    END")
            yield f"{grade} AS {self._name(subject.new_name('grade'))}"

    def _inputs(self, keep: Sequence[str]) -> list[str]:
        # Qualified names, because SQLite takes a bare quoted name that is not a column for a string.
        dialect, read = self._dialect, {own.lower(): (f"loan.{self._name(own)}", own) for own in keep}
        for own, is_text in self._subject.inputs.items():
            column = f"loan.{self._name(own)}"
            text = dialect.as_text.format(column=column)
            form = dialect.as_number_or_null if own in self._texts else dialect.as_number
            read[own.lower()] = text if is_text else form.format(column=column, text=text), own
            if own in self._texts:
                read[self._texts[own].lower()] = dialect.trimmed.format(text=text), self._texts[own]
        return [f"{value} AS {self._name(own)}" for value, own in read.values()]

    def _select(self, columns: Sequence[str], source: str) -> str:
        return "  SELECT\n    " + ",\n    ".join(columns) + f"\n  FROM {source}{self._dialect.table_alias}loan"

    def _case(self, each: Characteristic) -> str:
        bins, points = each.bins, [number_text(own) for own in each.points]
        if isinstance(bins, Groups):
            tests, otherwise = self._levels(each, bins), bins.unseen
        else:
            tests, otherwise = self._intervals(each.feature, bins), len(bins.cuts)
        lines = "".join(f"      WHEN {test} THEN {points[code]}\n" for test, code in tests)
        return f"CASE\n{lines}      ELSE {points[otherwise]}\n    END"

    def _levels(self, each: Characteristic, bins: Groups) -> Iterator[tuple[str, int]]:
        yield f"{self._name(each.feature)} IS NULL", bins.missing
        for code, levels in enumerate(spellings(bins)):
            if "" in levels and not self._dialect.has_empty_text:
                levels.remove("")
                log.warning(
                    "%s stores empty text as NULL, so where '%s' is empty the query gives the %s points of a missing "
                    "value, and the engine %s.",
                    *(self._dialect.title, each.feature, *map(number_text, each.points[[bins.missing, code]])),
                )
            yield from ((test, code) for test in self._among(each.feature, levels))

    def _intervals(self, feature: str, bins: Intervals) -> Iterator[tuple[str, int]]:
        value, largest = self._name(feature), self._dialect.largest and _double(self._dialect.largest)
        for word, code in bins.bin_of_word.items():
            yield from ((test, code) for test in self._among(self._texts[feature], word_spellings(word)))
        endless = f" OR {value} NOT BETWEEN -{largest} AND {largest}" if largest else ""
        yield f"{value} IS NULL{endless}", bins.missing
        for special, code in bins.exact.items():
            if code > len(bins.cuts):
                yield f"{value} = {_double(special)}", code
        lowered = lowered_cuts(bins)
        for code, cut in enumerate(bins.cuts):
            but = f" AND {value} <> {_double(lowered[cut])}" if cut in lowered else ""
            yield f"{value} < {_double(cut)}{but}", code

    def _among(self, column: str, texts: Sequence[str]) -> Iterator[str]:
        value, size = self._dialect.exact.format(text=self._name(column)), self._dialect.longest_list
        literals = [self._dialect.literal(text + self._dialect.exact_ending) for text in texts]
        for own in (literals[first : first + size] for first in range(0, len(literals), size)):
            lines = (", ".join(own[first : first + _LEVELS_A_LINE]) for first in range(0, len(own), _LEVELS_A_LINE))
            yield f"{value} IN (" + ",\n        ".join(lines) + ")"

    def _formula(self, node: Node) -> str:
        if not node.operands:
            return self._name(node.symbol) if node.kind == "column" else _double(float(node.symbol))
        operands = [self._formula(operand) for operand in node.operands]
        if node.symbol in ("coalesce", "min", "max") and len(operands) == 1:
            return operands[0]
        if node.symbol == "coalesce":
            return f"COALESCE({', '.join(operands)})"
        return _FORMS[node.symbol].format(*operands, logarithm=self._dialect.logarithm)

    def _name(self, name: str) -> str:
        dialect = self._dialect
        if len(name.encode()) > dialect.longest_name or re.search(dialect.impossible_name, name):
            limit = f", over {dialect.longest_name} bytes" if len(name.encode()) > dialect.longest_name else ""
            raise InputError(f"{dialect.title} cannot hold the name {name!r}{limit}. Rename the column, and fit again.")
        return dialect.name(name)


def _double(value: float) -> str:
    """With an exponent, a literal is a float, where it would otherwise be an integer or a decimal."""
    text = number_text(value)
    return text if "e" in text else f"{text}e0"
