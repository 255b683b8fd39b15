"""Schedules, discounting, scenarios and stages, against cases worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors import InputError
from engine import ecl_by_period
from engine.models.lifetime.curves import AgeCurves, ArrearsEffect, Curves, Loans, Outlook
from engine.models.lifetime.projection import project
from engine.models.lifetime.schedules import ANNUITY, BULLET, INTEREST_ONLY, LINEAR, Schedule
from engine.models.lifetime.stages import StageRules


def one_loan(**given):
    plain = dict.fromkeys(("age", "region_index", "arrears_band", "arrears_age"), 0)
    plain |= dict.fromkeys(("default_risk", "repayment_risk", "vintage_risk", "lgd"), 1.0)
    return Loans(**{name: np.array([value]) for name, value in (plain | given).items()})


def flat(default, factors=(1.0,), weights=(1.0,)):
    outlook = np.array([[[factor, 1.0]] for factor in factors])
    return Curves(
        AgeCurves(np.array([default]), np.zeros(1)),
        Outlook(outlook, np.ones(1), np.array(weights), np.ones((1, 1)), np.zeros(1)),
    )


def test_five_years_at_two_percent_come_to_the_cent():
    # The book's arithmetic has months for its periods, so a rate of 60% is 5% a period.
    loan = one_loan(life=5, months_left=5, schedule_index=LINEAR, exposure=100_000.0, rate=0.6, lgd=0.45)
    assert round(project(loan, flat(0.02)).ecl_lifetime.item(), 2) == 2353.98
    assert round(ecl_by_period(0.02, [100_000, 80_000, 60_000, 40_000, 20_000], 0.45, 0.05)["ecl"].sum(), 2) == 2353.98


def test_the_losses_of_scenarios_are_weighted():
    loan = one_loan(life=1, months_left=1, schedule_index=BULLET, exposure=10_000.0, rate=0.0)
    curves = flat(0.001, (3.0, 7.0, 17.0), (0.2, 0.5, 0.3))
    losses = project(loan, curves).ecl_lifetime[:, 0]
    assert (losses.round(2).tolist(), round(curves.outlook.weights @ losses, 2)) == ([30, 70, 170], 92)


@pytest.mark.parametrize(
    ("kind", "rate", "owed"),
    [
        (ANNUITY, 0.1, [3310, 2310, 1210]),
        (ANNUITY, 0.0, [3310, 2206.67, 1103.33]),
        (LINEAR, 0.1, [3310, 2206.67, 1103.33]),
        (INTEREST_ONLY, 0.1, [3310, 3310, 3310]),
        (BULLET, 0.1, [3310, 3641, 4005.1]),
    ],
)
def test_what_is_owed_before_each_of_three_instalments(kind, rate, owed):
    schedule = Schedule(np.array([kind]), np.array([3310.0]), np.array([3]), np.array([rate]))
    assert schedule.after(np.arange(3)).round(2).tolist() == owed


@given(st.integers(0, 2**32), st.sampled_from([0.002, 0.3]), st.sampled_from([0, 3, 24]), st.integers(1, 40))
def test_a_book_gets_the_sums_of_its_loans_worked_one_by_one(seed, hazard, lag, ahead):
    rng, size = np.random.default_rng(seed), 12
    outlook = rng.uniform(0.3, 3, (3, 2, ahead))
    outlook[:, :, -1] = outlook[0, :, -1]
    arrears = ArrearsEffect(
        *(np.c_[rng.uniform(0, top, (4, 6)), np.full(4, end)] for top, end in ((2, 1), (2, 1), (0.3, 0)))
    )
    by_age = AgeCurves(*(rng.uniform(0, hazard, rng.integers(1, 90)) for _ in range(2)))
    past, lasting = rng.uniform(0.5, 2, (2, 5)), np.linspace(1, 0, 7)
    curves = Curves(by_age, Outlook(outlook, rng.uniform(0.5, 2, 4), np.ones(3) / 3, past, lasting), arrears, lag)
    left = rng.integers(1, 400, size) // rng.choice([1, 30], size) + 1
    loans = Loans(
        **{
            name: rng.integers(0, top, size)
            for name, top in (("region_index", 2), ("arrears_band", 4), ("arrears_age", 3))
        },
        **{name: rng.uniform(0.2, 4, size) for name in ("default_risk", "repayment_risk", "vintage_risk", "lgd")},
        age=rng.integers(0, 60, size) // rng.choice([1, 20], size),
        life=left + lag,
        months_left=left,
        schedule_index=rng.integers(0, 4, size),
        exposure=rng.uniform(0, 1e6, size),
        rate=rng.choice([0, -0.005, 0.04, 0.3], size),
    )
    book = project(loans, curves, origination=True)
    for number in range(size):
        loan = loans[number : number + 1]
        month, region = np.arange(loan.life[0]), loan.region_index[0]
        age, since = loan.age + month + 1, loan.arrears_age + month
        factor, speed, added = (each[loan.arrears_band[0]].take(since, mode="clip") for each in vars(arrears).values())
        default = by_age.default.take(age, mode="clip") * loan.default_risk
        repayment = (
            by_age.repayment.take(age, mode="clip")
            * loan.repayment_risk
            * curves.outlook.repayment.take(month, mode="clip")
        )
        owed = loan.schedule.after(month - lag)

        def table(default, repayment, loan=loan, owed=owed):
            default = np.minimum(default, 1)
            return ecl_by_period(default, owed, loan.lgd, loan.rate[0] / 12, np.minimum(repayment, 1 - default))

        own = table(default * outlook[1, region].take(month, mode="clip") * factor + added, repayment * speed)
        sums = [own[name][:months].sum() for name in ("pd", "ecl") for months in (12, None)]
        assert [each[1, number] for each in list(vars(book).values())[:4]] == pytest.approx(sums, rel=1e-8, abs=1e-9)
        long_run, then = outlook[0, region, -1], past[region].take(loan.age, mode="clip")
        expected = default / loan.vintage_risk * long_run * (then / long_run) ** lasting.take(age, mode="clip")
        assert book.pd_origination[number] == pytest.approx(table(expected, repayment)["pd"].sum(), rel=1e-8)


def test_a_loan_with_no_life_left_has_no_loss():
    loan = one_loan(life=0, months_left=5, schedule_index=ANNUITY, exposure=100.0, rate=0.05)
    assert project(loan, flat(0.02)).ecl_lifetime.item() == 0


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ((2, 100, 0.4), "more than 1"),
        ((0.1, [1, -2], 0.4), "exposure"),
        (([0.1] * 2, [1] * 3, 0.4), "each period"),
        ((0.1, 1, 0.4, -1), "^rate"),
    ],
)
def test_figures_that_cannot_be_are_refused(arguments, said):
    with pytest.raises(InputError, match=said):
        ecl_by_period(*arguments)


def test_each_loan_gets_the_first_rule_that_it_meets():
    rules, no, yes = StageRules(pd_ratio=2, pd_rise=0.005, backstop=30, probation=3), False, True
    cases = [
        ((yes, 120, no, no, 1.0, 0.02), 3, "in default"),
        ((no, 30, no, yes, 0.5, 0.02), 2, "30 days"),
        ((no, np.nan, yes, no, 0.02, 0.02), 2, "end of its term"),
        ((no, 0, no, no, 0.041, 0.02), 2, "over 2 times"),
        ((no, 0, no, yes, 0.02, 0.02), 2, "probation"),
        ((no, 29, no, no, 0.039, 0.02), 1, "no significant"),
        ((no, 0, no, no, 0.005, 0.001), 1, "no significant"),
    ]
    facts = [np.array(each) for each in zip(*(case for case, _, _ in cases), strict=True)]
    stages, reasons = rules.assign(*facts)
    assert stages.tolist() == [stage for _, stage, _ in cases]
    assert all(said in reason for (_, _, said), reason in zip(cases, reasons, strict=True))
    assert replace(rules, pd_rise=0, backstop=20).assign(*facts)[0][-2:].tolist() == [2, 2]
