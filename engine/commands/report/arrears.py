"""A tape's roll rates over time, and its cure and repayment curves."""

from typing import Any

import numpy as np
from markupsafe import Markup

from engine.core.dates import NEVER
from engine.core.protocols import Floats
from engine.html.blocks import Section, abreast, note, table
from engine.html.charts import Marks, Series, line_chart
from engine.html.charts.frame import BLUE, GREEN, ORANGE, RED
from engine.html.tables import Table, counted, rate
from engine.loop.behaviour.by_loan import month_numbers
from engine.loop.behaviour.rolls import AT_RISK, CURED, DEFAULTED, ENDED, LOST, ROLL_STATES
from engine.loop.tape.period import CLOSED
from engine.store.reader import RunReader
from engine.store.tapes import tape_loans

# A rate is drawn only where it rests on this many loans.
_LEAST_LOANS, _RECENT_PERIODS = 20, 12


def arrears_section(run: RunReader) -> Section | None:
    if len((rolls := run.manifest.get("rolls", {})).get("moves", ())) < 2:
        return None
    months = np.array(list(rolls["moves"])[1:], dtype="datetime64[M]").astype("datetime64[D]")
    moves = np.array(list(rolls["moves"].values())[1:], dtype=np.float64)
    text = (
        "A roll rate is the share of the loans in a state that are in another at their next row. '30 days' is 30 to 59 "
        "days behind, and '60 days' is anything more that is short of default. Loans are counted, not weighted."
    )
    blocks = [note(text), _matrix(moves[-_RECENT_PERIODS:]), abreast(*_over_time(run, months, moves))]
    curves = [*_cure_curve(np.array(rolls["cures"], dtype=np.float64)), *_repayment_curve(run)]
    explained = (
        "The curves are Aalen and Johansen's: a loan counts only for the months in which it was seen, and its first "
        "exit rules out the other."
    )
    return Section("Arrears, cures and repayment", [*blocks, *([abreast(*curves), note(explained)] if curves else [])])


def _matrix(moves: Floats) -> Markup:
    rows = [
        [name.capitalize(), f"{own.sum():,.0f}", *map(rate, own / own.sum())]
        for name, own in zip(ROLL_STATES[:ENDED], moves.sum(axis=0), strict=True)
        if own.any()
    ]
    title = f"Roll rates over the last {counted(len(moves), 'period')}"
    return table(Table(title, ["From", "Rows", *map(str.capitalize, ROLL_STATES)], rows))


def _over_time(run: RunReader, months: Any, moves: Floats) -> list[Markup]:
    def series(name: str, state: int, to: slice, colour: str) -> Series:
        seen = moves[:, state, :LOST].sum(axis=1)
        share = moves[:, state, to].sum(axis=1) / np.where(seen >= _LEAST_LOANS, seen, np.nan)
        return Series(name, months, share, colour=colour)

    alarms = [each for each in run.decisions if (each.get("detector"), each.get("signal")) == ("early", "arrears")]
    marks = Marks("Alarm", "▼", RED, [(np.datetime64(e["date"]).item(), f"{e['date']}: {e['reason']}") for e in alarms])
    first = [series("", 0, slice(1, ENDED), BLUE)]
    later = [
        series("30 days to worse", 1, slice(2, ENDED), ORANGE),
        series("60 days to default", 2, slice(3, ENDED), RED),
        series("30 days to up to date", 1, slice(0, 1), GREEN),
    ]
    charts = [line_chart("Up to date to behind", first, marks=[marks] if alarms else [], percent=True)]
    if later := [each for each in later if np.isfinite(each.y).any()]:
        charts.append(line_chart("Loans that were behind", later, percent=True))
    return charts


def cumulative_incidence(at_risk: Floats, *exits: Floats) -> list[Floats]:
    """For each way out, the share that has taken it by each month, for as long as enough loans are at risk."""
    months = np.flatnonzero(at_risk >= _LEAST_LOANS).max(initial=-1) + 1
    hazards = np.array(exits)[:, :months] / np.maximum(at_risk[:months], 1)
    staying = np.cumprod(np.concatenate([[1.0], 1 - hazards.sum(axis=0)]))[:-1]
    return list((hazards * staying).cumsum(axis=1))


def _curves(title: str, x_label: str, good: str, curves: list[Floats]) -> list[Markup]:
    lines = [
        Series(name, np.arange(len(own)), own, colour=colour)
        for name, own, colour in zip((good, "Defaulted"), curves, (GREEN, RED), strict=True)
    ]
    return [line_chart(title, lines, percent=True, x_label=x_label)] if len(curves[0]) > 1 else []


def _cure_curve(counts: Floats) -> list[Markup]:
    curves = cumulative_incidence(*counts[[AT_RISK, CURED, DEFAULTED], :-1])
    return _curves("Cures", "Months since falling 30 days behind", "Cured", curves)


def repayment_counts(run: RunReader) -> Floats:
    """By month of age: the loans at risk, those repaid, and those that defaulted for the first time."""
    loans = tape_loans(run.folder)
    made, entered = (month_numbers(loans[name].to_numpy()) for name in ("originated", "entered"))
    default = loans["defaulted"].to_numpy() if "defaulted" in loans else np.full(loans.height, NEVER)
    bad = default != NEVER
    entry = np.where(entered > made, entered - made + 1, 0)
    exit = month_numbers(np.where(bad, default, loans["seen"].to_numpy())) - made
    seen, repaid, size = exit >= entry, ~bad & (loans["state"].to_numpy() == CLOSED), int(exit.max()) + 2
    at_risk = (np.bincount(entry[seen], minlength=size) - np.bincount(exit[seen] + 1, minlength=size)).cumsum()
    return np.array([at_risk, *(np.bincount(exit[seen & own], minlength=size) for own in (repaid, bad))], np.float64)


def _repayment_curve(run: RunReader) -> list[Markup]:
    return _curves("Repayment", "Months on book", "Repaid", cumulative_incidence(*repayment_counts(run)))
