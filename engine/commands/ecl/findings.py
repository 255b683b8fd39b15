"""What a reader must be told of a valuation: its assumptions, the drivers' effects, and the reasons for doubt."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from connectors.errors import InputError
from engine.commands.ecl.fitting import Fitted
from engine.commands.ecl.position import OVERDUE_MONTHS
from engine.commands.ecl.series import month_text
from engine.commands.ecl.valuation import Valuation
from engine.html.tables import counted, listed
from engine.models.lifetime.schedules import SCHEDULES

_CYCLE_MONTHS, _FEW_DEFAULTS, _FEW_WORKOUTS, _MANY_LOANS = 96, 100, 30, 100
_UNITS = {"level": "its level", "change": "its change over a year", "growth": "its growth over a year, in percent"}
_DRIVER_SCHEMA = {
    **dict.fromkeys(("driver", "form"), pl.String),
    **dict.fromkeys(("size", "low", "high", "change_in_defaults"), pl.Float64),
    **dict.fromkeys(("expected_sign", "finding"), pl.String),
    **dict.fromkeys(("delay", "months"), pl.Int64),
    **dict.fromkeys(("latest", "source"), pl.String),
}


def check_left_out(work: Valuation) -> Iterator[str]:
    """Stop if too many loans have unusable terms. Otherwise, a warning for each reason."""
    out, limit = work.position.left_out, work.settings.max_left_out
    kinds = out.group_by(pl.col("reason").str.replace(r" is (-?\d|').*| is negative: .*", ""), maintain_order=True).agg(
        pl.len(), pl.col("loan_id", "unusable").first(), example=pl.col("reason").first()
    )
    kinds = kinds.sort("len", descending=True, maintain_order=True)
    unusable = int(out["unusable"].sum())
    total = unusable + len(work.position.rows)
    if unusable > limit * total:
        worst = kinds.filter("unusable").row(0, named=True)
        raise InputError(
            f"{unusable:,} of {counted(total, 'open loan')} cannot be valued, which is more than {limit * 100:g}% "
            f"(--max-left-out). The commonest reason, as with the loan '{worst['loan_id']}': {worst['example']}."
        )
    late = int((work.position.past_term & ~work.position.in_default).sum())
    if late > max(total / 2, _MANY_LOANS):
        raise InputError(
            f"{late:,} of {counted(total, 'open loan')} are past the end of their term ('{work.settings.term}'). "
            "Give --term in months, and counted from origination: not in years, and not the months that remain."
        )
    for kind in kinds.head(10).to_dicts():
        yield (
            f"Left out of the provision, and listed in left_out.csv: {counted(kind['len'], 'loan')}, "
            f"such as '{kind['loan_id']}', because {kind['example']}."
        )


def doubts(work: Valuation, lgd_source: str) -> Iterator[str]:
    fitted, position, book = work.fitted, work.position, work.book
    if fitted.defaults < _FEW_DEFAULTS:
        yield f"The curves rest on only {fitted.defaults} defaults, so their level may be wrong by a fifth or more."
    if not fitted.repayments:
        yield "The run records no early repayment, so loans stay to the end of their term. Run it with --closed."
    if "mean of" in lgd_source and (ended := int(np.isfinite(book.loss).sum())) < _FEW_WORKOUTS:
        yield f"The LGD is the mean of only {counted(ended, 'workout')}. Consider stating it with --lgd."
    if (late := int((position.past_term & ~position.in_default).sum())) > 0.02 * len(position.rows):
        yield (
            f"{counted(late, 'loan')} are open after the end of their term, and each is given {OVERDUE_MONTHS} more "
            "months. Check that --term is in months, and counts from origination."
        )
    if work.regions is not None and (unmatched := fitted.region[position.rows] == 0).any():
        names = work.regions[position.rows].filter(pl.Series(unmatched)).replace("", "(missing)").unique().sort()
        yield (
            f"The national series is used for {counted(int(unmatched.sum()), 'loan')} whose region has none: "
            f"{listed(names.to_list())}."
        )
    yield from _economy_doubts(fitted)


def _economy_doubts(fitted: Fitted) -> Iterator[str]:
    economy, effect = fitted.economy, fitted.effect
    if any(each.size is None for each in economy.drivers) and effect.months < _CYCLE_MONTHS:
        yield (
            f"The history is too short: the economy's effect is learnt from {counted(effect.months, 'month')}, "
            f"and a credit cycle takes {_CYCLE_MONTHS} or more. A size from elsewhere can be stated in --drivers."
        )
    for row in driver_table(fitted).filter(finding="wrong sign").to_dicts():
        yield (
            f"'{row['driver']}' has the wrong sign: in this history, a rise in it goes with "
            f"{'more' if row['size'] > 0 else 'fewer'} defaults. A worse scenario may then give a smaller loss. "
            "Leave it out, or give it another form or a size, in --drivers."
        )
    for scenario in economy.scenarios if effect.months else ():
        ahead = economy.known(fitted.month, economy.end(scenario, fitted.month), scenario)[:, 0]
        for driver, path, (low, high) in zip(economy.drivers, ahead, effect.ranges, strict=True):
            furthest = path[np.argmax(np.maximum(low - path, path - high))]
            if scenario.paths and max(low - furthest, furthest - high) > (high - low) / 2:
                yield (
                    f"In the scenario '{scenario.name}', '{driver.series.name}' ({_UNITS[driver.form]}) reaches "
                    f"{furthest:.3g}, and the loans have met only {low:.3g} to {high:.3g}. Check its unit: its effect "
                    "is an extrapolation."
                )


def driver_table(fitted: Fitted) -> pl.DataFrame:
    """`size` is the change in the log hazard for a rise of 1, and `change_in_defaults` the same as a share."""
    rows, effect = [], fitted.effect
    for driver, size, margin in zip(fitted.economy.drivers, effect.sizes, effect.margins, strict=True):
        finding = "stated" if driver.size is not None else "clear" if abs(size) > margin else "could be chance"
        series = driver.series
        rows.append(
            (
                *(series.name, driver.form, size, size - margin, size + margin, np.expm1(min(size, 50))),
                *({1: "+", -1: "-"}.get(driver.sign), "wrong sign" if size * driver.sign < 0 else finding),
                *(series.delay, effect.months, month_text(series.last), series.source),
            )
        )
    return pl.DataFrame(rows, schema=_DRIVER_SCHEMA, orient="row").fill_nan(None)


def assumptions(work: Valuation, loans: pl.DataFrame, lgd_source: str, rate_unit: str) -> pl.DataFrame:
    settings, fitted = work.settings, work.fitted
    month = pl.col("age") + pl.col("life")
    beyond = loans.filter(pl.col("stage") < 3).select((month > fitted.default.reached).mean()).item() or 0.0
    schedules = listed([SCHEDULES[each] for each in np.unique(work.terms.schedule)])
    start = (
        "the tape's latest balance"
        if work.book.standing and not np.isnan(work.book.standing.balance).all()
        else "the amount lent, less the instalments due so far"
    )
    mean_rate = loans["rate"].to_numpy().sum() / max(loans.height, 1)
    said = {
        "Standard": "IFRS 9: 12 months' loss in stage 1, and the lifetime loss in stages 2 and 3."
        if settings.standard == "ifrs9"
        else "CECL: the lifetime loss on every loan. Stages are shown for information.",
        "Curves": f"Fitted on {counted(len(work.book), 'loan')} with {counted(fitted.defaults, 'default')} and "
        f"{counted(fitted.repayments, 'early repayment')}, up to {month_text(fitted.month)}.",
        "Ages not reached": f"Enough loans have reached {counted(fitted.default.reached, 'month')}. Later ages, which "
        f"{beyond:.0%} of the loans will pass, get the mean hazard of the oldest ones.",
        "Arrears": "From the tape: they move the curves, and the stage."
        if np.isfinite(work.position.days_past_due).any()
        else "Not known: that takes a tape with --arrears. No loan can meet the backstop, so stage 2 is understated.",
        "Outlook": f"Recent default rates return to the long run in {counted(settings.reversion, 'month')}"
        + (
            f", and so do the drivers after their scenario. They explain {max(fitted.effect.explained, 0):.0%} of the "
            "calendar effect."
            if fitted.economy.drivers
            else ". No economic series was given."
        ),
        "Exposure": f"Starts from {start}, on schedules that are {schedules}. A default comes "
        f"{counted(settings.default_lag, 'month')} after the first missed instalment.",
        "Loss given default": f"{lgd_source[0].upper()}{lgd_source[1:]}. It is the same in every scenario.",
        "Discounting": f"Monthly, at each loan's rate, read as a {rate_unit}: the mean is {mean_rate:.2%} a year.",
        "Stage 2": f"A lifetime PD over {settings.pd_ratio:g} times that expected at origination, and over "
        f"{settings.pd_rise * 100:g} points higher; or {settings.backstop} days past due; or within "
        f"{counted(settings.probation, 'month')} of a cure.",
    }
    if (loans["weight"] != 1).any():
        said["Weights"] = "The loans are a weighted sample. Totals count each loan by its weight."
    return pl.DataFrame({"topic": list(said), "assumption": list(said.values())})


def history(fitted: Fitted) -> dict[str, Any]:
    """The calendar effect for the whole book, by month from `first`: as it was seen, and as the drivers give it."""
    hazard, economy = fitted.default, fitted.economy
    explained = hazard.expected * np.exp(fitted.effect.log_factor(economy.known(hazard.first_month, fitted.month)))
    year = np.ones(12)
    seen, given, expected = (
        np.convolve(each.sum(axis=0), year)[5:-6] for each in (hazard.events, explained, hazard.expected)
    )
    # With few defaults to expect, the ratio is noise.
    expected = np.where(expected >= 5, expected, np.nan)
    mix = hazard.expected[:, -12:].sum(axis=1) + 1e-12
    return {
        "first": hazard.first_month,
        "seen": (seen / expected).tolist(),
        "explained": (given / expected).tolist() if economy.drivers else None,
        "ahead": np.average(fitted.curves.outlook.default, axis=1, weights=mix).tolist(),
        "reached": {"default": hazard.reached, "repayment": fitted.repayment.reached},
    }
