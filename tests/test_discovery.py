"""The shared checks find their classes, and every policy and splitter keeps its kind's contract."""

import inspect
import sys
from dataclasses import replace
from datetime import date

import numpy as np

import policies
from engine import ensembles, validation
from engine.core.settings.learning import LEARNERS
from tests import discovery

VIEW = policies.View(
    day=date(2005, 3, 1),
    horizon=12,
    mature_before=date(2004, 3, 1),
    learnable_before=date(2004, 3, 1),
    vintages=[policies.Vintage(date(2000, 1, 1), 100, 5, True)],
    alarms=(),
    last_rebuild=None,
    losses=list,
)


def test_a_newly_added_class_is_found(tmp_path, monkeypatch):
    before = {each.__name__ for each in discovery.policies()}
    lines = ["from policies import Policy", "class Abstract(Policy): pass", "class Added(Policy): decide = print"]
    (tmp_path / "added.py").write_text("\n".join(lines))
    monkeypatch.setattr(policies, "__path__", [*policies.__path__, str(tmp_path)])
    try:
        found = {each.__name__ for each in discovery.policies()}
    finally:
        del sys.modules["policies.added"], policies.added
    assert found - before == {"Added"}


def test_all_that_users_can_name_is_found():
    assert {each.name for each in discovery.learners()} >= set(LEARNERS) - {"scorecard"}
    assert {each.__name__ for each in discovery.ensembles()} >= set(ensembles.__all__)
    assert set(discovery.splitters()) >= {each for each in vars(validation).values() if hasattr(each, "get_n_splits")}


@discovery.each_of("kind", discovery.policies())
def test_a_policy_builds_first_on_the_past_and_decides_from_the_view_alone(kind):
    policy = kind()
    first = policy.decide(VIEW)
    assert first.reason and all(each.start < each.end <= VIEW.learnable_before for each in first.windows)
    for built in (date(2001, 1, 1), date(2005, 2, 1), None):
        view = replace(VIEW, last_rebuild=built)
        assert isinstance(policy.decide(view), policies.Decision) and policy.decide(view) == kind().decide(view)


@discovery.each_of("kind", discovery.splitters())
def test_a_splitter_keeps_test_rows_out_of_training_and_repeats_itself(kind):
    random = np.random.default_rng(0)
    X, bad = random.normal(size=(150, 2)), np.arange(150) % 4 == 0
    dated = "horizon" in inspect.signature(kind).parameters
    groups = np.datetime64("2001-01-01") + random.integers(0, 3650, 150) if dated else np.arange(150) // 3

    def splits(splitter):
        return [(train.tolist(), test.tolist()) for train, test in splitter.split(X, bad, groups)]

    splitter = kind()
    given = splits(splitter)
    assert len(given) == splitter.get_n_splits(X, bad) > 0
    assert all(train and test and not set(train) & set(test) for train, test in given)
    assert given == splits(splitter) == splits(kind())
