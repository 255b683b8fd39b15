from datetime import date

import numpy as np
import polars as pl
from dateutil.relativedelta import relativedelta
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from engine.core.dates import MONTH, dates, ordinal, ordinals
from engine.loop.book.index import ABSENT, LoanIndex, digests
from engine.loop.book.ledger import Ledger
from engine.loop.book.sampling_hash import sampling_hashes

DAYS = st.dates(date(1950, 1, 1), date(2100, 1, 1))


@given(st.lists(DAYS, min_size=1))
def test_ordinals_go_there_and_back(days):
    assert ordinals(pl.Series(days)).tolist() == [ordinal(day) for day in days]
    assert dates(ordinals(pl.Series(days))).to_list() == days


def test_a_horizon_in_ordinals_is_a_horizon_in_calendar_months():
    days = pl.date_range(date(2003, 12, 20), date(2004, 4, 5), eager=True).to_list()
    for horizon in (1, 12, 13):
        for originated in days:
            end = originated + relativedelta(months=horizon)
            assert (
                ordinal(end) - ordinal(originated)
                <= horizon * MONTH
                < ordinal(end + relativedelta(days=1)) - ordinal(originated)
            )


def test_the_index_agrees_with_a_dict_as_it_grows():
    random, index, rows = np.random.default_rng(0), LoanIndex(), {}
    for size in (1, 10, 5_000, 3, 40_000, 700):
        asked = [f"loan {number}" for number in random.choice(100_000, size, replace=False)]
        assert index.find(digests(pl.Series(asked))).tolist() == [rows.get(each, ABSENT) for each in asked]
        new = [each for each in asked if each not in rows]
        # A batch with a repeat, of its own ids or of earlier ones, must leave no trace.
        for repeat in [*new[:1], *list(rows)[-1:]]:
            assert not index.enter(digests(pl.Series([*new, repeat])))
        assert index.enter(digests(pl.Series(new, dtype=pl.String)))
        rows |= {each: len(rows) + at for at, each in enumerate(new)}
    assert index.find(digests(pl.Series(list(rows)))).tolist() == list(rows.values())


@given(st.lists(st.text(max_size=30), min_size=1, unique=True))
def test_a_sampling_hash_follows_from_the_id_alone(ids):
    together = sampling_hashes(pl.Series(ids), 0).tolist()
    assert together == [sampling_hashes(pl.Series([each]), 0).item() for each in ids]
    assert len(set(together) | set(sampling_hashes(pl.Series(ids), 1).tolist())) == 2 * len(ids)


def test_sampling_hashes_of_serial_ids_are_even_and_never_change():
    drawn = sampling_hashes(pl.Series([f"F06Q1{number:07d}" for number in range(50_000)]), 0)
    cells = ((drawn >> 60) * 2 + (drawn & 1)).astype(int)
    assert chisquare(np.bincount(cells[:-1:2] * 32 + cells[1::2])).pvalue > 0.001

    def mixed(value):
        value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        value = (value ^ value >> 27) * 0x94D049BB133111EB % 2**64
        return value ^ value >> 31

    first = mixed((12 + mixed(1)) ^ int.from_bytes(b"F06Q1000", "little"))
    assert drawn[0] == mixed(first ^ int.from_bytes(b"0000", "little"))


@given(st.lists(st.tuples(st.integers(-70, 200), st.integers(0, 9)), min_size=1))
def test_a_batch_is_counted_under_its_months(loans):
    ledger, (originated, weight) = Ledger(12), np.array(loans).T
    ledger.add({"originated": originated, "weight": weight.astype(float), "sampling_hash": 0}, {})
    by_hand = {day // MONTH: [own for other, own in loans if other // MONTH == day // MONTH] for day, _ in loans}
    assert {month: (each.loans, each.weight) for month, each in ledger.months.items()} == {
        month: (len(own), sum(own)) for month, own in by_hand.items()
    }


def test_defaults_by_age_are_the_same_however_many_steps_they_took():
    random, loans = np.random.default_rng(0), 400
    originated, weight = random.integers(0, 200, loans), random.random(loans).round(1)
    arrays = {"originated": originated, "weight": weight, "sampling_hash": random.integers(2**44, size=loans)}
    stepwise, whole = Ledger(3, month_ends=False), Ledger(3, month_ends=False)
    stepwise.add(arrays, {})
    whole.add(arrays, {})
    first_default = np.full(loans, 10**6)
    for _ in range(150):
        # In no order of time, so that old vintages gain defaults, and known defaults move to an earlier day.
        rows = random.integers(loans, size=random.integers(1, 4))
        when = (originated[rows] + random.integers(0, 120, len(rows))).astype(np.int32)
        np.minimum.at(first_default, rows, when)
        for ledger in stepwise, whole:
            ledger.note("defaulted", rows, when)
        age = first_default - originated
        by_hand = np.flatnonzero((age <= 3 * MONTH) & (weight > 0))
        by_hand = by_hand[np.lexsort((arrays["sampling_hash"][by_hand], originated[by_hand]))]
        assert stepwise.bads()[0].tolist() == by_hand.tolist()
        first = by_hand[: random.integers(len(by_hand) + 1)]
        assert stepwise.bads_by_age(len(first)).tolist() == np.bincount(age[first], weight[first], 94).tolist()
    count = len(whole.bads()[0])
    assert stepwise.bads_by_age(count).tolist() == whole.bads_by_age(count).tolist()
