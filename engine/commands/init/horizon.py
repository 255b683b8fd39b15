"""Proposing a horizon from when the table's defaults come, and a start under which loans are scored."""

from __future__ import annotations

import polars as pl

from engine.commands.init.draft import Draft
from engine.commands.no_scores import Dates, Plan

_USUAL = (12, 24, 36, 48, 60, 84, 120)
_SHORT = (3, 6)
# Twelve months is the custom, and is kept unless it leaves out more of the defaults than this allows.
_LEAST_SHARE = 0.2


def propose_plan(loans: pl.DataFrame, bad: pl.Series | None, draft: Draft) -> tuple[Plan, str]:
    """The settings, and the grounds for the horizon."""
    grounds, plan = "A loan is bad if it defaults within this many months.", Plan(_USUAL[0])
    if bad is None or not bad.any() or not (name := draft.column("originated")):
        return plan, grounds
    originated = loans[name]
    if not (defaulted := draft.column("defaulted")):
        dates = Dates.of(originated, originated.set(~bad, None), by_flag=True)
        grounds = "The months over which `bad` was judged. The flag counts as known only when they have passed."
    else:
        dates = Dates.of(originated, loans[defaulted])
        within = {months: dates.bad(months).sum() / max(dates.defaults, 1) for months in (*_SHORT, *_USUAL)}
        short = (months for months in _SHORT if within[months] >= 0.95)
        usual = (months for months in _USUAL if within[months] >= _LEAST_SHARE)
        plan = Plan(next(short, None) or next(usual, _USUAL[-1]))
        listed = sorted({plan.horizon, *_USUAL[:3], 60})
        shares = ", ".join(f"{within[months]:.0%} within {months}" for months in listed)
        grounds += f" Of this table's defaults: {shares}."
    if dates.scored(plan) < 0.1 * loans.height and (remedy := dates.remedy(plan)):
        if remedy.horizon != plan.horizon:
            grounds += f" With {plan.horizon} months, the history would be too short to score its loans."
        return remedy, grounds
    if not dates.scored(plan):
        draft.problems.append(
            f"The table's {dates.defaults:,} defaults are too few, or its history too short, to score a loan."
        )
    return plan, grounds
