"""From the lists of policies, windows and learners to the contenders."""

from __future__ import annotations

from dataclasses import dataclass, replace
from inspect import signature
from itertools import count
from typing import Any

from connectors.errors import InputError
from engine.commands.compare.settings import CompareSettings
from engine.core.settings.run import POLICIES, LoopSettings
from engine.loop.loop import Loop
from engine.loop.policy_choice import make_policy
from engine.models.learners.catalogue import learner_name, params_of
from policies import Policy

MAX_CONTENDERS = 40
#: The columns that stand beside the contenders' in the stored scores.
LOAN_COLUMNS = ("loan_id", "originated", "weight", "defaulted", "set_aside")


@dataclass(frozen=True)
class Contender:
    """What `engine run` would be given. A policy named as text is loaded where it runs, which may be a worker."""

    name: str
    policy: str | Policy
    settings: LoopSettings

    def loop(self) -> Loop:
        return Loop(self.settings, make_policy(self.policy, self.settings))

    def changed(self, **settings: Any) -> Contender:
        return replace(self, settings=self.settings.model_copy(update=settings))


def loop_settings(settings: CompareSettings) -> LoopSettings:
    """A loss model changes no PD, and nothing else is judged, so none is fitted."""
    own = {name: getattr(settings, name) for name in LoopSettings.model_fields}
    return LoopSettings.model_construct(**own).model_copy(update={"lgd_learner": None})


def line_up(settings: CompareSettings) -> list[Contender]:
    common, policies = loop_settings(settings), _once(settings.policies)
    varied = _varied(policies, common) if settings.windows else []
    learners = _once(settings.learners)
    entries = [
        (policy, window, learner)
        for policy in policies
        for window in (_once(settings.windows) if policy in varied else [None])
        for learner in learners or [None]
    ]
    if len(entries) > MAX_CONTENDERS:
        raise InputError(
            f"That makes {len(entries)} contenders, over the limit of {MAX_CONTENDERS}. "
            "Give fewer --policies, --windows or --learners."
        )
    contenders: list[Contender] = []
    for policy, window, learner in entries:
        name = policy_name(policy) + (f"-{window}" if window else "")
        name += f"/{learner_name(learner).rpartition(':')[2]}" if len(learners) > 1 else ""
        contender = Contender(_unused(name, contenders), policy, common).changed(window=window or common.window)
        contenders.append(contender if learner is None else contender.changed(**_learning(common, learner)))
        contenders[-1].loop()  # A mistaken policy or learner is refused now, and not after the others have run.
    return contenders


def policy_name(policy: str | Policy) -> str:
    return policy.rpartition(":")[2] if isinstance(policy, str) else type(policy).__name__.lower()


def _once(values: tuple[Any, ...]) -> list[Any]:
    return [value for at, value in enumerate(values) if value not in values[:at]]


def _varied(policies: list[str | Policy], settings: LoopSettings) -> list[str]:
    """The policies that are tried with each window. An instance has its window already."""
    named = [policy for policy in policies if isinstance(policy, str)]
    varied = [each for each in named if "window" in signature(type(make_policy(each, settings))).parameters]
    if not varied:
        raise InputError("--windows is given, but none of the policies takes a window. Add stm to --policies.")
    return [each for each in varied if each == "stm" or each not in POLICIES] if "stm" in varied else varied


def _learning(settings: LoopSettings, learner: Any) -> dict[str, Any]:
    """Plain keys of `params` belong to --learner, and must not pass to the learner that takes its place."""
    others = {each: params_of(settings, each) for each in settings.pool_learners if isinstance(each, str)}
    return {"learner": learner, "params": others | params_of(settings, learner)}


def _unused(name: str, contenders: list[Contender]) -> str:
    taken = {*LOAN_COLUMNS, *(each.name for each in contenders)}
    return next(each for number in count(1) if (each := name + (f" #{number}" if number > 1 else "")) not in taken)
