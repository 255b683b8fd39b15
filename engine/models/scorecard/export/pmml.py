"""A scorecard as a PMML 4.4 Scorecard model, with reason codes."""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from xml.etree.ElementTree import Element, indent, tostring

from connectors.errors import InputError
from engine.models.preparation.expressions import Node
from engine.models.scorecard.export.dialects import NUMBER_PATTERN
from engine.models.scorecard.export.subject import Subject, lowered_cuts, spellings, word_spellings
from engine.models.scorecard.reasons import BinLosses
from engine.stats.bins import Groups, Intervals, number_text

_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
# Evaluators differ on how an array escapes these.
_AWKWARD_IN_ARRAY = re.compile(r'["\\\t\r\n]|^\s|\s$|^$')
_NUMERIC = {"optype": "continuous", "dataType": "double"}
_TEXT = {"optype": "categorical", "dataType": "string"}


def to_pmml(subject: Subject, reasons: int, reference: str) -> str:
    """The results are `score`, `pd`, `pd_ttc`, any `accepted` and `grade`, and `reason_1` onwards: features' names."""
    for text in subject.texts():
        if _NOT_XML.search(text):
            raise InputError(
                f"XML cannot hold the control character in {text!r}. Remove it from your data, and fit again."
            )
    table, target = subject.table, subject.new_name("points")
    if not table.characteristics:
        raise InputError(f"{subject.name} has no feature, and PMML needs one. Every loan scores {table.base_points}.")
    # A feature with words comes as text, and its number is derived.
    numbers = {name: subject.new_name(f"{name}_number") for name in subject.with_words}
    kinds = {name: _TEXT if text or name in numbers else _NUMERIC for name, text in subject.inputs.items()}
    fields = [_tag("DataField", name=name, **kind) for name, kind in kinds.items()]
    schema = [_tag("MiningField", name=name, invalidValueTreatment="returnInvalid") for name in subject.inputs]
    formulas = {number: _number_in(name) for name, number in numbers.items()}
    formulas |= {name: _formula(node, numbers) for name, node in subject.steps.items()}
    steps = [_tag("DerivedField", formula, name=name, **_NUMERIC) for name, formula in formulas.items()]
    losses = [BinLosses(each, table.scaling, reference) for each in table.characteristics]
    characteristics = [_characteristic(own, numbers) for own in losses]
    scorecard = _tag(
        "Scorecard",
        _tag("MiningSchema", *schema, _tag("MiningField", name=target, usageType="target")),
        _tag("Output", *_outputs(subject, reasons)),
        *([_tag("LocalTransformations", *steps)] if steps else []),
        _tag("Characteristics", *characteristics),
        functionName="regression",
        initialScore=number_text(table.base_points),
        useReasonCodes="true",
        reasonCodeAlgorithm="pointsBelow",
        baselineMethod="max" if reference == "best" else "neutral",
    )
    application = _tag("Application", name="Vintage Engine", version=version("vintage-engine"))
    document = _tag(
        "PMML",
        _tag("Header", application, description=json.dumps(subject.about)),
        _tag("DataDictionary", *fields, _tag("DataField", name=target, **_NUMERIC)),
        scorecard,
        xmlns="http://www.dmg.org/PMML-4_4",
        version="4.4",
    )
    indent(document)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(document, encoding="unicode") + "\n"


def _outputs(subject: Subject, reasons: int) -> Iterator[Element]:
    scaling, scale = subject.table.scaling, 10.0**subject.table.scaling.decimals
    total, score = subject.new_name("unrounded_score"), subject.new_name("score")
    yield _tag("OutputField", name=total, feature="predictedValue", isFinalResult="false", **_NUMERIC)
    risk = _apply("/", _apply("-", scaling.offset, score), scaling.factor)
    for name, formula in (
        (score, _apply("/", _apply("rint", _apply("*", total, scale)), scale)),
        (subject.new_name("pd"), _probability(risk)),
        (subject.new_name("pd_ttc"), _probability(_apply("+", risk, subject.shift))),
    ):
        yield _tag("OutputField", formula, name=name, feature="transformedValue", **_NUMERIC)
    yield from _decisions(subject, score)
    for rank in range(1, reasons + 1):
        yield _tag(
            "OutputField", name=subject.new_name(f"reason_{rank}"), feature="reasonCode", rank=str(rank), **_TEXT
        )


def _decisions(subject: Subject, score: str) -> Iterator[Element]:
    if (cut_off := subject.terms.cut_off) is not None:
        test, name = _apply("greaterThan", score, subject.least_score(cut_off)), subject.new_name("accepted")
        yield _tag("OutputField", test, name=name, feature="transformedValue", optype="categorical", dataType="boolean")
    if grades := subject.grades():
        formula = _text(grades[-1][0])
        for name, _, least in reversed(grades):
            formula = (
                formula if least is None else _apply("if", _apply("greaterThan", score, least), _text(name), formula)
            )
        yield _tag("OutputField", formula, name=subject.new_name("grade"), feature="transformedValue", **_TEXT)


