import numpy as np
import polars as pl
import pytest

import engine
from engine.commands.report.arrears import cumulative_incidence, repayment_counts
from engine.loop.detectors.arrears import ArrearsWatch
from tests.tapes import QUICK, small_tape

ROWS, TAPE = small_tape()
CLOSED = pl.col("status").is_in(["repaid", "written_off"])
STATE = pl.when(CLOSED).then(4).otherwise((pl.col("days_past_due") // 30).clip(0, 3))


@pytest.fixture(scope="module")
def run():
    return engine.run(ROWS, **TAPE, **QUICK | {"policy": "static"})


def test_roll_counts_are_those_of_a_shift_by_loan(run):
    moves = ROWS.select("period", before=STATE.shift().over("loan_id"), now=STATE).drop_nulls()
    expected = {f"{day:%Y-%m}": np.zeros((4, 6), int) for day in ROWS["period"].unique()}
    for day, before, now, count in moves.group_by(moves.columns).len().rows():
        expected[f"{day:%Y-%m}"][before, now] = count
    assert run._reader.manifest["rolls"]["moves"] == {month: own.tolist() for month, own in expected.items()}


def test_the_cure_curve_is_the_share_cured_where_no_spell_is_cut_short(run):
    rows = ROWS.select("loan_id", "period", state=STATE).with_columns(
        fell=(pl.col("state") == 1) & (pl.col("state").shift().over("loan_id") == 0),
        **{f"after_{n}": pl.col("state").shift(-n).over("loan_id") for n in (1, 2)},
    )
    spells = rows.filter("fell", pl.col("after_1").is_not_null())
    cured, defaulted = cumulative_incidence(*np.array(run._reader.manifest["rolls"]["cures"], float))
    assert cured[:2] == pytest.approx([0, (spells["after_1"] == 0).mean()])
    assert defaulted[:3] == pytest.approx([0, 0, (spells["after_2"] == 3).mean()], abs=0.01)
    assert 0.97 < cured[-1] + defaulted[-1] <= 1


def test_the_repayment_curve_is_the_share_repaid_while_every_loan_is_in_sight(run):
    repaid, defaulted = cumulative_incidence(*repayment_counts(run._reader))
    early = ROWS.filter(pl.int_range(pl.len()).over("loan_id") <= 3)
    assert repaid[3] == pytest.approx((early["status"] == "repaid").sum() / 3_000)
    assert defaulted[3] == pytest.approx((early["status"] == "default").sum() / 3_000)


def alarms(rng, loans, rates):
    """The months of the alarms, given the loans and their rates by month and band of age."""
    watch = ArrearsWatch()
    counts = np.stack([loans, rng.binomial(loans, rates)], axis=1)
    return [month for month, own in enumerate(counts) if watch.update(month, own, 0.05)]


@pytest.mark.parametrize("size", [300, 1_000_000])
def test_neither_ageing_nor_the_seasons_raise_an_alarm(size):
    rng, months = np.random.default_rng(0), np.arange(120)[:, None]
    loans = (size * (1 + np.array([-0.9, 0.9]) * np.tanh((months - 60) / 6))).astype(int)
    rates = np.array([0.005, 0.03]) * (1 + 0.12 * np.sin(months * np.pi / 6))
    assert sum(bool(alarms(rng, loans, rates)) for _ in range(20)) <= 1


def test_a_doubling_raises_one_alarm_in_its_first_month():
    rates = np.where(np.arange(40)[:, None] >= 30, 0.02, 0.01)
    assert alarms(np.random.default_rng(0), np.full((40, 1), 20_000), rates) == [30]


def test_a_slow_rise_raises_one_alarm_though_no_year_shows_it():
    rates = 0.01 * 1.02 ** np.clip(np.arange(120)[:, None] - 48, 0, 24)
    (month,) = alarms(np.random.default_rng(0), np.full((120, 1), 1_000_000), rates)
    assert 60 <= month <= 66
