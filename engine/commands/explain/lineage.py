"""Tracing a model back through a run's decisions."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any

Record = dict[str, Any]

_ADJUSTMENTS = ("reweight", "recalibrate")


def lineage(decisions: Sequence[Record], model: str, originated: str) -> dict[str, Any]:
    """How `model` came to be in force for a loan of that day.

    `decision` put it in force. If that only adjusted another model, or went back to one, `promotion` is the decision
    that brought in the model from which it descends, by way of `adjustments`. `rebuild` fitted that one.
    """
    installs = [each for each in decisions if "replaces" in each]
    first = {each["model"]: each for each in reversed(installs)}
    # A loan that arrived late was scored by a model that took force after its day.
    by_then = sum(each["date"] <= originated for each in installs)
    decision = min((each for each in installs[max(by_then - 1, 0) :] if each["model"] == model), key=itemgetter("date"))
    day = max(originated, decision["date"])
    origin, adjustments = first.pop(model), list[Record]()
    # An adjustment that a guard held comes into force by an approval.
    held = {each["model"]: each["champion"] for each in decisions if each.get("held") in _ADJUSTMENTS}
    while origin["type"] in _ADJUSTMENTS or origin["model"] in held:
        adjustments.insert(0, origin)
        origin = first.pop(held.get(origin["model"], origin["replaces"]))

    rebuilds = [place for place, each in enumerate(decisions) if each["type"] == "rebuild"]
    own = min(place for place in rebuilds if origin["model"] in _made_by(decisions[place]))
    previous = max((place for place in rebuilds if place < own), default=0)
    return {
        "decision": decision,
        "adjustments": adjustments,
        "promotion": origin,
        "rebuild": decisions[own],
        "alarms": _alarms(decisions[previous:own], day),
        "alarms_since": _alarms(decisions[own:], day),
    }


def _made_by(rebuild: Record) -> list[str]:
    return [rebuild["model"], *(each["name"] for each in rebuild["evidence"]["fitted"])]


def _alarms(decisions: Sequence[Record], day: str) -> list[Record]:
    return [each for each in decisions if each["type"] == "alarm" and each["date"] <= day]
