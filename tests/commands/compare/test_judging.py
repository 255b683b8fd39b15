"""The figures and their intervals, against scikit-learn and a plain bootstrap of the rows."""

from datetime import date
from itertools import combinations

import numpy as np
import pytest
from scipy.special import expit
from sklearn.metrics import log_loss, roc_auc_score

from engine.commands.compare.bootstrap import RESAMPLES, differences
from engine.commands.compare.judging import Judge
from engine.core.dates import MONTH, NEVER, ordinal
from engine.stats import metrics


def make_book(loans=3000, seed=0, years=1):
    random = np.random.default_rng(seed)
    risk = random.normal(-2, 1, loans)
    originated = ordinal(date(2000, 1, 1)) + MONTH * random.integers(12 * years, size=loans)
    age = MONTH * random.exponential(12 / -np.log1p(-expit(risk)))
    return {
        "originated": originated.astype(np.int32),
        "weight": random.choice([1.0, 2.0, 9.0], loans),
        "defaulted": np.where(age < 100 * MONTH, originated + age, NEVER).astype(np.int32),
        "set_aside": np.full(loans, NEVER),
        "sampling_hash": random.integers(2**63, size=loans, dtype=np.uint64),
        "true": expit(risk),
        "coarse": expit(np.round(risk + random.normal(0.5, 0.5, loans))),
    }


def judged(book, names=("true", "coarse"), windows=(), as_of=date(2020, 1, 1)):
    everyone = np.ones(len(book["weight"]), dtype=bool)
    judge = Judge(book, everyone, 12, windows, as_of, 0)
    return judge, judge.judge({name: name for name in names}, everyone, lambda _: None)


def bad_within(book, months):
    return book["defaulted"] - book["originated"] <= months * MONTH


@pytest.mark.parametrize("months", [6, 12, 36])
def test_weighted_figures_with_ties_and_censoring_are_scikit_learns(months):
    book = make_book()
    book["set_aside"][::7] = book["originated"][::7] + 9 * MONTH
    judge, judgement = judged(book, windows=[months])
    (row,) = (each for each in judgement.vintages("coarse") if each["outcome_months"] == months)

    def known(months):
        return bad_within(book, months) | (book["set_aside"] - book["originated"] > months * MONTH)

    def hazard(months):
        return -np.log(1 - np.average(bad_within(book, months), weights=book["weight"] * known(months)))

    assert judge.hazard_ratio[months] == pytest.approx(hazard(months) / hazard(12))
    bad, weight = bad_within(book, months)[known(months)], book["weight"][known(months)]
    pd = 1 - (1 - book["coarse"][known(months)]) ** judge.hazard_ratio[months]
    assert (row["loans"], row["defaults"]) == (len(bad), bad.sum())
    assert row["gini"] == pytest.approx(2 * roc_auc_score(bad, pd, sample_weight=weight) - 1)
    assert row["log_loss"] == pytest.approx(log_loss(bad, pd, sample_weight=weight))
    assert row["calibration_error"] == pytest.approx(abs(np.log((weight @ pd) / (weight @ bad))))


def test_intervals_are_those_of_a_plain_paired_bootstrap():
    book, random = make_book(), np.random.default_rng(1)
    bad, gaps = bad_within(book, 12), {"gini": [], "log_loss": []}
    for _ in range(600):
        weight = book["weight"] * np.bincount(random.integers(len(bad), size=len(bad)), minlength=len(bad))
        for name, own in gaps.items():
            metric = getattr(metrics, name)
            own.append(metric(bad, book["true"], weight) - metric(bad, book["coarse"], weight))
    rows = {row["metric"]: row for row in judged(book)[1].differences([("true", "coarse")]) if row["year"] is None}
    for name, own in gaps.items():
        assert rows[name]["high"] - rows[name]["low"] == pytest.approx(2 * 1.96 * np.std(own), rel=0.12)
        assert rows[name]["told_apart"]


def test_the_unit_of_the_weights_changes_nothing():
    book = make_book(500)
    heavy = book | {"weight": 1000 * book["weight"]}
    plain, scaled = (
        [row["high"] for row in judged(each)[1].differences([("true", "coarse")])] for each in (book, heavy)
    )
    assert plain == pytest.approx(scaled)


def test_a_contender_cannot_be_told_from_its_copy():
    book = make_book(500)
    rows = list(judged(book | {"copy": book["true"]}, ("true", "copy"))[1].differences([("true", "copy")]))
    assert {(row["low"], row["high"], row["told_apart"]) for row in rows} == {(0, 0, False)}


def test_intervals_widen_for_many_contenders_as_tukeys_do():
    figures = np.random.default_rng(0).normal(size=(6, 1 + RESAMPLES))
    figures[:, 0] = 0
    # 4.03 is the 95% point of the range of six standard normals.
    assert np.mean([each.high for each in differences(list(combinations(figures, 2)))]) == pytest.approx(4.03, rel=0.05)
    assert differences([figures[:2]])[0].high == pytest.approx(1.96 * 2**0.5, rel=0.07)


def test_only_mature_months_are_judged_and_a_partial_year_is_not_averaged():
    book = make_book(years=3)
    _, judgement = judged(book, windows=[24, 60], as_of=date(2003, 6, 30))
    rows = list(judgement.vintages("true"))
    assert [(row["outcome_months"], row["year"], row["averaged"]) for row in rows] == [
        *((12, 2000, True), (12, 2001, True), (12, 2002, False), (24, 2000, True), (24, 2001, False))
    ]
    first_half = (book["originated"] >= ordinal(date(2002, 1, 1))) & (book["originated"] < ordinal(date(2002, 7, 1)))
    assert rows[2]["loans"] == first_half.sum()
    assert next(judgement.means("true"))["gini"] == pytest.approx((rows[0]["gini"] + rows[1]["gini"]) / 2)


def test_a_year_without_defaults_has_no_gini_and_spoils_no_mean():
    book = make_book(years=2)
    book["defaulted"][book["originated"] >= ordinal(date(2001, 1, 1))] = NEVER
    _, judgement = judged(book)
    first, empty = judgement.vintages("true")
    assert (empty["gini"], empty["calibration_error"], empty["actual"], empty["averaged"]) == (None, None, 0, False)
    assert next(judgement.means("true"))["gini"] == first["gini"]
    assert {row["year"] for row in judgement.differences([("true", "coarse")])} == {None, 2000}
