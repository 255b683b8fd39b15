"""A scorecard as one query in standard SQL."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence

from connectors.errors import InputError
from engine.models.preparation.expressions import Node
from engine.models.scorecard.export.subject import Subject, spellings
from engine.models.scorecard.table import Characteristic
from engine.stats.bins import Groups, number_text

_LEVELS_A_LINE = 5
_FORMS = {
    **{sign: f"({{0}} {sign} {{1}})" for sign in "+-*"},
    "/": "({0} / NULLIF({1}, 0))",
    "abs": "ABS({0})",
    "log": "CASE WHEN {0} > 0 THEN LN({0}) END",
    "sqrt": "CASE WHEN {0} >= 0 THEN SQRT({0}) END",
    "min": "CASE WHEN {1} IS NULL OR {0} <= {1} THEN {0} ELSE {1} END",
    "max": "CASE WHEN {1} IS NULL OR {0} >= {1} THEN {0} ELSE {1} END",
}


def to_sql(subject: Subject, table: str, keep: Sequence[str]) -> str:
    """A query on `table` that gives the columns `keep`, each feature's points, `score`, `pd` and `pd_ttc`."""
    _check_names(subject)
    for name in keep:
        subject.reserve(name)
    scaling, characteristics = subject.table.scaling, subject.table.characteristics
    points = [_name(subject.new_name(f"{each.feature}_points")) for each in characteristics]
    score, pd, pd_ttc = (_name(subject.new_name(name)) for name in ("score", "pd", "pd_ttc"))

    # Qualified names, because SQLite takes a bare quoted name that is not a column for a string.
    read = {name.lower(): f"loan.{_name(name)} AS {_name(name)}" for name in keep} | {
        name.lower(): f"CAST(loan.{_name(name)} AS {'VARCHAR' if is_text else 'DOUBLE PRECISION'}) AS {_name(name)}"
        for name, is_text in subject.inputs.items()
    }
    cases = [f"{_case(each)} AS {name}" for each, name in zip(characteristics, points, strict=True)]
    total = " + ".join([number_text(subject.table.base_points), *points])
    stages = [
        list(read.values()),
        *(["*", f"{_formula(node)} AS {_name(name)}"] for name, node in subject.steps.items()),
        [*map(_name, keep), *cases],
        ["*", f"ROUND({total}, {scaling.decimals}) AS {score}"],
    ]
    source, queries = ".".join(map(_name, table.split("."))) + " AS loan", []
    for number, columns in enumerate(stages, start=1):
        queries.append(f"scorecard_step_{number} AS (\n{_select(columns, source)}\n)")
        source = f"scorecard_step_{number}"

    safety = f"({score} - {_double(scaling.offset)}) / {_double(scaling.factor)}"
    figures = [
        "*",
        f"1 / (1 + EXP({safety})) AS {pd}",
        f"1 / (1 + EXP({safety} - ({_double(subject.shift)}))) AS {pd_ttc}",
    ]
    return (
        f"-- Vintage Engine scorecard, export format 1: {json.dumps(subject.about)}\n"
        f"-- {number_text(scaling.base_score)} points mean {number_text(scaling.base_odds)} goods to a bad, and "
        f"{number_text(scaling.pdo)} more double the odds. A missing value must be NULL.\n"
        "WITH " + ",\n".join(queries) + f"\n{_select(figures, source)};\n"
    )


def _check_names(subject: Subject) -> None:
    for text in subject.texts():
        if "\0" in text:
            raise InputError(f"SQL cannot hold the NUL character in {text!r}. Remove it from your data, and fit again.")
    seen: dict[str, str] = {}
    for name in (*subject.inputs, *subject.steps):
        if (twin := seen.setdefault(name.lower(), name)) != name:
            raise InputError(f"SQL cannot tell the columns '{twin}' and '{name}' apart. Rename one, and fit again.")


def _select(columns: Sequence[str], source: str) -> str:
    return "  SELECT\n    " + ",\n    ".join(columns) + f"\n  FROM {source}"


def _case(each: Characteristic) -> str:
    value, bins, points = _name(each.feature), each.bins, [number_text(own) for own in each.points]
    if isinstance(bins, Groups):
        tests = [(f"{value} IS NULL", points[bins.missing])]
        tests += [(f"{value} IN ({_list(own)})", points[code]) for code, own in enumerate(spellings(bins)) if own]
        otherwise = points[bins.unseen]
    else:
        largest = _double(sys.float_info.max)
        tests = [(f"{value} IS NULL OR {value} NOT BETWEEN -{largest} AND {largest}", points[bins.missing])]
        specials = enumerate(bins.specials, start=len(bins.cuts) + 1)
        tests += [(f"{value} = {_double(special)}", points[code]) for code, special in specials]
        tests += [(f"{value} < {_double(cut)}", points[code]) for code, cut in enumerate(bins.cuts)]
        otherwise = points[len(bins.cuts)]
    lines = "".join(f"      WHEN {test} THEN {result}\n" for test, result in tests)
    return f"CASE\n{lines}      ELSE {otherwise}\n    END"


def _formula(node: Node) -> str:
    if not node.operands:
        return _name(node.symbol) if node.kind == "column" else _double(float(node.symbol))
    operands = [_formula(operand) for operand in node.operands]
    if node.symbol in ("coalesce", "min", "max") and len(operands) == 1:
        return operands[0]
    return f"COALESCE({', '.join(operands)})" if node.symbol == "coalesce" else _FORMS[node.symbol].format(*operands)


def _double(value: float) -> str:
    """With an exponent, a literal is a float, where it would otherwise be an integer or a decimal."""
    text = number_text(value)
    return text if "e" in text else f"{text}e0"


def _list(levels: Sequence[str]) -> str:
    quoted = ["'" + level.replace("'", "''") + "'" for level in levels]
    lines = (", ".join(quoted[first : first + _LEVELS_A_LINE]) for first in range(0, len(quoted), _LEVELS_A_LINE))
    return ",\n        ".join(lines)


def _name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
