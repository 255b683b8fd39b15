"""Is the model fit today? Four checks, each with a stated rule, and the sentence that they add up to."""

from __future__ import annotations

from datetime import date
from typing import Any

import numpy as np
import polars as pl

from engine.commands.report.digest import UNKNOWN, Digest
from engine.commands.report.periods import Cohort, Span, young_loans
from engine.core.dates import month_start
from engine.html.blocks import Check, Status, Verdict
from engine.html.tables import counted, day, listed, rate
from engine.stats.backtests import Backtest, RateTest
from engine.store.reader import RunReader

_RECENT_MONTHS = 12
_FEWEST_DEFAULTS, _ENOUGH_DEFAULTS = 10, 30
_POOR_GINI, _WEAK_GINI, _GINI_FALL = 0.2, 0.3, 0.05
_POOR_RATIO, _WATCH_RATIO, _VAGUE_RATIO = 1.25, 1.1, 2.0


def verdict(run: RunReader, book: Digest | None) -> Verdict:
    if not run.manifest["champion"] or book is None:
        waiting = [each["reason"] for each in run.decisions if each["type"] == "keep"]
        why = f"The last word: {waiting[-1]}." if waiting else "The first is built once enough vintages are mature."
        return Verdict("unknown", "There is no model yet, so no loan has a score.", why)

    span, latest = _latest_mature(book, _RECENT_MONTHS)
    mature = _level("Was its forecast right?", "mature", (span, latest.overall) if span and latest else None)
    young = _level("Are young loans on track?", "young", young_loans(book))
    ranking = _ranking(book)
    checks = (ranking, mature, young, _alarms(run))

    # The young loans are the newer evidence on the level: when they are on track, the old error is history.
    recovered = mature.status == "poor" and young.status == "good"
    failed = [check for check in checks if check.status == "poor" and not (recovered and check is mature)]
    watch = _concerns([check for check in checks if check.status in ("poor", "watch")])
    status: Status
    if failed:
        status, headline = "poor", f"Not fit on the latest evidence: {_concerns(failed)}."
    elif ranking.status == "unknown" or mature.status == young.status == "unknown":
        doubt = f" So far, {watch}." if watch else ""
        status, headline = "unknown", f"Too few outcomes are known to say whether the model is fit.{doubt}"
    elif watch:
        status, headline = "watch", f"Usable, but watch it: {watch}."
    else:
        status, headline = "good", "Fit for use, on the evidence so far."
    meaning = [check.meaning for check in failed if check.meaning][:1]
    return Verdict(status, headline, " ".join([*meaning, _basis(run, span)]), checks)


def _concerns(checks: list[Check]) -> str:
    loans = {check.concern: [each.loans for each in checks if each.concern == check.concern] for check in checks}
    return "; ".join(f"{concern} {' and '.join(which)}".strip() for concern, which in loans.items())


def _latest_mature(book: Digest, length: int) -> tuple[Span | None, Backtest | None]:
    if not len(months := book.cells.filter(pl.col("state") != UNKNOWN)["month"]):
        return None, None
    span = Span(max(months[-1] + 1 - length, months[0]), months[-1] + 1)
    return span, Cohort(span.of(book.cells)).test


def _earlier_gini(book: Digest, latest: Span) -> float:
    """The mean over up to five earlier years."""
    ends = range(latest.first, latest.first - 5 * _RECENT_MONTHS, -_RECENT_MONTHS)
    tests = [Cohort(Span(end - _RECENT_MONTHS, end).of(book.cells)).test for end in ends]
    ginis = [test.gini for test in tests if test and test.overall.defaults >= _FEWEST_DEFAULTS]
    return float(np.mean(ginis)) if ginis else np.nan


