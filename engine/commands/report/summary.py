"""What moved, and what the engine did about it, in a few sentences."""

from collections import Counter

import numpy as np

from engine.commands.report.periods import Cohort
from engine.commands.report.stability import MOVED, Stability
from engine.html.tables import counted, day, listed, rate
from engine.store.reader import RunReader

_CHANGES = {
    "reweight": "The blend was reweighted",
    "recalibrate": "The level was reset",
    "approval": "A person approved a model",
    "rollback": "A person rolled the model back",
}


def what_moved(years: dict[int, Cohort], stability: Stability | None) -> list[str]:
    tests = {year: cohort.test.overall for year, cohort in years.items() if cohort.test}
    sentences = []
    if len(tests) > 1:
        low, high = (pick(tests, key=lambda year: tests[year].observed) for pick in (min, max))
        sentences.append(
            f"The default rate ranged from {rate(tests[low].observed)} (loans of {low}) to "
            f"{rate(tests[high].observed)} ({high})."
        )
    misses = {
        year: test for year, test in tests.items() if test.predicted and not test.low <= test.predicted <= test.high
    }
    if misses:
        # Judged by the near end of the interval, so that a year of a few loans is not called the worst.
        worst = max(
            misses, key=lambda y: max(misses[y].low - misses[y].predicted, misses[y].predicted - misses[y].high)
        )
        sentences.append(
            f"The forecast missed by more than chance in {len(misses)} of {counted(len(tests), 'year')}, most widely "
            f"for {worst}: {rate(misses[worst].predicted)} predicted, {rate(misses[worst].observed)} seen."
        )
    elif tests:
        sentences.append("In each mature year, the default rate was within chance of the forecast.")
    if stability and np.isfinite(stability.psi).any():
        psi = np.nan_to_num(stability.psi)
        moved = [
            f"{stability.features[row]} ({stability.periods[psi[row].argmax()].label}, PSI {psi[row].max():.2f})"
            for row in np.argsort(-psi.max(axis=1), kind="stable")
            if psi[row].max() >= MOVED
        ]
        sentences.append(
            f"The borrowers changed most in {listed(moved[:3])}." if moved else "No feature moved by a PSI of 0.1."
        )
    return sentences or ["There is nothing to compare yet."]


def what_was_done(run: RunReader) -> list[str]:
    counts = Counter(each["type"] for each in run.decisions)
    made = [
        counted(counts[kind], noun)
        for kind, noun in (("rebuild", "rebuild"), ("reweight", "reweighting"), ("recalibrate", "recalibration"))
        if counts[kind]
    ]
    sentences = [f"It raised {counted(counts['alarm'], 'alarm')}, and made {listed(made) or 'no model'}."]
    if failed := sum(
        each["type"] == "challenger" and each.get("evidence", {}).get("passed") is False for each in run.decisions
    ):
        sentences.append(f"{counted(failed, 'rebuilt model')} failed the comparison with the model in force.")
    if rebuild := next((each for each in reversed(run.decisions) if each["type"] == "rebuild"), None):
        sentences.append(f"The last rebuild was on {day(rebuild['date'])}: {rebuild['reason']}.")
    change = next((each for each in reversed(run.decisions) if "replaces" in each), None)
    if change and change["type"] != "promotion":
        what = _CHANGES.get(change["type"], "The model changed")
        sentences.append(f"{what} on {day(change['date'])}: {change['reason']}.")
    if waiting := run.manifest["challengers"]:
        sentences.append(f"Waiting for a person's approval: {listed(waiting[::-1])}.")
    if rejected := run.manifest["totals"]["rejected"]:
        sentences.append(f"It rejected {counted(rejected, 'row')} of input.")
    return sentences
