"""A group with few defaults, or none, keeps a bin of its own."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine import Scorecard
from engine.stats.woe import Counts


def pds(groups, as_text=False, weight=1.0):
    """The PD of each group of (loans, defaults)."""
    values = [f"g{number}" if as_text else number for number in range(len(groups))]
    feature = np.repeat(values, [loans for loans, _ in groups])
    bad = np.concatenate([np.arange(loans) < defaults for loans, defaults in groups])
    card = Scorecard().fit(pl.DataFrame({"x": feature}), bad, np.full(len(bad), weight))
    return card.predict_proba(pl.DataFrame({"x": values}))[:, 1]


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("weight", [1.0, 0.01, 40.0])
@pytest.mark.parametrize("defaults", [0, 1, 2, 3])
def test_secured_loans_get_their_own_rate(defaults, as_text, weight):
    unsecured, secured = pds([(2_400, 360), (1_600, defaults)], as_text, weight)
    assert unsecured == pytest.approx(0.15, abs=1e-3)
    # With no default, half of one stands in.
    assert secured == pytest.approx(max(defaults, 0.5) / 1_600, rel=0.02)


def test_a_group_in_which_every_loan_defaults_is_kept_too():
    assert pds([(2_000, 200), (100, 100)]) == pytest.approx([0.1, 1], abs=0.01)


def test_a_group_too_small_to_expect_defaults_is_not_called_safe():
    assert len(set(pds([(1_000, 20), (60, 0)]))) == 1


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("between", "safe"), [(10, False), (150, True)])
def test_a_safe_groups_points_reach_only_as_far_as_its_evidence(between, safe, sign):
    share = sign * np.repeat([0.75, 0.9, 1.0], [3_000, between, 400])
    card = Scorecard().fit(pl.DataFrame({"guaranteed": share}), np.arange(len(share)) < 300)
    usual, partly, fully = card.predict_proba(pl.DataFrame({"guaranteed": sign * np.array([0.75, 0.9, 1.0])}))[:, 1]
    assert fully < 0.005 and usual == pytest.approx(0.1, abs=0.002)
    assert partly == (fully if safe else usual)


@given(
    size=st.integers(150, 1_500),
    others=st.lists(st.tuples(st.integers(300, 1_500), st.floats(0.04, 0.3)), min_size=1, max_size=3),
    as_text=st.booleans(),
)
@settings(max_examples=25, derandomize=True)
def test_fewer_defaults_never_raise_a_groups_pd(size, others, as_text):
    rest = [(loans, round(loans * rate)) for loans, rate in sorted(others, key=lambda each: each[1])]
    own = np.array([pds([(size, defaults), *rest], as_text)[0] for defaults in range(7)])
    assert (np.diff(own) >= 0).all()


def test_the_weight_of_evidence_has_no_step_between_weighted_counts():
    woe = [
        Counts(np.ones(2), np.array([500 - bads, 500]), np.array([bads, 80])).woe(1.0)[0]
        for bads in np.arange(0, 5, 0.1)
    ]
    assert (np.diff(woe) < 0).all()
