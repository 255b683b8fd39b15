"""Arithmetic and conditions over a loan's columns. The text is parsed into polars expressions, never run."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal, NoReturn

import numpy as np
import polars as pl

from connectors.errors import InputError, suggestion

MAX_CHARACTERS = 2000
MAX_TOKENS = 200
MAX_NESTING = 20

Kind = Literal["number", "condition", "text", "column"]


def _divide(left: pl.Expr, right: pl.Expr) -> pl.Expr:
    """polars multiplies by a constant divisor's reciprocal in a batch but not for one loan, so the last bit differs."""

    def quotient(pair: pl.Series) -> pl.Series:
        with np.errstate(all="ignore"):
            return pl.Series(np.divide(*(side.to_numpy() for side in pair.struct.unnest())))

    return pl.struct(left=left, right=right).map_batches(quotient, pl.Float64, is_elementwise=True)


_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<word>[^\W\d]\w*)|`(?P<column>[^`]+)`
    |(?P<text>'[^']*'|"[^"]*")|(?P<symbol><=|>=|==|!=|\S)""",
    re.VERBOSE,
)
_SPELLINGS = {"=": "==", "≤": "<=", "≥": ">=", "≠": "!="}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": _divide}
#: Each takes the left side less the right, as an expression or a float, and by how much it may miss.
COMPARISONS: dict[str, Callable[[Any, float], Any]] = {
    "<": lambda excess, slack: excess < slack,
    "<=": lambda excess, slack: excess <= slack,
    ">": lambda excess, slack: excess > -slack,
    ">=": lambda excess, slack: excess >= -slack,
    "==": lambda excess, slack: abs(excess) <= max(slack, 0),
    "!=": lambda excess, slack: abs(excess) > max(-slack, 0),
}
_PRECEDENCE = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6}
_OF_ONE: dict[str, Callable[[pl.Expr], pl.Expr]] = {"abs": pl.Expr.abs, "log": pl.Expr.log, "sqrt": pl.Expr.sqrt}
_OF_MANY: dict[str, Callable[..., pl.Expr]] = {
    "min": pl.min_horizontal,
    "max": pl.max_horizontal,
    "coalesce": pl.coalesce,
}
_FUNCTIONS = (*_OF_ONE, *_OF_MANY, "missing")


@dataclass(frozen=True)
class Node:
    """An operation and its operands; or, with none, a constant or a column."""

    kind: Kind
    symbol: str
    operands: tuple[Node, ...] = ()

    def columns(self) -> Iterator[str]:
        if self.kind == "column":
            yield self.symbol
        for operand in self.operands:
            yield from operand.columns()


def parse(text: str, kind: Kind) -> Node:
    """Parse a "number" or a "condition".

    >>> list(parse("(cash + `trade debtors`) / assets", "number").columns())
    ['cash', 'trade debtors', 'assets']
    """
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"it is over the limit of {MAX_CHARACTERS:,} characters; split it into several")
    parser = _Parser(text)
    node = parser.expression(0, 0)
    if parser.next_token[0] != "end":
        parser.refuse("an operator")
    return _as(kind, node)


def _as(kind: Kind, node: Node) -> Node:
    if node.kind != kind and (node.kind, kind) != ("column", "number"):
        wanted = "a condition, such as debt <= assets," if kind == "condition" else "a number"
        raise InputError(f"it has {'text' if node.kind == 'text' else 'a ' + node.kind} where {wanted} is needed")
    return node


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens = [(*_token(match), match.start()) for match in _TOKEN.finditer(text)]
        if len(self.tokens) > MAX_TOKENS:
            raise InputError(f"it is over the limit of {MAX_TOKENS} names, numbers and signs; split it into several")
        self.tokens = [("end", "", len(text)), *reversed(self.tokens)]

    @property
    def next_token(self) -> tuple[str, str, int]:
        return self.tokens[-1]

    def accept(self, symbol: str) -> bool:
        return self.next_token[:2] == ("symbol", symbol) and bool(self.tokens.pop())

    def refuse(self, wanted: str) -> NoReturn:
        kind, found, position = self.next_token
        where = "at its end" if kind == "end" else f"at character {position + 1}, where it has '{found}'"
        raise InputError(f"it needs {wanted} {where}")

    def expression(self, precedence: int, depth: int) -> Node:
        if depth > MAX_NESTING:
            raise InputError(f"it nests deeper than the limit of {MAX_NESTING}; split it into several")
        left = self.operand(depth)
        while self.next_token[0] == "symbol" and _PRECEDENCE.get(self.next_token[1], 0) > precedence:
            symbol = self.tokens.pop()[1]
            left = _binary(symbol, left, self.expression(_PRECEDENCE[symbol], depth + 1))
        return left

    def operand(self, depth: int) -> Node:
        if self.accept("not"):
            return Node("condition", "not", (_as("condition", self.expression(3, depth + 1)),))
        if self.accept("-"):
            return _binary("-", Node("number", "0"), self.expression(7, depth + 1))
        if self.accept("("):
            inner = self.expression(0, depth + 1)
            return inner if self.accept(")") else self.refuse("')'")
        kind, value, _ = self.next_token
        if kind in ("symbol", "end") or (kind == "number" and math.isinf(float(value))):
            self.refuse("a column or a number")
        self.tokens.pop()
        if kind == "word" and self.accept("("):
            return self.call(value.lower(), depth)
        if kind == "text":
            return Node("text", value[1:-1])
        return Node("number" if kind == "number" else "column", value)

    def call(self, name: str, depth: int) -> Node:
        if name not in _FUNCTIONS:
            choices = suggestion(name, _FUNCTIONS) or f" There are: {', '.join(_FUNCTIONS)}."
            raise InputError(f"there is no function '{name}'.{choices}".rstrip("."))
        operands = [self.expression(0, depth + 1)]
        while name in _OF_MANY and self.accept(","):
            operands.append(self.expression(0, depth + 1))
        if not self.accept(")"):
            self.refuse("')'")
        return Node("condition" if name == "missing" else "number", name, tuple(_as("number", x) for x in operands))


def _token(match: re.Match[str]) -> tuple[str, str]:
    kind = match.lastgroup or ""
    value = match[kind]
    if kind == "word" and value.lower() in ("and", "or", "not"):
        return "symbol", value.lower()
    return kind, _SPELLINGS.get(value, value) if kind == "symbol" else value


def _binary(symbol: str, left: Node, right: Node) -> Node:
    if symbol in ("and", "or"):
        return Node("condition", symbol, (_as("condition", left), _as("condition", right)))
    if symbol in ("==", "!=") and {left.kind, right.kind} == {"text", "column"}:
        return Node("condition", symbol, (left, right))
    if symbol in COMPARISONS and left.kind == "condition":
        raise InputError("it chains comparisons; join them with 'and'")
    return Node("number" if symbol in _ARITHMETIC else "condition", symbol, (_as("number", left), _as("number", right)))


def to_polars(node: Node, column: Callable[[str, Kind], pl.Expr], tolerance: float = 0.0) -> pl.Expr:
    """The node's value: null where an input is null or a result is not finite.

    `column` gives a column as a "number", as "text", or as it is ("column"). A condition holds if it would with each
    comparison moved by up to `tolerance`.
    """
    if node.kind == "condition":
        return _condition(node, column, tolerance)
    return _finite(_number(node, column))


def _finite(value: pl.Expr) -> pl.Expr:
    # Written without when/then, which would name its operand twice and so double in size with each division.
    return value.replace([math.inf, -math.inf, math.nan], None)


def _number(node: Node, column: Callable[[str, Kind], pl.Expr]) -> pl.Expr:
    if not node.operands:
        return column(node.symbol, "number") if node.kind == "column" else pl.lit(float(node.symbol), pl.Float64)
    operands = [_number(operand, column) for operand in node.operands]
    if node.symbol in _OF_MANY:
        return _OF_MANY[node.symbol](operands)
    value = _OF_ONE[node.symbol](*operands) if node.symbol in _OF_ONE else reduce(_ARITHMETIC[node.symbol], operands)
    return value if node.symbol in ("+", "-", "*", "abs") else _finite(value)


def _condition(node: Node, column: Callable[[str, Kind], pl.Expr], slack: float) -> pl.Expr:
    symbol, operands = node.symbol, node.operands
    if symbol == "not":
        return ~_condition(operands[0], column, -slack)
    if symbol in ("and", "or"):
        left, right = (_condition(operand, column, slack) for operand in operands)
        return left & right if symbol == "and" else left | right
    if symbol == "missing":
        (value,) = operands
        return (column(value.symbol, "column") if value.kind == "column" else to_polars(value, column)).is_null()
    if any(operand.kind == "text" for operand in operands):
        left, right = (pl.lit(side.symbol) if side.kind == "text" else column(side.symbol, "text") for side in operands)
        return left == right if symbol == "==" else left != right
    return COMPARISONS[symbol](_finite(_number(operands[0], column) - _number(operands[1], column)), slack)
