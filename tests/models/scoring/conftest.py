import numpy as np
import polars as pl
import pytest

import engine
from replay.simulator import simulate
from tests.models.scoring.samples import FEATURES, PREPARATION, awkward_loans


@pytest.fixture(scope="session")
def book():
    loans = simulate(4_000, seed=3, drift="abrupt", years=4, default_rate=0.12).loans
    return loans.select("loan_id", "originated", "defaulted", "closed", "resolved", "lgd", *FEATURES).with_columns(
        branch=np.random.default_rng(0).integers(1, 6, loans.height)
    )


@pytest.fixture(scope="session")
def hybrid(book, tmp_path_factory):
    """Blends of scorecards, with a rule, ratios, a numeric code and a loss model."""
    return engine.run(
        book,
        policy="hybrid",
        every=12,
        trigger="schedule",
        max_rejected=0.2,
        detectors=["early"],
        categorical=["branch"],
        params={"min_iv_gain": 0.0},
        lgd_learner="lightgbm",
        exposure=FEATURES[3],
        out=tmp_path_factory.mktemp("hybrid") / "run",
        report=False,
        **PREPARATION,
    )


@pytest.fixture(scope="session")
def mixed(book, tmp_path_factory):
    """Blends of other learners."""
    settings = {
        "learner": "lightgbm",
        "params": {"lightgbm": {"n_estimators": 15}},
        "pool_learners": ["logistic"],
        "detectors": ["none"],
    }
    out = tmp_path_factory.mktemp("mixed") / "run"
    return engine.run(book, policy="hybrid", every=24, trigger="schedule", out=out, report=False, **settings)


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """A scorecard's file on a custom scale, with specials and hostile names, and loans that reach all of its edges."""
    training, bad, cuts, loans = awkward_loans()
    card = engine.Scorecard(
        cuts=cuts,
        special={"bureau score": [-1, 9999]},
        categorical=["zone"],
        min_iv_gain=0.0,
        base_score=-3.5,
        base_odds=19,
        pdo=1.7,
        decimals=4,
    ).fit(training, bad)
    assert set(card.coefficients_) == set(training.columns)
    path = tmp_path_factory.mktemp("awkward") / "card.json"
    card.save(path)
    return path, loans.with_columns(loan_id=pl.int_range(pl.len()).cast(pl.String)), card
