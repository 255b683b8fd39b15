from dataclasses import replace
from datetime import date

import pytest

from policies import LTM, STM, Alarm, Hybrid, Keep, Rebuild, Reweight, Static, Trigger, View, Vintage

VIEW = View(
    day=date(2005, 3, 1),
    horizon=12,
    mature_before=date(2004, 3, 1),
    learnable_before=date(2004, 3, 1),
    vintages=[Vintage(date(2000, 1, 1), 100, 5, True)],
    alarms=(),
    last_rebuild=None,
    losses=list,
)
ALARM = (Alarm(date(2005, 2, 1), "psi", "ltv", "it moved"),)


@pytest.mark.parametrize(
    ("policy", "start"),
    [(Static(), date(2000, 1, 1)), (Static(6), date(2003, 9, 1)), (STM(), date(2003, 3, 1)), (LTM(), date(2000, 1, 1))],
)
def test_the_first_window(policy, start):
    (window,) = policy.decide(VIEW).windows
    assert (window.start, window.end) == (start, date(2004, 3, 1))


@pytest.mark.parametrize(
    ("on", "built", "alarms", "reason"),
    [
        ("schedule", date(2004, 4, 1), ALARM, None),
        ("schedule", date(2004, 3, 1), (), "scheduled every 12 months"),
        ("drift", date(2001, 1, 1), (), None),
        ("drift", date(2005, 1, 1), ALARM, None),
        ("drift", date(2004, 12, 1), ALARM, "drift in ltv"),
        ("both", date(2004, 12, 1), ALARM, "drift in ltv"),
        ("both", date(2004, 3, 1), (), "scheduled every 12 months"),
    ],
)
def test_schedule_alarms_and_cooldown(on, built, alarms, reason):
    assert Trigger(on, every=12, cooldown=3).due(replace(VIEW, last_rebuild=built, alarms=alarms)) == reason


def test_between_rebuilds_only_hybrid_acts():
    view = replace(VIEW, last_rebuild=date(2005, 2, 1))
    assert [type(each.decide(view)) for each in (Static(), STM(), LTM(), Hybrid())] == [Keep, Keep, Keep, Reweight]
    old = replace(VIEW, last_rebuild=date(2001, 1, 1), alarms=ALARM)
    assert [type(each.decide(old)) for each in (Static(), STM(), LTM(), Hybrid())] == [Keep, Rebuild, Rebuild, Rebuild]


@pytest.mark.parametrize(("window", "half_life"), [(None, 6), (20, 10)])
def test_the_short_memory_fades_in_half_the_window(window, half_life):
    assert [each.half_life for each in Hybrid(window).decide(VIEW).windows] == [half_life, None]
