"""Rules and ratios for one loan, in plain Python. Each figure is that of `to_polars`, to the last bit.

A loan holds floats and text, and NaN or None where a value is missing. Whatever is rare is left to the batch.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from connectors.tables import match_columns
from engine.models.preparation.expressions import COMPARISONS, Node

Loan = Mapping[str, Any]
Number = Callable[[Loan], float]
#: None where a missing value leaves it undecided.
Condition = Callable[[Loan], bool | None]

_NAN = math.nan
_FLAGS = {None: _NAN, "true": 1.0, "false": 0.0}


class NotPlain(Exception):
    """Only the batch's reader can say what becomes of this loan."""


def level_of(value: Any) -> str | None:
    """A value as `as_categories` spells it."""
    kind = type(value)
    if kind is str or value is None:
        return value
    if kind is int or kind is bool:
        return str(value).lower()
    if isinstance(value, float) and value != value:
        return None
    if isinstance(value, float) and abs(value) < 1e15 and value.is_integer():
        return str(int(value))
    raise NotPlain


def _known(values: Sequence[float]) -> list[float]:
    return [value for value in values if value == value]


_OF_ONE: dict[str, Callable[[float], float]] = {
    "abs": abs,
    "log": lambda value: math.log(value) if value > 0 else _NAN,
    "sqrt": lambda value: math.sqrt(value) if value >= 0 else _NAN,
}
_OF_TWO: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda left, right: left / right if right else _NAN,
}
_OF_MANY: dict[str, Callable[[list[float]], float]] = {"min": min, "max": max, "coalesce": operator.itemgetter(0)}


def number(node: Node, columns: Sequence[str]) -> Number:
    if node.kind == "column":
        return number_in(_find(node, columns))
    if not node.operands:
        constant = float(node.symbol)
        return lambda _: constant
    operands = [number(operand, columns) for operand in node.operands]
    if of_many := _OF_MANY.get(node.symbol):
        return lambda loan: of_many(_known([operand(loan) for operand in operands]) or [_NAN])
    if of_one := _OF_ONE.get(node.symbol):
        (operand,) = operands
        return lambda loan: of_one(operand(loan))
    of_two, (left, right) = _OF_TWO[node.symbol], operands

    def value(loan: Loan) -> float:
        if math.isinf(result := of_two(left(loan), right(loan))):
            raise NotPlain
        return result

    return value


def number_in(name: str) -> Number:
    def value(loan: Loan) -> float:
        if type(given := loan[name]) is float:
            return given
        if given in _FLAGS:
            return _FLAGS[given]
        if given.isascii() and given.isdigit() and len(given) < 16:
            return float(given)
        raise NotPlain

    return value


def condition(node: Node, columns: Sequence[str], slack: float) -> Condition:
    symbol, operands = node.symbol, node.operands
    if symbol == "not":
        inner = condition(operands[0], columns, -slack)
        return lambda loan: None if (holds := inner(loan)) is None else not holds
    if symbol in ("and", "or"):
        first, second = (condition(operand, columns, slack) for operand in operands)
        settles = symbol == "or"

        def either(loan: Loan) -> bool | None:
            # Both are worked out, since text where a number is needed is a fault on either side.
            both = first(loan), second(loan)
            return settles if settles in both else None if None in both else not settles

        return either
    if symbol == "missing":
        (operand,) = operands
        read = operator.itemgetter(_find(operand, columns)) if operand.kind == "column" else number(operand, columns)
        return lambda loan: (value := read(loan)) is None or value != value
    if any(operand.kind == "text" for operand in operands):
        column, text = sorted(operands, key=lambda operand: operand.kind == "text")
        name, equal = _find(column, columns), symbol == "=="
        return lambda loan: None if (level := level_of(loan[name])) is None else (level == text.symbol) is equal
    difference, test = number(Node("number", "-", operands), columns), COMPARISONS[symbol]
    return lambda loan: test(excess, slack) if (excess := difference(loan)) == excess else None


def _find(column: Node, columns: Sequence[str]) -> str:
    return match_columns(columns, [column.symbol])[column.symbol]
