"""From `--policy` and its flags to a policy."""

from dataclasses import replace
from inspect import signature
from typing import Any

from connectors.errors import InputError
from engine.core.own_classes import own_class
from engine.core.settings.run import LoopSettings
from policies import LTM, STM, Hybrid, Policy, Static, Trigger

_BUILT_IN: dict[str, type[Policy]] = {"static": Static, "stm": STM, "ltm": LTM, "hybrid": Hybrid}


def make_policy(policy: str | Policy, settings: LoopSettings) -> Policy:
    """A class that takes `window` or `trigger` is given them from the flags. An instance is used as it is."""
    if isinstance(policy, Policy):
        return policy
    policy_class = _BUILT_IN.get(policy) or own_class(policy, Policy, "policies.Policy")
    takes, arguments = signature(policy_class).parameters, dict[str, Any]()
    if "window" in takes and settings.window:
        arguments["window"] = settings.window
    if "trigger" in takes:
        own = takes["trigger"].default
        given = {name: value for name in ("every", "cooldown") if (value := getattr(settings, name)) is not None}
        arguments["trigger"] = replace(own if isinstance(own, Trigger) else Trigger(), on=settings.trigger, **given)
    try:
        return policy_class(**arguments)
    except TypeError as error:
        raise InputError(f"The policy '{policy}' cannot be built from its name: {error}.") from error
