"""Has the outcome shifted: its level, its level for like loans, or its link to the features?

A model's error rises out of time under any kind of shift, so it cannot tell them apart. The last two questions are
put as generalised covariance tests (Shah and Peters, 2020): given the features, does what is left of the outcome
still vary with what is left of the period? That stays near zero if either of the two is modelled well.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from lightgbm import LGBMClassifier, LGBMRegressor
from scipy import special
from sklearn.linear_model import LogisticRegression, Ridge

from engine.core.protocols import Floats
from engine.stats.encoding import Encoding
from engine.stats.metrics import gini, log_loss
from engine.stats.shift.base import Loans, Shift, bonferroni
from engine.stats.shift.univariate import chi_square_test, ks_test

LEVEL, LIKE_FOR_LIKE, LINK = "outcome", "outcome of like loans", "link"
FEWEST_OUTCOMES = 50
_MOST_OF_A_CLASS = 20_000


@dataclass(frozen=True)
class ModelErrors:
    """A model of half the reference, tried on the other half (out of sample) and on the current loans (out of time)."""

    measure: str
    out_of_sample: float
    out_of_time: float


def outcome_shifts(
    reference: Loans, current: Loans, *, binary: bool, seed: int
) -> tuple[list[Shift], list[ModelErrors]]:
    """Takes loans whose outcomes are known. Only the level is tested unless each sample has enough of them to model."""
    shifts, errors = [_rate_shift(reference, current) if binary else _value_shift(reference, current)], []
    random = np.random.default_rng(seed)
    strata = [_strata(side, binary) for side in (reference, current)]
    varied = min(np.ptp(side.outcome) for side in (reference, current)) > 0
    if varied and min(len(rows) for side in strata for rows in side) >= FEWEST_OUTCOMES:
        (old, old_test), (new, new_test) = _halves(reference, strata[0], random), _halves(current, strata[1], random)
        held_out = old_test.pooled_with(new_test)
        is_current = np.arange(len(held_out)) >= len(old_test)
        periods = replace(old.pooled_with(new), outcome=np.r_[np.zeros(len(old)), np.ones(len(new))])
        scores = np.column_stack(
            [
                _scores(old, held_out, binary, seed),
                _scores(new, held_out, binary, seed),
                _scores(periods, held_out, True, seed),
            ]
        )
        shifts += _conditional_shifts(held_out, is_current, scores, binary)
        errors = _errors(held_out, is_current, scores[:, 0], binary)
    return bonferroni(shifts), errors


def _means(reference: Loans, current: Loans) -> Floats:
    return np.array([np.average(side.outcome, weights=side.weight) for side in (reference, current)])


def _rate_shift(reference: Loans, current: Loans) -> Shift:
    codes = [side.outcome.astype(np.intp) for side in (reference, current)]
    shift = chi_square_test(LEVEL, ["good", "bad"], codes[0], codes[1], reference.weight, current.weight)
    rates, half_a_loan = _means(reference, current), 0.5 / max(len(reference), len(current))
    before, now = special.logit(rates.clip(half_a_loan, 1 - half_a_loan))
    return replace(shift, effect=float(abs(now - before)), detail="default rate: {:.2%} to {:.2%}".format(*rates))


def _value_shift(reference: Loans, current: Loans) -> Shift:
    shift = ks_test(LEVEL, reference.outcome, current.outcome, reference.weight, current.weight)
    return replace(
        shift, effect=shift.effect**0.5, detail="mean LGD: {:.1%} to {:.1%}".format(*_means(reference, current))
    )


def _strata(loans: Loans, binary: bool) -> list[np.ndarray]:
    return [np.flatnonzero(loans.outcome == value) for value in (0, 1)] if binary else [np.arange(len(loans))]


def _halves(loans: Loans, strata: list[np.ndarray], random: np.random.Generator) -> tuple[Loans, Loans]:
    """Loans to learn from and loans to test on. A large class is thinned, and what is kept of it weighs more."""
    drawn, weight = [random.permutation(rows)[:_MOST_OF_A_CLASS] for rows in strata], loans.weight.copy()
    for rows, kept in zip(strata, drawn, strict=True):
        weight[kept] *= len(rows) / len(kept)
    order, reweighted = np.concatenate(drawn), replace(loans, weight=weight)
    return reweighted.take(order[::2]), reweighted.take(order[1::2])


def _scores(training: Loans, held_out: Loans, binary: bool, seed: int) -> Floats:
    """What small boosted trees predict for the held-out loans: log-odds, or the value itself."""
    encoding, matrix = Encoding.fit(training.features, training.outcome.clip(0, 1), training.weight, seed=seed)
    trees = (LGBMClassifier if binary else LGBMRegressor)(
        n_estimators=60,
        learning_rate=0.08,
        num_leaves=6,
        reg_lambda=10,
        max_bin=63,
        n_jobs=1,
        verbose=-1,
        random_state=seed,
    )
    trees.fit(matrix, training.outcome, sample_weight=training.weight)
    return np.asarray(trees.booster_.predict(encoding.matrix(held_out.features), raw_score=True))


def _fitted(columns: Floats, target: Floats, weight: Floats, binary: bool) -> Floats:
    if not binary:
        return Ridge(alpha=1e-3).fit(columns, target, weight).predict(columns)
    model = LogisticRegression(C=100, solver="newton-cholesky").fit(columns, target, weight / weight.mean())
    return model.predict_proba(columns)[:, 1]


def _conditional_shifts(loans: Loans, is_current: np.ndarray, scores: Floats, binary: bool) -> list[Shift]:
    """`scores` has three columns: the reference's model, the current loans' model, and the odds of being current."""
    outcome, weight = loans.outcome, loans.weight
    blind, aware = (_fitted(columns, outcome, weight, binary) for columns in (scores, np.c_[scores, is_current]))
    slope = aware * (1 - aware) if binary else np.ones(len(loans))
    period = is_current - _fitted(scores, is_current, weight * slope, True)
    information = weight * slope * period**2
    unit = 1.0 if binary else float(np.sqrt(np.cov(outcome, aweights=weight)))

    def test(residual: Floats, direction: Floats) -> tuple[float, float]:
        """The z-score of a change along `direction`, and its typical size."""
        terms = weight * residual * period * direction
        if terms @ terms < 1e-18:
            return 0.0, 0.0
        size = terms.sum() / np.sqrt((information @ direction**2) * information.sum())
        return float(terms.sum() / np.sqrt(terms @ terms)), float(size / unit)

    level_z, level = test(outcome - blind, np.ones(len(loans)))
    # Where the two periods' models disagree is where the link would have changed, and in that direction only.
    disagreement = scores[:, 1] - scores[:, 0]
    link_z, link = test(outcome - aware, disagreement - np.average(disagreement, weights=information))
    way = "worse" if level > 0 else "better"
    return [
        Shift(
            LIKE_FOR_LIKE,
            "covariance",
            level_z,
            float(2 * special.ndtr(-abs(level_z))),
            abs(level),
            detail=f"like loans do {way}",
        ),
        Shift(
            LINK,
            "covariance",
            link_z,
            float(special.ndtr(-link_z)),
            max(link, 0.0),
            detail="change in which loans do worse",
        ),
    ]


def _errors(loans: Loans, is_current: np.ndarray, score: Floats, binary: bool) -> list[ModelErrors]:
    sides = [(loans.outcome[rows], score[rows], loans.weight[rows]) for rows in (~is_current, is_current)]
    if not binary:
        return [ModelErrors("squared error", *(float(np.average((y - s) ** 2, weights=w)) for y, s, w in sides))]
    return [
        ModelErrors("log loss", *(log_loss(y, special.expit(s), w) for y, s, w in sides)),
        ModelErrors("Gini", *(gini(*side) for side in sides)),
    ]