def _ranking(book: Digest) -> Check:
    question = "Does it rank loans by risk?"
    span, test = _latest_mature(book, _RECENT_MONTHS)
    for years in (2, 3):
        if test and test.overall.defaults < _ENOUGH_DEFAULTS:
            span, test = _latest_mature(book, years * _RECENT_MONTHS)
    if span is None or test is None:
        return Check(question, "unknown", "Not yet known", "No scored vintage is mature.")
    if test.overall.defaults < _FEWEST_DEFAULTS or np.isnan(test.gini_low):
        few = (
            f"Loans of {span}: {counted(test.overall.defaults, 'default')} in {test.overall.loans:,}, too few to tell."
        )
        return Check(question, "unknown", "Not yet known", few)
    figure, earlier = f"Gini {test.gini:.2f}", _earlier_gini(book, span)
    evidence = f"Loans of {span}; 95% interval {test.gini_low:.2f} to {test.gini_high:.2f}."
    evidence += "" if np.isnan(earlier) else f" The years before averaged {earlier:.2f}."
    if test.gini_high < _POOR_GINI:
        return Check(question, "poor", figure, evidence, f"it barely ranks loans by risk ({figure})")
    if test.gini_high < earlier and test.gini < earlier - _GINI_FALL:
        return Check(question, "watch", figure, evidence, f"Gini has fallen from {earlier:.2f} to {test.gini:.2f}")
    if test.gini < _WEAK_GINI:
        return Check(question, "watch", figure, evidence, f"its ranking is weak ({figure})")
    if test.gini_low < _POOR_GINI:
        return Check(
            question, "watch", figure, evidence, f"its ranking is uncertain (Gini may be as low as {test.gini_low:.2f})"
        )
    return Check(question, "good", figure, evidence)


def _level(question: str, kind: str, result: tuple[Span, RateTest] | None) -> Check:
    if result is None or not result[1].predicted:
        why = "No scored vintage is mature." if kind == "mature" else "No young loan is due to have defaulted yet."
        return Check(question, "unknown", "Not yet known", why)
    span, test = result
    ratio, low, high = (value / test.predicted for value in (test.observed, test.low, test.high))
    expected = "predicted" if kind == "mature" else "expected by now"
    evidence = (
        f"Loans of {span}: {counted(test.defaults, 'default')} in {test.loans:,}. That is {rate(test.observed)}, "
        f"against {rate(test.predicted)} {expected}; the 95% interval is {rate(test.low)} to {rate(test.high)}."
    )
    status: Status = "good"
    if low > _POOR_RATIO or high < 1 / _POOR_RATIO:
        status = "poor"
    elif not low <= 1 <= high and not 1 / _WATCH_RATIO <= ratio <= _WATCH_RATIO:
        status = "watch"
    elif low < 1 / _VAGUE_RATIO or high > _VAGUE_RATIO:
        status, evidence = "unknown", f"{evidence} That is too wide to tell."
    if not test.observed:
        figure = "No defaults, though some were due"
    elif ratio >= 2:
        figure = f"{ratio:.1f} times the defaults forecast"
    else:
        figure = f"{abs(ratio - 1):.0%} {'more' if ratio >= 1 else 'fewer'} defaults than forecast"
    concern = f"PDs were too {'low' if ratio > 1 else 'high'}"
    loans = "on the latest mature loans" if kind == "mature" else "on young loans"
    meaning = (
        f"Of the loans of {span}, {rate(test.observed)} defaulted, against {rate(test.predicted)} {expected}: the PDs "
        f"{'understated' if ratio > 1 else 'overstated'} the risk."
    )
    return Check(question, status, figure, evidence, concern, loans, meaning)


def _since_last_ranking(run: RunReader) -> list[dict[str, Any]]:
    """The decision that put the present ranking in force, and those after it."""
    changes = [at for at, each in enumerate(run.decisions) if each["type"] in ("promotion", "approval", "rollback")]
    return run.decisions[changes[-1] if changes else 0 :]


def _alarms(run: RunReader) -> Check:
    question = "Is any alarm unanswered?"
    if not set(run.settings["detectors"]) - {"none"}:
        return Check(question, "unknown", "Not watched", "The run has no drift detector.")
    decisions = _since_last_ranking(run)
    since = f"the last new model took over, on {day(decisions[0]['date'])}"
    alarms = [each for each in decisions if each["type"] == "alarm"]
    if not alarms:
        return Check(question, "good", "No alarm", f"No detector has fired since {since}.")
    signals = listed(list(dict.fromkeys(each["signal"] for each in reversed(alarms))))
    figure = counted(len(alarms), "alarm")
    return Check(
        question, "watch", figure, f"Raised on {signals} since {since}.", f"no new model has answered {figure}"
    )


def _basis(run: RunReader, span: Span | None) -> str:
    champion = run.manifest["champion"]
    installed = [each for each in run.decisions if "replaces" in each and each["model"] == champion]
    if not installed:
        return f"The model in force is {champion}."
    since = date.fromisoformat(installed[-1]["date"])
    text = f"The model in force is {champion}, from {day(installed[-1]['date'])}."
    if span and since > month_start(span.first):
        text += (
            f" An outcome takes {counted(run.horizon, 'month')} to be known, so the checks rest on scores that earlier "
            "versions gave too: they test the policy more than this one version."
        )
    return text
