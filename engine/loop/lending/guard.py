"""What a change of model would do to the latest applicants, and whether that needs a person."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.core.outcomes import Mask
from engine.core.protocols import Floats
from engine.core.settings.decisions import DecisionSettings
from engine.loop.journal import rounded
from engine.stats.acceptance import NOT_GIVEN, Acceptance, Grouping

# The test is repeated for every group at every change of model, so two standard errors would often cry wolf.
_STANDARD_ERRORS = 3


@dataclass(frozen=True)
class Decided:
    """One model's decisions on the applicants. `label` is how a reason names it."""

    label: str
    accepted: Mask
    rate: float
    groups: dict[str, Acceptance]

    @classmethod
    def of(cls, label: str, accepted: Mask, weight: Floats, groups: dict[str, Grouping]) -> Decided:
        by_group = {name: Acceptance(own, accepted, weight) for name, own in groups.items()}
        return cls(label, accepted, float(np.average(accepted, weights=weight)), by_group)


def objections(
    old: Decided, champion: Decided, new: Decided, groups: dict[str, Grouping], limits: DecisionSettings
) -> Iterator[str]:
    """The limits that `new` passes against `old`. Holding one that is no worse than the champion would gain nothing."""
    most_change, most_drop = limits.max_acceptance_change, limits.max_impact_drop
    moved, already = (round(abs(each.rate - old.rate), 12) for each in (new, champion))
    if most_change is not None and moved > max(most_change, already):
        yield (
            f"it would move acceptance from {old.rate:.1%} under {old.label} to {new.rate:.1%}, "
            f"past the limit of {100 * most_change:g} points"
        )
    for column, grouping in groups.items() if most_drop is not None else ():
        before, after = old.groups[column], new.groups[column]
        drops = np.round(before.ratio - after.ratio, 12)
        for at in np.argsort(-drops, kind="stable").tolist():
            if (
                drops[at] > most_drop
                and after.ratio[at] < champion.groups[column].ratio[at]
                and grouping.names[at] != NOT_GIVEN
                and drops[at] > _STANDARD_ERRORS * before.error_of_change(after, at)
            ):
                yield (
                    f"it would lower the impact ratio of {column} '{grouping.names[at]}' from {before.ratio[at]:.2f} "
                    f"under {old.label} to {after.ratio[at]:.2f}, past the limit of {most_drop:g}"
                )
                break


def evidence(old: Decided, new: Decided, groups: dict[str, Grouping], weight: Floats) -> dict[str, Any]:
    """Each pair is the champion's figure, and then the new model's."""
    ratios = {
        column: {
            name: [rounded(before), rounded(after)]
            for name, before, after in zip(own.names, old.groups[column].ratio, new.groups[column].ratio, strict=True)
            if name != NOT_GIVEN and np.isfinite(before + after)
        }
        for column, own in groups.items()
    }
    return {
        "acceptance": [rounded(old.rate), rounded(new.rate)],
        "newly_accepted": share(new.accepted & ~old.accepted, weight),
        "newly_declined": share(old.accepted & ~new.accepted, weight),
        "ratios": ratios,
    }


def share(loans: Mask, weight: Floats) -> float:
    return rounded(float(np.average(loans, weights=weight)))
