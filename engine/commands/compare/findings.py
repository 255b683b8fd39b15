"""From the stored PDs to the tables of comparison.json."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from engine.commands.compare.contenders import Contender, policy_name
from engine.commands.compare.history import History
from engine.commands.compare.judging import Judge, Row
from engine.commands.compare.look_ahead import HOLD_OUT, NEXT_YEAR
from engine.commands.compare.replaying import counts_name, pd_name
from engine.commands.compare.settings import CompareSettings
from engine.commands.no_scores import NothingToScore
from engine.core.dates import ordinal
from engine.core.outcomes import Mask
from engine.models.learners.catalogue import learner_name


def peeked_name(number: int, protocol: str) -> str:
    return f"{protocol.rpartition(' ')[2]}-{number}"


def findings(
    history: History, contenders: list[Contender], peekers: list[int], settings: CompareSettings,
    progress: Callable[[float], None],
) -> dict[str, Any]:  # fmt: skip
    book, names = history.scratch, [each.name for each in contenders]
    arrays = {name: pd_name(number) for number, name in enumerate(names)}
    judged, totals = _scored_by_all(history, arrays)
    # A flag says whether a loan was bad at the horizon, and nothing of any other age.
    windows = () if settings.bad else settings.outcome_months
    judge = Judge(book, judged, settings.horizon, windows, history.as_of, settings.seed, settings.month_ends)
    peeking = {f"{names[number]}, {NEXT_YEAR}": number for number in peekers}
    peeked = {peeker: peeked_name(number, NEXT_YEAR) for peeker, number in peeking.items()}
    judgement = judge.judge(arrays | peeked, judged, progress)

    means: list[Row] = []
    years: list[Row] = []
    for peeker, number in peeking.items():
        held_out = peeked_name(number, HOLD_OUT)
        alone = judge.judge({peeker: held_out}, ~np.isnan(book[held_out]) & (book["weight"] > 0), lambda _: None)
        for protocol, own in ((NEXT_YEAR, judgement), (HOLD_OUT, alone)):
            label = {"protocol": protocol, "contender": names[number]}
            means += [label | row for row in own.means(peeker)]
            years += [label | row for row in own.vintages(peeker)]
    return {
        "start": history.start,
        "as_of": history.as_of,
        "totals": totals,
        "contenders": [_described(each, *book[counts_name(at)].tolist()) for at, each in enumerate(contenders)],
        "outcome_windows": [{"outcome_months": months, "stretch": each} for months, each in judge.hazard_ratio.items()],
        "summary": [{"contender": name} | row for name in names for row in judgement.means(name)],
        "vintages": [{"contender": name} | row for name in names for row in judgement.vintages(name)],
        "differences": list(judgement.differences(list(combinations(names, 2)))),
        "look_ahead": means,
        "look_ahead_vintages": years,
        "look_ahead_differences": list(judgement.differences([(peeker, names[at]) for peeker, at in peeking.items()])),
    }


def _scored_by_all(history: History, arrays: dict[str, str]) -> tuple[Mask, dict[str, int]]:
    book = history.scratch
    judged = book["originated"] >= ordinal(history.start)
    if not (loans := int(np.count_nonzero(judged))):
        raise NothingToScore(f"No loan is dated {history.start} or later, when the comparison starts.")
    for name, array in arrays.items():
        judged &= ~np.isnan(book[array])
        if not judged.any():
            raise NothingToScore(f"'{name}' built no model in time to score a loan, so nothing can be compared.")
    return judged & (book["weight"] > 0), {"loans": loans, "unscored": loans - int(np.count_nonzero(judged))}


def _described(contender: Contender, rebuilds: int, alarms: int) -> Row:
    settings = contender.settings
    return {
        "contender": contender.name,
        "policy": contender.policy if isinstance(contender.policy, str) else policy_name(contender.policy),
        "window": getattr(contender.loop().policy, "window", None),
        "learner": "candidates" if settings.candidates else learner_name(settings.learner),
        "rebuilds": rebuilds,
        "alarms": alarms,
    }