def _text(text: str) -> Element:
    constant = _tag("Constant", dataType="string")
    constant.text = text
    return constant


def _probability(risk: Element) -> Element:
    return _apply("/", 1.0, _apply("+", 1.0, _apply("exp", _apply("-", 0.0, risk))))


def _characteristic(losses: BinLosses, numbers: Mapping[str, str]) -> Element:
    each = losses.characteristic
    if isinstance(each.bins, Groups):
        tests = _levels(each.feature, each.bins)
    else:
        tests = _intervals(each.feature, numbers.get(each.feature, each.feature), each.bins)
    # The first attribute that holds gives the points.
    attributes = [_tag("Attribute", test, partialScore=number_text(each.points[code])) for code, test in tests]
    baseline = number_text(losses.baseline)
    return _tag("Characteristic", *attributes, name=each.feature, reasonCode=each.feature, baselineScore=baseline)


def _levels(feature: str, bins: Groups) -> Iterator[tuple[int, Element]]:
    yield bins.missing, _tag("SimplePredicate", field=feature, operator="isMissing")
    for code, levels in enumerate(spellings(bins)):
        for level in filter(_AWKWARD_IN_ARRAY.search, levels):
            yield code, _tag("SimplePredicate", field=feature, operator="equal", value=level)
        if plain := [level for level in levels if not _AWKWARD_IN_ARRAY.search(level)]:
            array = _tag("Array", n=str(len(plain)), type="string")
            array.text = " ".join(f'"{level}"' for level in plain)
            yield code, _tag("SimpleSetPredicate", array, field=feature, booleanOperator="isIn")
    yield bins.unseen, _tag("True")


def _intervals(feature: str, number: str, bins: Intervals) -> Iterator[tuple[int, Element]]:
    def test(operator: str, value: float) -> Element:
        return _tag("SimplePredicate", field=number, operator=operator, value=number_text(value))

    for word, code in bins.bin_of_word.items():
        for spelt in word_spellings(word):
            yield code, _tag("SimplePredicate", field=feature, operator="equal", value=spelt)
    absent = _tag("SimplePredicate", field=number, operator="isMissing")
    endless = test("lessThan", -sys.float_info.max), test("greaterThan", sys.float_info.max)
    yield bins.missing, _tag("CompoundPredicate", absent, *endless, booleanOperator="or")
    for special, code in bins.exact.items():
        if code > len(bins.cuts):
            yield code, test("equal", special)
    lowered = lowered_cuts(bins)
    for code, cut in enumerate(bins.cuts):
        below = test("lessThan", cut)
        if cut in lowered:
            below = _tag("CompoundPredicate", below, test("notEqual", lowered[cut]), booleanOperator="and")
        yield code, below
    yield len(bins.cuts), _tag("True")


def _number_in(field: str) -> Element:
    """The text, if it is a number. The derived field's type then makes it one."""
    number = _apply("if", _apply("matches", field, _text(NUMBER_PATTERN)), _apply("trimBlanks", field))
    return _apply("if", _apply("isNotMissing", field), number)


def _formula(node: Node, numbers: Mapping[str, str]) -> Element:
    if not node.operands:
        return _operand(numbers.get(node.symbol, node.symbol) if node.kind == "column" else float(node.symbol))
    operands = [_formula(operand, numbers) for operand in node.operands]
    match node.symbol:
        case "/":
            return _only_if(operands[1], "notEqual", _apply("/", *operands))
        case "log":
            return _only_if(operands[0], "greaterThan", _apply("ln", *operands))
        case "sqrt":
            return _only_if(operands[0], "greaterOrEqual", _apply("sqrt", *operands))
        case "abs":
            return _apply("if", _apply("isNotMissing", operands[0]), _apply("abs", *operands))
        case "coalesce":
            return _first_present(operands)
        case "min" | "max" if len(operands) == 1:
            return operands[0]
        case "min" | "max":
            either = _apply("or", *(_apply("isMissing", operand) for operand in operands))
            return _apply("if", either, _first_present(operands), _apply(node.symbol, *operands))
    return _apply(node.symbol, *operands)


def _only_if(operand: Element, comparison: str, result: Element) -> Element:
    """The result if the operand compares so with zero; else missing. A comparison takes no missing value."""
    return _apply("if", _apply("isNotMissing", operand), _apply("if", _apply(comparison, operand, 0.0), result))


def _first_present(operands: Sequence[Element]) -> Element:
    first, *rest = operands
    return _apply("if", _apply("isMissing", first), _first_present(rest), first) if rest else first


def _apply(function: str, *operands: Element | str | float) -> Element:
    return _tag("Apply", *map(_operand, operands), function=function)


def _operand(operand: Element | str | float) -> Element:
    """Text names a field, and a number is a constant."""
    if isinstance(operand, Element):
        return operand
    if isinstance(operand, str):
        return _tag("FieldRef", field=operand)
    constant = _tag("Constant", dataType="double")
    constant.text = repr(operand)
    return constant


def _tag(tag: str, /, *children: Element, **attributes: str) -> Element:
    element = Element(tag, attributes)
    element.extend(children)
    return element
