"""When to rebuild, and on which loans. A policy reads a `View` and returns a `Decision`; it does no I/O."""

from policies.base import Policy
from policies.decisions import Decision, Keep, Rebuild, Recalibrate, Reweight, Window
from policies.hybrid import Hybrid
from policies.ltm import LTM
from policies.static import Static
from policies.stm import STM
from policies.triggers import Trigger
from policies.view import Alarm, ModelLoss, View, Vintage

__all__ = [
    "LTM",
    "STM",
    "Alarm",
    "Decision",
    "Hybrid",
    "Keep",
    "ModelLoss",
    "Policy",
    "Rebuild",
    "Recalibrate",
    "Reweight",
    "Static",
    "Trigger",
    "View",
    "Vintage",
    "Window",
]
